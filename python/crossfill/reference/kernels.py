"""The kernels of the paper's method, and of the decomposition."""

import numpy as np

from crossfill._checks import Array
from crossfill.kernels import Design


def leverages(features: Array, weights: Array) -> Array:
    """uᵢᵀM⁺uᵢ for each row, where M = Σ πᵢuᵢuᵢᵀ. The largest is the design's g."""
    u = np.asarray(features, dtype=np.float64)
    root = np.linalg.pinv(np.sqrt(weights[weights > 0])[:, None] * u[weights > 0], 1e-12)
    return ((u @ np.transpose(np.linalg.qr(root.T, mode="r"))) ** 2).sum(axis=1)


def g_optimal_design(
    features: Array, *, eps: float = 0.01, max_iterations: int = 1_000_000
) -> Design:
    """Textbook Frank–Wolfe from uniform weights."""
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
    """The |Ω| × d_row·d_col matrix whose rows are vⱼ ⊗ uᵢ."""
    return (v[cols, :, None] * u[rows, None, :]).reshape(len(rows), u.shape[1] * v.shape[1])


def kronecker_gram(
    row_features: Array, col_features: Array, rows: Array, cols: Array, weights: Array | None = None
) -> Array:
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
    u = row_features if rows is None else row_features[rows]
    v = col_features if cols is None else col_features[cols]
    return np.matmul(u @ core, v.T, out=out)


def gram_product(source: Array, x: Array) -> tuple[Array, Array]:
    """One pass of the solver: Y = A X and Z = AᵀY, for a dense or a sparse A."""
    y = source @ x
    return y, source.T @ y


def ridge_by_group(features: Array, values: Array, weights: Array, penalties: Array) -> Array:
    """Half a sweep of alternating least squares, for a matrix of values with NaN in its gaps.

    Row g of the result minimises Σⱼ weights[g, j] (values[g, j] − xⱼᵀc)² + Σₐ penalties[a] cₐ².
    """
    weights = np.where(np.isnan(values), 0, weights)
    grams = np.einsum("gj,ja,jb->gab", weights, features, features) + np.diag(penalties)
    return np.linalg.solve(grams, (weights * np.nan_to_num(values) @ features)[..., None])[..., 0]
