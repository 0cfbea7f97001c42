"""Reads Dask and Zarr sources. The native kernels run on each chunk, wherever it is."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from crossfill._core.checks import Array
from crossfill._core.errors import InputError, optional
from crossfill._core.links import Link
from crossfill._core.machine import require_memory
from crossfill._core.runtime import num_threads, threads
from crossfill._storage.base import Storage, as_slice, clipped
from crossfill._storage.stores import check_readable, current_client, holders, lazy_zarr, shipped
from crossfill._storage.tiled import Call, Tiled, add, in_memory

_STRIPE_BYTES = 128 << 20  # The most that chunks are merged to, so that a tile holds whole lines.
_SMALL_BYTES = 16 << 20  # Below this, a task costs more to schedule than to run.
_FAN_IN = 4


class _Opaque:
    """Keeps Dask from taking an argument apart, so that it is one piece of data in the graph."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _on_tile(tile: Any, function: Any, argument: _Opaque) -> Any:
    with threads(1):  # Dask already runs a task on each core.
        return function(in_memory(tile), argument.value)


def _merged(sizes: Sequence[int], least: float) -> tuple[int, ...]:
    merged = [0]
    for size in sizes:
        if merged[-1] >= least and size:
            merged.append(0)
        merged[-1] += size
    return tuple(merged)


def _retiled(array: Any) -> Any:
    """Returns the array with neighbouring chunks joined. None is split, so nothing is shuffled."""
    long = int(array.shape[1] > array.shape[0])
    chunks, item = list(array.chunks), array.dtype.itemsize
    whole = max(chunks[long]) * array.shape[1 - long] * item <= _STRIPE_BYTES
    least = np.inf if whole else _SMALL_BYTES / item / max(chunks[long])
    chunks[1 - long] = _merged(chunks[1 - long], least)
    least = min(_SMALL_BYTES / item / max(chunks[1 - long]), array.shape[long] / 8)
    chunks[long] = _merged(chunks[long], least)
    return array.rechunk(tuple(chunks))


class Cluster(Tiled):
    def __init__(self, source: Any) -> None:
        da = optional("dask.array", "dask")
        array = source if isinstance(source, da.Array) else lazy_zarr(source)
        self.lazy = self.array = _retiled(array)
        self.shape, self.dtype = array.shape, array.dtype
        rows, cols = (np.cumsum((0, *sizes)) for sizes in self.array.chunks)
        self.edges = rows, cols
        self.checked: str | None = None  # The client whose workers are known to see the stores.

    @property
    def held(self) -> Any:
        return self.array

    def __reduce__(self) -> Any:
        """Pickles the values of an open HDF5 file, since the file itself cannot be pickled."""
        if not any(hasattr(holder, "file") for holder in holders(self.array)):
            return Cluster, (self.array,)
        require_memory(float(self.array.nbytes), "pickling the source")
        return in_memory, (self.array.compute(scheduler="threads"),)

    def check_workers(self) -> None:
        if (client := current_client()) and client.id != self.checked:
            check_readable(self.array, client)
            self.checked = client.id

    def edited(self, rows: Array, cols: Array, low: float, high: float) -> Storage:
        chosen = self.array[as_slice(rows)][:, as_slice(cols)]
        return Cluster(chosen.map_blocks(clipped, low, high, meta=chosen._meta))

    def linked(self, link: Link) -> Storage:
        return Cluster(self.array.map_blocks(link.forward, meta=self.array._meta.astype(float)))

    def sum_by(self, axis: int, function: Callable[[Storage, Any], Any], argument: Any) -> Any:
        array = self.array
        if array.numblocks[1 - axis] > 1:
            step = max(1, _STRIPE_BYTES // array.dtype.itemsize // self.shape[1 - axis])
            array = array.rechunk({axis: min(step, max(array.chunks[axis])), 1 - axis: -1})
        places = [(0, k) if axis else (k, 0) for k in range(array.numblocks[axis])]
        return self._sums(array, [[(place, function, argument) for place in places]])[0]

    def sums(self, groups: Sequence[Sequence[Call]]) -> list[Any]:
        return self._sums(self.array, groups)

    def _sums(self, array: Any, groups: Sequence[Sequence[Call]]) -> list[Any]:
        import dask

        self.check_workers()
        tiles, run, total = array.to_delayed(), dask.delayed(_on_tile), dask.delayed(add)
        arguments = {id(call[2]): _Opaque(call[2]) for group in groups for call in group}
        shared = dict(zip(arguments, shipped(list(arguments.values())), strict=True))
        roots = []
        for group in groups:
            partial_sums = []
            for place, function, argument in group:
                partial_sums.append(run(tiles[place], function, shared[id(argument)]))
            while len(partial_sums) > 1:
                partial_sums = [
                    total(*partial_sums[k : k + _FAN_IN])
                    for k in range(0, len(partial_sums), _FAN_IN)
                ]
            roots.append(partial_sums[0])
        is_chosen = current_client() or dask.config.get("num_workers", None)
        return list(dask.compute(*roots, **({} if is_chosen else {"num_workers": num_threads()})))


def known_shape(source: Any) -> tuple[int, ...]:
    if np.isnan(source.shape).any():
        raise InputError(
            "the Dask source's shape is unknown. Call its compute_chunk_sizes() first."
        )
    return tuple(source.shape)
