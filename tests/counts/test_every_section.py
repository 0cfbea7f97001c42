"""Promises, errors and intervals describe every section, in any order of the cells."""

import numpy as np
import pandas as pd
import pytest

import crossfill as cf

pytestmark = pytest.mark.filterwarnings("ignore:.*samples are empty")


def fitted(tissue, counts, sections):
    target = pd.DataFrame(counts[:, :60], columns=tissue.panel.var_names)
    return tissue.fit(target, batch=sections)


def values(result):
    return result.X if hasattr(result, "X") else np.asarray(result)


def covered(model, counts):
    low, high = map(values, model.predict_interval())
    return (low <= counts) & (counts <= high)


def correlation_within(model, counts, sections):
    """Returns the unmeasured genes' mean correlation, with each section weighed by its size."""
    x, y = (pd.DataFrame(np.log1p(x[:, 60:])) for x in (values(model.predict()), counts))
    with np.errstate(invalid="ignore"):
        found = [x[sections == k].corrwith(y[sections == k]).mean() for k in np.unique(sections)]
    return np.average(found, weights=np.bincount(sections))


@pytest.mark.parametrize("order", [1, -1], ids=["forwards", "backwards"])
@pytest.mark.parametrize(
    ("sections", "shallow"),
    [
        (np.repeat([0, 1], [1200, 300]), [0]),
        (np.repeat([0, 1, 2], 500), [0]),
        (np.arange(1488) // 93, range(0, 16, 2)),  # More than can be tested.
    ],
    ids=["unequal", "equal", "many"],
)
def test_errors_and_promises_are_of_all_the_cells(sections, shallow, order, same, rng):
    counts = same.section.X.toarray()[: len(sections)].astype(int)
    counts = rng.binomial(counts, np.where(np.isin(sections, shallow), 0.2, 1)[:, None])
    counts, sections = counts[::order], sections[::order]
    model = fitted(same, counts, sections)
    table, misses = model.reliability()[60:], (values(model.predict()) - counts)[:, 60:]
    real = correlation_within(model, counts, sections)
    ratios = table.expected_error / np.sqrt(np.mean(misses**2, axis=0))
    assert np.median(ratios) == pytest.approx(1, abs=0.15)
    assert table.correlation.mean() == pytest.approx(real, abs=0.035)


def deep_cells(rng):
    """Returns an atlas, 900 more cells, and which of those are on another platform.

    The counts are so deep that a wrong abundance matters far more than their own scatter.
    """
    profiles, is_other = rng.gamma(2, 10, (6, 400)), np.arange(900) >= 600

    def cells(count, platform):
        rates = profiles[np.arange(count) % 6] * rng.gamma(10, 0.1, (count, 400))
        return rng.poisson(platform * rates * rng.lognormal(0, 0.3, (count, 1))).astype(float)

    platform = np.where(is_other[:, None], rng.lognormal(0, 0.8, 400), 1)
    return cells(1200, 1), cells(900, platform), is_other


@pytest.mark.parametrize("order", [1, -1], ids=["forwards", "backwards"])
def test_each_section_gets_the_intervals_that_its_platform_needs(order, rng):
    atlas, truth, is_other = deep_cells(rng)
    truth, is_other = truth[::order], is_other[::order]
    target = np.where(np.arange(400) < 150, truth, np.nan)
    inside = covered(cf.fit(atlas, target, new="rows", batch=is_other), truth)[:, 150:]
    assert [inside[is_other].mean(), inside[~is_other].mean()] == pytest.approx([0.9] * 2, abs=0.07)


def test_a_gene_that_one_section_lacks_gets_the_intervals_of_an_unmeasured_one_there(rng):
    atlas, truth, is_other = deep_cells(rng)
    target = np.where(np.arange(400) < np.where(is_other, 150, 250)[:, None], truth, np.nan)
    inside = covered(cf.fit(atlas, target, new="rows", batch=is_other, platform="other"), truth)
    assert inside[is_other, 150:250].mean() == pytest.approx(0.9, abs=0.06)


@pytest.mark.parametrize("first", range(3))
def test_a_gene_with_one_count_is_not_called_dead(first, same):
    """Only a third of so many cells set the units, and the count may lie in any of them."""
    counts = np.tile(same.panel.X.toarray(), (4, 1))
    gene = np.argsort(counts.sum(0))[30]
    counts[:, gene] = 0
    if not first:
        with pytest.warns(cf.CrossfillWarning, match="1 genes of the panel are zero throughout"):
            fitted(same, counts, None)
    counts[first, gene] = 3
    assert values(fitted(same, counts, None).predict(cols=[gene])).sum() < 100
