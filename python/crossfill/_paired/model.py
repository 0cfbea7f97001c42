"""Defines the fitted model of a target that has the source's own rows and columns."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from crossfill._core import linalg
from crossfill._core.blas import serial_blas
from crossfill._core.checks import AXIS_NAMES, Array
from crossfill._core.errors import collected_warnings
from crossfill._core.links import IDENTITY
from crossfill._core.measured import (
    Block,
    Entries,
    as_entries,
    count_measured,
    linked,
    without_gaps,
)
from crossfill._data.groups import Groups
from crossfill._data.labels import Labels
from crossfill._paired import scattered, screening
from crossfill._paired.cohort.compare import compare_cohort
from crossfill._paired.cohort.settings import CompareSettings
from crossfill._paired.default import fit_default
from crossfill._paired.estimate import Estimate
from crossfill._paired.exact_interval import ExactInterval
from crossfill._paired.misnaming import with_misnamings
from crossfill._paired.observations import Observations
from crossfill._paired.outlook import gain_from_doubling, gains_by_axis, whole_lines
from crossfill._paired.painter import PairedPainter, TileWriter
from crossfill._paired.paper import fit_paper, hold_out_paper
from crossfill._paired.regions import Region, region_sizes
from crossfill._paired.settings import ErrorSettings, Settings
from crossfill._paired.validation import MODEL, PairedHeldOut, PairedValidation
from crossfill._source.source import Source
from crossfill._stats.changes import Changes
from crossfill._stats.summary import REGIONS, RIVALS, Summary, worst


@dataclass(eq=False)
class PairedFit:
    """Holds a fitted paired model, and answers what `Model` asks of it."""

    job: ClassVar[str] = "paired"
    new: ClassVar[None] = None
    places: ClassVar[None] = None

    method: str
    source: Source
    estimate: Estimate
    given: Block | Entries  # The target, on its own scale.

    @property
    def shape(self) -> tuple[int, int]:
        return self.source.shape

    @property
    def labels(self) -> Labels:
        return self.source.labels

    @property
    def core(self) -> Array | None:
        return self.estimate.core

    @property
    def rank(self) -> int:
        return self.source.rank

    @cached_property
    def target(self) -> Block | Entries:
        return linked(self.given, self.source.link)

    @cached_property
    def kept(self) -> Observations:
        return self.observed if self.source.link == IDENTITY else Observations.of(self.given)

    @cached_property
    def observed(self) -> Observations:
        return Observations.of(self.target)

    @cached_property
    @serial_blas
    def validation(self) -> PairedValidation:
        found = self._held_out
        return found if isinstance(found, PairedValidation) else found.validation()

    @cached_property
    def _held_out(self) -> PairedValidation | PairedHeldOut:
        bounds = self.estimate.surface.bounds
        return self.estimate.validation or hold_out_paper(self.source, self.observed, bounds)

    @property
    def region_shares(self) -> Array:
        """Returns each region's share of the entries to predict."""
        sizes = np.array(region_sizes(self.shape, self.observed.lines, len(self.observed)))
        return sizes / sizes.sum() if sizes.any() else np.eye(len(Region))[Region.GAPS]

    @cached_property
    @serial_blas
    def gain_from_doubling(self) -> float:
        if not isinstance(held_out := self._held_out, PairedHeldOut):
            saved = self.estimate.gain_from_doubling
            return np.nan if saved is None else saved
        bounds = self.estimate.surface.bounds
        return gain_from_doubling(held_out, self.region_shares, self.core is None, bounds)

    @cached_property
    @serial_blas
    def gains_by_axis(self) -> tuple[float, float]:
        """Returns the gain from doubling the rows alone, and from doubling the columns alone."""
        if not isinstance(held_out := self._held_out, PairedHeldOut):
            return self.estimate.gains_by_axis or (np.nan, np.nan)
        errors, bounds = self.validation.errors[:, MODEL], self.estimate.surface.bounds
        both = self.gain_from_doubling
        return gains_by_axis(held_out, self.observed, errors, both, self.core is None, bounds)

    @cached_property
    def noise(self) -> tuple[float, int]:
        """Returns the noise's deviation σ̂, and for least squares its degrees of freedom."""
        if self.core is None:
            return float(np.fmin.reduce(self.validation.errors[:, MODEL])), 0
        given, factors = as_entries(self.target), self.estimate.surface.shared
        errors = given.values - linalg.row_dots(factors.left, factors.right, given.rows, given.cols)
        errors = errors if given.weights is None else errors * np.sqrt(given.weights)
        freedom, unit = len(errors) - self.estimate.determined, linalg.peak(errors) or 1.0
        return float(np.linalg.norm(errors / unit) * unit / np.sqrt(freedom or np.nan)), freedom

    @cached_property
    def _exact_interval(self) -> ExactInterval:
        return ExactInterval(self.source, without_gaps(self.target), *self.noise)

    @property
    def _mirrored(self) -> Observations | None:
        return self.observed if self.estimate.mirrored else None

    @property
    def measured_lines(self) -> tuple[Array, Array]:
        return self.observed.lines

    @property
    def mapped_rows(self) -> Array:
        return self.observed.lines[0]

    def measured_block(self, rows: Array, cols: Array) -> Array:
        """Returns the measurements at these rows × columns, with NaN where there are none."""
        out = np.full((len(rows), len(cols)), np.nan)
        self.kept.paste(out, rows, cols)
        return out

    def painter(self, keep_measured: bool) -> PairedPainter:
        tile_writer = TileWriter(self.kept if keep_measured else None, self._mirrored)
        return PairedPainter(self.source, self.estimate.surface, tile_writer)

    def interval_painter(self, rows: Array, cols: Array, level: float) -> PairedPainter:
        surface = self.estimate.surface
        if self.core is not None:
            return PairedPainter(
                self.source, surface, TileWriter(exact=(self._exact_interval, level))
            )
        calibration = self.validation.calibration
        tile_writer = TileWriter(
            mirrored=self._mirrored, widths=calibration.widths(rows, cols, level)
        )
        return PairedPainter(self.source, surface, tile_writer, calibration)

    def entries(self, rows: Array, cols: Array) -> Array:
        found = scattered.predict(self.source, self.estimate.surface, rows, cols)
        if self._mirrored:
            known = np.clip(self._mirrored.lookup(cols, rows), *self.estimate.surface.bounds)
            np.copyto(found, known, where=~np.isnan(known))
        return self.source.link.inverse(found)

    def reliability(self, axis: int | None) -> Any:
        import pandas as pd

        axis = axis or 0
        observed, validation = self.observed, self.validation
        measured = np.zeros(self.shape[axis], np.int64)
        measured[observed.lines[axis]] = observed.counts(axis)
        errors = validation.calibration.line_errors(axis, 1 - measured / observed.shape[1 - axis])
        if np.isnan(validation.errors[:, MODEL]).all():
            errors[:] = np.nan
        return pd.DataFrame({"expected_error": errors, "measured": measured}, self.labels[axis])

    def compare(self, axis: int, groups: Groups, level: float) -> list[Changes]:
        observed = self.observed
        if self.core is None:  # What the fit left out as a code for a gap is a gap here too.
            observed = screening.without_wild(self.source, observed, Settings())
        return compare_cohort(self.source, observed, axis, groups, level, CompareSettings())

    def held_out_examples(self) -> dict[str, Array]:
        regions, values = self.validation.examples[0], self.validation.examples[1:]
        return {name: values[:, regions == Region[key.upper()]] for key, name in REGIONS.items()}

    def hidden_column(self, rows: Array, quantile: float) -> tuple[int, Array]:
        """Returns the measured column at this quantile of spread, and a fit's values without it."""
        cols = self.observed.lines[1]
        if len(cols) < 2:
            return int(cols[0]), np.full(len(rows), np.nan)
        order = np.argsort(self.source.profile.sides[1].spread[cols])
        col = int(cols[order[min(int(quantile * len(cols)), len(cols) - 1)]])
        others = self.observed.where(self.observed.positions()[1] != col)
        with collected_warnings():
            if self.core is None:
                estimate = fit_default(self.source, others, None, Settings())
            else:
                estimate = fit_paper(self.source, Entries(*others.positions(), others.values), None)
        found = scattered.predict(self.source, estimate.surface, rows, np.full(len(rows), col))
        return col, self.source.link.inverse(found)

    def _is_rough(self) -> bool:
        """Says whether held-out lines are a poor guide to the errors of the others."""
        settings, (_, measured, predicted) = ErrorSettings(), self.validation.examples
        if (arms := whole_lines(self.observed)) and min(map(len, arms)) < settings.rough_arm:
            return True
        squares = np.sort((measured - predicted) ** 2)[::-1]
        worst_part = squares[: int(settings.rough_share * len(squares))].sum()
        leverages = [np.einsum("ij,ij->i", x, x) for x in self.source.features]
        ratios = [
            x[lines].mean() / x.mean()
            for x, lines in zip(leverages, self.observed.lines, strict=True)
        ]
        return bool(2 * worst_part > squares.sum() or np.prod(ratios) > settings.rough_leverage)

    def sample_figures(self) -> dict[str, Array]:
        return {}

    def summary(self) -> Summary:
        doubts = {
            name: worst(self.reliability(axis), "expected_error", True)
            for axis, name in enumerate(AXIS_NAMES)
        }
        return replace(
            self.headline(),
            least_reliable=doubts,
            gain_from_doubling=self.gain_from_doubling,
            gain_from_doubling_only=dict(zip(AXIS_NAMES, self.gains_by_axis, strict=True)),
        )

    def headline(self) -> Summary:
        validation, shares = self.validation, self.region_shares
        overall = np.hypot.reduce((validation.errors * np.sqrt(shares)[:, None])[shares > 0])
        found = Summary(
            method=self.method,
            description=self.estimate.description,
            shape=self.shape,
            measured_shape=self.observed.shape,
            measurements=count_measured(self.target),
            rank=self.source.rank,
            noise=self.noise[0],
            incoherence=(self.source.incoherence(0), self.source.incoherence(1)),
            held_out={
                name: dict(
                    zip(RIVALS, validation.errors[Region[name.upper()]].tolist(), strict=True)
                )
                for name in REGIONS
            },
            source_helps=validation.source_helps,
            source_helps_with=dict(zip(("rows", "cols"), validation.verdicts, strict=True)),
            shares=dict(self.estimate.shares),
            transform=self.source.link.transform,
            expected_error=dict(zip(RIVALS, overall.tolist(), strict=True)),
            is_rough=self._is_rough(),
        )
        return with_misnamings(found, self.estimate.misnamings, self.labels)
