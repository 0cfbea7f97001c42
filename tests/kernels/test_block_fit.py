"""The one-call least squares for a small block, against the literal formula."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import crossfill as cf
from crossfill._native import native


def test_every_rank(rng):
    for d in range(1, 71):
        u, v = (np.linalg.qr(rng.standard_normal((n, k)))[0] for n, k in ((200, d), (170, 71 - d)))
        rows, cols = rng.integers(200, size=190), rng.integers(170, size=181)
        values, core = rng.standard_normal((190, 181)), np.empty((d, 71 - d))
        worst = native.fit_block(np.asfortranarray(u), v, rows, cols, values, core)
        left, right = np.linalg.pinv(u[rows]), np.linalg.pinv(v[cols])
        assert_allclose(core, left @ values @ right.T, atol=1e-11)
        variance = ((u @ left) ** 2).sum(1).max() * ((v @ right) ** 2).sum(1).max()
        assert worst == pytest.approx(variance * values.size / core.size)


@pytest.mark.parametrize("trace", [0, 1e-17, 1e-6])
def test_a_faint_direction_is_declined(trace, rng):
    u = np.eye(30, 3) + trace * rng.standard_normal((30, 3))
    rows, cols = np.array([0, 1, 7, 8]), np.arange(4)
    assert native.fit_block(u, u, rows, cols, np.ones((4, 4)), np.empty((3, 3))) == np.inf


def test_an_index_out_of_range():
    u, at = np.eye(5, 2), np.array([0, 5])
    with pytest.raises(cf.InputError, match="row index 5"):
        native.fit_block(u, u, at, at, np.ones((2, 2)), np.empty((2, 2)))
