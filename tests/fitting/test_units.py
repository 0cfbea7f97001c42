"""Lines in different units, and proportions."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import crossfill as cf

FACTORS = np.where(np.arange(24) % 3 == 0, 1000.0, 1)


@pytest.fixture
def pair(rng):
    shared = 10 + rng.normal(size=(300, 4)) @ rng.normal(size=(4, 24))
    source, truth = (shared + rng.normal(0, 0.7, shared.shape) for _ in range(2))
    return source, truth, np.where(np.arange(300)[:, None] < 100, truth, np.nan)


def errors(filled, truth):
    return np.sqrt(np.mean((filled - truth)[100:] ** 2, axis=0))


@pytest.mark.parametrize("factors", [FACTORS, 1 / FACTORS, np.logspace(-2, 3, 24)])
@pytest.mark.parametrize("in_source", [True, False])
def test_each_column_is_served_in_its_own_units(factors, in_source, pair):
    source, truth, target = pair
    if not in_source and len(set(factors)) > 2:
        factors = np.repeat([1e-4, 1, 1e4], 8)
    model = cf.fit(source * factors**in_source, target * factors)
    found, before = (
        errors(model.complete() / factors, truth),
        errors(cf.complete(source, target), truth),
    )
    assert model.summary().mixed_units == "cols"
    assert (found / before).mean() < 1.1
    assert_allclose(model.reliability("cols").expected_error / factors, found, rtol=0.4)
    low, high = (x / factors for x in model.predict_interval())
    assert ((low <= truth) & (truth <= high))[100:].mean(axis=0).min() > 0.75
    assert_array_equal(model.complete()[:100], (target * factors)[:100])


def test_rows_may_have_the_units_and_the_source_may_be_of_any_kind(pair, monkeypatch):
    source, truth, target = (x * FACTORS for x in pair)
    expected = cf.complete(source.T, target.T)
    assert errors(expected.T, truth)[1] < 1.1
    monkeypatch.setattr("crossfill._storage.derived.STRIPE_ENTRIES", 100)
    kinds = [np.asarray, scipy.sparse.csr_array, scipy.sparse.csc_array, cf.decompose]
    for kind in [*kinds, pytest.importorskip("dask.array").from_array]:
        assert_allclose(np.asarray(cf.complete(kind(source.T), target.T)), expected, rtol=0.02)


@pytest.mark.parametrize("include_source", [True, False])
def test_every_way_to_ask_agrees_after_saving(include_source, pair, tmp_path):
    source, _, target = (
        pd.DataFrame(x * FACTORS).rename("p{}".format).add_prefix("c") for x in pair
    )
    model = cf.fit(source, target, bounds=(-5, None))
    model.save(tmp_path / "m", include_source=include_source)
    loaded, whole = cf.load(tmp_path / "m", source=source), model.predict().to_numpy()
    assert_array_equal(loaded.predict(), whole)
    assert_allclose(loaded.predict_entries([5, 200], [0, 1]), whole[[5, 200], [0, 1]], rtol=1e-6)
    assert str(loaded.summary()) == str(model.summary())
    assert_array_equal(
        model.decomposition.singular_values[:1].round(), np.linalg.norm(source, 2).round()
    )


def test_changes_are_in_each_lines_units(pair):
    source, _, target = pair
    model, groups = cf.fit(source * FACTORS, target * FACTORS), source[:, 1] > 10
    assert_allclose(
        model.compare(groups).change / np.tile(FACTORS, 2),
        cf.fit(source, target).compare(groups).change,
        atol=0.1,
    )
    with pytest.raises(cf.InputError, match="different units"):
        model.compare(np.arange(24) % 2)


def test_held_out_errors_keep_large_lines_that_are_real(rng):
    """The target's noise is the same in every row, and the source's quiet rows do not show it."""
    source = (
        rng.normal(size=(90, 3))
        @ rng.normal(size=(3, 200))
        * np.repeat([1, 1e-3], [60, 30])[:, None]
    )
    truth = source + rng.normal(0, 0.1, source.shape)
    seen = np.outer(np.arange(90) % 2, np.arange(200) % 2)
    model = cf.fit(source, np.where(seen, truth, np.nan))
    assert model.summary().mixed_units is None


@pytest.mark.parametrize("top", [1, 100])
@pytest.mark.parametrize("new", [None, "cols"])
def test_proportions_stay_within_their_range(top, new, rng):
    shared = rng.choice([-3, 0, 3], (400, 1)) + rng.normal(0, 0.7, (400, 5)) @ rng.normal(
        size=(5, 80)
    )
    source, truth = (
        top / (1 + np.exp(-x * shared + rng.normal(0, 0.3, shared.shape))) for x in (1, 1.3)
    )
    source, truth = (source[:, :50], truth[:, 50:]) if new else (source, truth)
    target = np.where(np.arange(400)[:, None] < 120, truth, np.nan)
    model = cf.fit(source, target, new=new)
    assert model.complete().max() == model.predict_interval()[1].max() == top
    assert cf.complete(source, target * 1.5, new=new).max() > 1.2 * top


def test_given_bounds_are_in_the_users_units(pair):
    source, _, target = (x * FACTORS for x in pair)
    with pytest.warns(cf.CrossfillWarning, match="outside the bounds"):
        model = cf.fit(source, target, bounds=(8, 12_000))
    assert (model.predict().min(), model.predict().max()) == (8, 12_000)
    assert model.complete().max() == np.nanmax(target)
