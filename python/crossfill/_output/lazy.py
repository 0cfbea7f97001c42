"""Results as Dask arrays."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from crossfill._checks import Array
from crossfill._inputs.containers import plain_matrix
from crossfill._output.painter import Painter
from crossfill._runtime import num_threads, threads
from crossfill._storage.base import as_slice
from crossfill._storage.stores import anchored, is_zarr_array, shipped, workers_can_write


def _tiles(source: Any, rows: Array, cols: Array, brush: Array, count: int, reads: bool) -> Array:
    """A tile of each result, stacked."""
    out = np.empty((count, *source.shape))
    if out.size:
        with threads(1):  # Dask already runs a task on each core.
            brush[0](
                rows[0], cols[0], plain_matrix(source, "the source") if reads else None, list(out)
            )
    return out


def _pieces(items: Sequence[Any]) -> Any:
    import dask.array as da

    boxes = [np.fromiter([item], object) for item in items]
    return da.concatenate([da.from_delayed(x, (1,), meta=boxes[0][:0]) for x in shipped(boxes)])


def lazy_results(painter: Painter, array: Any, rows: Array, cols: Array) -> list[Any]:
    """Each task gets its chunk of the source, and the edges of its own rows and columns."""
    import dask.array as da

    source = array[as_slice(rows)][:, as_slice(cols)]
    by_row, by_col = (
        _pieces(
            [painter.edge(axis, x) for x in np.split(lines, np.cumsum(source.chunks[axis])[:-1])]
        )
        for axis, lines in enumerate((rows, cols))
    )
    if not painter.reads_storage:
        source = da.broadcast_to(np.float64(0), source.shape, chunks=source.chunks)
    stacked = da.blockwise(
        _tiles,
        "rij",
        *(source, "ij", by_row, "i", by_col, "j", _pieces([painter.brush]), "k"),
        count=painter.count,
        reads=painter.reads_storage,
        new_axes={"r": painter.count},
        adjust_chunks=dict(zip("ij", source.chunks, strict=True)),
        align_arrays=False,
        concatenate=True,
        meta=np.empty((0, 0, 0)),
    )
    return [stacked[k] for k in range(painter.count)]


def store(results: list[Any], outs: Sequence[Any]) -> list[Any]:
    for result, out in zip(results, outs, strict=True):
        if is_zarr_array(out) and workers_can_write(shared := anchored(out)):
            # Workers write to a Zarr store themselves, each to whole chunks.
            unit = out.shards or out.chunks
            chunks = tuple(
                max(1, own // step) * step for own, step in zip(result.chunksize, unit, strict=True)
            )
            result.rechunk(chunks).store(shared, lock=False)
            continue
        # Anything else may exist only for this process, so a few stripes at a time come here.
        edges, group = np.cumsum((0, *result.chunks[0])), 2 * num_threads()
        for k in range(0, len(edges) - 1, group):
            stripe = slice(edges[k], edges[min(k + group, len(edges) - 1)])
            out[stripe] = result[stripe].compute()
    return list(outs)
