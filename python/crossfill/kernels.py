"""Offers the native kernels. `crossfill.reference` has each in NumPy, with the same signature.

Arrays may have any strides. Results are float32 if every feature matrix is, and float64 otherwise.
"""

import numpy as np
from numpy.typing import ArrayLike

from crossfill._core import checks, linalg
from crossfill._core.checks import Array
from crossfill._core.errors import InputError, size_text
from crossfill._core.machine import require_memory
from crossfill._native import native
from crossfill._paired.design import EPS, MAX_ITERATIONS, optimal_design
from crossfill.reference.kernels import Design

__all__ = [
    "Design",
    "g_optimal_design",
    "kronecker_gram",
    "kronecker_rhs",
    "predict_block",
    "predict_entries",
]


def g_optimal_design(
    features: ArrayLike, *, eps: float = EPS, max_iterations: int = MAX_ITERATIONS
) -> Design:
    """Minimise g(π) = maxᵢ uᵢᵀM⁻¹uᵢ, where M = Σ πᵢuᵢuᵢᵀ and uᵢ is row i of `features`.

    Stops once g ≤ (1 + eps)·d, by a certificate computed afresh in double precision. Candidates
    that span fewer than d dimensions get the design for their span, with a warning.

    Parameters
    ----------
    features : array
        A row for each candidate.
    eps : float
        It stops once g is at most (1 + eps) times the rank.
    max_iterations : int
        The most steps to take.

    Returns
    -------
    Design
        The weights, and the g that they reach.

    Examples
    --------
    >>> import numpy as np
    >>> import crossfill as cf
    >>> cf.kernels.g_optimal_design(np.eye(2)).weights.tolist()
    [0.5, 0.5]
    """
    x = checks.features(features, "features")
    eps = checks.real(eps, "eps", 0)
    limit = checks.integer(max_iterations, "max_iterations", 0, 2**62)
    return Design(*optimal_design(x, eps, limit))


def _factors(row_features: ArrayLike, col_features: ArrayLike) -> tuple[Array, Array]:
    u = checks.finite(checks.features(row_features, "row_features"), "row_features")
    v = checks.finite(checks.features(col_features, "col_features"), "col_features")
    if u.dtype != v.dtype:
        return u.astype(np.float64, copy=False), v.astype(np.float64, copy=False)
    return u, v


def _entries(rows: ArrayLike, cols: ArrayLike, **others: Array | None) -> tuple[Array, Array]:
    i, j = checks.indices(rows, "rows"), checks.indices(cols, "cols")
    checks.same_length(rows=i, cols=j, **others)
    return i, j


def _core(core: ArrayLike, u: Array, v: Array) -> Array:
    middle = checks.numeric(core, "core", 2).astype(u.dtype, copy=False)
    if middle.shape != (wanted := (u.shape[1], v.shape[1])):
        raise InputError(
            f"core is {size_text(middle.shape)}, but the features need {size_text(wanted)}."
        )
    return checks.finite(middle, "core")


def _output(out: Array | None, shape: tuple[int, ...], *inputs: Array) -> Array:
    if out is None:
        return np.empty(shape, inputs[0].dtype)
    checks.output(out, shape, inputs[0].dtype)
    if any(np.shares_memory(out, array) for array in inputs):
        raise InputError("out shares memory with an input, which it would overwrite.")
    return out


def kronecker_gram(
    row_features: ArrayLike,
    col_features: ArrayLike,
    rows: ArrayLike,
    cols: ArrayLike,
    weights: ArrayLike | None = None,
) -> Array:
    """Returns G = Σₖ wₖ xₖxₖᵀ, where xₖ = np.kron(col_features[cols[k]], row_features[rows[k]]).

    Θ[a, b] is at index b·d_row + a. Entries may come in any order, and may repeat.

    Parameters
    ----------
    row_features : array
        U, with a row for each row of the matrix.
    col_features : array
        V, with a row for each column of the matrix.
    rows : sequence of int
        The row of each entry.
    cols : sequence of int
        The column of each entry.
    weights : array, optional
        A weight for each entry.

    Returns
    -------
    array
        A square matrix with a side of d_row·d_col.

    Examples
    --------
    >>> import numpy as np
    >>> import crossfill as cf
    >>> u, v = np.eye(3, 2), np.eye(2)
    >>> cf.kernels.kronecker_gram(u, v, [0, 1], [0, 1]).diagonal().tolist()
    [1.0, 0.0, 0.0, 1.0]
    """
    u, v = _factors(row_features, col_features)
    w = checks.weights(weights)
    i, j = _entries(rows, cols, weights=w)
    size = u.shape[1] * v.shape[1]
    require_memory(2 * u.itemsize * size**2, f"a Gram matrix of side {size:,}", "Lower the ranks.")
    return linalg.kronecker_gram(u, v, i, j, w)


def kronecker_rhs(
    row_features: ArrayLike,
    col_features: ArrayLike,
    rows: ArrayLike,
    cols: ArrayLike,
    values: ArrayLike,
    weights: ArrayLike | None = None,
) -> Array:
    """Returns Σₖ wₖ yₖ xₖ, the right-hand side that goes with `kronecker_gram`.

    The core is np.linalg.solve(gram, rhs).reshape(d_row, d_col, order="F").

    Parameters
    ----------
    row_features : array
        U, with a row for each row of the matrix.
    col_features : array
        V, with a row for each column of the matrix.
    rows : sequence of int
        The row of each entry.
    cols : sequence of int
        The column of each entry.
    values : array
        A value for each entry.
    weights : array, optional
        A weight for each entry.

    Returns
    -------
    array
        A vector of d_row·d_col numbers.

    Examples
    --------
    >>> import numpy as np
    >>> import crossfill as cf
    >>> u, v = np.eye(3, 2), np.eye(2)
    >>> cf.kernels.kronecker_rhs(u, v, [0, 1], [0, 1], [5.0, 7.0]).tolist()
    [5.0, 0.0, 0.0, 7.0]
    """
    u, v = _factors(row_features, col_features)
    y = checks.finite(checks.floating(values, "values", 1), "values")
    w = checks.weights(weights)
    i, j = _entries(rows, cols, values=y, weights=w)
    weighted = y if w is None else np.multiply(y, w, dtype=u.dtype)
    return linalg.kronecker_sum(u, v, i, j, weighted).ravel(order="F")


def predict_entries(
    row_features: ArrayLike,
    core: ArrayLike,
    col_features: ArrayLike,
    rows: ArrayLike,
    cols: ArrayLike,
    *,
    out: Array | None = None,
) -> Array:
    """Returns ((row_features[rows] @ core) * col_features[cols]).sum(axis=1).

    Parameters
    ----------
    row_features : array
        U, with a row for each row of the matrix.
    core : array
        Θ, as tall as U is wide and as wide as V.
    col_features : array
        V, with a row for each column of the matrix.
    rows : sequence of int
        The row of each entry.
    cols : sequence of int
        The column of each entry.
    out : array, optional
        Where to write the result.

    Returns
    -------
    array
        A value for each entry.

    Examples
    --------
    >>> import numpy as np
    >>> import crossfill as cf
    >>> u, v = np.eye(3, 2), np.eye(2)
    >>> cf.kernels.predict_entries(u, 2 * v, v, [0, 2], [0, 1]).tolist()
    [2.0, 0.0]
    """
    if out is None and rows is not None:
        found = native.plain_prediction(row_features, core, col_features, rows, cols)
        if found is not None:
            return found
    u, v = _factors(row_features, col_features)
    middle = _core(core, u, v)
    i, j = _entries(rows, cols)
    out = _output(out, i.shape, u, v, middle, i, j)
    native.predict_entries(u, core=middle, v=v, rows=i, cols=j, out=out)
    return out


def predict_block(
    row_features: ArrayLike,
    core: ArrayLike,
    col_features: ArrayLike,
    rows: ArrayLike | None = None,
    cols: ArrayLike | None = None,
    *,
    out: Array | None = None,
) -> Array:
    """Returns row_features[rows] @ core @ col_features[cols].T, where None means all.

    Parameters
    ----------
    row_features : array
        U, with a row for each row of the matrix.
    core : array
        Θ, as tall as U is wide and as wide as V.
    col_features : array
        V, with a row for each column of the matrix.
    rows : sequence of int, optional
        Positions of rows. None means all.
    cols : sequence of int, optional
        Positions of columns. None means all.
    out : array, optional
        Where to write the result.

    Returns
    -------
    array
        The block.

    Examples
    --------
    >>> import numpy as np
    >>> import crossfill as cf
    >>> u, v = np.eye(3, 2), np.eye(2)
    >>> cf.kernels.predict_block(u, 2 * v, v, rows=[1]).tolist()
    [[0.0, 2.0]]
    """
    if out is None and rows is None:
        found = native.plain_prediction(row_features, core, col_features, None, cols)
        if found is not None:
            return found
    u, v = _factors(row_features, col_features)
    middle = _core(core, u, v)
    left = u if rows is None else u[checks.positions(rows, len(u), "row", "rows")]
    right = v if cols is None else v[checks.positions(cols, len(v), "column", "cols")]
    shape = (len(left), len(right))
    if out is None:
        require_memory(
            u.itemsize * shape[0] * shape[1],
            "this block",
            "Pass a memory map as out=, or ask for fewer rows at a time.",
        )
    out = _output(out, shape, u, v, middle)
    native.predict_block(left, core=middle, v=right, out=out)
    return out
