"""Wraps the native kernels for arrays that are already checked, with algebra on tall matrices."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import lapack

from crossfill._core.checks import Array
from crossfill._native import native

EPS = float(np.finfo(np.float64).eps)
# A direction counts as unseen below this share of its length in the whole, orthonormal basis.
# Against the measured rows alone, round-off would pass for a direction and be inverted.
UNSEEN = 1e-8
_SLAB = 1 << 15  # Rows of a tall matrix that are worked on together, to bound the temporaries.


def slabs(length: int) -> Iterator[slice]:
    return (slice(at, min(at + _SLAB, length)) for at in range(0, length, _SLAB))


def outer(left: Array, right: Array, out: Array | None = None) -> Array:
    """Returns left @ right.T for a short inner dimension.

    A row's bits do not depend on the others.
    """
    if out is None:
        out = np.empty((len(left), len(right)), left.dtype)
    native.predict_block(left, core=None, v=right, out=out)
    return out


def times(tall: Array, small: Array) -> Array:
    """Returns tall @ small."""
    return outer(tall, small.T)


def fill_gaps(block: Array, left: Array, right: Array) -> Array:
    """Returns a copy of the block, with left @ right.T where it has NaN."""
    return np.where(np.isnan(block), outer(left, right), block)


def inner(left: Array, right: Array) -> Array:
    """Returns left.T @ right."""
    if len(left) < 512 or left.size * right.shape[1] < 500_000:
        return left.T.dot(right)
    out = np.zeros((left.shape[1], right.shape[1]))
    native.dense_pass(left, x=None, y=right, z=out, factor=1.0, single=False)
    return out


def inverse_root(gram: Array, least: float) -> Array | None:
    """Returns the upper triangular W with WᵀGW = I, for the Gram matrix G.

    It returns None unless G's eigenvalues surely exceed `least`.
    """
    root, failed = lapack.dpotrf(gram)
    if not failed:
        root = lapack.dtrtri(root, overwrite_c=True)[0]
    return None if failed or not np.vdot(root, root) * least < 1 else root


def thin_svd(tall: Array) -> tuple[Array, Array, Array]:
    """Returns U, σ and V of the thin singular value decomposition.

    U overwrites `tall` if its columns are near enough to orthogonal.
    """
    gram = inner(tall, tall)
    lengths = np.sqrt(gram.diagonal()) + 1e-150
    gram /= lengths * lengths[:, None]
    if (whiten := inverse_root(gram, 1e-2 / len(gram))) is None:
        u, values, vt = np.linalg.svd(tall, full_matrices=False)
        return u, values, vt.T
    left, values, vt = np.linalg.svd(lapack.dpotrf(gram)[0] * lengths)
    change = whiten @ left / lengths[:, None]
    for span in slabs(len(tall)):
        tall[span] = times(tall[span], change)
    return tall, values, vt.T


def row_dots(
    left: Array, right: Array, rows: Array, cols: Array, core: Array | None = None
) -> Array:
    """Returns ((left[rows] @ core) * right[cols]).sum(axis=1). The default core is the identity."""
    out = np.empty(len(rows), left.dtype)
    native.predict_entries(left, core=core, v=right, rows=rows, cols=cols, out=out)
    return out


def mapped_norms(tall: Array, small: Array) -> Array:
    """Returns ((tall @ small) ** 2).sum(axis=1)."""
    if not small.shape[1]:
        return np.zeros(len(tall))
    return native.mapped_norms(tall, small)


def kronecker_gram(u: Array, v: Array, rows: Array, cols: Array, weights: Array | None) -> Array:
    size = u.shape[1] * v.shape[1]
    out = np.empty((size, size), u.dtype)
    native.kronecker_gram(u, v, rows, cols, weights=weights, out=out)
    return out


def kronecker_sum(u: Array, v: Array, rows: Array, cols: Array, weights: Array) -> Array:
    """Returns (u[rows].T * weights) @ v[cols]."""
    out = np.empty((u.shape[1], v.shape[1]), u.dtype)
    native.kronecker_sum(u, v, rows, cols, weights=weights, out=out)
    return out


def fold_grams(
    series: Array,
    weights: Array,
    offsets: Array | None = None,
    folds: Array | None = None,
    count: int = 1,
) -> Array:
    """Returns, for each fold, Σ w x xᵀ over its columns x of series − offsets."""
    found = native.fold_grams(series, offsets=offsets, weights=weights, folds=folds, count=count)
    return found.reshape(count, len(series), len(series))


def power_of_two(magnitude: float) -> float:
    """Returns a power of two near `magnitude`, which divides without rounding; or 1 for zero."""
    return float(np.ldexp(1.0, np.frexp(magnitude)[1] - 1)) if magnitude > 0 else 1.0


def peak(array: Array) -> float:
    """Returns the largest absolute value, ignoring NaN, with no copy."""
    if array.dtype.kind == "b":
        return float(array.any())
    high = np.fmax.reduce(array, axis=None, initial=0)
    return max(float(high), -float(np.fmin.reduce(array, axis=None, initial=0)))


def column_space(features: Array) -> Array:
    """Returns an orthonormal basis of the columns' span, whatever the unit of each column."""
    units = np.abs(features).max(axis=0, initial=0).astype(np.float64)
    scaled = features[:, units > 0] / units[units > 0]
    if not scaled.size:
        return scaled
    basis, values, _ = np.linalg.svd(scaled, full_matrices=False)
    rounding = max(np.finfo(features.dtype).eps * 4, EPS * max(features.shape))
    return np.ascontiguousarray(basis[:, values > values[0] * rounding])


def compact(indices: Array, length: int) -> tuple[Array, Array]:
    """Returns np.unique(indices, return_inverse=True) without a sort. All are below `length`."""
    present = np.zeros(length, bool)
    present[indices] = True
    return np.flatnonzero(present), (np.cumsum(present) - 1)[indices]


def ridge_by_group(
    x: Array, starts: Array, members: Array, values: Array, weights: Array | None, penalties: Array
) -> Array:
    """Returns ridge coefficients by penalty, group and feature; see `reference.ridge_by_group`."""
    out = np.empty((len(penalties), len(starts) - 1, x.shape[1]), x.dtype)
    flat = out.reshape(-1, x.shape[1])
    native.ridge_by_group(
        x, starts, members, values, weights=weights, penalties=penalties, out=flat
    )
    return out


def reciprocal(values: Array) -> Array:
    """Returns 1 / value, and zero for zero."""
    with np.errstate(divide="ignore"):
        found = np.divide(1, values, out=np.empty(np.shape(values)))
    found[values == 0] = 0
    return found
