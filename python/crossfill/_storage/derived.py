"""Presents a source through a link, in other units, or clipped and with some lines left out."""

from dataclasses import replace
from typing import Any

import numpy as np

from crossfill._core.checks import Array
from crossfill._core.links import IDENTITY, Link
from crossfill._core.machine import require_memory
from crossfill._storage.base import STRIPE_ENTRIES, Storage, clipped
from crossfill._storage.cluster import Cluster
from crossfill._storage.dense import Dense
from crossfill._storage.sparse import Sparse
from crossfill._storage.tiled import Sliced, Striped


class ClippedSubmatrix(Striped):
    """Reads some lines of another source and clips them, so that it is never copied whole."""

    def __init__(self, whole: Storage, rows: Array, cols: Array, low: float, high: float) -> None:
        super().__init__((len(rows), len(cols)), whole.dtype, getattr(whole, "by_rows", True))
        self.whole, self.rows, self.cols, self.limits = whole, rows, cols, (low, high)

    @property
    def held(self) -> Any:
        return self.whole

    def stripe(self, rows: slice, cols: slice) -> Any:
        return clipped(self.whole.block(self.rows[rows], self.cols[cols]), *self.limits)


class DividedLines(Striped):
    """Reads another source with each line of one axis over its unit."""

    def __init__(self, whole: Storage, axis: int, units: Array) -> None:
        super().__init__(whole.shape, np.dtype(float), getattr(whole, "by_rows", True))
        self.whole, self.axis, self.units = whole, axis, units

    @property
    def held(self) -> Any:
        return self.whole

    def stripe(self, rows: slice, cols: slice) -> Any:
        block = self.whole.block(np.arange(self.shape[0])[rows], np.arange(self.shape[1])[cols])
        return block / (self.units[cols] if self.axis else self.units[rows, None])


def divided(storage: Storage, axis: int, units: Array) -> Storage:
    """Returns the storage with each line of this axis over its unit. Only a small one is copied."""
    if isinstance(storage, Sparse):
        lines = storage.canonical
        is_along = storage.by_rows == (axis == 0)
        own = np.repeat(units, np.diff(lines.starts)) if is_along else units[lines.members]
        return type(storage)(replace(lines, values=lines.values / own), storage.by_rows)
    found = DividedLines(storage, axis, units)
    if storage.shape[0] * storage.shape[1] > STRIPE_ENTRIES:
        return found
    return Dense(found.stripe(slice(None), slice(None)))


def edited(storage: Storage, rows: Array, cols: Array, low: float, high: float) -> Storage:
    """Returns these rows and columns, which ascend, with the values clipped to [low, high]."""
    if isinstance(storage, Sparse | Cluster):
        return storage.edited(rows, cols, low, high)
    return ClippedSubmatrix(storage, rows, cols, low, high)


def linked(storage: Storage, link: Link) -> Storage:
    """Returns the storage with the link applied to each value.

    A sparse matrix stays sparse, and one on disk stays there.
    """
    if link == IDENTITY:
        return storage
    found: Storage
    if isinstance(storage, Sparse | Cluster | Sliced):
        found = storage.linked(link)
    elif isinstance(storage.held.base, np.memmap):
        found = Sliced(storage.held, storage.held.flags.c_contiguous, link)
    else:
        require_memory(8.0 * storage.held.size, "the logarithms of the source")
        found = Dense(link.forward(storage.held))
    found.original = storage
    return found
