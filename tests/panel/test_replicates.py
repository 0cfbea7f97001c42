"""Replicates in an atlas are held out together, so that promises hold for new subjects."""

import numpy as np
import pytest

import crossfill as cf
from crossfill._panel.replicates import find_replicates

GENES = 600


@pytest.fixture
def subjects(rng):
    loadings = rng.normal(0, 0.3, (8, GENES))
    return lambda n: 8 + rng.normal(size=(n, 8)) @ loadings + rng.normal(size=(n, GENES))


def measured(values, rng, noise=0.3):
    return values + noise * rng.normal(size=values.shape)


def judged(atlas, truth, panel):
    """The coverage of 90% intervals, and the real and the promised correlation."""
    target = np.full(truth.shape, np.nan)
    target[:, panel], rest = truth[:, panel], np.delete(np.arange(GENES), panel)
    model = cf.fit(atlas, target, new="rows")
    low, high = model.predict_interval()
    real = np.corrcoef(model.predict().T, truth.T).diagonal(GENES)[rest].mean()
    covered = ((low <= truth) & (truth <= high))[:, rest].mean()
    return covered, real, model.summary().expected_correlation


def test_the_planted_groups_are_found(subjects, rng):
    codes = rng.permutation(np.repeat(np.arange(60), 1 + np.arange(60) % 4))
    atlas = measured(subjects(60)[codes], rng, 0.7)
    found = find_replicates((atlas - atlas.mean(0)) / atlas.std(0), len(atlas))
    assert np.array_equal(found.together, codes[:, None] == codes)


def test_independent_samples_of_a_few_kinds_have_none(subjects, rng):
    atlas = subjects(300) + rng.normal(0, 2, (6, GENES))[np.arange(300) % 6]
    assert find_replicates((atlas - atlas.mean(0)) / atlas.std(0), 300) is None


@pytest.mark.parametrize(
    ("count", "copies", "noise", "size"),
    [(30, 3, 0.3, 60), (40, 2, 0, 60), (40, 2, 0.7, 300), (120, 6, 0.3, 60)],
)
def test_intervals_and_promises_hold_for_new_subjects(count, copies, noise, size, subjects, rng):
    atlas = rng.permutation(measured(np.repeat(subjects(count), copies, axis=0), rng, noise))
    covered, real, promised = judged(atlas, measured(subjects(200), rng, noise), np.arange(size))
    assert covered == pytest.approx(0.9, abs=0.03)
    assert promised == pytest.approx(real, abs=0.05)


def test_intervals_stay_narrow_for_the_atlass_own_subjects(subjects, rng):
    known = np.repeat(subjects(30), 4, axis=0)
    covered, _, _ = judged(measured(known, rng), measured(known, rng), np.arange(100))
    assert covered == pytest.approx(0.9, abs=0.03)


def test_a_plans_promise_holds_for_new_subjects(subjects, rng):
    atlas = measured(np.repeat(subjects(60), 3, axis=0), rng)
    plan = cf.plan(atlas, None, 40, new="rows")
    _, real, _ = judged(atlas, measured(subjects(200), rng), plan.cols)
    assert plan.correlation_by_budget(1).correlation.iloc[0] == pytest.approx(real, abs=0.07)
