"""Predicts single entries from a factored estimate."""

from collections.abc import Iterator

import numpy as np

from crossfill._core.checks import Array
from crossfill._core.progress import progress
from crossfill._source.source import Source
from crossfill._stats.surface import Surface
from crossfill._storage.base import spans
from crossfill._storage.dense import Dense
from crossfill._storage.tiled import Tiled

_BATCH, _GROUPED = 1 << 20, 1 << 23  # Entries computed together, and put in order together.
_CACHED_LINES = 1 << 18  # Up to about this many lines, the factors stay in cache in any order.


def _by_stripe(lines: Array, length: int) -> Iterator[Array]:
    """Yields batches of entries, ordered by which 256th of the axis their line is in."""
    shift = max(0, (length - 1).bit_length() - 8)
    for span in spans(len(lines), _GROUPED):
        order = np.argsort((lines[span] >> shift).astype(np.uint8), kind="stable")
        order += span.start
        yield from (order[batch] for batch in spans(len(order), _BATCH))


def _batches(source: Source, surface: Surface, rows: Array, cols: Array) -> Iterator[slice | Array]:
    if isinstance(source.storage, Tiled):  # Each batch reads it again, so they are far larger.
        return spans(len(rows), 16 * _BATCH)
    length = max(source.shape)
    # The order pays when lines recur, and each brings several factors and a line of the source.
    if surface.source_term and len(rows) > length > _CACHED_LINES:
        return _by_stripe(rows if length == source.shape[0] else cols, length)
    return spans(len(rows), _BATCH)


def predict(source: Source, surface: Surface, rows: Array, cols: Array) -> Array:
    storage, reads = source.storage, surface.source_term is not None
    # The kernel reads an array in memory by itself. Any other source is looked up first.
    matrix = storage.array if isinstance(storage, Dense) and not source.spectrum.gaps else None
    if len(rows) <= _GROUPED and (matrix is not None or not reads):
        return surface.entries(matrix, rows, cols)
    out = np.empty(len(rows))
    with progress("Predicting", len(rows), "entry") as advance:
        for batch in _batches(source, surface, rows, cols):
            i, j = rows[batch], cols[batch]
            entries = source.entries(i, j) if reads and matrix is None else matrix
            out[batch] = surface.entries(entries, i, j)
            advance(len(i))
    return out
