"""Defines what every stored source can do."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import add
from typing import Any

import numpy as np

from crossfill._core import linalg
from crossfill._core.checks import Array
from crossfill._native import native
from crossfill._storage.totals import LineTotals, Totals

_SQUARABLE = 1e100  # Within this factor of 1, sums of squares neither overflow nor vanish.
STRIPE_ENTRIES = 1 << 24  # Enough to repay a read, and little beside a machine's memory.


@dataclass(frozen=True)
class Sweep:
    """Describes one pass: Y = A X, then Z = Aᵀ(factor · Y).

    A is the source, or its transpose if `turned`.
    """

    x: Array
    turned: bool
    factor: float = 1.0
    single: bool = False  # Whether the arithmetic may be float32.
    want_y: bool = False
    want_z: bool = True

    def outputs(self, shape: tuple[int, int]) -> tuple[Any, Any]:
        rows, cols = shape[::-1] if self.turned else shape
        width = self.x.shape[1]
        return (
            np.empty((rows, width)) if self.want_y else None,
            np.zeros((cols, width)) if self.want_z else None,
        )


@dataclass(frozen=True)
class Lines:
    """Holds compressed rows, or columns. Line k has the entries from starts[k] to starts[k + 1]."""

    starts: Array
    members: Array
    values: Array
    length: int
    weights: Array | None = None

    @classmethod
    def of(cls, matrix: Any) -> "Lines":
        """Returns the rows of a SciPy CSR array, without a copy."""
        return cls(matrix.indptr, matrix.indices, matrix.data, matrix.shape[1])

    def owners(self, entries: Array) -> Array:
        return np.searchsorted(self.starts, entries, side="right") - 1

    def to_scipy(self) -> Any:
        from scipy.sparse import csr_array

        return csr_array(
            (self.values, self.members, self.starts), (len(self.starts) - 1, self.length)
        )

    def transposed(self) -> "Lines":
        weights = self.weights
        if weights is not None:
            weights = Lines(**native.transpose(replace(self, values=weights))).values
        return Lines(**native.transpose(self), weights=weights)

    def take(self, kept: Array) -> "Lines":
        starts = self.starts - np.searchsorted(np.flatnonzero(~kept), self.starts)
        weights = None if self.weights is None else self.weights[kept]
        return Lines(starts, self.members[kept], self.values[kept], self.length, weights)


class Storage(ABC):
    shape: tuple[int, int]
    dtype: np.dtype[Any]
    lazy: Any = None  # The Dask array, if results should be lazy.
    # Whether a pass costs in proportion to its width, so that many narrow ones are cheaper.
    favours_narrow_passes = False
    original: "Storage | None" = None  # What this was made from, which no output may overwrite.

    @property
    @abstractmethod
    def held(self) -> Any:
        """Returns the array, or the other source, that holds the values."""

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"original": None}

    @abstractmethod
    def sweep(self, job: Sweep) -> tuple[Any, Any]:
        """Returns the pass's (Y, Z), with None for one that is not wanted."""

    def repeated_sweep(self, turned: bool) -> Callable[[Sweep], tuple[Any, Any]]:
        """Returns a `sweep` for many passes that are `turned` so, which may hold a copy."""
        return self.sweep

    @abstractmethod
    def line_totals(self, factor: float) -> tuple[LineTotals, LineTotals]:
        """Returns the totals of the rows and of the columns, with the squares of factor · entry."""

    @cached_property
    def totals(self) -> Totals:
        found = Totals(self.line_totals(1.0), 1.0)
        if found.peak in (0, np.inf) or 1 / _SQUARABLE < found.peak < _SQUARABLE:
            return found
        unit = max(linalg.power_of_two(found.peak), np.finfo(float).tiny)
        return Totals(self.line_totals(1 / unit), unit)

    @abstractmethod
    def stripes(self, axis: int) -> Iterator["Storage"]:
        """Yields parts in memory, each with some whole lines of this axis."""

    def sum_by(self, axis: int, function: Callable[["Storage", Any], Any], argument: Any) -> Any:
        """Returns the sum of function(stripe, argument) over the stripes, in a fixed order."""
        return reduce(add, (function(stripe, argument) for stripe in self.stripes(axis)))

    @abstractmethod
    def block(self, rows: Array, cols: Array) -> Array:
        """Returns these rows × columns in any real type, perhaps as a view. NaN is missing."""

    @abstractmethod
    def entries(self, rows: Array, cols: Array) -> Array:
        """Returns the entries at these positions, as a new float64 vector. NaN is missing."""

    def check_workers(self) -> None:  # noqa: B027
        """Refuses to go on if a cluster's workers would read other values than this process."""

    def looks_incomplete(self) -> bool:
        """Says whether gaps are known or seen at a glance. Otherwise the first pass finds them."""
        return False

    @abstractmethod
    def present(self, single: bool) -> tuple[Lines, Lines]:
        """Returns copies of the entries that are not missing, by row and by column."""


def clipped(values: Any, low: float, high: float) -> Any:
    """Returns an array or a sparse matrix clipped to [low, high]. A sparse matrix's zeros stay."""
    if (low, high) == (-np.inf, np.inf):
        return values
    if not hasattr(values, "tocoo"):
        return np.clip(values, np.float64(low), np.float64(high))
    values = values.tocsr(copy=True)
    values.data = clipped(values.data, low, high)
    return values


def spans(length: int, step: int) -> Iterator[slice]:
    return (slice(at, min(at + step, length)) for at in range(0, length, step))


def as_slice(positions: Array) -> Array | slice:
    """Returns consecutive positions as a slice, which needs no copy, and others as they are."""
    if len(positions) and (positions[1:] - positions[:-1] == 1).all():
        return slice(int(positions[0]), int(positions[-1]) + 1)
    return positions
