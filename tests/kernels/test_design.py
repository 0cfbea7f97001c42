import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import crossfill as cf


def certified(features, eps=0.01, rank=None):
    """The design, after recomputing its certificate."""
    design = cf.kernels.g_optimal_design(features, eps=eps)
    rank = rank or features.shape[1]
    assert design.weights.min() >= 0
    assert_allclose(design.weights.sum(), 1)
    assert_allclose(design.g_value, cf.reference.leverages(features, design.weights).max(), 1e-7)
    assert design.rank == rank
    assert rank <= design.g_value <= (1 + eps) * rank
    return design


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_every_rank(dtype, rng):
    for rank in range(1, 71):
        certified(rng.standard_normal((rank + rng.integers(300), rank)).astype(dtype))


def test_layouts(layout, rng):
    x = rng.standard_normal((500, 7))
    assert_allclose(certified(layout(x)).weights, certified(x).weights, atol=1e-9)


@pytest.mark.parametrize("kind", ["gaussian", "heavy", "sphere", "skewed", "clusters", "hidden"])
def test_many_candidates(kind, threads, rng):
    x = rng.standard_normal((30_000, 12))
    if kind == "heavy":
        x /= np.abs(rng.standard_normal((len(x), 1)))
    elif kind == "sphere":
        x /= np.linalg.norm(x, axis=1, keepdims=True)
    elif kind == "skewed":
        x = x * np.geomspace(1, 1e-3, 12) @ np.linalg.qr(x[:12])[0]
    elif kind == "clusters":
        x = x[rng.integers(12, size=len(x))]
    elif kind == "hidden":  # One short row holds the only sight of the last direction.
        x[:, -1] = 0
        x[-1] = np.eye(12)[-1] * 0.01
    certified(x)


def test_information_matrix_matches_reference(rng):
    x = rng.standard_normal((60, 4))
    ours, theirs = certified(x, 1e-6), cf.reference.g_optimal_design(x, eps=1e-3)
    assert_allclose(x.T * ours.weights @ x, x.T * theirs.weights @ x, atol=0.02)


def test_quadratic_regression_has_its_known_design():
    t = np.linspace(-1, 1, 201)
    assert_allclose(certified(np.vander(t, 3), 1e-9).weights[[0, 100, 200]], 1 / 3, atol=1e-4)


def test_rank_one_takes_the_first_longest_row():
    assert_array_equal(certified(np.array([[1.0], [-3], [3], [0]])).weights, [0, 1, 0, 0])


def test_zero_and_duplicate_candidates(rng):
    x = rng.standard_normal((20, 5))
    design = certified(np.vstack([np.zeros((50, 5)), x, x]))
    assert not design.weights[:50].any()


def test_deficient_candidates_get_the_design_of_their_span(rng):
    for x in (rng.standard_normal((90, 3)) @ rng.standard_normal((3, 6)), np.eye(3, 6)):
        with pytest.warns(cf.CrossfillWarning, match="only 3 of their 6"):
            certified(x, rank=3)


@pytest.mark.parametrize("unit", [1e-170, 1e-60, 1e60, 1e170, np.geomspace(1e-12, 1e12, 5)])
def test_units_do_not_matter(unit, rng):
    x = rng.standard_normal((400, 5))
    design = cf.kernels.g_optimal_design(x * unit)
    assert_allclose(cf.reference.leverages(x, design.weights).max(), design.g_value)
    assert design.g_value <= 5.05


def test_a_long_solve_does_not_drift(rng):
    certified(rng.standard_normal((2000, 10)), 1e-10)


def test_an_unreached_tolerance_warns_with_an_honest_certificate(rng):
    x = rng.standard_normal((500, 8))
    with pytest.warns(cf.CrossfillWarning, match="reached eps"):
        design = cf.kernels.g_optimal_design(x, max_iterations=3)
    assert_allclose(design.g_value, cf.reference.leverages(x, design.weights).max())


def test_a_tolerance_below_rounding_ends_at_the_optimum(rng):
    x = rng.standard_normal((500, 8))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        design = cf.kernels.g_optimal_design(x, eps=1e-300, max_iterations=20_000)
    assert_allclose([design.g_value, cf.reference.leverages(x, design.weights).max()], 8, 1e-10)
    assert len(caught) == (design.g_value > 8)  # Rounding may land on the rank exactly.


@pytest.mark.parametrize(
    ("features", "options", "message"),
    [
        (np.zeros((0, 3)), {}, "no row"),
        (np.zeros((5, 3)), {}, "no row"),
        (np.zeros((5, 0)), {}, "at least one column"),
        (np.ones(5), {}, "2 dimensions"),
        ([[1, np.nan], [1, 2]], {}, r"NaN at \(0, 1\)"),
        ([[1, np.inf], [1, 2]], {}, "infinite"),
        ([[1j]], {}, "complex"),
        ([["a"]], {}, "text"),
        (np.eye(2), {"eps": 0}, "eps"),
        (np.eye(2), {"eps": np.nan}, "eps"),
    ],
)
def test_bad_input(features, options, message):
    with pytest.raises(cf.InputError, match=message):
        cf.kernels.g_optimal_design(features, **options)
