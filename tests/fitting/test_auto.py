import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import crossfill as cf
from crossfill._paired import scattered

may_warn = pytest.mark.filterwarnings("ignore:.*does not help")


@pytest.fixture(scope="module")
def cptac():
    return tuple(frame.to_numpy()[:600] for frame in cf.datasets.cptac())


def reveal(truth, shares, rng, noise=0.0):
    rows, cols = (
        rng.permutation(n)[: round(s * n)] for n, s in zip(truth.shape, shares, strict=True)
    )
    target = np.full(truth.shape, np.nan)
    target[np.ix_(rows, cols)] = truth[np.ix_(rows, cols)]
    return target + noise * rng.standard_normal(truth.shape)


def error(estimate, truth, where=True):
    return np.mean((estimate - truth) ** 2, where=where)


def papers_model(rng, shape=(150, 100), rank=4):
    u, v = (rng.standard_normal((n, rank)) for n in shape)
    return u @ v.T, u @ rng.standard_normal((rank, rank)) @ v.T


@pytest.mark.parametrize("shares", [(0.2, 1), (0.2, 0.5), (1, 0.3)])
def test_beats_the_papers_estimator_and_covers_on_real_data(shares, cptac, rng):
    source, truth = cptac
    target = reveal(truth, shares, rng)
    model, hidden = cf.fit(source, target), np.isnan(target)
    paper = cf.reference.transfer(source, target, 8)
    assert error(model.predict(), truth, hidden) < 0.92 * error(paper, truth, hidden)
    low, high = model.predict_interval()
    assert 0.85 < np.mean((low < truth) & (truth < high), where=hidden) < 0.95
    width, miss = (high - low)[hidden], np.abs(model.predict() - truth)[hidden]
    assert miss[width > np.median(width)].mean() > 1.1 * miss[width < np.median(width)].mean()
    assert (model.predict_interval(level=0.5)[1] < high).all()


@pytest.mark.parametrize("form", ["block", "scattered"])
@pytest.mark.parametrize("noise", [0, 0.1, 1])
def test_keeps_the_papers_accuracy_where_its_model_holds(form, noise, rng):
    source, truth = papers_model(rng)
    target = reveal(truth, (0.3, 0.3) if form == "block" else (1, 1), rng, noise)
    if form == "scattered":
        target[rng.random(truth.shape) > 0.04] = np.nan
    paper = error(cf.reference.transfer(source, target, 4), truth)
    assert error(cf.fit(source, target).predict(), truth) < 1.25 * paper + 1e-20


def test_a_plan_with_no_line_to_spare_recovers_an_exact_target(rng):
    source, truth = papers_model(rng)
    plan = cf.plan(source, 4, 4)
    target = cf.Block(truth[np.ix_(plan.rows, plan.cols)], plan.rows, plan.cols)
    assert_allclose(cf.complete(source, target), truth, atol=1e-9)


@may_warn
@pytest.mark.parametrize("budget", [4, 5])
@pytest.mark.parametrize("seed", range(6))
def test_an_offset_survives_a_plan_with_no_line_to_spare(budget, seed):
    rng = np.random.default_rng(seed)
    source = cf.simulate.corrupt(papers_model(rng)[0], noise=0.1 * (seed % 2))
    plan, truth = cf.plan(source, budget, budget), 2 * source + 50
    assert error(cf.complete(source, cf.simulate.measure(truth, plan.rows, plan.cols)), truth) < 0.1


def test_intervals_follow_the_weights(rng):
    source, truth = papers_model(rng)
    rows, cols, noise = (
        rng.integers(150, size=1500),
        rng.integers(100, size=1500),
        rng.choice([0.1, 30], 1500, p=[0.8, 0.2]),
    )
    target = cf.Entries(
        rows, cols, truth[rows, cols] + noise * rng.standard_normal(1500), noise**-2
    )
    low, high = cf.fit(source, target).predict_interval()
    assert_allclose(np.median(high - low), 2 * 1.645 * 0.1, 0.2)


def test_uses_the_sources_own_entries_in_any_units(rng):
    source = rng.standard_normal((120, 90))
    truth = 7 - 300 * source
    assert_allclose(cf.fit(source, reveal(truth, (0.2, 0.2), rng)).predict(), truth, atol=1e-6)


@pytest.mark.parametrize("axis", [0, 1])
def test_corrects_measured_lines_individually(axis, rng):
    source, _ = papers_model(rng)
    truth = source + np.expand_dims(rng.standard_normal(source.shape[axis]), 1 - axis)
    target = reveal(truth, (0.5, 0.5), rng, 0.1)
    seen = np.expand_dims(~np.isnan(target).all(axis=1 - axis), 1 - axis)
    assert error(cf.fit(source, target).predict(), truth, seen & np.isnan(target)) < 0.02


@pytest.mark.parametrize("units", [(1e-150, 1e-150), (1e150, 1e150), (3.7, -0.02)])
def test_rescaling_rescales(units, cptac, rng):
    source, target = cptac[0], reveal(cptac[1], (0.2, 0.5), rng)
    plain, scaled = cf.fit(source, target), cf.fit(source * units[0], target * units[1])
    assert_allclose(scaled.predict() / units[1], plain.predict(), atol=1e-6)
    widths = [np.subtract(*model.predict_interval()) for model in (plain, scaled)]
    assert_allclose(widths[1] / abs(units[1]), widths[0], rtol=1e-5)


def test_reordering_reorders(cptac, rng):
    source, target = cptac[0], reveal(cptac[1], (0.2, 0.5), rng)
    target[rng.random(target.shape) < 0.1] = np.nan
    order = np.ix_(rng.permutation(600), rng.permutation(95))
    assert_allclose(
        cf.complete(source[order], target[order]), cf.complete(source, target)[order], atol=1e-6
    )


def test_same_bits_at_any_thread_count(cptac, rng):
    target, results = reveal(cptac[1], (1, 0.9), rng), []
    for count in (1, 4):
        with cf.threads(count):
            results.append(cf.fit(cptac[0], target).predict_interval()[0])
    assert_array_equal(*results)


@may_warn
@pytest.mark.parametrize("size", [(1, 95), (600, 1), (1, 1), (2, 2), (1, 3)])
def test_very_few_lines(size, cptac):
    source, truth = cptac[0], 2 * cptac[0] + cptac[1]
    model = cf.fit(source, cf.Block(truth[: size[0], : size[1]], range(size[0]), range(size[1])))
    assert error(model.predict(), truth) < (0.1 if size == (600, 1) else 4) * truth.var()
    with pytest.warns(cf.CrossfillWarning, match="too little") if 1 in size else np.errstate():
        low, high = model.predict_interval()
    assert (low < high).all()
    assert "Held-out" in str(model.summary())


def test_features_without_a_source(rng):
    u, v = rng.standard_normal((150, 5)), rng.standard_normal((100, 3))
    truth = u @ rng.standard_normal((5, 3)) @ v.T + 4
    model = cf.fit(cf.Decomposition.from_features(u, v), reveal(truth, (0.4, 0.4), rng, 0.1))
    assert error(model.predict(), truth) < 0.02
    assert np.isnan(model.summary().held_out["both"]["rescaled_source"])


def test_intervals_are_for_one_measurement_despite_replicates(rng):
    source, truth = papers_model(rng)
    rows, cols = np.repeat(np.arange(40), 3), np.repeat(np.arange(40), 3)
    values = truth[np.ix_(rows, cols)] + rng.standard_normal((120, 120))
    low, high = cf.fit(source, cf.Block(values, rows, cols)).predict_interval()
    fresh = truth + rng.standard_normal(truth.shape)
    assert 0.87 < np.mean((low < fresh) & (fresh < high)) < 0.93


@pytest.mark.parametrize("seed", range(6))
def test_an_unrelated_source_is_reported(seed, cptac):
    rng = np.random.default_rng(seed)
    source = rng.standard_normal((600, 95)) if seed % 2 else rng.permuted(cptac[0], axis=0)
    target = reveal(cptac[1], (0.2, 0.5), rng)
    with pytest.warns(cf.CrossfillWarning, match="source does not help"):
        model = cf.fit(source, target)
    assert "does not help" in str(model.summary())
    assert error(model.predict(), cptac[1]) < 1.03 * cptac[1].var()


@pytest.mark.parametrize("method", ["auto", "least_squares"])
def test_held_out_errors_foretell_the_real_ones(method, cptac, rng):
    source, truth = cptac
    target = reveal(truth, (0.4, 0.6), rng)
    model = cf.fit(source, target, method=method, rank=8)
    new_rows, new_cols = np.isnan(target).all(axis=1)[:, None], np.isnan(target).all(axis=0)
    summary = model.summary()
    for region, where in {
        "new_rows": new_rows & ~new_cols,
        "new_cols": ~new_rows & new_cols,
        "both": new_rows & new_cols,
    }.items():
        assert_allclose(
            summary.held_out[region]["model"], error(model.predict(), truth, where) ** 0.5, 0.2
        )
    assert (summary.method, summary.rank, summary.source_helps) == (method, 8, True)
    u = np.linalg.svd(source, full_matrices=False)[0][:, :8]
    assert_allclose(summary.incoherence[0], 600 * (u**2).sum(axis=1).max() / 8)


def test_blocks_and_entries_agree(cptac, rng):
    model = cf.fit(cptac[0], reveal(cptac[1], (0.5, 0.5), rng))
    rows, cols, whole = rng.integers(600, size=70), rng.integers(95, size=70), model.predict()
    assert_array_equal(model.predict(rows, cols), whole[np.ix_(rows, cols)])
    assert_allclose(model.predict_entries(rows, cols), whole[rows, cols], atol=1e-6)
    assert model.predict([], None).shape == (0, 95)
    assert model.predict_interval(None, [])[0].shape == (600, 0)
    assert model.predict_entries([], []).shape == (0,)


@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_entries_of_a_long_matrix_come_back_in_the_order_asked(cptac, rng, monkeypatch, turn):
    for name, size in {"_CACHED_LINES": 100, "_BATCH": 300, "_GROUPED": 1000}.items():
        monkeypatch.setattr(scattered, name, size)
    model = cf.fit(turn(cptac[0]), turn(reveal(cptac[1], (0.5, 0.5), rng)))
    assert model._fit.estimate.surface.source_term  # Only then are the entries reordered.
    rows, cols = (rng.integers(length, size=2345) for length in model.shape)
    assert_allclose(model.predict_entries(rows, cols), model.predict()[rows, cols], atol=1e-6)
