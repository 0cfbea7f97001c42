"""The kernels over a list of entries, and block prediction."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import crossfill as cf


def problem(rng, ranks, count, shape=(40, 30), dtype=np.float64):
    u, v = (rng.standard_normal(size).astype(dtype) for size in zip(shape, ranks, strict=True))
    rows, cols = (rng.integers(length, size=count) for length in shape)
    return u, v, rng.standard_normal(ranks).astype(dtype), rows, cols


def agrees(name, *args):
    ours = getattr(cf.kernels, name)(*args)
    exact = [a.astype(np.float64) if a is not None and a.dtype.kind == "f" else a for a in args]
    theirs = getattr(cf.reference, name)(*exact)
    assert (ours.shape, ours.itemsize) == (theirs.shape, args[0].itemsize)
    rounding = 200 * np.finfo(ours.dtype).eps * np.abs(theirs).max(initial=0)
    assert_allclose(ours, theirs, rtol=0, atol=rounding)


def all_agree(u, v, core, rows, cols, weights, values):
    agrees("kronecker_gram", u, v, rows, cols, weights)
    agrees("kronecker_rhs", u, v, rows, cols, values, weights)
    agrees("predict_entries", u, core, v, rows, cols)
    agrees("predict_block", u, core, v)
    agrees("predict_block", u, core, v, rows[:33], cols[:50])


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_every_rank(dtype, rng):
    for rank in range(1, 71):
        for ranks in ((rank, rank % 5 + 1), (rank % 7 + 1, rank)):
            weights = rng.random(300) if rank % 3 else None
            all_agree(*problem(rng, ranks, 300, dtype=dtype), weights, rng.standard_normal(300))


def test_both_ranks_high(rng):
    all_agree(*problem(rng, (41, 37), 200), rng.random(200), rng.standard_normal(200))


@pytest.mark.parametrize("count", [0, 1, 7, 500])
def test_layouts_and_sizes(layout, count, rng):
    arrays = (*problem(rng, (9, 6), count), rng.random(count), rng.standard_normal(count))
    all_agree(*map(layout, arrays))


@pytest.mark.parametrize("order", ["rows", "cols", "none"])
@pytest.mark.parametrize("shape", [(3000, 20), (20, 3000), (100_000, 100_000)])
def test_many_entries_in_any_order(order, shape, threads, rng):
    u, v, core, rows, cols = problem(rng, (5, 3), 150_000, shape)
    by = np.argsort({"rows": rows, "cols": cols, "none": rng.random(len(rows))}[order])
    for weights in (None, rng.random(len(rows))):
        agrees("kronecker_gram", u, v, rows[by], cols[by], weights)
        agrees("kronecker_rhs", u, v, rows[by], cols[by], rng.random(len(rows)), weights)
    agrees("predict_entries", u, core, v, rows[by], cols[by])


@pytest.mark.parametrize("shape", [(3001, 499), (130, 8005), (1, 1), (0, 4), (4, 0)])
def test_blocks(shape, threads, rng):
    u, v = rng.standard_normal((shape[0], 5)), rng.standard_normal((shape[1], 3))
    agrees("predict_block", u, rng.standard_normal((5, 3)), v)


@pytest.mark.parametrize("dtype", [np.int8, np.uint8, np.int16, np.int32, np.uint32, np.uint64])
def test_index_types(dtype, rng):
    u, v, core, rows, cols = problem(rng, (4, 4), 100)
    all_agree(u, v, core, rows.astype(dtype), cols.astype(dtype), np.arange(100), rng.random(100))


def test_the_gram_matrix_recovers_a_known_core(rng):
    u, v, core, rows, cols = problem(rng, (4, 3), 200)
    values = (u @ core @ v.T)[rows, cols]
    gram = cf.kernels.kronecker_gram(u, v, rows, cols)
    solved = np.linalg.solve(gram, cf.kernels.kronecker_rhs(u, v, rows, cols, values))
    assert_allclose(solved.reshape(4, 3, order="F"), core)
    assert_array_equal(gram, gram.T)


def test_same_bits_at_any_thread_count(rng):
    u, v, core, rows, cols = problem(rng, (12, 10), 400_000, (50_000, 60))
    results = []
    for count in (1, 2, 5):
        with cf.threads(count):
            results.append(
                [
                    cf.kernels.kronecker_gram(u, v, rows, cols),
                    cf.kernels.kronecker_rhs(u, v, rows, cols, rows),
                    cf.kernels.predict_entries(u, core, v, rows, cols),
                    cf.kernels.predict_block(u, core, v),
                    cf.kernels.g_optimal_design(u).weights,
                ]
            )
    for first, *others in zip(*results, strict=True):
        for other in others:
            assert_array_equal(first, other)


def test_out(rng):
    u, v, core, rows, cols = problem(rng, (6, 5), 90)
    for out in (np.empty((40, 30)), np.empty((30, 40)).T, np.empty((80, 60))[::2, ::-2]):
        assert cf.kernels.predict_block(u, core, v, out=out) is out
        assert_allclose(out, u @ core @ v.T)
    for out in (np.empty(90), np.empty(180)[::2]):
        assert cf.kernels.predict_entries(u, core, v, rows, cols, out=out) is out
        assert_allclose(out, (u @ core @ v.T)[rows, cols])
    for out, message in [
        (np.empty(89), "89"),
        (np.empty(90, np.float32), "float64"),
        (np.broadcast_to(0.0, 90), "read-only"),
        (np.lib.stride_tricks.as_strided(np.zeros(1), (90,), (0,)), "broadcast"),
        (u.ravel()[:90], "shares memory"),
        ([0.0] * 90, "NumPy array"),
    ]:
        with pytest.raises(cf.InputError, match=message):
            cf.kernels.predict_entries(u, core, v, rows, cols, out=out)


@pytest.mark.parametrize("bad", [-1, 40, 2**32, 2**63 - 1, -(2**63)])
def test_an_index_out_of_range(bad, threads, rng):
    u, v, core, rows, cols = problem(rng, (8, 8), 300_000)
    rows[-1234] = bad
    for call in (
        lambda: cf.kernels.kronecker_gram(u, v, rows, cols),
        lambda: cf.kernels.kronecker_rhs(u, v, rows, cols, cols),
        lambda: cf.kernels.predict_entries(u, core, v, rows, cols),
        lambda: cf.kernels.predict_block(u, core, v, rows),
    ):
        with pytest.raises(cf.InputError, match=f"row index {bad} is out of range for 40 rows"):
            call()


def test_bad_input(rng):
    u, v, core, rows, cols = problem(rng, (3, 2), 5)
    for args, message in [
        ((u, v, rows, cols[:4]), "rows has 5, cols has 4"),
        ((u, v, rows * 1.0, cols), "integer positions"),
        ((u, v, rows > 0, cols), "flatnonzero"),
        ((u, v, rows, cols, -np.ones(5)), "negative"),
        ((u, v, rows, cols, np.full(5, np.nan)), "NaN"),
        ((u * np.inf, v, rows, cols), "infinite"),
        ((u[:0], v, rows, cols), "out of range"),
        ((np.ones((40, 3000)), np.ones((30, 3000)), rows, cols), "GB"),
    ]:
        with pytest.raises(cf.InputError, match=message):
            cf.kernels.kronecker_gram(*args)
    with pytest.raises(cf.InputError, match="core is 2×3, but the features need 3×2"):
        cf.kernels.predict_entries(u, core.T, v, rows, cols)
