"""Gives the paper's method, from the decomposition to the estimate."""

import numpy as np

from crossfill._core.checks import Array
from crossfill.reference.kernels import covariates, g_optimal_design, predict_block


def decompose(source: Array, rank: int) -> tuple[Array, Array, Array]:
    """Returns the leading singular triplets, by LAPACK.

    Parameters
    ----------
    source : array
        A complete matrix.
    rank : int
        The number of components.

    Returns
    -------
    (array, array, array)
        U, the singular values, and V.

    Examples
    --------
    >>> import numpy as np
    >>> import crossfill as cf
    >>> source, truth = (x.to_numpy()[:40, :20] for x in cf.datasets.cptac())
    >>> cf.reference.decompose(source, 3)[0].shape
    (40, 3)
    """
    u, values, vt = np.linalg.svd(source, full_matrices=False)
    return u[:, :rank], values[:rank], vt[:rank].T


def sample(features: Array, count: int, rng: np.random.Generator) -> Array:
    """Returns independent draws from the G-optimal design.

    Parameters
    ----------
    features : array
        A row for each candidate.
    count : int
        How many to pick.
    rng : Generator
        For the draws.

    Returns
    -------
    array
        The positions drawn.

    Examples
    --------
    >>> import numpy as np
    >>> import crossfill as cf
    >>> len(cf.reference.sample(np.eye(2), 5, np.random.default_rng(0)))
    5
    """
    return rng.choice(len(features), count, p=g_optimal_design(features).weights)


def least_squares(u: Array, v: Array, rows: Array, cols: Array, values: Array) -> Array:
    """Returns the core of least norm that minimises Σ (y − uᵢᵀΘvⱼ)², for orthonormal u and v.

    Parameters
    ----------
    u : array
        U, with a row for each row of the matrix.
    v : array
        V, with a row for each column of the matrix.
    rows : sequence of int
        The row of each entry.
    cols : sequence of int
        The column of each entry.
    values : array
        A value for each entry.

    Returns
    -------
    array
        Θ.

    Examples
    --------
    >>> import numpy as np
    >>> import crossfill as cf
    >>> u, v = np.eye(3, 2), np.eye(2)
    >>> cf.reference.least_squares(u, v, [0], [1], np.array([3.0])).tolist()
    [[0.0, 3.0], [0.0, 0.0]]
    """
    left, scales, right = np.linalg.svd(covariates(u, v, rows, cols), full_matrices=False)
    seen = scales > 1e-8  # Against the whole design, whose singular values are all 1.
    core = right[seen].T @ (values @ left[:, seen] / scales[seen])
    return core.reshape(u.shape[1], v.shape[1], order="F")


def transfer(source: Array, target: Array, rank: int) -> Array:
    """Returns the paper's estimate of a target that has NaN where it was not measured.

    Parameters
    ----------
    source : array
        A complete matrix.
    target : array
        Of the source's shape, with NaN where nothing was measured.
    rank : int
        The number of components.

    Returns
    -------
    array
        The whole estimate.

    Examples
    --------
    >>> import numpy as np
    >>> import crossfill as cf
    >>> source, truth = (x.to_numpy()[:40, :20] for x in cf.datasets.cptac())
    >>> target = np.full(truth.shape, np.nan)
    >>> target[:12, :8] = truth[:12, :8]
    >>> cf.reference.transfer(source, target, 3).shape
    (40, 20)
    """
    u, _, v = decompose(source, rank)
    rows, cols = np.nonzero(~np.isnan(target))
    return predict_block(u, least_squares(u, v, rows, cols, target[rows, cols]), v)
