"""The paper's method, from the decomposition to the estimate."""

import numpy as np

from crossfill._checks import Array
from crossfill.reference.kernels import covariates, g_optimal_design, predict_block


def decompose(source: Array, rank: int) -> tuple[Array, Array, Array]:
    """U, the singular values, and V."""
    u, values, vt = np.linalg.svd(source, full_matrices=False)
    return u[:, :rank], values[:rank], vt[:rank].T


def sample(features: Array, count: int, rng: np.random.Generator) -> Array:
    """Independent draws from the G-optimal design."""
    return rng.choice(len(features), count, p=g_optimal_design(features).weights)


def least_squares(u: Array, v: Array, rows: Array, cols: Array, values: Array) -> Array:
    """The core of least norm that minimises Σ (y − uᵢᵀΘvⱼ)², for orthonormal u and v."""
    left, scales, right = np.linalg.svd(covariates(u, v, rows, cols), full_matrices=False)
    seen = scales > 1e-8  # Against the whole design, whose singular values are all 1.
    core = right[seen].T @ (values @ left[:, seen] / scales[seen])
    return core.reshape(u.shape[1], v.shape[1], order="F")


def transfer(source: Array, target: Array, rank: int) -> Array:
    """The paper's estimate of a target that has NaN where it was not measured."""
    u, _, v = decompose(source, rank)
    rows, cols = np.nonzero(~np.isnan(target))
    return predict_block(u, least_squares(u, v, rows, cols, target[rows, cols]), v)
