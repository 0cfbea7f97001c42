"""Sections, platforms and mixes of cell types."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import crossfill as cf

both_models = pytest.mark.parametrize(
    "options", [{}, {"transform": "log1p"}], ids=["counts", "linear"]
)


def kept_rise(tissue, model, cells):
    """The share of their markers' rise over the atlas that these cells' predictions keep."""
    usual = np.log1p(np.ravel(tissue.atlas.X.mean(0))[60:])
    rise = np.log1p(tissue.truth[cells].mean(0)) - usual
    markers = np.argsort(-rise)[:15]
    return (np.log1p(model.predict().X[:, 60:].mean(0)) - usual)[markers].sum() / rise[
        markers
    ].sum()


def test_one_cell_type_keeps_its_markers(same):
    cells = (same.panel.obs.cell_type == "type 2").to_numpy()
    model = same.fit(same.panel[cells].copy())
    assert model.summary().platform_shift < 0.5
    assert kept_rise(same, model, cells) == pytest.approx(1, abs=0.2)


def test_a_linear_model_serves_one_cell_type_unprompted(same):
    cells = (same.panel.obs.cell_type == "type 2").to_numpy()
    target, truth = same.panel[cells].copy(), np.log1p(same.truth[cells])
    models = (same.fit(target, transform="log1p", platform=x) for x in ("auto", "same"))
    default, told = (np.mean((np.log1p(x.predict().X[:, 60:]) - truth) ** 2) for x in models)
    assert default < 1.1 * told


@pytest.mark.filterwarnings("ignore:.*zero throughout")
def test_one_cell_type_on_another_platform_is_warned_of(shared):
    pytest.importorskip("anndata")
    folder = shared / "data/cells/xenium_breast_typed"
    atlas, section = (cf.read(folder / f"{x}.h5ad") for x in ("source", "target"))
    is_cancer = section.obs.cell_type.str.startswith("Breast")
    target = section[is_cancer, section.var_names.isin(atlas.var_names)].copy()
    with pytest.warns(cf.CrossfillWarning, match='few types of cell.*platform="same"'):
        cf.fit(atlas, target, new="rows")
    assert cf.fit(atlas, target, new="rows", platform="other").summary().platform_shift == 1


@both_models
def test_a_platform_is_found_and_removed(options, other):
    model, kept = other.fit(**options), other.fit(platform="same", **options)
    assert (model.summary().platform_shift, kept.summary().platform_shift) == (1, 0)
    usual = np.ravel(other.atlas.X.mean(0))[60:]
    strays = [np.std(np.log(x.predict().X[:, 60:].mean(0) / usual)) for x in (model, kept)]
    assert strays[0] < strays[1]


@pytest.fixture(scope="module")
def two(same):
    """Two sections that lie over each other. The second's platform changes each gene."""
    target = same.panel.copy()
    second = target.obsm["spatial"][:, 0] > np.median(target.obsm["spatial"][:, 0])
    counts, other = (
        target.X.toarray(),
        cf.simulate.tissue(1500, 1500, 400, 6, platform_effect=0.8)[1],
    )
    counts[second] = other.X[second, :60].toarray()
    target.X, target.obs["slide"] = counts, np.where(second, "B", "A")
    places = target.obsm["spatial"] = target.obsm["spatial"].copy()
    places[second] = (places[second] - places[second].min(0))[:, ::-1] * [0.5, 2]
    return target, second


def false_difference(tissue, model, second):
    """How far the genes' predicted differences between the sections stray from the true ones."""
    found, real = (
        np.log(x[second].mean(0) / x[~second].mean(0))
        for x in (model.predict().X[:, 60:], tissue.truth)
    )
    common = tissue.truth.mean(0) > 0.5
    return np.std((found - real)[common])


@both_models
def test_each_section_gets_its_own_units(options, same, two):
    target, second = two
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cf.CrossfillWarning)
        pooled = same.fit(target, **options)
    apart = same.fit(target, batch="slide", **options)
    assert false_difference(same, apart, second) < 0.8 * false_difference(same, pooled, second)
    predicted = apart.predict().X
    for cells in (second, ~second):
        ratios = predicted[cells, :60].sum(0) / target.X[cells].sum(0)
        assert np.median(np.abs(np.log(ratios))) < (0.35 if options else 0.03)
    i, j = np.arange(1500), np.arange(1500) % 90
    assert_allclose(apart.predict_entries(i, j), predicted[i, j], atol=1e-6)
    shuffled = target.obs.slide.sample(frac=1, random_state=0)
    assert_array_equal(same.fit(target, batch=shuffled, **options).predict().X, predicted)


def test_neighbours_stay_within_their_section(same, two):
    target, second = two
    moved = target.obsm["spatial"] + 1e4 * second[:, None]
    results = (same.fit(target, batch="slide", coordinates=x).predict().X for x in ("auto", moved))
    assert_allclose(*results, 1e-3)


@both_models
def test_apply_gives_units_only_if_asked(options, same, two):
    target, second = two
    model = same.fit(target[~second].copy(), coordinates=None, **options)
    some = model.apply(target[~second][:40].copy(), coordinates=None)
    assert_allclose(some.predict().X, model.predict().X[:40], 1e-12)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cf.CrossfillWarning)
        plain = model.apply(target)
    own = model.apply(target, batch="slide")
    assert false_difference(same, own, second) < 0.8 * false_difference(same, plain, second)


def test_a_later_batch_of_another_platform_is_warned_of(same, other):
    with pytest.warns(cf.CrossfillWarning, match="unlike those.*batch="):
        same.fit().apply(other.panel)


def test_the_same_platform_keeps_what_differs_between_sections(same):
    is_first = (same.panel.obs.cell_type == "type 1").to_numpy()
    means = same.fit(batch=is_first, platform="same").predict().X[:, 60:]
    found, real = (
        np.log(x[is_first].mean(0) / x[~is_first].mean(0)) for x in (means, same.truth + 1e-3)
    )
    assert np.polyfit(real, found, 1)[0] > 0.75


def test_tiny_sections_take_the_units_of_all(same):
    names = np.where(np.arange(1500) < 1490, -1, np.arange(1500))
    means = same.fit(batch=names).predict().X[-10:]
    assert np.median(np.abs(np.log(means / same.fit().predict().X[-10:]))) < 0.15


@both_models
@pytest.mark.filterwarnings("ignore:.*samples are empty")
def test_genes_that_a_section_lacks_become_gaps(options, same):
    target = same.panel.copy()
    counts = target.X.toarray()
    counts[900:, 40:] = 0
    target.X, target.obs["slide"] = counts, np.repeat(["A", "B"], [900, 600])
    with pytest.warns(cf.CrossfillWarning, match="whose 'slide' is 'B'.*batch="):
        same.fit(target, **options)
    with pytest.warns(cf.CrossfillWarning, match="from position 900 to.*batch="):
        same.fit(target.to_df(), **options)
    with pytest.warns(cf.CrossfillWarning, match="20 genes are zero throughout section 'B'"):
        model = same.fit(target, batch="slide", **options)
    filled = model.complete().X
    assert_array_equal(filled[:900, :60], counts[:900])
    assert_array_equal(filled[900:, 40:60], model.predict().X[900:, 40:60])
    assert model.reliability().measured.iloc[[0, 59]].tolist() == [1500, 900]
    whole = same.fit(**options).predict().X
    assert filled[900:, 40:].sum() / whole[900:, 40:].sum() == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"batch": "slide"}, "names no column.*'cell_type'"),
        ({"batch": [1, 2]}, "each of the 1,500 samples"),
        ({"batch": [None] + [1] * 1499}, "no section for 1 samples: 'cell_0'"),
        ({"batch": pd.Series(1, ["a", "b"])}, "is labelled 'a', 'b'"),
        ({"coordinates": np.ones((3, 2))}, "each of the 1,500 samples"),
        ({"coordinates": "umap"}, "not in the target's obsm"),
        ({"platform": "xenium"}, "platform must be"),
        ({"counts": "yes"}, "counts must be"),
        ({"counts": True, "transform": "log1p"}, "leave out transform"),
        ({"counts": True, "method": "least_squares"}, 'need method="auto"'),
    ],
)
def test_bad_arguments(options, message, same):
    with pytest.raises(cf.InputError, match=message):
        same.fit(**options)


def test_the_paired_job_refuses_them(same):
    with pytest.raises(cf.InputError, match="are for new samples"):
        cf.fit(same.atlas, same.atlas[:50].copy(), batch="cell_type")


def test_places_may_repeat_or_be_missing(same):
    places = same.panel.obsm["spatial"].copy()
    places[:300], places[300:400] = 0, np.nan
    assert np.isfinite(same.fit(coordinates=places).predict().X).all()


def test_coordinates_that_give_no_neighbours_are_named(same):
    places, plain = same.panel.obsm["spatial"], same.fit(coordinates=None)
    flat = same.fit(coordinates=np.column_stack([places, np.full(1500, np.nan)]))
    assert_array_equal(flat.predict().X, same.fit().predict().X)
    for unusable in (0 * places, np.nan * places):
        with pytest.warns(cf.CrossfillWarning, match="1,500 of 1,500 samples no neighbours"):
            assert same.fit(coordinates=unusable).summary().shares == plain.summary().shares
    with pytest.warns(cf.CrossfillWarning, match="1,000 of 1,500 samples no neighbours"):
        same.fit().apply(same.panel, coordinates=np.vstack([places[:500], np.nan * places[500:]]))


@both_models
def test_apply_names_coordinates_that_it_cannot_use(options, same):
    with pytest.warns(cf.CrossfillWarning, match="coordinates were not used"):
        same.fit(coordinates=None, **options).apply(same.panel, coordinates="spatial")


@both_models
def test_evaluate_scores_the_model_that_fit_gives(options, same):
    given = {"new": "rows", "batch": np.arange(1500) % 2, "platform": "other", **options}

    def fitted(source, target):
        return cf.fit(source, target[:, ~np.isnan(target.X[0])].copy(), **given)

    methods = ["auto", fitted, "least_squares"]
    table = cf.evaluate(same.atlas, same.section, budgets=[60], trials=1, methods=methods, **given)
    assert table.mean_squared_error[0] == pytest.approx(table.mean_squared_error[1], rel=1e-5)
    with pytest.raises(cf.InputError, match="for new samples: batch"):
        cf.evaluate(same.atlas, same.atlas, batch="cell_type")


def test_a_rank_that_has_no_use_is_named(same):
    with pytest.warns(cf.CrossfillWarning, match="rank was not used"):
        same.fit(rank=5)
