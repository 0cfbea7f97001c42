"""How the tiles of a panel model's results are made."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from crossfill._core.checks import Array
from crossfill._data.labels import Labels
from crossfill._data.panel import Measurements, arranged
from crossfill._output.tiles import LAZY_TILE, TILE
from crossfill._panel.linear.predictor import Adjustment, Predictor
from crossfill._stats.surface import Surface
from crossfill._storage.base import as_slice


@dataclass(frozen=True)
class Samples:
    values: Array  # As measured.
    z: Array
    scores: Array

    @classmethod
    def of(cls, values: Array, predictor: Predictor, adjustment: Adjustment | None) -> "Samples":
        z = predictor.standardised(values, adjustment)
        return cls(values, z, predictor.scores(z))


@dataclass(frozen=True)
class Genes:
    right: Array
    measured: Array  # Which of these genes are in the panel,
    slots: Array  # and where.
    half_widths: Array | None  # And below them, how each grows when a sample has no values.


@dataclass(frozen=True)
class TileWriter:
    predictor: Predictor  # Without its `right`, of which each tile brings its own part.
    slots: Array  # Which gene of the panel each column of the measurements is.
    axis: int  # Of the samples.
    keep_measured: bool

    def __call__(self, row: Any, col: Any, block: Any, outs: Sequence[Array]) -> None:
        predictor = self.predictor
        adjustment, genes = (col, row) if self.axis else (row, col)
        values = arranged(block.T if self.axis else block, self.slots, len(predictor.panel))
        samples = Samples.of(values, predictor, adjustment)
        factors = samples.scores, genes.right
        surface = Surface.plain(*(factors[::-1] if self.axis else factors))
        replace(surface, bounds=predictor.decoder.bounds).block(None, outs[0])
        outs = [out.T for out in outs] if self.axis else outs
        measured, half = as_slice(genes.measured), genes.half_widths
        kept = samples.values[:, as_slice(genes.slots)] if self.keep_measured else None
        if len(genes.slots) and (kept is None or np.isnan(kept).any()):
            outs[0][:, measured] = predictor.of_panel(samples.z, genes.slots, adjustment)
        if half is not None:
            half, growth = half
            # The first gaps cost little, since the other genes tell much the same.
            if (lost := np.isnan(samples.values).mean(axis=1) ** 2).any():
                half = half * np.sqrt(1 + np.outer(lost, growth))
            np.add(outs[0], half, out=outs[1])
            np.subtract(outs[0], half, out=outs[0])
        for out in outs:
            if half is not None:
                np.clip(out, *predictor.decoder.bounds, out=out)
            predictor.decoder.link.inverse(out)
        if kept is not None:
            outs[0][:, measured] = np.where(np.isnan(kept), outs[0][:, measured], kept)


class PanelPainter:
    in_place = False

    def __init__(
        self,
        predictor: Predictor,
        measurements: Measurements,
        labels: Labels,
        axis: int,
        adjustment: Adjustment | None,
        keep_measured: bool = False,
        half_widths: Array | None = None,
    ) -> None:
        self.predictor, self.measurements, self.labels = predictor, measurements, labels
        self.axis, self.half_widths, self.adjustment = axis, half_widths, adjustment
        decoder = replace(predictor.decoder, right=predictor.decoder.right[:0])
        self.tile_writer = TileWriter(
            replace(predictor, decoder=decoder), measurements.slots, axis, keep_measured
        )
        self.count = 1 if half_widths is None else 2
        self.inputs = [measurements.storage]
        # Each sample of a tile brings its whole panel, and is encoded once if it has all its genes.
        samples = max(1, TILE // (predictor.genes if axis else len(predictor.panel)))
        self.longest = (TILE, samples) if axis else (samples, TILE)

    def line_inputs(self, axis: int, lines: Array) -> Genes | Adjustment | None:
        if axis == self.axis:
            return self.adjustment and self.adjustment.of(lines)
        panel, half = self.predictor.panel, self.half_widths
        measured = np.flatnonzero(np.isin(lines, panel))
        slots = np.searchsorted(panel, lines[measured])
        right = self.predictor.decoder.right[lines]
        return Genes(right, measured, slots, half if half is None else half[:, lines])

    def block(self, rows: Array, cols: Array) -> Array:
        found = self.measurements.block(cols if self.axis else rows)
        return found.T if self.axis else found

    def lazy_blocks(self, rows: Array, cols: Array) -> Any:
        samples, genes = (cols, rows) if self.axis else (rows, cols)
        found = self.measurements.lazy_block(samples, max(1, LAZY_TILE // len(genes)))
        return found.T if self.axis and found is not None else found
