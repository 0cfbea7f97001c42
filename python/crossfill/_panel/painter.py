"""How the tiles of a panel model's results are made."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from crossfill import _transform
from crossfill._checks import Array
from crossfill._inputs.containers import plain_matrix
from crossfill._inputs.labels import Labels
from crossfill._inputs.panel import Measurements
from crossfill._model.surface import Surface
from crossfill._output.tiles import TILE
from crossfill._panel.estimate import Predictor
from crossfill._runtime import threads
from crossfill._storage.base import as_slice
from crossfill._storage.stores import shipped

_LAZY_TILE = 4 * TILE  # Entries of a chunk of a lazy result.


@dataclass(frozen=True)
class Samples:
    values: Array  # As measured.
    z: Array
    scores: Array

    @classmethod
    def of(cls, values: Array, predictor: Predictor) -> "Samples":
        z = predictor.standardised(values)
        return cls(values, z, predictor.scores(z))


@dataclass(frozen=True)
class Genes:
    right: Array
    measured: Array  # Which of these genes are in the panel,
    slots: Array  # and where.
    half_widths: Array | None  # And below them, how each grows when a sample has no values.


@dataclass(frozen=True)
class Brush:
    predictor: Predictor  # Without its `right`, of which each tile brings its own part.
    axis: int  # Of the samples.
    keep_measured: bool

    def __call__(self, row: Any, col: Any, _: Array | None, outs: Sequence[Array]) -> None:
        samples, genes = (col, row) if self.axis else (row, col)
        predictor, factors = self.predictor, (samples.scores, genes.right)
        surface = Surface.plain(*(factors[::-1] if self.axis else factors))
        replace(surface, bounds=predictor.bounds).block(None, outs[0])
        outs = [out.T for out in outs] if self.axis else outs
        measured, half = as_slice(genes.measured), genes.half_widths
        kept = samples.values[:, as_slice(genes.slots)] if self.keep_measured else None
        if len(genes.slots) and (kept is None or np.isnan(kept).any()):
            outs[0][:, measured] = predictor.of_panel(samples.z, genes.slots)
        if half is not None:
            half, growth = half
            # The first gaps cost little, since the other genes tell much the same.
            if (lost := np.isnan(samples.values).mean(axis=1) ** 2).any():
                half = half * np.sqrt(1 + np.outer(lost, growth))
            np.add(outs[0], half, out=outs[1])
            np.subtract(outs[0], half, out=outs[0])
        for out in outs:
            if half is not None:
                np.clip(out, *predictor.bounds, out=out)
            if predictor.logged:
                _transform.restore(out)
        if kept is not None:
            outs[0][:, measured] = np.where(np.isnan(kept), outs[0][:, measured], kept)


class _Parts:
    """What every task of a lazy result needs. Dask would take a tuple or a dataclass apart."""

    def __init__(self, *items: Any) -> None:
        self.items = items


def _lazy_tiles(block: Any, parts: _Parts) -> Array:
    """A tile of each result, stacked, from a chunk of samples × the measured columns."""
    measurements, brush, genes, count = parts.items
    out = np.empty((count, block.shape[0], len(genes.right)))
    if out.size:
        with threads(1):  # Dask already runs a task on each core.
            values = measurements.arranged(plain_matrix(block, "the target"))
            brush(Samples.of(values, brush.predictor), genes, None, list(out))
    return out


class PanelPainter:
    storage = None
    reads_storage = False

    def __init__(
        self,
        predictor: Predictor,
        measurements: Measurements,
        labels: Labels,
        axis: int,
        keep_measured: bool = False,
        half_widths: Array | None = None,
    ) -> None:
        self.predictor, self.measurements, self.labels = predictor, measurements, labels
        self.axis, self.half_widths = axis, half_widths
        self.brush = Brush(replace(predictor, right=predictor.right[:0]), axis, keep_measured)
        self.count = 1 if half_widths is None else 2
        self.inputs = [measurements.storage]
        # Each sample of a tile brings its whole panel.
        samples = max(1, TILE // len(predictor.panel))
        self.longest = (TILE, samples) if axis else (samples, TILE)

    def edge(self, axis: int, lines: Array) -> Any:
        if axis == self.axis:
            return Samples.of(self.measurements.read(lines), self.predictor)
        panel, half = self.predictor.panel, self.half_widths
        measured = np.flatnonzero(np.isin(lines, panel))
        slots = np.searchsorted(panel, lines[measured])
        return Genes(
            self.predictor.right[lines], measured, slots, half if half is None else half[:, lines]
        )

    def lazy(self, rows: Array, cols: Array) -> list[Any] | None:
        measurements = self.measurements
        if (array := measurements.storage.lazy) is None:
            return None
        samples, genes = (cols, rows) if self.axis else (rows, cols)
        array = (array.T if measurements.axis else array)[as_slice(samples)]
        step = min(max(array.chunks[0]), max(1, _LAZY_TILE // len(genes)))
        array = array.rechunk((step, -1))[:, measurements.columns].rechunk({1: -1})
        bare = replace(measurements, storage=None)  # type: ignore[arg-type]
        parts = bare, replace(self.brush, axis=0), self.edge(1 - self.axis, genes), self.count
        stacked = array.map_blocks(
            _lazy_tiles,
            shipped([_Parts(*parts)])[0],
            new_axis=0,
            chunks=((self.count,), array.chunks[0], (len(genes),)),
            meta=np.empty((0, 0, 0)),
        )
        return [stacked[k].T if self.axis else stacked[k] for k in range(self.count)]
