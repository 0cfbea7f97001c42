"""The model of counts through every container, and on what people really pass."""

import pickle
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import crossfill as cf
from crossfill._cli.main import main

both_models = pytest.mark.parametrize(
    "options", [{}, {"transform": "log1p"}], ids=["counts", "linear"]
)


def with_values(data, values):
    data = data.copy()
    data.X = values
    return data


def dask_chunks(x):
    return pytest.importorskip("dask.array").from_array(x, (400, 35), asarray=False)


FORMS = {
    "csc": sparse.csc_matrix,
    "dense": lambda x: x.toarray().astype(np.float32),
    "bytes": lambda x: np.asfortranarray(x.toarray().astype(np.uint16)),
    "dask": lambda x: dask_chunks(x.toarray()),
    "sparse dask": dask_chunks,
}


@pytest.mark.parametrize("form", FORMS)
def test_every_container_gives_the_same(form, same):
    given = (with_values(x, FORMS[form](x.X)) for x in (same.atlas, same.panel))
    model, plain = cf.fit(*given, new="rows"), same.fit()
    result = model.complete(dtype=np.float32).X
    assert hasattr(result, "compute") == ("dask" in form)
    assert result.dtype == np.float32
    assert_allclose(result, plain.complete().X, 2e-3)
    assert (
        np.mean(np.asarray(model.predict_interval()[0].X) == plain.predict_interval()[0].X) > 0.999
    )


def test_files_left_on_disk_and_turned_tables(same, tmp_path):
    expected = same.fit(coordinates=None).complete().X
    for name, data in (("a.h5ad", same.atlas), ("b.h5ad", same.panel)):
        cf.write(data, tmp_path / name)
    backed = (cf.read(tmp_path / name, backed=True) for name in ("a.h5ad", "b.h5ad"))
    assert_allclose(cf.complete(*backed, new="rows", coordinates=None).X, expected, 2e-3)
    turned = cf.complete(same.atlas.to_df().T, same.panel.to_df().T.iloc[::-1], new="cols")
    assert_allclose(turned.T, expected, 2e-3)


def test_the_same_bits_at_any_thread_count_and_in_any_tiles(same, monkeypatch):
    with cf.threads(1):
        expected = same.fit().complete().X
    monkeypatch.setattr("crossfill._output.tiles._IN_PLACE_TILE", 5000)
    monkeypatch.setattr("crossfill._panel.counts.painter.LONGEST", 50)
    monkeypatch.setattr("crossfill._panel.counts.section._BLENDED_SAMPLES", 77)
    with cf.threads(4):
        assert_array_equal(same.fit().complete().X, expected)
    assert_array_equal(expected[:, :60], same.panel.X.toarray())


@both_models
def test_a_saved_model_is_the_same_model(options, same, tmp_path):
    counts = same.panel.X.toarray().astype(float)
    counts[::7, 3] = np.nan
    target = with_values(same.panel, counts)
    model = same.fit(target, batch=np.arange(1500) % 2, **options)
    model.save(tmp_path / "m")
    for again in (cf.load(tmp_path / "m"), pickle.loads(pickle.dumps(model))):
        assert_array_equal(again.complete().X, model.complete().X)
        assert_array_equal(again.predict_interval()[1].X, model.predict_interval()[1].X)
        assert_array_equal(again.apply(target).predict().X, model.apply(target).predict().X)
        assert again.complete().var.equals(model.complete().var)
        assert again.reliability("rows").equals(model.reliability("rows"))
        assert str(again.summary()) == str(model.summary())


def test_gaps_cost_little(same, rng):
    counts = same.panel.X.toarray().astype(float)
    counts[rng.random(counts.shape) < 0.3] = np.nan
    model, whole = same.fit(with_values(same.panel, counts)), same.fit()
    assert same.correlations(model).mean() > 0.9 * same.correlations(whole).mean()
    assert model.complete().X.sum() / whole.complete().X.sum() == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize(
    ("cells", "genes", "atlas"), [(1, 60, 1500), (5, 2, 1500), (300, 1, 1500), (40, 60, 5)]
)
def test_tiny_jobs_give_finite_means(cells, genes, atlas, same):
    common = same.panel[:, np.argsort(-np.ravel(same.panel.X.sum(0)))]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cf.CrossfillWarning)
        model = cf.fit(same.atlas[:atlas], common[:cells, :genes].copy(), new="rows", counts=True)
    assert 0.3 < model.predict().X.sum() / same.section.X[:cells].sum() < 3
    assert np.isfinite(model.predict_interval()[1].X).all()
    assert model.reliability().correlation.between(-1, 1).all()
    assert str(model.summary())


@both_models
def test_empty_cells_are_named_and_not_rated(options, same):
    counts = same.panel.X.toarray()
    counts[:150] = 0
    with pytest.warns(cf.CrossfillWarning, match="150 samples are empty.*'cell_0'"):
        model = same.fit(with_values(same.panel, counts), **options)
    assert model.reliability("rows").expected_error.isna().tolist() == [True] * 150 + [False] * 1350
    real = [same.correlations(x, slice(150, None)).mean() for x in (model, same.fit(**options))]
    assert real[0] > 0.98 * real[1]


def logged(data):
    counts = data.X.toarray()
    return with_values(data, np.log1p(1e3 * counts / counts.sum(1, keepdims=True)))


def scaled(data):
    values = logged(data).X
    return with_values(data, (values - values.mean(0)) / values.std(0))


@pytest.mark.parametrize(
    ("source", "target", "options", "message"),
    [
        (logged, None, {}, "target looks like raw counts, but the source holds logarithms"),
        (scaled, None, {}, "target looks like raw counts, but the source holds z-scores"),
        (None, logged, {}, "source looks like raw counts, but the target holds logarithms"),
        (None, scaled, {}, "source looks like raw counts, but the target holds z-scores"),
        (scaled, logged, {}, "lost its genes' levels"),
        (logged, None, {"counts": True}, "source looks already log-normalised"),
        (None, logged, {"transform": "log1p"}, "target looks already log-normalised"),
    ],
)
def test_sides_on_the_wrong_scale_are_named(source, target, options, message, same):
    given = [way(x) if way else x for way, x in ((source, same.atlas), (target, same.panel))]
    with pytest.warns(cf.CrossfillWarning) as caught:
        cf.fit(*given, new="rows", **options)
    assert any(message in str(x.message) for x in caught)


@pytest.mark.parametrize("form", ["csr", "csc"])
def test_counts_are_found_in_the_raw_of_a_backed_file(form, same, tmp_path):
    atlas, counts = logged(same.atlas), same.atlas.copy()
    counts.X = counts.X.asformat(form)
    atlas.raw = counts
    cf.write(atlas, tmp_path / "atlas.h5ad")
    with pytest.warns(cf.CrossfillWarning, match='layer="raw"'):
        cf.fit(cf.read(tmp_path / "atlas.h5ad", backed=True), same.panel, new="rows")


def test_the_warning_says_where_the_counts_lie(same):
    atlas = logged(same.atlas)
    atlas.layers["umis"] = same.atlas.X
    with pytest.warns(cf.CrossfillWarning, match='layer="umis"'):
        cf.fit(atlas, same.panel, new="rows")


@both_models
def test_a_later_batch_on_the_wrong_scale(options, same):
    model = same.fit(**options)
    with pytest.warns(cf.CrossfillWarning) as caught:
        model.apply(logged(same.panel))
    assert "fitted to raw counts, but these samples hold logarithms" in str(caught[0].message)
    with warnings.catch_warnings(), pytest.raises(cf.InputError, match="negative value"):
        warnings.simplefilter("ignore", cf.CrossfillWarning)
        model.apply(scaled(same.panel))


@both_models
def test_dead_genes_are_named_and_left_out(options, same):
    counts = same.panel.X.toarray()
    counts[:, 45:] = 0
    dead, model = with_values(same.panel, counts), same.fit(**options)
    with pytest.warns(cf.CrossfillWarning, match="15 genes of the panel are"):
        first = same.fit(dead, **options)
    with pytest.warns(cf.CrossfillWarning, match="15 genes of the panel are zero throughout these"):
        later = model.apply(dead)
    for found in (first, later):
        ratio = found.predict().X[:, 60:].sum() / model.predict().X[:, 60:].sum()
        assert ratio == pytest.approx(1, abs=0.06)


@both_models
def test_joined_studies_in_the_reference_are_named(options, same):
    counts = same.atlas.X.toarray()
    counts[1000:, 300:] = 0
    with pytest.warns(cf.CrossfillWarning, match="source's samples from position.*inner"):
        cf.fit(with_values(same.atlas, counts), same.panel, new="rows", **options)


@pytest.mark.parametrize("side", [0, 1])
def test_a_wild_count_is_named_and_spoils_little(side, same):
    given = [same.atlas, same.panel]
    counts = given[side].X.toarray()
    counts[750, 7] = 99_999_999
    given[side] = with_values(given[side], counts)
    with pytest.warns(cf.CrossfillWarning, match="Gene7.*code for a gap"):
        model = cf.fit(*given, new="rows")
    assert model.predict().X.sum() / same.fit().predict().X.sum() == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(("value", "cause"), [(np.nan, "gaps"), (-0.5, "negative values")])
def test_a_late_value_that_is_no_count_means_the_linear_model(value, cause, same):
    counts = same.atlas.X.toarray().astype(float)
    counts[1001, 202] = value
    atlas = with_values(same.atlas, counts)
    with pytest.warns(cf.CrossfillWarning, match=f"source has {cause}.*the linear model was used"):
        summary = cf.fit(atlas, same.panel, new="rows").summary()
    assert f"The linear model, since the source has {cause}" in str(summary)
    with pytest.raises(cf.InputError, match=f"{cause}.*counts=False"):
        cf.fit(atlas, same.panel, new="rows", counts=True)


def without_ambient(counts):
    return np.maximum(counts - 0.05 * np.outer(counts.sum(1), counts.sum(0)) / counts.sum(), 0)


def one_fraction(counts):
    counts[0, 0] = 0.5
    return counts


FRACTIONS = {
    "ambient": without_ambient,
    "one": one_fraction,
    "expected": lambda x: 0.9 * x + 0.1 * np.outer(x.sum(1), x.sum(0)) / x.sum(),
    "averaged": lambda x: (x + np.random.default_rng(0).binomial(x.astype(int), 0.9)) / 2,
}


@pytest.mark.parametrize("kind", FRACTIONS)
@pytest.mark.parametrize("side", [0, 1])
def test_counts_with_fractions_get_the_model_of_counts(kind, side, same):
    given = [same.atlas, same.panel]
    given[side] = with_values(given[side], FRACTIONS[kind](given[side].X.toarray().astype(float)))
    model = cf.fit(*given, new="rows")
    assert "The model of counts, since" in str(model.summary())
    assert same.correlations(model).mean() > 0.96 * same.correlations(same.fit()).mean()


def test_a_gene_with_two_probes_is_still_counts(same):
    panel = same.section[:, :61].to_df().rename(columns={"Gene60": "Gene7"})
    assert same.fit(panel).summary().reason == "both sides hold raw counts"


@pytest.mark.parametrize("by", ["total", "volume"])
def test_normalised_cells_are_named(by, same, rng):
    counts = same.panel.X.toarray()
    sizes = counts.sum(1, keepdims=True) / 1e4 if by == "total" else rng.lognormal(size=(1500, 1))
    normalised = with_values(same.panel, counts / sizes)
    for call in (same.fit, same.fit().apply):
        with pytest.warns(cf.CrossfillWarning) as caught:
            call(normalised)
        assert "normalised by each sample's size" in str(caught[0].message)


@pytest.mark.parametrize("has_layer", [False, True])
def test_a_plan_names_an_atlas_that_has_lost_its_counts(has_layer, same):
    atlas = logged(same.atlas)
    if has_layer:
        atlas.layers["umis"] = same.atlas.X
    with pytest.warns(cf.CrossfillWarning, match="holds logarithms" + '.*layer="umis"' * has_layer):
        cf.plan(atlas, None, 20, new="rows")
    assert len(cf.plan(atlas, None, 20, new="rows", counts=False).cols) == 20


def test_bounds_hold(same):
    with pytest.warns(cf.CrossfillWarning, match="outside the bounds"):
        model = same.fit(bounds=(None, 2))
    assert model.predict().X.max() == model.predict_interval()[1].X.max() == 2


def test_dtype_in_both_jobs(same):
    mrna, protein = cf.datasets.cptac()
    for model in (same.fit(), cf.fit(mrna, protein.iloc[:150, :48])):
        for method in (
            model.predict,
            model.complete,
            lambda m=model, **x: m.predict_interval(**x)[1],
        ):
            single, double = (
                np.asarray(getattr(x, "X", x)) for x in (method(dtype="float32"), method())
            )
            assert (single.dtype, double.dtype) == (np.float32, np.float64)
            assert_allclose(single, double, 1e-6)
        with pytest.raises(cf.InputError, match="dtype must be"):
            model.predict(dtype=int)
        with pytest.raises(cf.InputError, match="out holds float64"):
            model.predict(dtype=np.float32, out=np.empty(model.shape))


def test_the_command(same, tmp_path, monkeypatch, capsys):
    pytest.importorskip("matplotlib")
    monkeypatch.chdir(tmp_path)
    cf.write(same.atlas, "atlas.h5ad")
    cf.write(same.panel, "panel.h5ad")
    first = (
        "complete atlas.h5ad panel.h5ad --new rows -o out.h5ad --min-correlation 0.5 --intervals"
    )
    assert main(f"{first} --platform same --save-model m --report r.html".split()) == 0
    model, result = same.fit(platform="same"), cf.read("out.h5ad")
    table = model.reliability()
    kept = table.index[(table.correlation >= 0.5) | (table.measured > 0)]
    assert f"Kept {len(kept)} of 400 genes" in capsys.readouterr().out
    assert result.X.dtype == np.float32
    assert_array_equal(result.X, model.complete()[:, kept].X)
    assert_array_equal(result.var.beyond_depth, table.beyond_depth[kept])
    assert cf.read("out.low.h5ad").shape == result.shape
    page = (tmp_path / "r.html").read_text("utf-8")
    assert (
        page.index("correlation to expect") < page.index("A good gene") < page.index("A poor gene")
    )

    later = "apply m panel.h5ad -o later.csv --batch cell_type --coordinates none --dtype float64"
    assert main(later.split()) == 0
    expected = model.apply(same.panel, batch="cell_type", coordinates=None).complete().X
    assert_array_equal(cf.read("later.csv"), expected)


def test_a_genes_maps_share_a_scale_and_have_zeros_underneath(same):
    figure, model = pytest.importorskip("matplotlib.figure").Figure(), same.fit()
    found = {}
    for gene in ("good", "poor"):
        maps = [
            cf.plot.spatial(model, figure.subplots(), show=x, gene=gene).collections[0]
            for x in ("measured", "predicted")
        ]
        assert maps[0].get_clim() == maps[1].get_clim()
        assert (np.diff(maps[0].get_array()) >= 0).all()
        values = (x.get_array()[np.argsort(x.get_offsets()[:, 0])] for x in maps)
        found[gene] = np.corrcoef(*values)[0, 1]
    assert found["poor"] + 0.3 < found["good"] < 0.99
