"""A cohort's make-up is kept and its platform is removed, against a planted mix of two kinds."""

import numpy as np
import pytest

import crossfill as cf

GENES, PANEL = 800, 120


@pytest.fixture
def cohort(rng):
    """Draws samples, of which some share are of a second kind. The noise has a variance of 0.09."""
    contrast, patterns = rng.normal(0, 3, GENES), rng.normal(0, 0.3, (6, GENES))
    means = rng.normal(20, 2, GENES)

    def draw(count, share):
        signal = (rng.random((count, 1)) < share) * contrast
        signal += rng.normal(size=(count, 6)) @ patterns
        return means + signal + rng.normal(0, 0.3, (count, GENES))

    return draw


def fit(atlas, truth, size=PANEL, **options):
    target = cf.Block(truth[:, :size], range(len(truth)), range(size))
    return cf.fit(atlas, target, new="rows", **options)


def error(model, truth, rows=slice(None), size=PANEL):
    return np.mean((model.predict() - truth)[rows, size:] ** 2)


@pytest.mark.parametrize("size", [PANEL, 700])
@pytest.mark.parametrize("share", [0, 0.03, 0.8, 1])
def test_make_up_alone_is_no_platform(share, size, cohort):
    atlas, truth = cohort(300, 0.25), cohort(200, share)
    model = fit(atlas, truth, size)
    assert model.summary().platform_shift == 0
    assert error(model, truth, size=size) < 1.2 * 0.09


@pytest.mark.parametrize("platform", ["auto", "other"])
def test_make_up_is_kept_on_another_platform(platform, cohort, rng):
    """The offsets have a variance of 1, and cannot be known. The make-up would add 2.7."""
    atlas, truth = cohort(300, 0.25), 2 + cohort(200, 0.8) + rng.normal(0, 1, GENES)
    model = fit(atlas, truth, platform=platform)
    assert model.summary().platform_shift == 1
    assert error(model, truth) < 1.4
    low, high = model.predict_interval()
    assert ((low <= truth) & (truth <= high))[:, PANEL:].mean() == pytest.approx(0.9, abs=0.06)


@pytest.mark.parametrize("offset", [0, 3])
def test_a_section_keeps_its_make_up(offset, cohort):
    """Predictions are in the units of the larger section, so they lack the other's offset."""
    atlas, truth = cohort(300, 0.25), np.vstack([cohort(300, 0.25), cohort(150, 0.8)])
    is_second = np.arange(450) >= 300
    model = fit(atlas, truth + offset * is_second[:, None], batch=is_second)
    assert error(model, truth, is_second) < 0.4
