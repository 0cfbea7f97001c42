"""Makes blocks of results, a tile at a time."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from crossfill._core.checks import Array
from crossfill._core.errors import size_text
from crossfill._core.machine import require_memory
from crossfill._core.progress import progress
from crossfill._data.labels import Labels
from crossfill._output.checks import check_outputs, precision
from crossfill._output.lazy import lazy_results, store
from crossfill._output.painter import Painter
from crossfill._storage.base import spans

TILE, LONGEST = 1 << 22, 1 << 15  # Entries and columns of a tile.
LAZY_TILE = 4 * TILE  # Entries of a chunk of a lazy result.
_IN_PLACE_TILE = 16 * TILE  # One that needs no working copy has only to let progress show.
_STREAM = (
    "Stream it with out=, to a memory map (np.lib.format.open_memmap) or a Zarr array; or ask for "
    "fewer rows, or for single entries with predict_entries."
)


def _steps(
    shape: tuple[int, int], longest: tuple[int, int], entries: int, out: Any
) -> tuple[int, int]:
    """Returns a tile's height and width: whole chunks of the output, if it has them."""
    high, wide = getattr(out, "shards", None) or getattr(out, "chunks", None) or (1, 1)
    width = max(1, longest[1] // wide) * wide
    height = min(entries // max(1, min(width, shape[1])), longest[0])
    return max(1, height // high) * high, width


def _fill(painter: Painter, rows: Array, cols: Array, outs: Sequence[Any]) -> None:
    kind = outs[0].dtype if painter.in_place else np.float64
    direct = all(isinstance(out, np.ndarray) and out.dtype == kind for out in outs)
    entries = _IN_PLACE_TILE if direct and painter.in_place else TILE
    height, width = _steps((len(rows), len(cols)), painter.longest, entries, outs[0])
    with progress("Predicting", len(rows) * -(-len(cols) // width), "row") as advance:
        for across in spans(len(cols), width):
            col = painter.line_inputs(1, cols[across])
            for down in spans(len(rows), height):
                size = len(rows[down]), len(cols[across])
                tiles = [out[down, across] if direct else np.empty(size) for out in outs]
                block = painter.block(rows[down], cols[across])
                painter.tile_writer(painter.line_inputs(0, rows[down]), col, block, tiles)
                for out, tile in () if direct else zip(outs, tiles, strict=True):
                    out[down, across] = tile
                advance(size[0])


def render(
    painter: Painter,
    rows: Array,
    cols: Array,
    outs: Sequence[Any] | None,
    dtype: Any = None,
    labels: Labels | None = None,
) -> list[Any]:
    """Returns the painter's matrices, in `outs` or else in the source's kind of container.

    That has these `labels`, or else the painter's own.
    """
    shape = len(rows), len(cols)
    check_outputs(outs or (), shape, painter.inputs)
    dtype = precision(dtype, outs or ())
    for storage in painter.inputs:
        storage.check_workers()
    if all(shape) and (blocks := painter.lazy_blocks(rows, cols)) is not None:
        results = lazy_results(painter, blocks, rows, cols, dtype)
        if outs:
            return store(results, outs)
    elif outs:
        _fill(painter, rows, cols, outs)
        return list(outs)
    else:
        size = float(dtype.itemsize) * painter.count * shape[0] * shape[1]
        require_memory(size, f"a {size_text(shape)} result", _STREAM)
        results = [np.empty(shape, dtype) for _ in range(painter.count)]
        _fill(painter, rows, cols, results)
    return [(labels or painter.labels).wrap(x, rows, cols) for x in results]
