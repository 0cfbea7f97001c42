"""Gaps below a detection limit, against known truths and the literal formulas."""

import warnings

import numpy as np
import pandas as pd
import pytest

import crossfill as cf
from crossfill._cli.main import main
from crossfill._paired.limits.law import GapLaw
from crossfill._paired.limits.rows import RowModel
from crossfill._paired.limits.settings import LimitSettings
from crossfill.reference import limits as twin

RNG = np.random.default_rng(0)
SIGNAL = RNG.normal(20, 1, (300, 1)) + RNG.normal(0, 0.4, (300, 4)) @ RNG.normal(size=(4, 30))
SOURCE, TRUTH = SIGNAL + RNG.normal(0, 0.6, (2, 300, 30))
LIMIT, OWN = np.quantile(TRUTH, 0.2), np.quantile(TRUTH, 0.2, axis=1)
HARD, RANDOM, BATCH = TRUTH < LIMIT, RNG.random(TRUTH.shape) < 0.1, np.zeros(TRUTH.shape, bool)
BATCH[:100, :8] = True
GAPS = {
    "hard": HARD,
    "soft": TRUTH + RNG.normal(0, 0.5, TRUTH.shape) < LIMIT,
    "own": OWN[:, None] > TRUTH,
    "random too": HARD | RANDOM,
    "a batch too": HARD | BATCH,
}


def fitted(gaps, limit="auto", **options):
    return cf.fit(SOURCE, np.where(gaps, np.nan, TRUTH), detection_limit=limit, **options)


@pytest.mark.parametrize(("softness", "lost"), [(0, 0), (0, 0.1), (0.7, 0), (0.7, 0.1)])
def test_the_law_of_a_gap_is_the_literal_product(softness, lost):
    scales, shares, grid = np.array([0.5, 2]), np.array([0.7, 0.3]), np.linspace(-30, 30, 200_001)
    law = GapLaw(*np.array([[1.0], [1.5], [-0.2], [lost]]), softness, scales, shares)
    chances = twin.gap_density(grid, 1, 1.5 * scales, shares, -0.2, softness, lost)
    mean = chances @ grid
    assert np.ravel(law.moments()) == pytest.approx([mean, chances @ (grid - mean) ** 2], abs=2e-3)
    expected = np.interp([0.05, 0.5, 0.95], np.cumsum(chances), grid)
    assert law.quantiles([0.05, 0.5, 0.95]).ravel() == pytest.approx(expected, abs=0.04)


def test_an_entry_is_predicted_from_the_rest_of_its_row():
    model = RowModel(TRUTH, SOURCE, SOURCE[:, :0], LimitSettings())
    means, variances = model.predict()
    t, noise = model.unusual[7], model.row_noise[7] * model.col_noise
    own = model.slope_variance * np.outer(t, t) + model.loadings @ model.loadings.T
    covariance = model.level_variance + model.row_noise[7] * own
    expected = twin.from_the_rest(TRUTH[7], noise, model.trend[7], covariance)
    assert np.allclose([means[7], variances[7] - noise], expected)


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize("kind", GAPS)
def test_gaps_are_filled_without_bias_and_the_promises_hold(kind, turned):
    source, truth, gaps = (x.T if turned else x for x in (SOURCE, TRUTH, GAPS[kind]))
    model = cf.fit(source, np.where(gaps, np.nan, truth), detection_limit="auto")
    inside = gaps & np.outer(~gaps.all(axis=1), ~gaps.all(axis=0))
    filled, (low, high), summary = model.complete(), model.predict_interval(), model.summary()
    errors = (filled - truth)[inside]
    # The guard against a floor lifts a normal tail a little, and most under a soft limit.
    assert abs(errors.mean()) < (0.25 if kind == "soft" else 0.15)
    assert np.array_equal(filled[~gaps], truth[~gaps])
    assert 0.85 < np.mean(((low < truth) & (truth < high))[inside]) < 0.95
    assert summary.held_out["gaps"]["model"] == pytest.approx(errors.std(), rel=0.25)
    assert ("soft" in summary.description) == (kind == "soft")
    assert ("for each" in summary.description) == (kind == "own")
    assert np.allclose(model.predict_entries(*np.nonzero(gaps)), filled[gaps])
    promised = model.reliability().expected_error.to_numpy()[np.nonzero(inside)[0]]
    assert np.sqrt(np.mean(promised**2)) == pytest.approx(errors.std(), rel=0.25)


def test_a_lost_batch_is_not_taken_for_low_values():
    errors = (fitted(HARD | BATCH).complete() - TRUTH)[BATCH]
    assert abs(errors.mean()) < 0.1 and errors.std() < 0.75


def test_values_that_pile_up_on_a_floor_are_not_overshot():
    truth = np.logaddexp(0, 2 * (TRUTH - 19))
    gaps = truth < np.quantile(truth, 0.2)
    model = cf.fit(SOURCE, np.where(gaps, np.nan, truth), detection_limit="auto", bounds=None)
    assert abs((model.complete() - truth)[gaps & ~gaps.all(axis=1)[:, None]].mean()) < 0.25


def test_lines_that_were_never_measured_stay_ordinary():
    gaps = HARD.copy()
    gaps[:60] = True
    model = fitted(gaps, LIMIT)
    low, high = model.predict_interval()
    assert abs((model.complete() - TRUTH)[:60].mean()) < 0.1
    assert 0.85 < np.mean(((low < TRUTH) & (high > TRUTH))[:60]) < 0.96


def test_a_limit_is_on_the_inputs_scale_and_may_name_its_features():
    gaps = GAPS["own"]
    source, target = (
        pd.DataFrame(np.exp(x - 15)).add_prefix("s").rename("p{}".format) for x in (SOURCE, TRUTH)
    )
    limits = pd.Series(np.exp(OWN - 15), source.index)
    options = {"transform": "log1p", "detection_limit": limits[::-1]}
    filled = cf.complete(source, target.mask(gaps), **options).to_numpy()
    assert np.mean((filled < limits.to_numpy()[:, None])[gaps]) > 0.995
    assert abs(np.log(filled / target.to_numpy())[gaps].mean()) < 0.1


def test_only_censored_gaps_raise_the_warning():
    for kind in GAPS:
        with pytest.warns(cf.CrossfillWarning, match="detection_limit"):
            fitted(GAPS[kind], None)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for gaps in RANDOM, BATCH, RANDOM | BATCH:
            fitted(gaps, None)


@pytest.mark.parametrize(
    ("limit", "options", "words"),
    [
        ("low", {}, "must be"),
        (True, {}, "must be"),
        (np.nan, {}, "must be"),
        ([1, 2], {}, "has 2 values"),
        (np.full(300, np.nan), {}, "no finite value"),
        (1e6, {}, "own units"),
        ("auto", {"method": "least_squares"}, "paper's"),
        ("auto", {"standard_errors": 0.1}, "none in common"),
        ("auto", {"new": "cols"}, "new samples"),
    ],
)
def test_what_cannot_be_served_is_refused(limit, options, words):
    with pytest.raises(cf.InputError, match=words):
        fitted(HARD, limit, **options)


def test_a_limit_that_explains_nothing_is_reported():
    with pytest.warns(cf.CrossfillWarning, match="look random"):
        fitted(RANDOM)


def test_a_saved_model_and_the_command_give_the_same(tmp_path):
    model = fitted(GAPS["soft"], 19.0)
    model.save(tmp_path / "m.crossfill")
    loaded = cf.load(tmp_path / "m.crossfill")
    assert np.array_equal(loaded.complete(), model.complete())
    assert np.array_equal(loaded.predict_interval(level=0.8), model.predict_interval(level=0.8))
    assert loaded.summary().expected_error == model.summary().expected_error
    with pytest.raises(cf.InputError, match="detection limit"):
        loaded.compare(np.arange(30) % 2)
    source, target, out = (str(tmp_path / f"{x}.npy") for x in "sto")
    np.save(source, SOURCE)
    np.save(target, np.where(GAPS["soft"], np.nan, TRUTH))
    main(["complete", source, target, "-o", out, "--detection-limit", "19"])
    assert np.allclose(np.load(out), model.complete())
