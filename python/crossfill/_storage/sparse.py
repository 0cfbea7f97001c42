"""Reads compressed matrices, in which an absent entry is either zero or missing."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from crossfill._core import checks
from crossfill._core.checks import Array
from crossfill._core.errors import InputError
from crossfill._core.links import Link
from crossfill._core.measured import Entries, checked_shape
from crossfill._native import native
from crossfill._storage.base import STRIPE_ENTRIES, Lines, Storage, Sweep, clipped, spans
from crossfill._storage.dense import dense_stripes
from crossfill._storage.totals import LineTotals, by_axis

_MOST_STRIPES = 16  # Cutting across the compressed lines reads all of them for each stripe.
# A packed copy takes about 8 bytes an entry. The limits are fixed, and not set by the free memory,
# so that a result's bits do not depend on it. A smaller matrix would not repay the packing.
_FEWEST_PACKED, _MOST_PACKED = 1 << 16, 1 << 25
_LEAST_PACKED_DENSITY = 0.015  # Below this, a run of the copy is more often empty than full.


class Sparse(Storage):
    absent = 0.0
    favours_narrow_passes = True

    def __init__(self, lines: Lines, by_rows: bool = True) -> None:
        self.lines, self.by_rows, self.dtype = lines, by_rows, lines.values.dtype
        count = len(lines.starts) - 1
        self.shape = (count, lines.length) if by_rows else (lines.length, count)

    @classmethod
    def of(cls, matrix: Any) -> "Sparse":
        """Returns a SciPy matrix's storage. CSR and CSC are read in place; others are copied."""
        shape = checked_shape(matrix.shape)
        checks.real_dtype(matrix.dtype, "the source")
        if matrix.format == "coo":  # SciPy trusts these when it converts.
            checks.positions(matrix.row, shape[0], "row", "the sparse source")
            checks.positions(matrix.col, shape[1], "column", "the sparse source")
            checks.same_length(row=matrix.row, col=matrix.col, data=matrix.data)
            if matrix.dtype.kind in "iu" and matrix.dtype.itemsize < 4:
                matrix = type(matrix)(
                    (matrix.data.astype(np.int32), (matrix.row, matrix.col)), shape
                )
        if matrix.format not in ("csr", "csc"):
            matrix = matrix.tocsr()
        count, length = shape if matrix.format == "csr" else shape[::-1]
        starts, members = (
            checks.indices(x, "a sparse index") for x in (matrix.indptr, matrix.indices)
        )
        values = checks.numeric(matrix.data, "the source", 1)
        sound = len(starts) == count + 1 and starts[0] == 0 and (starts[1:] >= starts[:-1]).all()
        if not (sound and starts[-1] <= min(len(members), len(values))):
            raise InputError("the sparse source's index pointer does not match its entries.")
        lines = Lines(starts, members[: starts[-1]], values[: starts[-1]], length)
        if values.dtype == bool and not native.is_canonical(lines):
            summed = cls(lines).canonical  # A repeated True is still one.
            lines = replace(summed, values=summed.values > 0)
        return cls(lines, matrix.format == "csr")

    @property
    def held(self) -> Any:
        return self.lines.values

    @cached_property
    def canonical(self) -> Lines:
        """Returns the lines sorted and with repeats summed, copied only if they are not so yet."""
        if native.is_canonical(self.lines):
            return self.lines
        lines = replace(self.lines, weights=None)
        if max(self.shape) <= len(lines.values) < 2**31:
            # Transposing twice sorts the lines, in a third of the time that comparisons take.
            lines = lines.transposed().transposed()
            lines = replace(lines, starts=lines.starts.astype(np.int32))
        else:
            lines = replace(lines, starts=lines.starts.copy(), members=lines.members.copy())
        matrix = replace(lines, values=lines.values.astype(np.float64)).to_scipy()
        matrix.sum_duplicates()
        return Lines.of(matrix)

    @cached_property
    def _cuts(self) -> Array:
        """Returns where each task of a pass across the compressed lines starts in each of them."""
        return native.sparse_cuts(self.canonical)

    def sweep(self, job: Sweep) -> tuple[Any, Any]:
        y, z = job.outputs(self.shape)
        along = self.by_rows != job.turned
        lines, cuts = (self.lines, None) if along else (self.canonical, self._cuts)
        native.sparse_pass(
            lines, cuts=cuts, x=job.x, y=y, z=z, factor=job.factor, single=job.single
        )
        return y, z

    def repeated_sweep(self, turned: bool) -> Callable[[Sweep], tuple[Any, Any]]:
        """Returns a `sweep` whose passes in single precision read a packed copy, if that pays.

        It pays only across the compressed lines. A pass along them is nearly as fast in place.
        """
        along, entries = self.by_rows != turned, len(self.lines.values)
        fewest = max(_FEWEST_PACKED, _LEAST_PACKED_DENSITY * self.shape[0] * self.shape[1])
        if along or not fewest <= entries <= _MOST_PACKED:
            return self.sweep
        packed = native.sparse_pack(self.canonical)

        def sweep(job: Sweep) -> tuple[Any, Any]:
            if not job.single:
                return self.sweep(job)
            y, z = job.outputs(self.shape)
            native.packed_pass(packed, x=job.x, y=y, z=z, factor=job.factor)
            return y, z

        return sweep

    def line_totals(self, factor: float) -> tuple[LineTotals, LineTotals]:
        lines = self.canonical
        axes = by_axis(**native.sparse_totals(lines, factor=factor))
        gaps: Any = 0, 0
        if axes[0].counts.sum() < len(lines.values):
            gaps = self._gaps()
        if self.absent == 0:
            for totals, across, missing in zip(axes, axes[::-1], gaps, strict=True):
                has_zero = totals.counts + missing < len(across.counts)
                np.minimum(totals.lows, 0, out=totals.lows, where=has_zero)
                np.maximum(totals.highs, 0, out=totals.highs, where=has_zero)
                totals.counts[:] = len(across.counts) - missing
        return axes if self.by_rows else axes[::-1]

    def _gaps(self) -> tuple[Array, Array]:
        """Returns how many NaN each compressed line stores, and each line across."""
        raise InputError(
            "the sparse matrix stores NaN. Its absent entries are zeros, so it cannot have "
            "gaps: give an incomplete one as cf.Entries, or as an array with NaN."
        )

    def edited(self, rows: Array, cols: Array, low: float, high: float) -> Storage:
        lines, members = (rows, cols) if self.by_rows else (cols, rows)
        whole = self.canonical
        places = replace(whole, values=np.arange(len(whole.values))).to_scipy()[lines][:, members]
        values = clipped(whole.values[places.data], low, high)
        weights = None if whole.weights is None else whole.weights[places.data]
        kept = Lines(places.indptr, places.indices, values, len(members), weights)
        return type(self)(kept, self.by_rows)

    def linked(self, link: Link) -> "Sparse":
        lines = self.canonical
        return type(self)(replace(lines, values=link.forward(lines.values)), self.by_rows)

    def along(self, axis: int) -> Lines:
        """Returns the matrix compressed along this axis's lines, copied only if it is not yet."""
        return self.canonical if self.by_rows == (axis == 0) else self.canonical.transposed()

    def stripes(self, axis: int) -> Iterator[Storage]:
        count = min(len(self.lines.values) // STRIPE_ENTRIES + 1, _MOST_STRIPES)
        if count == 1 or self.by_rows == (axis == 0):
            yield self
            return
        whole = self.canonical.to_scipy()
        for span in spans(self.shape[axis], -(-self.shape[axis] // count)):
            part = whole[:, span]
            yield Sparse(Lines(part.indptr, part.indices, part.data, part.shape[1]), self.by_rows)

    def present(self, single: bool) -> tuple[Lines, Lines]:
        lines = replace(self.lines, values=self.lines.values.copy())
        return lines, lines.transposed()

    def entries(self, rows: Array, cols: Array) -> Array:
        lines, members = (rows, cols) if self.by_rows else (cols, rows)
        return native.sparse_lookup(self.canonical, lines, members, absent=self.absent)

    def block(self, rows: Array, cols: Array) -> Array:
        lines, members = (rows, cols) if self.by_rows else (cols, rows)
        found = native.sparse_block(self.canonical, lines, members, absent=self.absent)
        return found if self.by_rows else found.T


class Gapped(Sparse):
    """Holds measurements of counts, in which an absent entry is zero and a stored NaN is a gap."""

    def _gaps(self) -> tuple[Array, Array]:
        lines = self.canonical
        gaps = np.flatnonzero(np.isnan(lines.values))
        along = np.bincount(lines.owners(gaps), minlength=len(lines.starts) - 1)
        return along, np.bincount(lines.members[gaps], minlength=lines.length)


class Scattered(Sparse):
    """Holds `Entries` as a source, in which whatever is not listed is missing."""

    absent = np.nan

    @classmethod
    def from_entries(cls, observed: Entries, shape: tuple[int, int]) -> "Scattered":
        """Returns the storage of entries that are distinct and in row-major order."""
        starts = np.append(
            0, np.cumsum(np.bincount(observed.rows.astype(np.int64), minlength=shape[0]))
        )
        weights = None if observed.weights is None else observed.weights / observed.weights.mean()
        return cls(
            Lines(starts, observed.cols.astype(np.int32), observed.values, shape[1], weights)
        )

    def stripes(self, axis: int) -> Iterator[Storage]:
        return dense_stripes(self, axis)  # Dense ones, which can show the gaps.

    def looks_incomplete(self) -> bool:
        return len(self.lines.values) < self.shape[0] * self.shape[1]
