"""Finds where data is kept, and so whether two paths, arrays or stores are the same data."""

import mmap
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from crossfill._core.errors import optional
from crossfill._storage.base import Storage
from crossfill._storage.stores import holders, is_zarr_array, local_folder

_MOST_WORK = 100_000  # Of the exact test for shared memory. Past it, touching ranges count.


@dataclass(frozen=True)
class OnDisk:
    """Names a file or a folder, or a part of a file by its bytes or its HDF5 address."""

    path: Path
    part: range | int | None = None
    is_private: bool = False  # A map that reads the file, but whose writes never reach it.


@dataclass(frozen=True)
class InStore:
    """Names an array of a Zarr store that is not a folder."""

    store: Any
    path: str


def _mapped(array: Any) -> Iterator[OnDisk]:
    """Yields the bytes of a file that an array is a view of."""
    root = array
    while isinstance(root.base, np.ndarray):
        root = root.base
    if isinstance(root.base, mmap.mmap) and getattr(root, "filename", None):
        reach = [
            step * (length - 1) for step, length in zip(array.strides, array.shape, strict=True)
        ]
        first = root.offset + array.ctypes.data - root.ctypes.data
        low, high = sum(x for x in reach if x < 0), sum(x for x in reach if x > 0)
        reached = range(first + low, first + high + array.itemsize)
        yield OnDisk(Path(root.filename), reached, root.mode == "c")


def places(data: Any) -> Iterator[Any]:
    """Yields each array in memory, `OnDisk` and `InStore` that holds some of a path or a matrix."""
    if isinstance(data, Path):
        yield OnDisk(data)
    elif isinstance(data, Storage):
        for part in (data.held, data.original):
            yield from places(part)
    elif isinstance(data, np.ndarray):
        yield data
        yield from _mapped(data)
    elif is_zarr_array(data):
        folder = local_folder(data)
        yield OnDisk(folder) if folder else InStore(data.store, data.path)
    elif hasattr(data, "to_memory") and hasattr(data, "group"):  # A sparse matrix on disk.
        yield from places(data.group["data"])
    elif hasattr(data, "file") and hasattr(data, "name"):  # HDF5.
        yield OnDisk(
            Path(data.file.filename), optional("h5py", "formats").h5o.get_info(data.id).addr
        )
    elif hasattr(data, "__dask_graph__"):
        for holder in holders(data):
            yield from places(holder)


def _same_on_disk(a: OnDisk, b: OnDisk) -> bool:
    if a.is_private:
        return False
    first, second = a.path.resolve(), b.path.resolve()
    if first != second and not (first.exists() and second.exists() and first.samefile(second)):
        return first.is_relative_to(second) or second.is_relative_to(first)
    if isinstance(a.part, range) and isinstance(b.part, range):
        return a.part.start < b.part.stop and b.part.start < a.part.stop
    return a.part == b.part or not (isinstance(a.part, int) and isinstance(b.part, int))


def _same_store(a: Any, b: Any) -> bool:
    """Says whether two Zarr stores are one.

    Stores in memory are equal if their contents are, so those are compared by identity.
    """
    if hasattr(a, "_store_dict") or hasattr(b, "_store_dict"):
        return getattr(a, "_store_dict", a) is getattr(b, "_store_dict", b)
    return str(a) == str(b)


def _same(a: Any, b: Any) -> bool:
    if isinstance(a, np.ndarray) and isinstance(b, np.ndarray):
        try:
            return np.shares_memory(a, b, max_work=_MOST_WORK)  # type: ignore[arg-type]
        except np.exceptions.TooHardError:
            return True
    if isinstance(a, InStore) and isinstance(b, InStore):
        return a.path == b.path and _same_store(a.store, b.store)
    return isinstance(a, OnDisk) and isinstance(b, OnDisk) and _same_on_disk(a, b)


def overlap(a: Any, b: Any) -> bool:
    """Says whether writing to the first could change the second."""
    theirs = list(places(b))
    return a is b or any(_same(x, y) for x in places(a) for y in theirs)
