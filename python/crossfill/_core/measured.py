"""Defines `Block` and `Entries`, the two ways to give measurements by position."""

from copy import copy
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from crossfill._core import checks
from crossfill._core.checks import Array
from crossfill._core.errors import InputError, size_text
from crossfill._core.links import Link

LONGEST_AXIS = 2**31 - 1


def _values(values: ArrayLike, ndim: int) -> Array:
    return checks.finite(checks.floating(values, "values", ndim), "values", allow_nan=True)


class Block:
    """Measurements at the crossings of some rows and columns, given by position.

    Parameters
    ----------
    values : matrix
        values[a, b] measures entry (rows[a], cols[b]). NaN is a gap.
    rows : sequence of int
        Positions of rows. A repeat is a replicate.
    cols : sequence of int
        Positions of columns. A repeat is a replicate.

    Examples
    --------
    >>> import crossfill as cf
    >>> cf.Block([[1.5, 2.0]], rows=[7], cols=[0, 3])
    <crossfill.Block: 1×2>
    """

    __module__ = "crossfill"

    def __init__(self, values: ArrayLike, rows: ArrayLike, cols: ArrayLike) -> None:
        self.values = _values(values, 2)
        self.rows = checks.indices(rows, "rows")
        self.cols = checks.indices(cols, "cols")
        if self.values.shape != (named := (len(self.rows), len(self.cols))):
            raise InputError(
                f"values is {size_text(self.values.shape)}, but rows and cols name a "
                f"{size_text(named)} block."
            )

    def __repr__(self) -> str:
        return f"<crossfill.Block: {size_text(self.values.shape)}>"


class Entries:
    """Scattered measurements, given by position. As a source, what is not listed is missing.

    Parameters
    ----------
    rows : sequence of int
        The row of each entry.
    cols : sequence of int
        The column of each entry.
    values : sequence of float
        The measurements. A repeat is a replicate, and NaN is a gap.
    weights : sequence of float, optional
        Precisions: 2 counts like the mean of two measurements, and 0 like none.
    shape : (int, int), optional
        That of the whole matrix.

    Examples
    --------
    >>> import crossfill as cf
    >>> cf.Entries([0, 4], [1, 1], [2.5, 3.0], shape=(6, 2))
    <crossfill.Entries: 2 of 6×2>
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
        self.rows = checks.indices(rows, "rows")
        self.cols = checks.indices(cols, "cols")
        self.values = _values(values, 1)
        self.weights = checks.weights(weights)
        checks.same_length(rows=self.rows, cols=self.cols, values=self.values, weights=self.weights)
        self.shape = None if shape is None else checked_shape(shape)
        if self.shape:
            checks.positions(self.rows, self.shape[0], "row", "rows")
            checks.positions(self.cols, self.shape[1], "column", "cols")

    def __repr__(self) -> str:
        within = f" of {size_text(self.shape)}" if self.shape else ""
        return f"<crossfill.Entries: {len(self.values):,}{within}>"


def checked_shape(shape: Any) -> tuple[int, int]:
    if not isinstance(shape, tuple | list | np.ndarray) or len(shape) != 2:
        raise InputError(f"shape must be (rows, columns), not {shape!r}.")
    m, n = (checks.integer(length, "each side of a matrix", 1, LONGEST_AXIS) for length in shape)
    return m, n


def count_measured(target: Block | Entries) -> int:
    return target.values.size - int(np.count_nonzero(np.isnan(target.values)))


def without_gaps(target: Block | Entries) -> Block | Entries:
    """Returns a complete block as it is, and any other target as `Entries`."""
    complete = isinstance(target, Block) and count_measured(target) == target.values.size
    return target if complete else as_entries(target)


def as_entries(target: Block | Entries) -> Entries:
    """Returns the same measurements as `Entries`, without gaps or zero weights."""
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
    """Returns each entry once, in row-major order, with its replicates' mean and total weight."""
    width = int(entries.cols.max(initial=0)) + 1
    keys = entries.rows.astype(np.int64) * width + entries.cols.astype(np.int64)
    if (keys[1:] > keys[:-1]).all():
        return entries
    keys, where = np.unique(keys, return_inverse=True)
    weights = np.ones(len(where)) if entries.weights is None else entries.weights
    totals = np.bincount(where, weights)
    means = np.bincount(where, weights / totals[where] * entries.values)
    return Entries(keys // width, keys % width, means, totals)


def linked(target: Block | Entries, link: Link) -> Block | Entries:
    """Returns the same measurements, on the link's scale."""
    found = copy(target)
    found.values = link.forward(target.values)
    return found
