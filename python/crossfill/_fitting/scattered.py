"""From a factored estimate to single entries."""

from collections.abc import Iterator

import numpy as np

from crossfill._checks import Array
from crossfill._fitting.surface import Surface
from crossfill._progress import progress
from crossfill._spectral.decomposition import Decomposition
from crossfill._storage.base import spans
from crossfill._storage.tiled import Tiled

_BATCH, _GROUPED = 1 << 20, 1 << 23  # Entries computed together, and put in order together.
_CACHED_LINES = 1 << 18  # Up to about this many lines, the factors stay in cache in any order.


def _by_stripe(lines: Array, length: int) -> Iterator[Array]:
    """Batches of entries, ordered by which 256th of the axis their line is in."""
    shift = max(0, (length - 1).bit_length() - 8)
    for span in spans(len(lines), _GROUPED):
        order = np.argsort((lines[span] >> shift).astype(np.uint8), kind="stable")
        order += span.start
        yield from (order[batch] for batch in spans(len(order), _BATCH))


def _batches(
    parts: Decomposition, surface: Surface, rows: Array, cols: Array
) -> Iterator[slice | Array]:
    if isinstance(parts._source, Tiled):  # Each batch reads it again, so they are far larger.
        return spans(len(rows), 16 * _BATCH)
    length = max(parts.shape)
    # The order pays when lines recur, and each brings several factors and a line of the source.
    if surface.source_term and len(rows) > length > _CACHED_LINES:
        return _by_stripe(rows if length == parts.shape[0] else cols, length)
    return spans(len(rows), _BATCH)


def predict(parts: Decomposition, surface: Surface, rows: Array, cols: Array) -> Array:
    out = np.empty(len(rows))
    with progress("Predicting", len(rows), "entry") as advance:
        for batch in _batches(parts, surface, rows, cols):
            i, j = rows[batch], cols[batch]
            source = parts._source_entries(i, j) if surface.source_term else None
            out[batch] = surface.entries(i, j, source)
            advance(len(i))
    return out
