"""Makes results as Dask arrays."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from crossfill._core.checks import Array
from crossfill._core.runtime import num_threads, threads
from crossfill._data.containers import plain_matrix
from crossfill._output.painter import Painter
from crossfill._storage.stores import anchored, is_zarr_array, shipped, workers_can_write


def _tiles(
    block: Any, rows: Array, cols: Array, tile_writer: Array, count: int, kind: Any
) -> Array:
    """Returns a tile of each result, stacked."""
    (height, row), (width, col) = rows[0], cols[0]
    out = np.empty((count, height, width))
    if out.size:
        with threads(1):  # Dask already runs a task on each core.
            tile_writer[0](row, col, plain_matrix(block, "the input"), list(out))
    return out.astype(kind, copy=False)


def _pieces(items: Sequence[Any]) -> Any:
    import dask.array as da

    boxes = [np.fromiter([item], object) for item in items]
    return da.concatenate([da.from_delayed(x, (1,), meta=boxes[0][:0]) for x in shipped(boxes)])


def _line_inputs(painter: Painter, axis: int, lines: Array, sizes: Sequence[int]) -> Any:
    parts = np.split(lines, np.cumsum(sizes)[:-1])
    return _pieces([(len(part), painter.line_inputs(axis, part)) for part in parts])


def lazy_results(painter: Painter, blocks: Any, rows: Array, cols: Array, dtype: Any) -> list[Any]:
    """Returns the painter's matrices as Dask arrays.

    Each task gets its chunk of the input, and the `line_inputs` of its own rows and columns.
    """
    import dask.array as da

    # Along an axis that is not cut, a block may have another length than its tile.
    heights, widths = (
        sizes if len(sizes) > 1 else (len(lines),)
        for sizes, lines in zip(blocks.chunks, (rows, cols), strict=True)
    )
    stacked = da.blockwise(
        _tiles,
        "rij",
        *(blocks, "ij"),
        *(_line_inputs(painter, 0, rows, heights), "i"),
        *(_line_inputs(painter, 1, cols, widths), "j"),
        *(_pieces([painter.tile_writer]), "k"),
        count=painter.count,
        kind=dtype,
        new_axes={"r": painter.count},
        adjust_chunks={"i": heights, "j": widths},
        align_arrays=False,
        concatenate=True,
        meta=np.empty((0, 0, 0), dtype),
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
