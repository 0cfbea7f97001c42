import numpy as np
import pytest
from numpy.testing import assert_allclose

import crossfill as cf


def features(rng, shape=(60, 50), ranks=(4, 3)):
    return cf.Decomposition.from_features(*map(rng.standard_normal, zip(shape, ranks, strict=True)))


def fit(source, target, **options):
    return cf.fit(source, target, method="least_squares", **options)


def literal(parts, rows, cols, values):
    u, v = parts.row_features, parts.col_features
    return u @ cf.reference.least_squares(u, v, rows, cols, values) @ v.T


@pytest.mark.parametrize("gaps", [0, 0.3])
def test_matches_the_papers_pipeline(gaps, rng):
    source, target = rng.standard_normal((2, 40, 30))
    target[rng.random(40) < 0.5] = target[:, rng.random(30) < 0.4] = np.nan
    target[rng.random(target.shape) < gaps] = np.nan
    expected = cf.reference.transfer(source, target, 4)
    assert_allclose(fit(source, target, rank=4).predict(), expected, atol=1e-10)


@pytest.mark.parametrize("gaps", [0, 0.2])
def test_a_block_with_replicates(gaps, rng):
    parts, rows, cols = features(rng), rng.integers(60, size=30), rng.integers(50, size=25)
    values = np.where(rng.random((30, 25)) < gaps, np.nan, rng.standard_normal((30, 25)))
    a, b = np.nonzero(~np.isnan(values))
    expected = literal(parts, rows[a], cols[b], values[a, b])
    assert_allclose(fit(parts, cf.Block(values, rows, cols)).predict(), expected, atol=1e-11)


def test_a_weight_counts_like_replicates(rng):
    parts, rows, cols = features(rng), rng.integers(60, size=200), rng.integers(50, size=200)
    values, weights = rng.standard_normal(200), rng.integers(4, size=200)
    expected = literal(parts, *(np.repeat(x, weights) for x in (rows, cols, values)))
    assert_allclose(
        fit(parts, cf.Entries(rows, cols, values, weights)).predict(), expected, atol=1e-11
    )


def test_high_rank_uses_conjugate_gradients(rng, monkeypatch):
    parts = features(rng, (200, 150), (48, 45))
    truth = parts.row_features @ rng.standard_normal((48, 45)) @ parts.col_features.T
    monkeypatch.delattr("crossfill._core.linalg.kronecker_gram")
    target = np.where(rng.random(truth.shape) < 0.3, truth, np.nan)
    assert_allclose(fit(parts, target).predict(), truth, atol=1e-9)
    target[rng.random(truth.shape) < 0.85] = np.nan
    with pytest.warns(cf.CrossfillWarning, match="determine only"):
        assert np.abs(fit(parts, target).predict()).max() < 10


@pytest.mark.parametrize("gaps", [False, True])
def test_a_missed_direction_is_not_inverted(gaps, rng):
    u = np.eye(30, 3) + 1e-17 * rng.standard_normal((30, 3))
    parts = cf.Decomposition.from_features(u, u)
    for rows, found in (([0, 1, 7, 8], 6), ([5, 6, 7, 8], 0)):
        values = np.ones((4, 5))
        values[-1, -1] = np.nan if gaps else 1
        with pytest.warns(cf.CrossfillWarning, match=f"only {found} of the core's 9.*inflated"):
            model = fit(parts, cf.Block(values, rows, range(5)))
        assert np.abs(model.predict()).max() < 1 + 1e-9
        low, high = model.predict_interval([2, 20], [0])
        assert (low[0, 0], high[0, 0]) == (-np.inf, np.inf)
        assert np.isfinite(high[1, 0])


def test_too_few_entries_give_the_core_of_least_norm(rng):
    parts, rows, cols, values = features(rng), np.arange(8), np.arange(8), rng.standard_normal(8)
    with pytest.warns(cf.CrossfillWarning, match="only 8 of the core's 12"):
        model = fit(parts, cf.Entries(np.tile(rows, 2), np.tile(cols, 2), np.tile(values, 2)))
    assert_allclose(model.predict(), literal(parts, rows, cols, values), atol=1e-9)
    assert (np.isfinite(model.predict_interval(rows, cols)[1]) == np.eye(8)).all()


def test_the_warning_gives_the_variance_inflation():
    u = np.array([[1], [0.01]]) / np.hypot(1, 0.01)
    with pytest.warns(cf.CrossfillWarning, match=r"inflated up to 1e\+04 times"):
        fit(cf.Decomposition.from_features(u, [[1.0]]), cf.Block([[1.0]], [1], [0]))


@pytest.mark.parametrize("form", ["block", "weighted entries"])
def test_the_interval_is_students(form, rng):
    from scipy.stats import t

    parts = features(rng)
    rows, cols = (x.ravel() for x in np.mgrid[:12, :9])
    values, weights = rng.standard_normal(108), np.ones(108)
    target = cf.Block(values.reshape(12, 9), range(12), range(9))
    if form != "block":
        weights = rng.uniform(1, 9, 108)
        target = cf.Entries(rows, cols, values, weights)
    every = np.kron(parts.row_features, parts.col_features)
    x = every[rows * 50 + cols] * np.sqrt(weights)[:, None]
    core, (squares,), *_ = np.linalg.lstsq(x, values * np.sqrt(weights), rcond=None)
    variance = squares / 96 * np.einsum("ij,jk,ik->i", every, np.linalg.inv(x.T @ x), every)
    model = fit(parts, target)
    low, high = model.predict_interval(level=0.8)
    assert_allclose(low.ravel(), every @ core - t.ppf(0.9, 96) * np.sqrt(variance), atol=1e-10)
    assert_allclose((low + high).ravel() / 2, every @ core, atol=1e-10)
    assert_allclose(model.summary().noise, np.sqrt(squares / 96))


@pytest.mark.parametrize("name", ["metabolic_251", "metabolic_genome"])
@pytest.mark.filterwarnings("ignore::crossfill.CrossfillWarning")
def test_active_sampling_beats_passive_on_a_network(name, real_pair, rng):
    source, truth = (frame.to_numpy() for frame in real_pair(name))
    parts, count = cf.decompose(source, 8), len(source) // 5

    def error(rows, cols):
        model = fit(parts, cf.Block(truth[np.ix_(rows, cols)], rows, cols))
        return np.mean((model.predict() - truth) ** 2)

    plans = [cf.plan(parts, count, count, method="sample", seed=seed) for seed in range(5)]
    active = np.median([error(plan.rows, plan.cols) for plan in plans])
    passive = np.median([error(*rng.integers(len(source), size=(2, count))) for _ in range(5)])
    assert active < passive / 10
