"""Defines the paired model whose gaps lie below a detection limit."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from crossfill._core.checks import Array
from crossfill._core.errors import InputError
from crossfill._core.measured import Entries
from crossfill._data.groups import Groups
from crossfill._paired.limits.unseen import Unseen
from crossfill._paired.model import PairedFit
from crossfill._paired.observations import Observations
from crossfill._paired.painter import PairedPainter, TileAxis, TileWriter
from crossfill._paired.regions import Region
from crossfill._stats.changes import Changes
from crossfill._stats.summary import RIVALS, Summary

_ROUGH_BEND = 0.8  # The errors are rough if the bend leaves less than this share of the depth.


@dataclass(frozen=True)
class _Overlay(TileWriter):
    """Paints a tile as usual, and then writes the gaps' values over each of its matrices."""

    usual: TileWriter = field(default_factory=TileWriter)
    layers: tuple[Observations, ...] = ()

    def __call__(
        self, row: TileAxis, col: TileAxis, source: Array | None, outs: Sequence[Array]
    ) -> None:
        self.usual(row, col, source, outs)
        for layer, out in zip(self.layers, outs, strict=True):
            layer.paste(out, row.lines, col.lines)


@dataclass(eq=False)
class CensoredFit(PairedFit):
    """Answers for the gaps inside the measured lines, and leaves the rest to the usual model."""

    unseen: Unseen = field(kw_only=True)

    def _layer(self, values: Array, at: Array | slice = slice(None)) -> Observations:
        """Returns values of these gaps, on the user's scale."""
        values = self.source.link.inverse(values.copy())
        return Observations.of(Entries(self.unseen.rows[at], self.unseen.cols[at], values))

    @cached_property
    def _means(self) -> Observations:
        return self._layer(self.unseen.means)

    def painter(self, keep_measured: bool) -> PairedPainter:
        painter = super().painter(keep_measured)
        painter.tile_writer = _Overlay(usual=painter.tile_writer, layers=(self._means,))
        return painter

    def interval_painter(self, rows: Array, cols: Array, level: float) -> PairedPainter:
        painter, unseen = super().interval_painter(rows, cols, level), self.unseen
        if (at := np.isin(unseen.rows, rows) & np.isin(unseen.cols, cols)).any():
            ends = unseen.interval(at, level, self.estimate.surface.bounds)
            layers = tuple(self._layer(end, at) for end in ends)
            painter.tile_writer = _Overlay(usual=painter.tile_writer, layers=layers)
        return painter

    def entries(self, rows: Array, cols: Array) -> Array:
        in_gaps = self._means.lookup(rows, cols)
        return np.where(np.isnan(in_gaps), super().entries(rows, cols), in_gaps)

    def reliability(self, axis: int | None) -> Any:
        axis = axis or 0
        table, unseen, length = super().reliability(axis), self.unseen, self.shape[axis]
        lines = (unseen.rows, unseen.cols)[axis]
        gaps = np.bincount(lines, minlength=length)
        squares: Array = np.bincount(lines, (unseen.errors / unseen.unit) ** 2, length)
        if new := self.shape[1 - axis] - self.observed.shape[1 - axis]:
            usual = self.validation.calibration.line_errors(axis, np.zeros(length))
            squares = squares + new * (usual / unseen.unit) ** 2
        errors = np.sqrt(squares / np.maximum(gaps + new, 1)) * unseen.unit
        table["expected_error"] = np.where(gaps, errors, table["expected_error"])
        return table

    def headline(self) -> Summary:
        usual, unseen, shares = super().headline(), self.unseen, self.region_shares
        errors = self.validation.errors.copy()
        ours = np.sqrt(np.mean((unseen.errors / unseen.unit) ** 2)) * unseen.unit
        errors[Region.GAPS] = [ours, *unseen.rival_errors]
        overall = np.hypot.reduce((errors * np.sqrt(shares)[:, None])[shares > 0])
        in_gaps = dict(zip(RIVALS, errors[Region.GAPS].tolist(), strict=True))
        before, after = (x[-1:] - x for x in (unseen.bend.before, unseen.bend.after))
        return replace(
            usual,
            held_out=usual.held_out | {"gaps": in_gaps},
            expected_error=dict(zip(RIVALS, overall.tolist(), strict=True)),
            is_rough=usual.is_rough or bool(after.sum() < _ROUGH_BEND * before.sum()),
        )

    def hidden_column(self, rows: Array, quantile: float) -> tuple[int, Array]:
        parts = [(*x.positions(), x.values) for x in (self.kept, self._means)]
        i, j, values = (np.concatenate(x) for x in zip(*parts, strict=True))
        filled = PairedFit(self.method, self.source, self.estimate, Entries(i, j, values))
        return filled.hidden_column(rows, quantile)

    def compare(self, axis: int, groups: Groups, level: float) -> list[Changes]:
        raise InputError(
            "compare takes gaps to be random, so it would understate changes near a detection "
            "limit. Fit the features that have no gaps below the limit, without detection_limit=, "
            "and compare those."
        )
