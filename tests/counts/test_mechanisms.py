"""Each mechanism of the model of counts, against a planted truth that needs it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import crossfill as cf


def fit(atlas, truth, size, **options):
    panel = cf.Block(truth[:, :size], range(len(truth)), range(size))
    return cf.fit(atlas, panel, new="rows", **options)


@pytest.mark.filterwarnings("ignore:the source does not help")  # Within one type, it does little.
def test_one_cell_type_on_another_platform_keeps_much_of_its_profile(rng):
    """The panel's means fit no mix well, yet the atlas's own mix would erase the type."""
    profiles = rng.gamma(1, 1, (6, 300)) * rng.lognormal(0, 0.5, 300)

    def cells(types, platform):
        return rng.poisson(platform * profiles[types] * rng.lognormal(0, 0.3, (len(types), 1)))

    atlas = cells(np.arange(1200) % 6, 1)
    truth = cells(np.zeros(400, int), rng.lognormal(0, 0.9, 300))
    with pytest.warns(cf.CrossfillWarning, match="few types of cell"):
        predicted = fit(atlas, truth, 100).predict().mean(0)
    real, found = (np.log(x / profiles.mean(0))[100:] for x in (profiles[0], predicted))
    assert np.polyfit(real, found, 1)[0] > 0.5


def test_empty_cells_change_nothing_for_their_neighbours(same):
    target, counts = same.panel.copy(), same.panel.X.toarray()
    counts[::2] = 0
    target.X = counts
    with pytest.warns(cf.CrossfillWarning, match="750 samples are empty"):
        among_empty = same.fit(target)
    assert among_empty.summary().shares["spatial neighbours"] > 0.05
    alone = same.fit(same.panel[1::2].copy())
    assert_allclose(among_empty.predict().X[1::2], alone.predict().X, rtol=1e-3)


def test_expected_errors_allow_for_the_abundances_of_another_platform(other):
    model = other.fit()
    real = np.mean((model.predict().X[:, 60:] - other.truth) ** 2, axis=0)
    expected = model.reliability().expected_error[60:] ** 2
    assert np.mean(real / expected) == pytest.approx(1, abs=0.35)


def test_intervals_cover_deep_cells_when_depth_varies_more_than_in_the_atlas(rng):
    """Depth then explains all the variance that the atlas has, and seems to leave no scatter."""
    profiles = rng.gamma(2, 15, (3, 200))

    def cells(count, unevenness):
        rates = profiles[np.arange(count) % 3] * rng.gamma(10, 0.1, (count, 200))
        return rng.poisson(rates * rng.lognormal(0, unevenness, (count, 1)))

    atlas, truth = cells(1500, 0.1), cells(600, 1.2)
    low, high = fit(atlas, truth, 80).predict_interval()
    covered = ((low <= truth) & (truth <= high))[truth.sum(1) > np.median(truth.sum(1))]
    assert [covered[:, :80].mean(), covered[:, 80:].mean()] == pytest.approx([0.9, 0.9], abs=0.06)
