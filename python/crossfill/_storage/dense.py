"""Reads an array or a memory map in place."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from crossfill._core.checks import Array
from crossfill._native import native
from crossfill._storage.base import STRIPE_ENTRIES, Lines, Storage, Sweep, as_slice, spans
from crossfill._storage.totals import LineTotals, by_axis

_LONG_ROW = 64  # Rows of this many entries are gathered faster on threads than by indexing.


class Dense(Storage):
    def __init__(self, array: Array) -> None:
        self.array, self.shape, self.dtype = array, array.shape, array.dtype

    @property
    def held(self) -> Any:
        return self.array

    def sweep(self, job: Sweep) -> tuple[Any, Any]:
        y, z = job.outputs(self.shape)
        a = self.array.T if job.turned else self.array
        native.dense_pass(a, x=job.x, y=y, z=z, factor=job.factor, single=job.single)
        return y, z

    def line_totals(self, factor: float) -> tuple[LineTotals, LineTotals]:
        if abs(self.array.strides[0]) < abs(self.array.strides[1]):
            return by_axis(**native.dense_totals(self.array.T, factor=factor))[::-1]
        return by_axis(**native.dense_totals(self.array, factor=factor))

    def stripes(self, axis: int) -> Iterator[Storage]:
        return dense_stripes(self, axis)

    def looks_incomplete(self) -> bool:
        return bool(
            np.isnan(self.array[:: self.shape[0] // 32 + 1, :: self.shape[1] // 32 + 1]).any()
        )

    def present(self, single: bool) -> tuple[Lines, Lines]:
        is_turned = abs(self.array.strides[0]) < abs(self.array.strides[1])
        array = self.array.T if is_turned else self.array
        lines = Lines(**native.compress_present(array, single=single))
        return (lines.transposed(), lines) if is_turned else (lines, lines.transposed())

    def block(self, rows: Array, cols: Array) -> Array:
        i, j = as_slice(rows), as_slice(cols)
        if isinstance(i, slice) and not isinstance(j, slice) and self.array.flags.c_contiguous:
            return self.array[i].take(j, axis=1)  # Several times as fast as indexing.
        is_wide = (
            len(cols) >= _LONG_ROW and self.dtype == np.float64 and self.array.flags.c_contiguous
        )
        if is_wide and isinstance(j, slice) and not isinstance(i, slice):
            found = np.empty((len(rows), len(cols)))
            native.gather_rows(self.array[:, j], rows=rows, factors=None, out=found)
            return found
        return self.array[i, j] if slice in (type(i), type(j)) else self.array[np.ix_(rows, cols)]

    def entries(self, rows: Array, cols: Array) -> Array:
        return self.array[rows, cols].astype(np.float64, copy=False)


def dense_stripes(storage: Storage, axis: int) -> Iterator[Storage]:
    """Yields dense stripes of any storage, read through its blocks."""
    lines, across = np.arange(storage.shape[axis]), np.arange(storage.shape[1 - axis])
    for span in spans(len(lines), max(1, STRIPE_ENTRIES // len(across))):
        yield Dense(
            storage.block(across, lines[span]) if axis else storage.block(lines[span], across)
        )
