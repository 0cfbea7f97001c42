"""The native kernels. `crossfill.reference` has each in plain NumPy, with the same signature.

Arrays may have any strides. Results are float32 if every feature matrix is, and float64 otherwise.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from crossfill import _checks, _linalg
from crossfill._blas import serial_blas
from crossfill._checks import Array
from crossfill._errors import InputError, size_text, warn
from crossfill._machine import require_memory
from crossfill._native import native

__all__ = [
    "Design",
    "g_optimal_design",
    "kronecker_gram",
    "kronecker_rhs",
    "predict_block",
    "predict_entries",
]


@dataclass(frozen=True, eq=False)
class Design:
    """Weights on the candidates of a design.

    Attributes
    ----------
    weights : array
        They sum to 1.
    g_value : float
        The largest leverage under them. The best possible is `rank`.
    iterations : int
        The steps taken.
    rank : int
        The dimension that the candidates span.

    Examples
    --------
    >>> import numpy as np
    >>> import crossfill as cf
    >>> cf.kernels.g_optimal_design(np.eye(2)).rank
    2
    """

    weights: Array
    g_value: float
    iterations: int
    rank: int


def g_optimal_design(
    features: ArrayLike, *, eps: float = 0.01, max_iterations: int = 1_000_000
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
    x = _checks.features(features, "features")
    eps = _checks.real(eps, "eps", 0)
    limit = _checks.integer(max_iterations, "max_iterations", 0, 2**62)
    weights = np.zeros(len(x))
    well_posed, g, steps = native.g_optimal_design(x, eps, limit, weights)
    if not well_posed:
        basis = serial_blas(_linalg.column_space)(_checks.finite(x, "features"))
        if not basis.size:
            raise InputError(f"features ({size_text(x.shape)}) has no row that is not zero.")
        if basis.shape[1] < x.shape[1]:
            warn(
                f"the candidates span only {basis.shape[1]} of their {x.shape[1]} dimensions; "
                "the design is for that span."
            )
        x = basis
        _, g, steps = native.g_optimal_design(x, eps, limit, weights)
    if (reached := g / x.shape[1] - 1) > eps:
        warn(f"the design reached eps = {reached:.3g}, not {eps:.3g}, in {steps:,} iterations.")
    return Design(weights, g, steps, x.shape[1])


def _factors(row_features: ArrayLike, col_features: ArrayLike) -> tuple[Array, Array]:
    u = _checks.finite(_checks.features(row_features, "row_features"), "row_features")
    v = _checks.finite(_checks.features(col_features, "col_features"), "col_features")
    if u.dtype != v.dtype:
        return u.astype(np.float64, copy=False), v.astype(np.float64, copy=False)
    return u, v


def _entries(rows: ArrayLike, cols: ArrayLike, **others: Array | None) -> tuple[Array, Array]:
    i, j = _checks.indices(rows, "rows"), _checks.indices(cols, "cols")
    _checks.same_length(rows=i, cols=j, **others)
    return i, j


def _core(core: ArrayLike, u: Array, v: Array) -> Array:
    middle = _checks.numeric(core, "core", 2).astype(u.dtype, copy=False)
    if middle.shape != (wanted := (u.shape[1], v.shape[1])):
        raise InputError(
            f"core is {size_text(middle.shape)}, but the features need {size_text(wanted)}."
        )
    return _checks.finite(middle, "core")


def _output(out: Array | None, shape: tuple[int, ...], *inputs: Array) -> Array:
    if out is None:
        return np.empty(shape, inputs[0].dtype)
    _checks.output(out, shape, inputs[0].dtype)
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
    """G = Σₖ wₖ xₖxₖᵀ, where xₖ = np.kron(col_features[cols[k]], row_features[rows[k]]).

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
    w = _checks.weights(weights)
    i, j = _entries(rows, cols, weights=w)
    size = u.shape[1] * v.shape[1]
    require_memory(2 * u.itemsize * size**2, f"a Gram matrix of side {size:,}", "Lower the ranks.")
    return _linalg.kronecker_gram(u, v, i, j, w)


def kronecker_rhs(
    row_features: ArrayLike,
    col_features: ArrayLike,
    rows: ArrayLike,
    cols: ArrayLike,
    values: ArrayLike,
    weights: ArrayLike | None = None,
) -> Array:
    """Σₖ wₖ yₖ xₖ: the right-hand side that goes with `kronecker_gram`.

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
    y = _checks.finite(_checks.floating(values, "values", 1), "values")
    w = _checks.weights(weights)
    i, j = _entries(rows, cols, values=y, weights=w)
    weighted = y if w is None else np.multiply(y, w, dtype=u.dtype)
    return _linalg.kronecker_sum(u, v, i, j, weighted).ravel(order="F")


def predict_entries(
    row_features: ArrayLike,
    core: ArrayLike,
    col_features: ArrayLike,
    rows: ArrayLike,
    cols: ArrayLike,
    *,
    out: Array | None = None,
) -> Array:
    """((row_features[rows] @ core) * col_features[cols]).sum(axis=1).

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
    native.predict_entries(u, middle, v, i, j, out)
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
    """row_features[rows] @ core @ col_features[cols].T, where None means all.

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
    left = u if rows is None else u[_checks.positions(rows, len(u), "row", "rows")]
    right = v if cols is None else v[_checks.positions(cols, len(v), "column", "cols")]
    shape = (len(left), len(right))
    if out is None:
        require_memory(
            u.itemsize * shape[0] * shape[1],
            "this block",
            "Pass a memory map as out=, or ask for fewer rows at a time.",
        )
    out = _output(out, shape, u, v, middle)
    native.predict_block(left, middle, right, out)
    return out
