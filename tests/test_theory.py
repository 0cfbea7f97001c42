"""Quick forms of the experiments in bench/paper.py."""

import numpy as np
from numpy.testing import assert_allclose

import crossfill as cf


def error(pair, count, plan="sample", metric="mean_squared_error"):
    options = {"budgets": [count], "methods": "least_squares", "noise": 0.1, "score": "all"}
    return cf.evaluate(*pair, plans=plan, trials=15, **options)[metric].median()


def slope(x, y):
    return np.polyfit(np.log(x), np.log(y), 1)[0]


def test_error_falls_as_one_over_the_measurements():
    pair, counts = cf.simulate.transfer(300, 300, 4), np.array([40, 80, 160, 290])
    assert_allclose(slope(counts**2, [error(pair, int(count)) for count in counts]), -1, atol=0.15)


def test_error_grows_as_the_rank_squared():
    ranks = [3, 6, 12]
    errors = [error(cf.simulate.transfer(300, 300, rank), 200, "random") for rank in ranks]
    assert_allclose(slope(ranks, errors), 2, atol=0.35)


def test_coherence_hurts_only_passive_sampling():
    even, spiky = cf.simulate.transfer(200, 200, 5), cf.simulate.coherent(200, 5)
    active, passive = (
        error(spiky, 60, plan, "max_squared_error") / error(even, 60, plan, "max_squared_error")
        for plan in ("sample", "passive")
    )
    assert 0.3 < active < 3
    assert passive > 100


def test_the_product_of_the_designs_is_optimal_for_entries(rng):
    u, v = rng.standard_normal((30, 3)), rng.standard_normal((20, 4))
    weights = np.kron(*(cf.kernels.g_optimal_design(x, eps=1e-8).weights for x in (u, v)))
    assert_allclose(cf.reference.leverages(np.kron(u, v), weights).max(), 3 * 4, 1e-7)
