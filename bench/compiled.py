"""What an expert would write in Numba: parallel loops, with fast-math."""

import numba
import numpy as np
from numpy import ndarray as Array

import peers


@numba.njit(parallel=True, fastmath=True, cache=True)
def _dots(u: Array, v: Array, rows: Array, cols: Array, out: Array) -> None:
    for k in numba.prange(len(rows)):
        x, y, total = u[rows[k]], v[cols[k]], u.dtype.type(0)
        for a in range(len(x)):
            total += x[a] * y[a]
        out[k] = total


def entries(u: Array, core: Array, v: Array, rows: Array, cols: Array) -> Array:
    out = np.empty(len(rows), u.dtype)
    _dots(u, v @ core.T, rows, cols, out)
    return out


@numba.njit(parallel=True, fastmath=True, cache=True)
def _row_sums(table: Array, starts: Array, cols: Array) -> Array:
    sums = np.zeros((len(starts) - 1, table.shape[1]), table.dtype)
    for i in numba.prange(len(sums)):
        own = sums[i]
        for k in range(starts[i], starts[i + 1]):
            row = table[cols[k]]
            for a in range(len(own)):
                own[a] += row[a]
    return sums


def gram(u: Array, v: Array, rows: Array, cols: Array) -> Array:
    """For entries sorted by row: sums of packed Khatri–Rao rows, then one GEMM."""
    (left, a), (right, b) = peers.packed_squares(u), peers.packed_squares(v)
    starts = np.searchsorted(rows, np.arange(len(u) + 1))
    packed = left.T @ _row_sums(np.ascontiguousarray(right), starts, cols)
    size = u.shape[1] * v.shape[1]
    return packed[a[None, :, None, :], b[:, None, :, None]].reshape(size, size)


@numba.njit(fastmath=True, cache=True)
def _away_steps(z: Array, weights: Array, eps: float) -> None:
    d, total = z.shape[1], 1.0
    inverse, leverage = np.eye(d), np.zeros(len(z))
    for k in range(len(z)):
        leverage[k] = z[k] @ z[k]
    while True:
        up, down = 0, -1
        for k in range(len(z)):
            if leverage[k] > leverage[up]:
                up = k
            if weights[k] > 0 and (down < 0 or leverage[k] < leverage[down]):
                down = k
        high, low = leverage[up] * total, leverage[down] * total
        if high <= (1 + eps) * d:
            weights[:] = weights / weights.sum()
            return
        i, g = (up, high) if high - d >= d - low else (down, low)
        step = max(-weights[i], total * (g - d) / (g * (d - 1)))
        direction, factor = inverse @ z[i], step / (1 + step * g / total)
        for a in range(d):
            for b in range(d):
                inverse[a, b] -= factor * direction[a] * direction[b]
        change = z @ direction
        for k in range(len(z)):
            leverage[k] -= factor * change[k] ** 2
        weights[i] += step
        total += step


def design(x: Array, eps: float) -> Array:
    """The working-set method of `peers.design`, with its steps compiled."""
    return peers.design(x, eps, _away_steps)
