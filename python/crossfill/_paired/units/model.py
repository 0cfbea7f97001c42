"""Holds a paired model that was fitted with each line over its unit, and undoes that."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from crossfill._core.checks import AXIS_NAMES, Array, Range
from crossfill._core.errors import InputError
from crossfill._data.groups import Groups
from crossfill._data.labels import AXES
from crossfill._paired.model import PairedFit
from crossfill._paired.noise.model import NoisyFit
from crossfill._paired.observations import Observations
from crossfill._paired.painter import PairedPainter, TileAxis
from crossfill._paired.units.find import LineUnits
from crossfill._stats.changes import Changes
from crossfill._stats.summary import Summary
from crossfill._storage.base import as_slice


@dataclass(frozen=True)
class _RescaledWriter:
    """Paints a tile in the fit's units, and brings it back to the user's."""

    inner: Any
    axis: int
    bounds: Range
    kept: Observations | None

    def __call__(self, row: Any, col: Any, block: Array | None, outs: Sequence[Array]) -> None:
        source, target = (col if self.axis else row)[1]
        self.inner(row[0], col[0], None if block is None else block / source, outs)
        for out in outs:
            np.clip(np.multiply(out, target, out=out), *self.bounds, out=out)
        if self.kept:
            self.kept.paste(outs[0], row[0].lines, col[0].lines)


class _RescaledPainter:
    """Reads the source as it was given, so that a lazy one still gives lazy results."""

    in_place = False

    def __init__(self, fit: "RescaledFit", inner: PairedPainter, keep_measured: bool) -> None:
        self.inner, self.units, self.count, self.longest = (
            inner,
            fit.units,
            inner.count,
            inner.longest,
        )
        plain = PairedPainter(fit.source, inner.surface, inner.tile_writer)
        self.labels, self.inputs = plain.labels, plain.inputs
        self.block, self.lazy_blocks = plain.block, plain.lazy_blocks
        kept = fit.kept if keep_measured else None
        self.tile_writer = _RescaledWriter(inner.tile_writer, fit.units.axis, fit.bounds, kept)

    def line_inputs(self, axis: int, lines: Array) -> tuple[TileAxis, list[Array]]:
        units = (self.units.source, self.units.target) if axis == self.units.axis else ()
        own = [x[as_slice(lines)] if axis else x[as_slice(lines), None] for x in units]
        return self.inner.line_inputs(axis, lines), own


@dataclass(eq=False)
class RescaledFit(PairedFit):
    """Holds the source and the target as they were given, and the fit to both over their units."""

    job: ClassVar[str] = "rescaled"

    inner: PairedFit = None  # type: ignore[assignment]
    units: LineUnits = None  # type: ignore[assignment]
    bounds: Range = None  # type: ignore[assignment]

    @property
    def _typical_unit(self) -> float:
        """Returns the root mean square of the units, by which an error over all lines grows."""
        return float(np.hypot.reduce(self.units.target) / np.sqrt(len(self.units.target)))

    def painter(self, keep_measured: bool) -> Any:
        return _RescaledPainter(self, self.inner.painter(False), keep_measured)

    def interval_painter(self, rows: Array, cols: Array, level: float) -> Any:
        return _RescaledPainter(self, self.inner.interval_painter(rows, cols, level), False)

    def entries(self, rows: Array, cols: Array) -> Array:
        units = self.units.target[cols if self.units.axis else rows]
        return np.clip(self.inner.entries(rows, cols) * units, *self.bounds)

    def reliability(self, axis: int | None) -> Any:
        table = self.inner.reliability(axis)
        table["expected_error"] *= (
            self.units.target if (axis or 0) == self.units.axis else self._typical_unit
        )
        return table

    def held_out_examples(self) -> dict[str, Array]:
        """Returns them in the fit's units, in which all the lines can be seen together."""
        return self.inner.held_out_examples()

    def hidden_column(self, rows: Array, quantile: float) -> tuple[int, Array]:
        col, found = self.inner.hidden_column(rows, quantile)
        return col, found * self.units.target[col if self.units.axis else rows]

    def compare(self, axis: int, groups: Groups, level: float) -> list[Changes]:
        if axis == self.units.axis:
            raise InputError(
                f"the {AXES[axis]}s are in different units, so a mean over a group of them has no "
                "meaning. Put them in one unit, and fit again."
            )
        units = self.units.target
        return [
            replace(x, change=x.change * units, low=x.low * units, high=x.high * units)
            for x in self.inner.compare(axis, groups, level)
        ]

    def _in_given_units(self, summary: Summary) -> Summary:
        def scaled(errors: dict[str, float]) -> dict[str, float]:
            return {name: x * self._typical_unit for name, x in errors.items()}

        count = np.count_nonzero((self.units.source != 1) | (self.units.target != 1))
        lines = f"{count:,} {AXES[self.units.axis]}s"
        found = replace(
            summary,
            description=f"{summary.description}, with {lines} in units of their own",
            noise=summary.noise * self._typical_unit,
            expected_error=scaled(summary.expected_error),
            held_out={region: scaled(x) for region, x in summary.held_out.items()},
            rank=self.rank,
            mixed_units=AXIS_NAMES[self.units.axis],
        )
        if isinstance(self.inner, NoisyFit):
            at = self.inner.observed.positions()[self.units.axis]
            return self.inner.with_own_errors(found, self.units.target[at])
        return found

    def headline(self) -> Summary:
        return self._in_given_units(self.inner.headline())

    def summary(self) -> Summary:
        return self._in_given_units(self.inner.summary())
