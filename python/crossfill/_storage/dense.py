"""An array or a memory map, read in place."""

from typing import Any

import numpy as np

from crossfill import _linalg
from crossfill._checks import Array
from crossfill._native import native
from crossfill._storage.base import Lines, Storage, Sweep, as_slice


class Dense(Storage):
    def __init__(self, array: Array) -> None:
        self.array, self.shape, self.dtype = array, array.shape, array.dtype

    def sweep(self, job: Sweep) -> tuple[Any, Any]:
        y, z = job.outputs(self.shape)
        a = self.array.T if job.turned else self.array
        native.dense_pass(a, job.x, y, z, job.factor, job.single)
        return y, z

    def energies(self, factor: float) -> tuple[Array, Array]:
        if abs(self.array.strides[0]) < abs(self.array.strides[1]):
            return native.dense_energies(self.array.T, factor)[::-1]
        return native.dense_energies(self.array, factor)

    def survey(self) -> tuple[float, int]:
        step = max(1, 2**22 // self.shape[1])
        slabs = [self.array[at : at + step] for at in range(0, self.shape[0], step)]
        return max(map(_linalg.peak, slabs)), sum(int(np.isnan(x).sum()) for x in slabs)

    def looks_incomplete(self) -> bool:
        return bool(
            np.isnan(self.array[:: self.shape[0] // 32 + 1, :: self.shape[1] // 32 + 1]).any()
        )

    def present(self, single: bool) -> tuple[Lines, Lines]:
        by_row, by_col = (
            Lines(*native.compress_present(a, single), a.shape[1])
            for a in (self.array, self.array.T)
        )
        return by_row, by_col

    def block(self, rows: Array, cols: Array) -> Array:
        i, j = as_slice(rows), as_slice(cols)
        return self.array[i, j] if slice in (type(i), type(j)) else self.array[np.ix_(rows, cols)]

    def entries(self, rows: Array, cols: Array) -> Array:
        return self.array[rows, cols].astype(np.float64, copy=False)
