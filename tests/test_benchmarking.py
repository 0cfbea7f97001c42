"""Simulation, baselines and evaluation."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import crossfill as cf


def truncated(matrix, rank):
    u, values, v = cf.reference.decompose(matrix, rank)
    return u * values @ v.T


def test_the_papers_models():
    source, target = cf.simulate.coherent()
    assert (
        np.argwhere(source).tolist()
        == np.argwhere(target).tolist()
        == [[i, 199 - i] for i in range(5)]
    )
    pair = cf.simulate.partition()
    assert_array_equal(np.unique(pair.source), np.unique(pair.target))
    assert (pair.shape, len(np.unique(pair.source))) == ((300, 200), 25)


@pytest.mark.parametrize(
    ("shift", "rank"), [("rotation", 6), ("linear", 6), ("singular", 3), (np.ones((2, 6, 6)), 1)]
)
def test_shifts_stay_in_the_sources_span(shift, rank):
    source, target = cf.simulate.transfer(40, 30, 6, shift=shift)
    assert np.linalg.matrix_rank(target) == rank
    assert_allclose(cf.reference.transfer(source, target, 6), target, atol=1e-10)
    assert_allclose(np.mean(source**2), 1)


def test_a_large_pair_stays_factored_and_replicates_are_independent():
    pair = cf.simulate.transfer(500_000, 400_000, 2)
    block = cf.simulate.measure(pair, [7] * 100, [9] * 100, noise=2)
    assert_allclose(block.values.mean(), pair.target_entries([7], [9]), atol=0.1)
    assert_allclose(block.values.std(), 2, 0.05)
    assert_allclose(
        [len(x) for x in cf.simulate.passive(pair.shape, 0.1, 0.5)], [50_000, 200_000], 0.02
    )


@pytest.fixture
def case(rng):
    source, truth = cf.simulate.partition(60, 50, 3)
    target = cf.simulate.corrupt(truth, noise=0.2, missing=0.1, seed=1)
    target[40:] = target[:, 30:] = np.nan
    return cf.simulate.corrupt(source, noise=0.1), target


def test_baselines_follow_their_definitions(case):
    source, target = case
    seen, bound = ~np.isnan(target), np.nanmax(np.abs(target))
    ratio = np.clip(truncated(np.nan_to_num(target), 3), -bound, bound)[:40, :30]
    ratio /= np.clip(truncated(1.0 * seen, 1), 0, 1)[:40, :30]
    expected = {
        "bc22": np.pad(np.clip(ratio, -bound, bound), ((0, 20), (0, 20))),
        "copied_source": source,
        "rescaled_source": np.polyval(np.polyfit(source[seen], target[seen], 1), source),
        "least_squares": cf.reference.transfer(source, target, 3),
        "source_plus_least_squares": source + cf.reference.transfer(source, target - source, 3),
    }
    for name, matrix in expected.items():
        assert_allclose(getattr(cf.baselines, name)(source, target, rank=3), matrix, atol=1e-9)
    assert_allclose(cf.baselines.means(source, target)[50, :30], np.nanmean(target[:, :30], axis=0))
    # Twice the noise earns a quarter of the weight.
    merged = truncated(np.where(seen, 0.8 * source + 0.2 * target, source), 3)
    assert_allclose(
        cf.baselines.lll22(source, target, rank=3, target_weight=0.2), merged, atol=1e-9
    )
    assert_allclose(cf.baselines.lll22(source, target, rank=3), merged, atol=0.02)


def test_evaluate_scores_a_users_function_on_what_it_did_not_see(monkeypatch):
    source, truth = map(pd.DataFrame, cf.simulate.partition(60, 50, 3))
    seen, solves = [], []
    solve = cf._source.complete.leading
    monkeypatch.setattr(
        "crossfill._source.complete.leading", lambda *x: solves.append(1) or solve(*x)
    )

    def zeros(source, target):
        seen.append(target.notna().to_numpy())
        return (0 * source).iloc[::-1]

    options = {"budgets": [(30, 0.5)], "plans": ["random", "worst_case"], "trials": 2, "noise": 0.1}
    table = cf.evaluate(source, truth, methods=[zeros, "least_squares"], **options)
    assert (len(table), len(solves), seen[0].sum()) == (8, 1, 30 * 25)
    ours = table[table.method == "zeros"]
    assert_allclose(ours.mean_squared_error, [np.mean(truth.to_numpy()[~x] ** 2) for x in seen])
    assert_allclose(ours.max_squared_error, [np.max(truth.to_numpy()[~x] ** 2) for x in seen])
    again = cf.evaluate(source, truth, methods="least_squares", **options)
    assert_array_equal(again.mean_squared_error, table[table.method != "zeros"].mean_squared_error)
    for options, message in [
        ({"methods": "best"}, "one of"),
        ({"methods": lambda s, t: np.ones((2, 2))}, "returned 2×2"),
        ({"budgets": [61]}, "between 1 and 60"),
        ({"budgets": [0.0]}, "share"),
        ({"plans": []}, "empty"),
    ]:
        with pytest.raises(cf.InputError, match=message):
            cf.evaluate(source, truth, **options)
