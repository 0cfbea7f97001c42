"""From a factored estimate to blocks of numbers: in memory, streamed, or lazy."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from crossfill import _checks, _linalg
from crossfill._checks import Array
from crossfill._errors import InputError, size_text
from crossfill._fitting.surface import SourceTerm, Surface
from crossfill._inputs.containers import Entries
from crossfill._inputs.labels import plain_matrix
from crossfill._machine import require_memory
from crossfill._progress import progress
from crossfill._runtime import num_threads, threads
from crossfill._spectral.decomposition import Decomposition
from crossfill._storage.base import as_slice, spans

_TILE, _WIDEST = 1 << 22, 1 << 15  # Entries and columns of a tile.
_STREAM = (
    "Stream it with out=, to a memory map (np.lib.format.open_memmap) or a Zarr array; or ask for "
    "fewer rows, or for single entries with predict_entries."
)

# Turns a tile of the estimate, with its rows and columns, into a tile of one result.
Finish: TypeAlias = Callable[[Array, Array, Array], Array]


@dataclass
class _Edge:
    """All that a tile needs to know about its rows, or its columns."""

    lines: Array
    factor: Array
    source_term: Array | None
    filler: Array | None  # The factor that fills the source's gaps.


def _edge(parts: Decomposition, surface: Surface, axis: int, lines: Array) -> _Edge:
    term, at = surface.source_term, as_slice(lines)
    filler = (
        parts._bases[axis][at] * (1 if axis else parts._values) if term and parts._empty else None
    )
    return _Edge(
        lines,
        surface.factor(axis, lines),
        (term.rows, term.cols)[axis][at] if term else None,
        filler,
    )


def _paint(
    row: _Edge, col: _Edge, source: Any, shape: tuple[float, float], out: Array | None
) -> Array:
    out = _linalg.outer(row.factor, col.factor, out)
    if row.source_term is not None and col.source_term is not None:
        if row.filler is not None and col.filler is not None:
            source = _linalg.fill_gaps(source, row.filler, col.filler)
        SourceTerm(row.source_term, col.source_term, *shape).add_to(out, source)
    return out


def _shape(surface: Surface) -> tuple[float, float]:
    term = surface.source_term
    return (term.deviation, term.bend) if term else (1.0, 0.0)


@dataclass
class KeepMeasured:
    """For tiles of consecutive rows and columns."""

    cells: Entries  # Distinct, in row-major order.

    def __call__(self, tile: Array, rows: Array, cols: Array) -> Array:
        span = slice(*np.searchsorted(self.cells.rows, [rows[0], rows[-1] + 1]))
        i, j = self.cells.rows[span] - rows[0], self.cells.cols[span] - cols[0]
        inside = (j >= 0) & (j < len(cols))
        tile[i[inside], j[inside]] = self.cells.values[span][inside]
        return tile


@dataclass
class Bound:
    intervals: Any
    level: float
    sign: int

    def __call__(self, tile: Array, rows: Array, cols: Array) -> Array:
        return tile + self.sign * self.intervals.half_widths(rows, cols, self.level)


def _check_output(out: Any, shape: tuple[int, int], parts: Decomposition) -> None:
    if isinstance(out, np.ndarray):
        _checks.output(out, shape, np.float64, np.float32)
        source = getattr(parts._source, "array", None)
        same_file = getattr(out, "filename", 0) == getattr(
            getattr(source, "base", 0), "filename", 1
        )
        if isinstance(source, np.ndarray) and (same_file or np.may_share_memory(out, source)):
            raise InputError("out is the source, which the prediction reads.")
    elif not all(hasattr(out, name) for name in ("shape", "dtype", "__setitem__")):
        raise InputError(
            f"out must be an array, a memory map or a Zarr array, not {type(out).__name__}."
        )
    elif tuple(out.shape) != shape or out.dtype.kind != "f":
        raise InputError(
            f"out must be {size_text(shape)} floats, not {size_text(out.shape)} {out.dtype}."
        )


def _steps(shape: tuple[int, int], out: Any) -> tuple[int, int]:
    """A tile's height and width: whole chunks of the output, if it has them."""
    high, wide = getattr(out, "shards", None) or getattr(out, "chunks", None) or (1, 1)
    width = max(1, _WIDEST // wide) * wide
    return max(1, _TILE // max(1, min(width, shape[1])) // high) * high, width


def is_one_tile(parts: Decomposition) -> bool:
    m, n = parts.shape
    return m * n <= _TILE and not (parts._source and parts._source.lazy is not None)


def render(
    parts: Decomposition,
    surface: Surface,
    rows: Array,
    cols: Array,
    finishes: Sequence[Finish | None],
    outs: Sequence[Any] | None,
) -> list[Any]:
    """One matrix for each finish: written to `outs`, or else of the source's own kind."""
    shape, storage = (len(rows), len(cols)), parts._source
    for out in outs or ():
        _check_output(out, shape, parts)
    if storage and storage.lazy is not None and all(shape):
        results = [_lazy(parts, surface, storage.lazy, rows, cols, finish) for finish in finishes]
        return (
            _store(results, outs) if outs else [parts._labels.wrap(x, rows, cols) for x in results]
        )
    if not outs:
        require_memory(
            8.0 * len(finishes) * shape[0] * shape[1], f"a {size_text(shape)} result", _STREAM
        )
    results = list(outs or (np.empty(shape) for _ in finishes))
    first = results[0]
    direct = len(results) == 1 and isinstance(first, np.ndarray) and first.dtype == np.float64
    height, width = _steps(shape, first)
    with progress("Predicting", shape[0] * -(-shape[1] // width), "row") as advance:
        for across in spans(shape[1], width):
            col = _edge(parts, surface, 1, cols[across])
            for down in spans(shape[0], height):
                row = _edge(parts, surface, 0, rows[down])
                source = (
                    storage.block(row.lines, col.lines) if storage and surface.source_term else None
                )
                tile = _paint(
                    row, col, source, _shape(surface), first[down, across] if direct else None
                )
                for finish, out in zip(finishes, results, strict=True):
                    finished = finish(tile, row.lines, col.lines) if finish else tile
                    if not direct:
                        out[down, across] = finished
                advance(len(row.lines))
    return results if outs else [parts._labels.wrap(x, rows, cols) for x in results]


def _lazy_tile(
    source: Any, rows: Array, cols: Array, shape: tuple[float, float], finish: Array
) -> Array:
    row, col = rows[0], cols[0]
    with threads(1):
        block = None if row.source_term is None else plain_matrix(source, "the source")
        tile = _paint(row, col, block, shape, None)
        return finish[0](tile, row.lines, col.lines) if finish[0] else tile


def _lazy(
    parts: Decomposition,
    surface: Surface,
    array: Any,
    rows: Array,
    cols: Array,
    finish: Finish | None,
) -> Any:
    """Each task gets its chunk of the source, and the factors of its own rows and columns."""
    import dask.array as da

    def pieces(items: Sequence[Any]) -> Any:
        boxed = np.empty(len(items), object)
        boxed[:] = items
        return da.from_array(boxed, chunks=1, name=False)

    source = array[as_slice(rows)][:, as_slice(cols)]
    by_row, by_col = (
        pieces(
            [
                _edge(parts, surface, axis, x)
                for x in np.split(lines, np.cumsum(source.chunks[axis])[:-1])
            ]
        )
        for axis, lines in enumerate((rows, cols))
    )
    if not surface.source_term:  # Then the source need not be read.
        source = da.broadcast_to(np.float64(0), source.shape, chunks=source.chunks)
    operands = (
        source,
        "ij",
        by_row,
        "i",
        by_col,
        "j",
        _shape(surface),
        None,
        pieces([finish]),
        "k",
    )
    chunks = dict(zip("ij", source.chunks, strict=True))
    options = {"align_arrays": False, "concatenate": True, "meta": np.empty((0, 0))}
    return da.blockwise(_lazy_tile, "ij", *operands, adjust_chunks=chunks, **options)


def _store(results: list[Any], outs: Sequence[Any]) -> list[Any]:
    for result, out in zip(results, outs, strict=True):
        if hasattr(out, "store_path") and type(out.store).__name__ != "MemoryStore":
            # Workers write to a Zarr store themselves, each to whole chunks.
            unit = out.shards or out.chunks
            chunks = tuple(
                max(1, own // step) * step for own, step in zip(result.chunksize, unit, strict=True)
            )
            result.rechunk(chunks).store(out, lock=False)
            continue
        # Anything else exists only in this process, so a few stripes at a time come here.
        edges, group = np.cumsum((0, *result.chunks[0])), 2 * num_threads()
        for k in range(0, len(edges) - 1, group):
            stripe = slice(edges[k], edges[min(k + group, len(edges) - 1)])
            out[stripe] = result[stripe].compute()
    return list(outs)
