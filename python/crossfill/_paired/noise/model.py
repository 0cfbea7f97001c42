"""Defines the fitted model of a target whose measurements have standard errors."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from statistics import NormalDist
from typing import Any

import numpy as np

from crossfill._core import linalg
from crossfill._core.checks import Array
from crossfill._core.errors import InputError
from crossfill._data.groups import Groups
from crossfill._paired.model import PairedFit
from crossfill._paired.observations import Observations
from crossfill._paired.painter import PairedPainter, TileAxis, TileWriter
from crossfill._paired.validation import PairedHeldOut
from crossfill._stats.changes import Changes
from crossfill._stats.summary import Summary


@dataclass(frozen=True)
class Denoised:
    """Holds what is known of the true value of each observation, in their order."""

    means: Array
    deviations: Array
    standard_errors: Array  # Of the measurement, or of its replicates' mean.


@dataclass(frozen=True)
class DenoisedWriter(TileWriter):
    """Paints a tile, in which each measured entry has an estimate, or an interval, of its own."""

    own: tuple[Observations, ...] = ()  # For each matrix.

    def _estimate(
        self, row: TileAxis, col: TileAxis, source: Array | None, outs: Sequence[Array]
    ) -> None:
        super()._estimate(row, col, source, outs)
        for own, out in zip(self.own, outs, strict=True):
            if self.mirrored:
                own.paste(out.T, col.lines, row.lines)
            own.paste(out, row.lines, col.lines)


def _root_mean_square(values: Array) -> float:
    unit = linalg.peak(values) or 1.0
    return float(np.sqrt(np.mean((values / unit) ** 2)) * unit)


@dataclass(eq=False)
class NoisyFit(PairedFit):
    """Holds a paired model whose predictions, errors and intervals are of noise-free values."""

    denoised: Denoised = field(kw_only=True)

    def _shifted(self, deviations: float) -> Observations:
        """Returns the estimates of the measured entries, plus this many of their deviations."""
        values = self.denoised.means + deviations * self.denoised.deviations
        values = np.clip(values, *self.estimate.surface.bounds)
        return Observations(self.observed.lines, values, self.observed.gaps)

    @cached_property
    def _means(self) -> Observations:
        return self._shifted(0)

    @property
    def _mirrored(self) -> Observations | None:
        return self._means if self.estimate.mirrored else None

    @staticmethod
    def _with(painter: PairedPainter, *own: Observations) -> PairedPainter:
        plain = {x.name: getattr(painter.tile_writer, x.name) for x in fields(TileWriter)}
        painter.tile_writer = DenoisedWriter(**plain, own=own)
        return painter

    def painter(self, keep_measured: bool) -> PairedPainter:
        painter = super().painter(keep_measured)
        return painter if keep_measured else self._with(painter, self._means)

    def interval_painter(self, rows: Array, cols: Array, level: float) -> PairedPainter:
        reach = -NormalDist().inv_cdf((1 - level) / 2)
        painter = super().interval_painter(rows, cols, level)
        return self._with(painter, self._shifted(-reach), self._shifted(reach))

    def entries(self, rows: Array, cols: Array) -> Array:
        own = self._means.lookup(rows, cols)
        return np.where(np.isnan(own), super().entries(rows, cols), own)

    @cached_property
    def gain_from_doubling(self) -> float:
        """Returns the gain as a share of the noise-free error, since no line removes the noise."""
        gain, held_out = super().gain_from_doubling, self._held_out
        if not (isinstance(held_out, PairedHeldOut) and gain > 0):
            return gain
        observed = held_out.subset.observed
        assert observed.singles
        noisy, clean = (
            self.region_shares @ np.mean((held_out.model - x) ** 2, axis=1)
            for x in (observed.values, observed.singles[0])
        )
        saved = (1 - (1 - gain) ** 2) * noisy / clean
        return float(1 - np.sqrt(1 - min(saved, 0.5)))  # Twice the lines save half at the most.

    @cached_property
    def gains_by_axis(self) -> tuple[float, float]:
        """Returns NaN, since only the gain from doubling both is corrected for the noise."""
        return np.nan, np.nan

    def less_noise(self, squares: Array, some: Observations, axis: int) -> Array:
        """Returns each line's mean squared miss on `some` observations, less their noise.

        It is no less than the amount by which that noise varies by chance.
        """
        errors = replace(self._means, values=self.denoised.standard_errors)
        counts, lines, found = some.counts(axis), some.lines[axis], squares.copy()
        noise = some.sums(axis, errors.lookup(*some.positions()) ** 2) / counts
        found[lines] = np.maximum(squares[lines] - noise, noise * np.sqrt(2 / counts))
        return found

    def reliability(self, axis: int | None) -> Any:
        """Returns the table, in which a line that was measured whole is judged on its estimates."""
        table, axis, observed = super().reliability(axis), axis or 0, self.observed
        unit, counts = linalg.peak(self.denoised.deviations) or 1.0, observed.counts(axis)
        own = np.sqrt(observed.sums(axis, (self.denoised.deviations / unit) ** 2) / counts) * unit
        errors, whole = table["expected_error"].to_numpy(copy=True), counts == self.shape[1 - axis]
        errors[observed.lines[axis][whole]] = own[whole]
        return table.assign(expected_error=errors)

    def compare(self, axis: int, groups: Groups, level: float) -> list[Changes]:
        raise InputError(
            "compare does not use standard_errors: it judges the noise from the scatter within "
            "each group. Fit again without them, and compare with that model."
        )

    def with_own_errors(self, summary: Summary, units: Array | float = 1.0) -> Summary:
        """Returns the summary with the errors of the observations, each times its unit."""
        ours = _root_mean_square(self.denoised.deviations * units)
        if len(self.observed) == self.shape[0] * self.shape[1]:  # There is nothing else to predict.
            summary = replace(summary, expected_error=summary.expected_error | {"model": ours})
        noise = _root_mean_square(self.denoised.standard_errors * units)
        return replace(summary, noise=noise, denoised_error=ours)

    def headline(self) -> Summary:
        return self.with_own_errors(super().headline())
