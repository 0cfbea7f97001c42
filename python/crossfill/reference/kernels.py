"""Gives the kernels of the paper's method, and of the decomposition, in NumPy."""

from dataclasses import dataclass

import numpy as np

from crossfill._core.checks import Array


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

    __module__ = "crossfill.kernels"

    weights: Array
    g_value: float
    iterations: int
    rank: int


def leverages(features: Array, weights: Array) -> Array:
    """Returns uᵢᵀM⁺uᵢ for each row, where M = Σ πᵢuᵢuᵢᵀ. The largest is the design's g.

    Parameters
    ----------
    features : array
        A row for each candidate.
    weights : array
        π, a weight for each row.

    Returns
    -------
    array
        A leverage for each row.

    Examples
    --------
    >>> import numpy as np
    >>> import crossfill as cf
    >>> cf.reference.leverages(np.eye(2), np.array([0.5, 0.5])).round(6).tolist()
    [2.0, 2.0]
    """
    u = np.asarray(features, dtype=np.float64)
    root = np.linalg.pinv(np.sqrt(weights[weights > 0])[:, None] * u[weights > 0], 1e-12)
    return ((u @ np.transpose(np.linalg.qr(root.T, mode="r"))) ** 2).sum(axis=1)


def g_optimal_design(
    features: Array, *, eps: float = 0.01, max_iterations: int = 1_000_000
) -> Design:
    """This is the NumPy form of `crossfill.kernels.g_optimal_design`.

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
    >>> cf.reference.g_optimal_design(np.eye(2)).weights.tolist()
    [0.5, 0.5]
    """
    d = int(np.linalg.matrix_rank(features))
    weights = np.full(len(features), 1 / len(features))
    for iteration in range(max_iterations + 1):
        leverage = leverages(features, weights)
        g = leverage.max()
        if g <= (1 + eps) * d or iteration == max_iterations:
            break
        step = (g / d - 1) / (g - 1)
        weights *= 1 - step
        weights[leverage.argmax()] += step
    return Design(weights, float(g), iteration, d)


def covariates(u: Array, v: Array, rows: Array, cols: Array) -> Array:
    """Returns the |Ω| × d_row·d_col matrix whose rows are vⱼ ⊗ uᵢ."""
    return (v[cols, :, None] * u[rows, None, :]).reshape(len(rows), u.shape[1] * v.shape[1])


def kronecker_gram(
    row_features: Array, col_features: Array, rows: Array, cols: Array, weights: Array | None = None
) -> Array:
    """This is the NumPy form of `crossfill.kernels.kronecker_gram`.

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
    >>> cf.reference.kronecker_gram(u, v, [0, 1], [0, 1]).diagonal().tolist()
    [1.0, 0.0, 0.0, 1.0]
    """
    x = covariates(row_features, col_features, rows, cols)
    return x.T @ x if weights is None else (x.T * weights) @ x


def kronecker_rhs(
    row_features: Array,
    col_features: Array,
    rows: Array,
    cols: Array,
    values: Array,
    weights: Array | None = None,
) -> Array:
    """This is the NumPy form of `crossfill.kernels.kronecker_rhs`.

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
    >>> cf.reference.kronecker_rhs(u, v, [0, 1], [0, 1], [5.0, 7.0]).tolist()
    [5.0, 0.0, 0.0, 7.0]
    """
    x = covariates(row_features, col_features, rows, cols)
    return x.T @ (values if weights is None else weights * values)


def predict_entries(
    row_features: Array,
    core: Array,
    col_features: Array,
    rows: Array,
    cols: Array,
    *,
    out: Array | None = None,
) -> Array:
    """This is the NumPy form of `crossfill.kernels.predict_entries`.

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
    >>> cf.reference.predict_entries(u, 2 * v, v, [0, 2], [0, 1]).tolist()
    [2.0, 0.0]
    """
    return np.sum((row_features[rows] @ core) * col_features[cols], axis=1, out=out)


def predict_block(
    row_features: Array,
    core: Array,
    col_features: Array,
    rows: Array | None = None,
    cols: Array | None = None,
    *,
    out: Array | None = None,
) -> Array:
    """This is the NumPy form of `crossfill.kernels.predict_block`.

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
    >>> cf.reference.predict_block(u, 2 * v, v, rows=[1]).tolist()
    [[0.0, 2.0]]
    """
    u = row_features if rows is None else row_features[rows]
    v = col_features if cols is None else col_features[cols]
    return np.matmul(u @ core, v.T, out=out)


def gram_product(source: Array, x: Array) -> tuple[Array, Array]:
    """Returns Y = A X and Z = AᵀY for a dense or a sparse A, which is one pass of the solver.

    Parameters
    ----------
    source : array or sparse matrix
        A.
    x : array
        X.

    Returns
    -------
    (array, array)
        Y and Z.

    Examples
    --------
    >>> import numpy as np
    >>> import crossfill as cf
    >>> u, v = np.eye(3, 2), np.eye(2)
    >>> cf.reference.gram_product(u, v)[1].tolist()
    [[1.0, 0.0], [0.0, 1.0]]
    """
    y = source @ x
    return y, source.T @ y


def ridge_by_group(features: Array, values: Array, weights: Array, penalties: Array) -> Array:
    """Runs half a sweep of alternating least squares, on a matrix with NaN in its gaps.

    Row g of the result minimises Σⱼ weights[g, j] (values[g, j] − xⱼᵀc)² + Σₐ penalties[a] cₐ².

    Parameters
    ----------
    features : array
        A row xⱼ for each column of the values.
    values : array
        A row for each group.
    weights : array
        One for each value.
    penalties : array
        One for each feature.

    Returns
    -------
    array
        The coefficients of each group.

    Examples
    --------
    >>> import numpy as np
    >>> import crossfill as cf
    >>> one = np.ones((1, 1))
    >>> cf.reference.ridge_by_group(one, 4 * one, one, one[0]).tolist()
    [[2.0]]
    """
    weights = np.where(np.isnan(values), 0, weights)
    grams = np.einsum("gj,ja,jb->gab", weights, features, features) + np.diag(penalties)
    return np.linalg.solve(grams, (weights * np.nan_to_num(values) @ features)[..., None])[..., 0]
