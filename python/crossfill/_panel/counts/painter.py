"""Paints the tiles of a model of counts."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from crossfill._core.checks import UNBOUNDED, Array, Range
from crossfill._data.labels import Labels
from crossfill._data.panel import Measurements, on_panel
from crossfill._native import native
from crossfill._output.tiles import LAZY_TILE, LONGEST
from crossfill._panel.counts.decoder import Decoder
from crossfill._panel.counts.errors import intervals
from crossfill._storage.base import STRIPE_ENTRIES, Lines, as_slice
from crossfill._storage.compressed import without_zeros


@dataclass(frozen=True)
class CellScores:
    """Holds each cell's scores, its size and its section."""

    scores: Array
    sizes: Array
    sections: Array

    def of(self, samples: Array | slice) -> "CellScores":
        return CellScores(self.scores[samples], self.sizes[samples], self.sections[samples])


@dataclass(frozen=True)
class MeanCounts:
    """Stands for the matrix of size × abundance × rate, held within the bounds."""

    samples: CellScores
    decoder: Decoder
    abundances: Array  # Sections × genes.
    bounds: Range

    def of(self, samples: Array | slice, genes: Array | slice) -> "MeanCounts":
        decoder, abundances = self.decoder.of(genes), self.abundances[:, genes]
        return MeanCounts(self.samples.of(samples), decoder, abundances, self.bounds)

    def array(self) -> Array:
        out = np.empty((len(self.samples.sizes), self.abundances.shape[1]), np.float32)
        native.paint_counts(self, measured=None, columns=None, out=out)
        return out


@dataclass(frozen=True)
class IntervalTables:
    """Holds what intervals need, as sections × genes."""

    level: float
    dispersions: Array
    factors: Array  # By which an abundance may be wrong.


@dataclass(frozen=True)
class _TileGenes:
    decoder: Decoder
    abundances: Array
    columns: Array  # Where each gene of the panel is among these, or −1.
    intervals: IntervalTables | None


@dataclass(frozen=True)
class CountTileWriter:
    slots: Array  # Which gene of the panel each column of the measurements is.
    axis: int  # Of the samples.
    bounds: Range
    keep_measured: bool

    def __call__(self, row: Any, col: Any, block: Any, outs: Sequence[Array]) -> None:
        cells, genes = (col, row) if self.axis else (row, col)
        outs = [out.T for out in outs] if self.axis else outs
        if self.keep_measured and isinstance(block, np.ndarray):  # As Dask gives it.
            block = without_zeros(
                on_panel(block.T if self.axis else block, self.slots, len(genes.columns))
            )
        native.paint_counts(
            MeanCounts(cells, genes.decoder, genes.abundances, self.bounds),
            measured=Lines.of(block) if self.keep_measured else None,
            columns=genes.columns,
            out=outs[0],
        )
        if tables := genes.intervals:
            intervals(
                outs[0], outs[1], tables.dispersions, tables.factors, cells.sections, tables.level
            )
            for out in outs if self.bounds != UNBOUNDED else ():
                np.clip(out, *self.bounds, out=out)


@dataclass(frozen=True)
class CountPainter:
    tile_writer: CountTileWriter
    means: MeanCounts
    measurements: Measurements
    labels: Labels
    intervals: IntervalTables | None = None
    in_place: bool = True

    @property
    def count(self) -> int:
        return 2 if self.intervals else 1

    @property
    def inputs(self) -> list[Any]:
        return [self.measurements.storage]

    @property
    def longest(self) -> tuple[int, int]:
        samples = max(1, STRIPE_ENTRIES // len(self.measurements.panel))
        return (LONGEST, min(samples, LONGEST)) if self.tile_writer.axis else (samples, LONGEST)

    def line_inputs(self, axis: int, lines: Array) -> CellScores | _TileGenes:
        at, means, tables = as_slice(lines), self.means, self.intervals
        if axis == self.tile_writer.axis:
            return means.samples.of(at)
        columns = np.full(means.abundances.shape[1], -1)
        columns[lines] = np.arange(len(lines))
        return _TileGenes(
            decoder=means.decoder.of(at),
            abundances=means.abundances[:, at],
            columns=columns[self.measurements.panel],
            intervals=tables
            and IntervalTables(tables.level, tables.dispersions[:, at], tables.factors[:, at]),
        )

    def block(self, rows: Array, cols: Array) -> Any:
        if not self.tile_writer.keep_measured:
            return None
        return self.measurements.compressed(cols if self.tile_writer.axis else rows)

    def lazy_blocks(self, rows: Array, cols: Array) -> Any:
        samples, genes = (cols, rows) if self.tile_writer.axis else (rows, cols)
        found = self.measurements.lazy_block(samples, max(1, LAZY_TILE // len(genes)))
        return found.T if self.tile_writer.axis and found is not None else found
