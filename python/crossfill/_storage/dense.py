"""An array or a memory map, read in place."""

from typing import Any

import numpy as np

from crossfill import _transform
from crossfill._checks import Array
from crossfill._machine import require_memory
from crossfill._native import native
from crossfill._storage.base import Lines, Storage, Sweep, as_slice


class Dense(Storage):
    def __init__(self, array: Array) -> None:
        self.array, self.shape, self.dtype = array, array.shape, array.dtype

    @property
    def held(self) -> Any:
        return self.array

    def sweep(self, job: Sweep) -> tuple[Any, Any]:
        y, z = job.outputs(self.shape)
        a = self.array.T if job.turned else self.array
        native.dense_pass(a, job.x, y, z, job.factor, job.single)
        return y, z

    def line_totals(self, factor: float) -> tuple[Array, Array]:
        if abs(self.array.strides[0]) < abs(self.array.strides[1]):
            return native.dense_totals(self.array.T, factor)[::-1]
        return native.dense_totals(self.array, factor)

    def edited(self, rows: Array, cols: Array, low: float, high: float) -> Storage:
        from crossfill._storage.tiled import Edited  # Its tiles are of this class.

        return Edited(self, rows, cols, low, high)

    def logged(self) -> Storage:
        from crossfill._storage.tiled import Sliced

        if isinstance(self.array.base, np.memmap):
            return Sliced(self.array, self.array.flags.c_contiguous, is_logged=True)
        require_memory(8.0 * self.array.size, "the logarithms of the source")
        return Dense(_transform.log1p(self.array))

    def looks_incomplete(self) -> bool:
        return bool(
            np.isnan(self.array[:: self.shape[0] // 32 + 1, :: self.shape[1] // 32 + 1]).any()
        )

    def present(self, single: bool) -> tuple[Lines, Lines]:
        is_turned = abs(self.array.strides[0]) < abs(self.array.strides[1])
        array = self.array.T if is_turned else self.array
        lines = Lines(*native.compress_present(array, single), array.shape[1])
        return (lines.transposed(), lines) if is_turned else (lines, lines.transposed())

    def block(self, rows: Array, cols: Array) -> Array:
        i, j = as_slice(rows), as_slice(cols)
        if isinstance(i, slice) and not isinstance(j, slice) and self.array.flags.c_contiguous:
            return self.array[i].take(j, axis=1)  # Several times as fast as indexing.
        return self.array[i, j] if slice in (type(i), type(j)) else self.array[np.ix_(rows, cols)]

    def entries(self, rows: Array, cols: Array) -> Array:
        return self.array[rows, cols].astype(np.float64, copy=False)
