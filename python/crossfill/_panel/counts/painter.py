"""How the tiles of a model of counts are made."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from crossfill._core.checks import UNBOUNDED, Array, Range
from crossfill._data.labels import Labels
from crossfill._data.panel import Measurements, arranged
from crossfill._native import native
from crossfill._output.tiles import LAZY_TILE, LONGEST
from crossfill._panel.counts.decoder import Decoder
from crossfill._panel.counts.errors import intervals
from crossfill._panel.counts.groups import for_kernel
from crossfill._storage.base import STRIPE_ENTRIES, as_slice
from crossfill._storage.compressed import without_zeros


@dataclass(frozen=True)
class Samples:
    scores: Array
    sizes: Array
    sections: Array

    def of(self, samples: Array | slice) -> "Samples":
        return Samples(self.scores[samples], self.sizes[samples], self.sections[samples])


@dataclass(frozen=True)
class Genes:
    decoder: Decoder
    levels: Array  # Sections × genes.
    columns: Array  # Where each gene of the panel is among these, or −1.
    spread: Array | None = None  # Each gene's dispersion, and the doubt of its level.


def for_painting(
    samples: Samples, decoder: Decoder, levels: Array, bounds: Range
) -> tuple[Any, ...]:
    return samples.scores, samples.sizes, samples.sections, decoder.native, levels, bounds


@dataclass(frozen=True)
class TileWriter:
    slots: Array  # Which gene of the panel each column of the measurements is.
    axis: int  # Of the samples.
    bounds: Range
    keep_measured: bool
    level: float | None  # Of intervals.

    def __call__(self, row: Any, col: Any, block: Any, outs: Sequence[Array]) -> None:
        samples, genes = (col, row) if self.axis else (row, col)
        outs = [out.T for out in outs] if self.axis else outs
        kept = None
        if self.keep_measured:
            if isinstance(block, np.ndarray):  # As Dask gives it.
                block = arranged(block.T if self.axis else block, self.slots, len(genes.columns))
                block = without_zeros(block)
            kept = for_kernel(block), genes.columns
        means = for_painting(samples, genes.decoder, genes.levels, self.bounds)
        native.paint_counts(means, kept, outs[0])
        if self.level is not None:
            intervals(outs[0], outs[1], genes.spread[0], genes.spread[1], self.level)
            for out in outs if self.bounds != UNBOUNDED else ():
                np.clip(out, *self.bounds, out=out)


@dataclass(frozen=True)
class CountPainter:
    tile_writer: TileWriter
    samples: Samples
    decoder: Decoder
    levels: Array
    spread: Array | None
    measurements: Measurements
    labels: Labels
    in_place: bool = True

    @property
    def count(self) -> int:
        return 1 if self.tile_writer.level is None else 2

    @property
    def inputs(self) -> list[Any]:
        return [self.measurements.storage]

    @property
    def longest(self) -> tuple[int, int]:
        samples = max(1, STRIPE_ENTRIES // len(self.measurements.panel))
        return (LONGEST, samples) if self.tile_writer.axis else (samples, LONGEST)

    def line_inputs(self, axis: int, lines: Array) -> Samples | Genes:
        at = as_slice(lines)
        if axis == self.tile_writer.axis:
            return self.samples.of(at)
        columns = np.full(self.levels.shape[1], -1)
        columns[lines] = np.arange(len(lines))
        spread = None if self.spread is None else self.spread[:, at]
        return Genes(
            self.decoder.of(at), self.levels[:, at], columns[self.measurements.panel], spread
        )

    def block(self, rows: Array, cols: Array) -> Any:
        if not self.tile_writer.keep_measured:
            return None
        return self.measurements.compressed(cols if self.tile_writer.axis else rows)

    def lazy_blocks(self, rows: Array, cols: Array) -> Any:
        samples, genes = (cols, rows) if self.tile_writer.axis else (rows, cols)
        found = self.measurements.lazy_block(samples, max(1, LAZY_TILE // len(genes)))
        return found.T if self.tile_writer.axis and found is not None else found
