"""Paints the tiles of a linear model of new samples."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from crossfill._core.checks import Array
from crossfill._data.labels import Labels
from crossfill._data.panel import Measurements, on_panel
from crossfill._native import native
from crossfill._output.tiles import LAZY_TILE
from crossfill._panel.linear.predictor import Decoder, Predictor
from crossfill._storage.base import STRIPE_ENTRIES, as_slice


@dataclass(frozen=True)
class IntervalWidths:
    """Holds the half-widths of intervals, as sections × genes, and how gaps widen them.

    A sample that lacks a share g of the panel has them times √(1 + g² × growth). The first gaps
    cost little, since the other genes tell much the same.
    """

    halves: Array
    growth: Array


@dataclass(frozen=True)
class _TileGenes:
    decoder: Decoder
    measured: Array  # Which of these genes are in the panel,
    slots: Array  # and where.
    widths: IntervalWidths | None


@dataclass(frozen=True)
class LinearTileWriter:
    predictor: Predictor  # Without its decoder's genes, of which each tile brings its own.
    slots: Array  # Which gene of the panel each column of the measurements is.
    axis: int  # Of the samples.
    keep_measured: bool

    def __call__(self, row: Any, col: Any, block: Any, outs: Sequence[Array]) -> None:
        sections, genes = (col, row) if self.axis else (row, col)
        outs = [out.T for out in outs] if self.axis else outs
        doubles = [out if out.dtype == np.float64 else np.empty(out.shape) for out in outs]
        size = len(self.predictor.reader.centres)
        self._paint(
            on_panel(block.T if self.axis else block, self.slots, size), sections, genes, doubles
        )
        for out, found in zip(outs, doubles, strict=True):
            if found is not out:
                out[:] = found

    def _paint(self, given: Array, sections: Array, genes: _TileGenes, outs: list[Array]) -> None:
        predictor, bounds = self.predictor, genes.decoder.bounds
        values, measured = predictor.reader.read(given, sections), as_slice(genes.measured)
        genes.decoder.decode(predictor.scores(values), outs[0])
        is_all_kept = self.keep_measured and values.gaps is None
        if len(genes.slots) and not (is_all_kept or predictor.decodes_panel):
            outs[0][:, measured] = values.from_the_others(genes.slots, bounds)
        if widths := genes.widths:
            half = widths.halves[sections] if len(widths.halves) > 1 else widths.halves
            if values.gaps is not None:
                half = half * np.sqrt(1 + np.outer(values.gaps.mean(axis=1) ** 2, widths.growth))
            np.add(outs[0], half, out=outs[1])
            np.subtract(outs[0], half, out=outs[0])
        for out in outs:
            if widths:
                np.clip(out, *bounds, out=out)
            predictor.reader.link.inverse(out)
        if self.keep_measured and len(genes.slots):
            kept = given[:, as_slice(genes.slots)]
            native.keep_measured(values=kept, places=genes.measured, out=outs[0])


@dataclass(frozen=True)
class LinearPainter:
    predictor: Predictor
    measurements: Measurements
    labels: Labels
    axis: int
    keep_measured: bool
    widths: IntervalWidths | None = None
    in_place: bool = True

    @property
    def tile_writer(self) -> LinearTileWriter:
        predictor = replace(self.predictor, decoder=self.predictor.decoder.of(slice(0)))
        return LinearTileWriter(predictor, self.measurements.slots, self.axis, self.keep_measured)

    @property
    def count(self) -> int:
        return 2 if self.widths else 1

    @property
    def inputs(self) -> list[Any]:
        return [self.measurements.storage]

    @property
    def longest(self) -> tuple[int, int]:
        """Returns the size of a tile. It has all the genes, so that a sample is encoded once."""
        genes = len(self.predictor.decoder.centres)
        samples = max(1, 2 * STRIPE_ENTRIES // (genes + len(self.measurements.panel)))
        return (genes, samples) if self.axis else (samples, genes)

    def line_inputs(self, axis: int, lines: Array) -> _TileGenes | Array:
        if axis == self.axis:
            return self.measurements.sections.codes[lines]
        panel, at, widths = self.measurements.panel, as_slice(lines), self.widths
        slots = np.full(len(self.predictor.decoder.centres), -1)
        slots[panel] = np.arange(len(panel))
        measured = np.flatnonzero(slots[at] >= 0)
        widths = widths and IntervalWidths(widths.halves[:, at], widths.growth[at])
        return _TileGenes(self.predictor.decoder.of(at), measured, slots[at][measured], widths)

    def block(self, rows: Array, cols: Array) -> Array:
        found = self.measurements.block(cols if self.axis else rows)
        return found.T if self.axis else found

    def lazy_blocks(self, rows: Array, cols: Array) -> Any:
        samples, genes = (cols, rows) if self.axis else (rows, cols)
        found = self.measurements.lazy_block(samples, max(1, LAZY_TILE // len(genes)))
        return found.T if self.axis and found is not None else found
