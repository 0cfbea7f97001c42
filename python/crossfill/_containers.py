"""Measurements given by position."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from crossfill import _checks
from crossfill._checks import Array
from crossfill._errors import InputError, size_text

LONGEST_AXIS = 2**31 - 1


def _values(values: ArrayLike, ndim: int) -> Array:
    return _checks.finite(_checks.floating(values, "values", ndim), "values", allow_nan=True)


class Block:
    """values[a, b] measures entry (rows[a], cols[b]). Repeats are replicates; NaN is a gap."""

    __module__ = "crossfill"

    def __init__(self, values: ArrayLike, rows: ArrayLike, cols: ArrayLike) -> None:
        self.values = _values(values, 2)
        self.rows = _checks.indices(rows, "rows")
        self.cols = _checks.indices(cols, "cols")
        if self.values.shape != (named := (len(self.rows), len(self.cols))):
            raise InputError(
                f"values is {size_text(self.values.shape)}, but rows and cols name a "
                f"{size_text(named)} block."
            )

    def __repr__(self) -> str:
        return f"<crossfill.Block: {size_text(self.values.shape)}>"


class Entries:
    """values[k] measures entry (rows[k], cols[k]). Repeats are replicates; NaN is a gap.

    A weight is a precision: 2 counts like the mean of two measurements, and 0 like none. `shape`
    is the whole matrix's.
    """

    __module__ = "crossfill"

    def __init__(
        self,
        rows: ArrayLike,
        cols: ArrayLike,
        values: ArrayLike,
        weights: ArrayLike | None = None,
        shape: tuple[int, int] | None = None,
    ) -> None:
        self.rows = _checks.indices(rows, "rows")
        self.cols = _checks.indices(cols, "cols")
        self.values = _values(values, 1)
        self.weights = _checks.weights(weights)
        _checks.same_length(
            rows=self.rows, cols=self.cols, values=self.values, weights=self.weights
        )
        self.shape = None if shape is None else checked_shape(shape)
        if self.shape:
            _checks.positions(self.rows, self.shape[0], "row", "rows")
            _checks.positions(self.cols, self.shape[1], "column", "cols")

    def __repr__(self) -> str:
        within = f" of {size_text(self.shape)}" if self.shape else ""
        return f"<crossfill.Entries: {len(self.values):,}{within}>"


def checked_shape(shape: Any) -> tuple[int, int]:
    if not isinstance(shape, tuple | list | np.ndarray) or len(shape) != 2:
        raise InputError(f"shape must be (rows, columns), not {shape!r}.")
    m, n = (_checks.integer(length, "each side of a matrix", 1, LONGEST_AXIS) for length in shape)
    return m, n


def count_measured(target: Block | Entries) -> int:
    return target.values.size - int(np.count_nonzero(np.isnan(target.values)))


def without_gaps(target: Block | Entries) -> Block | Entries:
    """A complete block as it is, and anything else as a list."""
    complete = isinstance(target, Block) and count_measured(target) == target.values.size
    return target if complete else as_entries(target)


def as_entries(target: Block | Entries) -> Entries:
    """The same measurements as a list, without gaps or zero weights."""
    if isinstance(target, Block):
        a, b = np.nonzero(~np.isnan(target.values))
        return Entries(target.rows[a], target.cols[b], target.values[a, b])
    keep = ~np.isnan(target.values)
    if target.weights is not None:
        keep &= target.weights > 0
    if keep.all():
        return target
    weights = None if target.weights is None else target.weights[keep]
    return Entries(target.rows[keep], target.cols[keep], target.values[keep], weights)


def averaged(entries: Entries) -> Entries:
    """Each entry once, in row-major order: its replicates' mean, with their summed weight."""
    width = int(entries.cols.max(initial=0)) + 1
    keys = entries.rows.astype(np.int64) * width + entries.cols.astype(np.int64)
    if (keys[1:] > keys[:-1]).all():
        return entries
    keys, where = np.unique(keys, return_inverse=True)
    weights = np.ones(len(where)) if entries.weights is None else entries.weights
    totals = np.bincount(where, weights)
    means = np.bincount(where, weights / totals[where] * entries.values)
    return Entries(keys // width, keys % width, means, totals)
