import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import crossfill as cf
from crossfill._cli.main import main

ad = pytest.importorskip("anndata")
da = pytest.importorskip("dask.array")
OPTIONS = {"new": "rows", "transform": "log1p"}


def annotated(frame, form=scipy.sparse.csr_matrix):
    data = ad.AnnData(form(frame.to_numpy()), frame[[]].assign(batch="a"), frame.T[[]].assign(n=1))
    data.obsm["spatial"] = np.arange(2.0 * len(frame)).reshape(-1, 2)
    return data


def backed(form):
    def make(frame, path):
        cf.write(annotated(frame, form), path)
        return ad.read_h5ad(path, backed="r")

    return make


def lazy(form):
    def make(frame, _):
        return annotated(frame, lambda x: da.from_array(x, (130, 25)).map_blocks(form))

    return make


FORMS = {
    "csr": lambda frame, _: annotated(frame),
    "csc": lambda frame, _: annotated(frame, scipy.sparse.csc_matrix),
    "integers": lambda frame, _: frame.astype(np.int16),
    "backed csr": backed(scipy.sparse.csr_matrix),
    "backed csc": backed(scipy.sparse.csc_matrix),
    "backed dense": backed(np.asarray),
    "dask": lazy(np.asarray),
    "sparse dask": lazy(scipy.sparse.csr_matrix),
}


def numbers(result):
    return np.asarray(getattr(result, "X", result))


@pytest.fixture(scope="module")
def job(cells):
    source, panel = cells[:600], cells.iloc[600:, ::6]
    return source, panel, cf.fit(source, panel, **OPTIONS)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("new", ["rows", "cols"])
def test_every_container_on_both_sides(form, new, job, tmp_path, monkeypatch):
    monkeypatch.setattr("crossfill._data.panel._COPIED", 0)
    monkeypatch.setattr("crossfill._storage.tiled.STRIPE_ENTRIES", 9000)
    turn = np.transpose if new == "cols" else lambda x: x
    source, panel = (FORMS[form](turn(x), tmp_path / f"{k}.h5ad") for k, x in enumerate(job[:2]))
    model = cf.fit(source, panel, new=new, transform="log1p")
    assert_allclose(turn(numbers(model.complete())), job[2].complete(), 1e-5, 1e-5)
    assert_allclose(
        turn(numbers(model.predict_interval()[1])), job[2].predict_interval()[1], 1e-5, 1e-5
    )
    assert isinstance(getattr(model.predict(), "X", None), da.Array) == ("dask" in form)
    counts = (9, None) if new == "cols" else (None, 9)
    plan = cf.plan(source, *counts, new=new, transform="log1p")
    assert_array_equal([*plan.rows, *plan.cols], cf.plan(job[0], None, 9, **OPTIONS).cols)


@pytest.mark.parametrize("form", FORMS)
def test_log1p_in_the_paired_job(form, cells, tmp_path):
    target = 2 * cells.iloc[:200, :60]
    expected = cf.complete(cells, target, transform="log1p")
    plan = cf.plan(FORMS[form](cells, tmp_path / "a.h5ad"), 9, transform="log1p")
    assert_allclose(numbers(cf.complete(plan.decomposition, target)), expected, 1e-5, 1e-5, 1e-5)


def test_unlabelled_targets(job):
    source, panel, model = job
    wide, genes = panel.reindex(columns=source.columns).to_numpy(), np.arange(0, 240, 6)
    rows, cols = np.nonzero(~np.isnan(wide))
    for target in (
        wide,
        cf.Block(panel, range(300), genes),
        cf.Entries(rows, cols, wide[rows, cols]),
    ):
        assert_allclose(cf.complete(source.to_numpy(), target, **OPTIONS), model.complete())
    with pytest.raises(cf.InputError, match="all the source's 240 columns"):
        cf.fit(source, panel.to_numpy(), **OPTIONS)


@pytest.mark.parametrize("method", ["auto", "least_squares"])
def test_an_anndata_result_and_its_saved_model(method, job, tmp_path):
    source, panel = map(annotated, job[:2])
    model = cf.fit(source, panel, method=method, **OPTIONS)
    model.save(tmp_path / "m")
    assert (tmp_path / "m").stat().st_size < source.X.data.nbytes
    for again in (model, cf.load(tmp_path / "m"), pickle.loads(pickle.dumps(model))):
        for result in (again.complete(), again.apply(panel).complete()):
            assert_array_equal(result.X, model.complete().X)
            assert result.obs[panel.obs.columns].equals(panel.obs)
            assert_array_equal(result.obsm["spatial"], panel.obsm["spatial"])
            assert result.var[source.var.columns].equals(source.var)
            assert result.var_names[result.var.measured].equals(panel.var_names)
        assert again.reliability().equals(model.reliability())
        assert str(again.summary()) == str(model.summary())


def test_the_command_line(job, tmp_path, monkeypatch, capsys):
    pytest.importorskip("matplotlib")
    monkeypatch.chdir(tmp_path)
    cf.write(annotated(job[0]), "atlas.h5ad")
    cf.write(annotated(job[1]), "panel.h5ad")
    job[1][:9].to_csv("later.csv")
    flags = "--new rows --transform log1p --report r.html"
    for command in (
        f"plan atlas.h5ad --cols 20 -o plan.csv --template sheet.csv --json {flags}",
        f"complete atlas.h5ad panel.h5ad -o out.h5ad --intervals --save-model m {flags}",
        "apply m later.csv -o later_out.csv --reliability genes.csv --report r.html",
        f"evaluate atlas.h5ad panel.h5ad --budgets 20 --trials 1 {flags}",
    ):
        assert main(command.split()) == 0
    assert len(pd.read_csv("plan.csv")) == 20
    assert_allclose(cf.read("out.h5ad").X, job[2].complete(), rtol=1e-5, atol=1e-5)
    assert "spatial" in cf.read("out.low.h5ad").obsm
    assert_allclose(cf.read("later_out.csv"), job[2].complete()[:9], rtol=1e-5, atol=1e-5)
    assert_allclose(pd.read_csv("genes.csv").correlation, job[2].reliability().correlation, 1e-4)
    assert main(["complete", "atlas.h5ad", "panel.h5ad", "-o", "x.csv"]) == 2
    assert "--new" in capsys.readouterr().err
