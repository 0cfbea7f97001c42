"""Offers other ways to fill in a target, for comparison.

Each is called as f(source, target, *, rank="auto", seed=0), takes every form that `crossfill.fit`
does, and returns the whole matrix. Replicates are averaged, except by least squares.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from crossfill._api.decompose import decompose
from crossfill._api.fit import fit
from crossfill._core import checks, linalg
from crossfill._core.blas import serial_blas
from crossfill._core.checks import Array
from crossfill._core.errors import InputError, collected_warnings
from crossfill._core.machine import require_memory
from crossfill._core.measured import Entries, as_entries, averaged
from crossfill._data.target import read_target
from crossfill._paired.trend import fit_line
from crossfill._source.decomposition import Decomposition, source_of
from crossfill._source.lazy_source import LazySource

__all__ = [
    "bc22",
    "copied_source",
    "least_squares",
    "lll22",
    "means",
    "rescaled_source",
    "source_plus_least_squares",
]


@serial_blas
def _run(
    method: Callable[[Decomposition, Entries], Array],
    source: Any,
    target: Any,
    rank: int | str,
    seed: int,
) -> Any:
    lazy_source = LazySource(source, rank, seed=seed, merge_repeats=None)
    given = as_entries(read_target(target, lazy_source.shape, lazy_source.labels))
    require_memory(
        32.0 * lazy_source.shape[0] * lazy_source.shape[1], "this baseline, which is dense,"
    )
    return lazy_source.labels.wrap(method(Decomposition(lazy_source.as_given()), given), None, None)


def _dense(parts: Decomposition) -> Array:
    """Returns a dense copy of the source, with its missing entries taken from the decomposition."""
    source = source_of(parts)
    if source.storage is None:
        raise InputError("this baseline needs the source's entries, not only its features.")
    return np.array(source.block(*map(np.arange, parts.shape)), np.float64)


def _truncated(matrix: Array, rank: int) -> Array:
    """Returns the best approximation of this rank. NaN marks a missing entry."""
    if not linalg.peak(matrix):
        return np.zeros(matrix.shape)
    with collected_warnings():  # A lower numerical rank is no fault here.
        parts = decompose(matrix, min(rank, *matrix.shape))
    return linalg.outer(parts.row_features * parts.singular_values, parts.col_features)


def _measured_block(given: Entries, shape: tuple[int, int]) -> tuple[Any, Array]:
    """Returns the index of the measured rows × columns, and their values with NaN in the gaps."""
    observed = averaged(given)
    (rows, i), (cols, j) = (
        linalg.compact(observed.rows, shape[0]),
        linalg.compact(observed.cols, shape[1]),
    )
    block = np.full((len(rows), len(cols)), np.nan)
    block[i, j] = observed.values
    return np.ix_(rows, cols), block


def _noise(matrix: Array, rank: int) -> float:
    """Returns the standard deviation left by a fit of this rank, or NaN if it leaves no freedom."""
    freedom = np.count_nonzero(~np.isnan(matrix)) - rank * (sum(matrix.shape) - rank)
    if freedom <= 0 or rank >= min(matrix.shape):
        return np.nan
    unit = linalg.peak(matrix) or 1.0
    return float(
        np.sqrt(np.nansum(((matrix - _truncated(matrix, rank)) / unit) ** 2) / freedom) * unit
    )


def bc22(source: Any, target: Any, *, rank: int | str = "auto", seed: int = 0) -> Any:
    """Bhattacharya and Chatterjee (2022), with the ranks given as in the paper's appendix.

    The zero-filled target, truncated to `rank`, over the mask truncated to rank one; all clipped
    to the measured range. It does not use the source, so an unmeasured row or column is zero.

    Parameters
    ----------
    source : matrix or Decomposition
        In any form that `crossfill.fit` takes.
    target : matrix, Block or Entries
        What was measured, in any form that `crossfill.fit` takes.
    rank : int or "auto"
        The number of the source's components that least squares uses. "auto" is where the spectrum
        meets the noise.
    seed : int
        Of every random choice. The same input and seed give the same bits.

    Returns
    -------
    matrix
        The whole estimate, with the source's labels.

    Examples
    --------
    >>> import crossfill as cf
    >>> source, truth = cf.simulate.transfer(60, 40, 3)
    >>> target = cf.simulate.measure(truth, range(20), range(15))
    >>> cf.baselines.bc22(source, target).shape
    (60, 40)
    """

    def method(parts: Decomposition, given: Entries) -> Array:
        where, block = _measured_block(given, parts.shape)
        bound = linalg.peak(block)
        signal = np.clip(_truncated(np.nan_to_num(block), parts.rank), -bound, bound)
        propensity = np.clip(_truncated(1.0 - np.isnan(block), 1), 0, 1)
        ratio = np.divide(signal, propensity, out=np.zeros_like(signal), where=propensity > 1e-12)
        out = np.zeros(parts.shape)
        out[where] = np.clip(ratio, -bound, bound)
        return out

    return _run(method, source, target, rank, seed)


def lll22(
    source: Any,
    target: Any,
    *,
    rank: int | str = "auto",
    seed: int = 0,
    target_weight: float | None = None,
) -> Any:
    """Levin, Lodhia and Levina (2022), as in the paper's appendix.

    The source, averaged with the target where that is measured, and truncated to `rank`. Each is
    weighted by one over its noise variance, estimated from what a fit of that rank leaves;
    equally if that cannot be done. `target_weight` fixes the target's share instead.

    Parameters
    ----------
    source : matrix or Decomposition
        In any form that `crossfill.fit` takes.
    target : matrix, Block or Entries
        What was measured, in any form that `crossfill.fit` takes.
    rank : int or "auto"
        The number of the source's components that least squares uses. "auto" is where the spectrum
        meets the noise.
    seed : int
        Of every random choice. The same input and seed give the same bits.
    target_weight : float, optional
        The target's share, in place of the estimated one.

    Returns
    -------
    matrix
        The whole estimate, with the source's labels.

    Examples
    --------
    >>> import crossfill as cf
    >>> source, truth = cf.simulate.transfer(60, 40, 3)
    >>> target = cf.simulate.measure(truth, range(20), range(15))
    >>> cf.baselines.lll22(source, target).shape
    (60, 40)
    """
    if target_weight is not None:
        checks.real(target_weight, "target_weight", 0, 1, closed=True)

    def method(parts: Decomposition, given: Entries) -> Array:
        merged, (where, block) = _dense(parts), _measured_block(given, parts.shape)
        share = target_weight
        if share is None:
            noises = np.array([_noise(merged, parts.rank), _noise(block, parts.rank)])
            known = noises.max() > 1e-12 * linalg.peak(merged)
            share = float(noises[0] / np.hypot(*noises)) ** 2 if known else 0.5
        merged[where] += share * np.nan_to_num(block - merged[where])
        return _truncated(merged, parts.rank)

    return _run(method, source, target, rank, seed)


def copied_source(source: Any, target: Any, *, rank: int | str = "auto", seed: int = 0) -> Any:
    """Returns the source as it is.

    Parameters
    ----------
    source : matrix or Decomposition
        In any form that `crossfill.fit` takes.
    target : matrix, Block or Entries
        What was measured, in any form that `crossfill.fit` takes.
    rank : int or "auto"
        The number of the source's components that least squares uses. "auto" is where the spectrum
        meets the noise.
    seed : int
        Of every random choice. The same input and seed give the same bits.

    Returns
    -------
    matrix
        The whole estimate, with the source's labels.

    Examples
    --------
    >>> import crossfill as cf
    >>> source, truth = cf.simulate.transfer(60, 40, 3)
    >>> target = cf.simulate.measure(truth, range(20), range(15))
    >>> cf.baselines.copied_source(source, target).shape
    (60, 40)
    """
    return _run(lambda parts, _: _dense(parts), source, target, rank, seed)


def rescaled_source(source: Any, target: Any, *, rank: int | str = "auto", seed: int = 0) -> Any:
    """Returns the source with a slope and an offset fitted by least squares.

    Parameters
    ----------
    source : matrix or Decomposition
        In any form that `crossfill.fit` takes.
    target : matrix, Block or Entries
        What was measured, in any form that `crossfill.fit` takes.
    rank : int or "auto"
        The number of the source's components that least squares uses. "auto" is where the spectrum
        meets the noise.
    seed : int
        Of every random choice. The same input and seed give the same bits.

    Returns
    -------
    matrix
        The whole estimate, with the source's labels.

    Examples
    --------
    >>> import crossfill as cf
    >>> source, truth = cf.simulate.transfer(60, 40, 3)
    >>> target = cf.simulate.measure(truth, range(20), range(15))
    >>> cf.baselines.rescaled_source(source, target).shape
    (60, 40)
    """

    def method(parts: Decomposition, given: Entries) -> Array:
        observed, x = averaged(given), _dense(parts)
        x /= linalg.peak(x)
        unit = linalg.peak(observed.values) or 1.0
        x -= x.mean()
        x /= linalg.peak(x) or 1.0
        offset, slope = fit_line(x[observed.rows, observed.cols], observed.values / unit)
        return (offset + slope * x) * unit

    return _run(method, source, target, rank, seed)


def least_squares(source: Any, target: Any, *, rank: int | str = "auto", seed: int = 0) -> Any:
    """Returns the paper's estimate.

    Parameters
    ----------
    source : matrix or Decomposition
        In any form that `crossfill.fit` takes.
    target : matrix, Block or Entries
        What was measured, in any form that `crossfill.fit` takes.
    rank : int or "auto"
        The number of the source's components that least squares uses. "auto" is where the spectrum
        meets the noise.
    seed : int
        Of every random choice. The same input and seed give the same bits.

    Returns
    -------
    matrix
        The whole estimate, with the source's labels.

    Examples
    --------
    >>> import crossfill as cf
    >>> source, truth = cf.simulate.transfer(60, 40, 3)
    >>> target = cf.simulate.measure(truth, range(20), range(15))
    >>> cf.baselines.least_squares(source, target).shape
    (60, 40)
    """
    return fit(source, target, method="least_squares", rank=rank, seed=seed).predict()


def source_plus_least_squares(
    source: Any, target: Any, *, rank: int | str = "auto", seed: int = 0
) -> Any:
    """Returns the source, plus the paper's estimator fitted to the target minus the source.

    Parameters
    ----------
    source : matrix or Decomposition
        In any form that `crossfill.fit` takes.
    target : matrix, Block or Entries
        What was measured, in any form that `crossfill.fit` takes.
    rank : int or "auto"
        The number of the source's components that least squares uses. "auto" is where the spectrum
        meets the noise.
    seed : int
        Of every random choice. The same input and seed give the same bits.

    Returns
    -------
    matrix
        The whole estimate, with the source's labels.

    Examples
    --------
    >>> import crossfill as cf
    >>> source, truth = cf.simulate.transfer(60, 40, 3)
    >>> target = cf.simulate.measure(truth, range(20), range(15))
    >>> cf.baselines.source_plus_least_squares(source, target).shape
    (60, 40)
    """

    def method(parts: Decomposition, given: Entries) -> Array:
        x = _dense(parts)
        change = Entries(
            given.rows, given.cols, given.values - x[given.rows, given.cols], given.weights
        )
        return x + np.asarray(least_squares(parts, change))

    return _run(method, source, target, rank, seed)


def means(source: Any, target: Any, *, rank: int | str = "auto", seed: int = 0) -> Any:
    """Returns the measurements' mean, plus the effect of each measured column, then of each row.

    Parameters
    ----------
    source : matrix or Decomposition
        In any form that `crossfill.fit` takes.
    target : matrix, Block or Entries
        What was measured, in any form that `crossfill.fit` takes.
    rank : int or "auto"
        The number of the source's components that least squares uses. "auto" is where the spectrum
        meets the noise.
    seed : int
        Of every random choice. The same input and seed give the same bits.

    Returns
    -------
    matrix
        The whole estimate, with the source's labels.

    Examples
    --------
    >>> import crossfill as cf
    >>> source, truth = cf.simulate.transfer(60, 40, 3)
    >>> target = cf.simulate.measure(truth, range(20), range(15))
    >>> cf.baselines.means(source, target).shape
    (60, 40)
    """

    def method(parts: Decomposition, given: Entries) -> Array:
        where, block = _measured_block(given, parts.shape)
        by_row, by_col = (
            np.zeros((parts.shape[0], 1)),
            np.full((1, parts.shape[1]), np.nanmean(block)),
        )
        by_col[0, where[1][0]] = np.nanmean(block, axis=0)
        by_row[where[0][:, 0], 0] = np.nanmean(block - np.nanmean(block, axis=0), axis=1)
        return by_row + by_col

    return _run(method, source, target, rank, seed)
