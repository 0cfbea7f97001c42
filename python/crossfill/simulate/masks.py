"""Simulates patterns of gaps that are not at random. Each mask is True where a value is seen."""

from typing import Any

import numpy as np

from crossfill._core import checks
from crossfill._core.checks import Array
from crossfill._core.measured import checked_shape
from crossfill._data.containers import plain_matrix
from crossfill.simulate.pairs import Seed, generator


def _highest(scores: Array, share: float) -> Array:
    """Marks this share of all the entries, from the highest score down. NaN is never marked."""
    count = round(checks.real(share, "share", 0, 1, closed=True) * scores.size)
    mask = np.zeros(scores.size, bool)
    mask[np.argsort(-scores, axis=None, kind="stable")[:count]] = True
    return mask.reshape(scores.shape) & ~np.isnan(scores)


def _standardised(truth: Any) -> Array:
    values = np.array(plain_matrix(truth, "truth"), float)
    return (values - np.nanmean(values)) / (np.nanstd(values) or 1)


def above_limit(truth: Any, share: float, *, softness: float = 0.0, seed: Seed = 0) -> Array:
    """Returns a mask of the values that lie above a detection limit.

    Parameters
    ----------
    truth : matrix
        The values.
    share : float
        The share of the entries that are seen, which sets the limit.
    softness : float
        The limit blurs by this share of the values' standard deviation.
    seed : int or Generator
        Of the random draws.

    Returns
    -------
    array
        It is True where a value is seen.

    Examples
    --------
    >>> import crossfill as cf
    >>> cf.simulate.above_limit([[1, 4], [3, 2]], 0.5).tolist()
    [[False, True], [True, False]]
    """
    z, blur = _standardised(truth), checks.real(softness, "softness", 0, closed=True)
    return _highest(z + blur * generator(seed).standard_normal(z.shape), share)


def by_value(truth: Any, share: float, *, strength: float = 1.0, seed: Seed = 0) -> Array:
    """Returns a mask in which the chance of being seen depends on the value.

    Parameters
    ----------
    truth : matrix
        The values.
    share : float
        The share of the entries that are seen.
    strength : float
        The log odds of being seen rise by this for each standard deviation. It may be negative.
    seed : int or Generator
        Of the random draws.

    Returns
    -------
    array
        It is True where a value is seen.

    Examples
    --------
    >>> import crossfill as cf
    >>> _, protein = cf.datasets.cptac()
    >>> round(float(cf.simulate.by_value(protein, 0.3).mean()), 2)
    0.3
    """
    z, slope = _standardised(truth), checks.real(strength, "strength", -np.inf)
    return _highest(slope * z + generator(seed).logistic(size=z.shape), share)


def by_batch(shape: tuple[int, int], share: float, *, size: int = 8, seed: Seed = 0) -> Array:
    """Returns a mask in which neighbouring columns go missing together, as in a multiplexed assay.

    Parameters
    ----------
    shape : (int, int)
        That of the matrix.
    share : float
        The chance that a batch sees a row.
    size : int
        The number of columns in a batch.
    seed : int or Generator
        Of the random draws.

    Returns
    -------
    array
        It is True where a value is seen.

    Examples
    --------
    >>> import crossfill as cf
    >>> mask = cf.simulate.by_batch((50, 16), 0.5)
    >>> bool((mask[:, 0] == mask[:, 7]).all())
    True
    """
    (m, n), share = checked_shape(shape), checks.real(share, "share", 0, 1, closed=True)
    batches = np.arange(n) // checks.integer(size, "size", 1)
    return (generator(seed).random((m, batches[-1] + 1)) < share)[:, batches]


def cross(shape: tuple[int, int], n_rows: int, n_cols: int, *, seed: Seed = 0) -> Array:
    """Returns a mask of some random whole rows and whole columns.

    Parameters
    ----------
    shape : (int, int)
        That of the matrix.
    n_rows : int
        The number of whole rows.
    n_cols : int
        The number of whole columns.
    seed : int or Generator
        Of the random draws.

    Returns
    -------
    array
        It is True where a value is seen.

    Examples
    --------
    >>> import crossfill as cf
    >>> int(cf.simulate.cross((10, 6), 2, 1).sum())
    20
    """
    (m, n), rng = checked_shape(shape), generator(seed)
    rows = rng.permutation(m) < checks.integer(n_rows, "n_rows", 0, m)
    return rows[:, None] | (rng.permutation(n) < checks.integer(n_cols, "n_cols", 0, n))
