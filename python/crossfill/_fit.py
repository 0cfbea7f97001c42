"""From a source and measurements to a model."""

from typing import Any

import numpy as np

from crossfill import _checks, _transform
from crossfill._blas import serial_blas
from crossfill._containers import Block, Entries, count_measured
from crossfill._errors import InputError, some, warn
from crossfill._fitted import Model
from crossfill._inputs.target import read_target
from crossfill._model.cells import Cells
from crossfill._model.default import check_memory, fit_default
from crossfill._model.paired import Paired
from crossfill._model.paper import fit_paper
from crossfill._model.summary import no_help
from crossfill._panel.fit import fit_panel
from crossfill._panel.model import NEW
from crossfill._settings import Settings
from crossfill._source.decompose import Pending
from crossfill._source.source import UNBOUNDED
from crossfill._wild import warn_of_spike

_GLANCE = 100_000  # Values that show what kind of data a target has.


def _checked_bounds(bounds: Any) -> tuple[float, float] | None:
    """None stands for "auto"."""
    if bounds is None:
        return UNBOUNDED
    if isinstance(bounds, str) and bounds == "auto":
        return None
    if not isinstance(bounds, tuple | list | np.ndarray) or len(bounds) != 2:
        raise InputError(f'bounds must be "auto", None or (low, high), not {some([bounds])}.')
    low, high = (
        open_end if end is None or end == open_end else _checks.real(end, "a bound", -np.inf)
        for end, open_end in zip(bounds, UNBOUNDED, strict=True)
    )
    if low > high:
        raise InputError(f"bounds must be (low, high), but {low:g} is above {high:g}.")
    return low, high


def _warn_of_breaches(target: Block | Entries, bounds: tuple[float, float]) -> None:
    if outside := np.count_nonzero((target.values < bounds[0]) | (target.values > bounds[1])):
        warn(
            f"{outside:,} measured values lie outside the bounds [{bounds[0]:g}, {bounds[1]:g}]. "
            "Predictions stay inside, but `complete` keeps what was measured."
        )


def _warn_of_counts(pending: Pending, target: Block | Entries) -> None:
    """A square source is spared: it is most often a network, whose hubs are what matters."""
    some_values = target.values.ravel()[:: target.values.size // _GLANCE + 1]
    is_square = pending.shape[0] == pending.shape[1]
    if not is_square and _transform.looks_like_counts(some_values) and pending.looks_like_counts():
        _transform.warn_of_counts("the data")


def _measured_shape(target: Block | Entries) -> tuple[int, int]:
    rows, cols = (int(np.count_nonzero(np.bincount(x))) for x in (target.rows, target.cols))
    return rows, cols


@serial_blas
def fit(
    source: Any,
    target: Any,
    *,
    method: str = "auto",
    rank: int | str = "auto",
    seed: int = 0,
    merge_repeats: str | None = None,
    bounds: Any = "auto",
    new: str | None = None,
    transform: str | None = None,
) -> Model:
    """Estimate the whole target from its measured part and the source.

    Parameters
    ----------
    source : matrix or Decomposition
        The complete matrix: an array, a memory map, a SciPy sparse matrix, a pandas, polars or
        Arrow table, an xarray DataArray, an AnnData, a Dask or Zarr array, or `Entries`. NaN marks
        a gap.
    target : matrix, Block or Entries
        What was measured. A labelled table may have any of the source's labels, in any order, and a
        repeated label is a replicate. An unlabelled array has the source's shape, with NaN where
        nothing was measured. With `new`, only the genes need to match.
    method : {"auto", "least_squares"}
        "auto" blends several regressions, tuned on held-out lines. "least_squares" is the paper's
        estimator.
    rank : int or "auto"
        The number of the source's components that least squares uses. "auto" is where the spectrum
        meets the noise.
    seed : int
        Of every random choice. The same input and seed give the same bits.
    merge_repeats : {"mean", "sum"}, optional
        How to merge source lines that share a label. Without it they are refused.
    bounds : "auto", None or (low, high)
        Limits on predictions and intervals, with None for an open end. "auto" gives the default
        method a floor of zero if no input is negative.
    new : {"rows", "cols"}, optional
        The axis of the source that holds samples, if the target's samples are new ones.
    transform : "log1p", optional
        For raw counts. The model works on log(1 + x), and results return to the input's scale.

    Returns
    -------
    Model
        The estimate, kept factored. `fit` warns if the source does not help.

    Examples
    --------
    >>> import crossfill as cf
    >>> mrna, protein = cf.datasets.cptac()
    >>> model = cf.fit(mrna, protein.iloc[:150, :48])
    >>> model.complete().shape
    (1500, 95)
    >>> panel = mrna.iloc[:100, 60:]  # New samples, measured on 100 genes.
    >>> cf.fit(mrna.iloc[:, :60], panel, new="cols").shape
    (1500, 35)
    """
    _checks.choice(method, "method", ["auto", "least_squares"])
    limits = _checked_bounds(bounds)
    axis = None if new is None else NEW.index(_checks.choice(new, "new", NEW))
    pending = Pending(
        source, rank, seed=seed, merge_repeats=merge_repeats, transform=transform, new=axis
    )
    inner_limits = _transform.logged_bounds(limits) if pending.logged else limits
    if axis is not None:
        return Model(fit_panel(pending, target, axis, method, inner_limits))
    given = read_target(target, pending.shape, pending.labels)
    if limits:
        _warn_of_breaches(given, limits)
    warn_of_spike(given.values, "the target")
    measured = _transform.logged_target(given) if pending.logged else given
    if method == "least_squares":
        plain = pending.as_given()
        return Model(Paired(method, plain, fit_paper(plain, measured, inner_limits), given))
    check_memory(pending.shape, _measured_shape(measured), count_measured(measured))
    _warn_of_counts(pending, given)
    prepared = pending.prepared()
    estimate = fit_default(prepared, Cells.of(measured), inner_limits, Settings())
    if estimate.validation and estimate.validation.source_helps is False:
        warn(no_help(estimate.validation.verdicts))
    return Model(Paired(method, prepared, estimate, given))


def complete(source: Any, target: Any, *, out: Any = None, **options: Any) -> Any:
    """The whole target: measured values are kept, and the rest are estimated.

    Parameters
    ----------
    source : matrix or Decomposition
        The complete matrix: an array, a memory map, a SciPy sparse matrix, a pandas, polars or
        Arrow table, an xarray DataArray, an AnnData, a Dask or Zarr array, or `Entries`. NaN marks
        a gap.
    target : matrix, Block or Entries
        What was measured. A labelled table may have any of the source's labels, in any order, and a
        repeated label is a replicate. An unlabelled array has the source's shape, with NaN where
        nothing was measured. With `new`, only the genes need to match.
    out : array, memory map or Zarr array, optional
        Where to write the result, a tile at a time. It may be float32 or float64.
    method : {"auto", "least_squares"}
        "auto" blends several regressions, tuned on held-out lines. "least_squares" is the paper's
        estimator.
    rank : int or "auto"
        The number of the source's components that least squares uses. "auto" is where the spectrum
        meets the noise.
    seed : int
        Of every random choice. The same input and seed give the same bits.
    merge_repeats : {"mean", "sum"}, optional
        How to merge source lines that share a label. Without it they are refused.
    bounds : "auto", None or (low, high)
        Limits on predictions and intervals, with None for an open end. "auto" gives the default
        method a floor of zero if no input is negative.
    new : {"rows", "cols"}, optional
        The axis of the source that holds samples, if the target's samples are new ones.
    transform : "log1p", optional
        For raw counts. The model works on log(1 + x), and results return to the input's scale.

    Returns
    -------
    matrix
        Of the source's kind: a DataFrame, an AnnData, a lazy Dask array or an array. With `out`, it
        is `out`.

    Examples
    --------
    >>> import crossfill as cf
    >>> mrna, protein = cf.datasets.cptac()
    >>> cf.complete(mrna, protein.iloc[:150, :48]).shape
    (1500, 95)
    """
    return fit(source, target, **options).complete(out=out)
