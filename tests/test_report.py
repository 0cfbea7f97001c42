"""Results open with the answers, in a terminal, a notebook and the report."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

import crossfill as cf
from crossfill._cli.main import main


@pytest.fixture(scope="module")
def cptac():
    mrna, protein = cf.datasets.cptac()
    return mrna.rename(index={mrna.index[0]: "<b>"}), protein.rename(index={mrna.index[0]: "<b>"})


def test_the_summary_opens_with_true_answers(cptac):
    source, truth = cptac
    model = cf.fit(source, truth.iloc[::10, ::4])
    summary = model.summary()
    assert str(summary).startswith("Can I use this?    Yes.")
    assert summary.least_reliable["rows"][0] == model.reliability().expected_error.idxmax()
    real = [
        ((x.predict() - truth).iloc[1::5, 1::2] ** 2).mean(axis=None) ** 0.5
        for x in (model, cf.fit(source, truth.iloc[::5, ::2]))
    ]
    assert_allclose(summary.expected_error["model"], real[0], 0.15)
    assert_allclose(summary.gain_from_doubling, 1 - real[1] / real[0], atol=0.03)


def test_a_panel_summary_foretells_a_larger_panel(cptac):
    source, truth = cptac[0].iloc[:, :60], cptac[0].iloc[:, 60:]
    small, large = (cf.fit(source, truth[::step], new="cols") for step in (40, 20))
    real = [x.predict().corrwith(truth, axis=1)[1::2].mean() for x in (small, large)]
    assert_allclose(small.summary().gain_from_doubling, real[1] / real[0] - 1, atol=0.08)
    odd = truth[::40].copy()
    odd.iloc[:, 3] = odd.iloc[::-1, 3].to_numpy()
    assert small.apply(odd).summary().least_reliable["cols"][0] == odd.columns[3]


def test_notebooks_get_tables_with_escaped_labels(cptac):
    plans = [cf.plan(cptac[0], 30, include_row_labels=["<b>"], new=new) for new in (None, "cols")]
    model = cf.fit(cptac[0], cptac[1][:200])
    for result in (*plans, model, model.summary()):
        assert result._repr_html_().startswith("<table>")
        assert "<b>" not in result._repr_html_()
    assert all("&lt;b&gt;" in plan._repr_html_() for plan in plans)


def test_a_sorted_heatmap_puts_like_lines_together(rng):
    figure = pytest.importorskip("matplotlib.figure").Figure()
    source = rng.standard_normal((3, 40))[rng.integers(3, size=90)] + rng.normal(0, 0.1, (90, 40))
    model = cf.fit(source, cf.simulate.measure(source, range(90), range(20)))
    shown = cf.plot.heatmap(model, figure.subplots(), sort=True).images[0].get_array()
    assert np.count_nonzero(np.abs(np.diff(shown, axis=0)).mean(axis=1) > 0.4) == 2


@pytest.mark.parametrize("job", ["--new rows", ""])
def test_the_report(job, cptac, tmp_path, monkeypatch, rng):
    figure = pytest.importorskip("matplotlib.figure").Figure()
    cells = pytest.importorskip("anndata").AnnData(cptac[0].T.iloc[:, :300])
    cells.obsm["spatial"] = rng.random((95, 2))
    source, target = (cells[:60], cells[60:, :50].copy()) if job else (cells, cells[:, :50].copy())
    target.X = target.X + rng.normal(0, 0.3, target.shape)
    target.var_names = [*target.var_names[:-1], "alien"]
    monkeypatch.chdir(tmp_path)
    cf.write(source, "a.h5ad")
    cf.write(target, "b.h5ad")
    command = f"complete a.h5ad b.h5ad -o c.h5ad --save-model m --report r.html {job}".strip()
    assert main(command.split()) == 0
    page, model = (tmp_path / "r.html").read_text("utf-8"), cf.load("m")
    assert not re.search(r'(src|href)="(?!data:)', page)
    doubtful = model.summary().least_reliable["cols"][0]
    for fact in ("Can I use this?", "alien", doubtful, command, cf.__version__, "hidden and pred"):
        assert fact in page
    measured, predicted = (
        points.get_array()[np.argsort(points.get_offsets()[:, 0])]
        for x in ("measured", "predicted")
        for points in cf.plot.spatial(model, figure.subplots(), show=x).collections
    )
    assert np.isin(measured, target.X).all()
    assert 0.1 < np.corrcoef(measured, predicted)[0, 1] < 0.99
