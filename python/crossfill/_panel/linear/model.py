"""A fitted linear model of new samples."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from crossfill._core import linalg
from crossfill._core.checks import Array, Range
from crossfill._core.errors import InputError, warn
from crossfill._core.links import Link
from crossfill._core.sampling import evenly
from crossfill._data.labels import Labels
from crossfill._data.panel import GLANCE_SAMPLES, Measurements
from crossfill._panel.linear.errors import PanelEstimate
from crossfill._panel.linear.painter import PanelPainter, Samples
from crossfill._panel.linear.predictor import Adjustment
from crossfill._panel.linear.promises import Reading, rejudged
from crossfill._panel.linear.sections import adjustment_of
from crossfill._panel.model import PanelModel
from crossfill._panel.screening import warn_of_unusable
from crossfill._panel.settings import PanelSettings
from crossfill._stats.settings import EvidenceSettings
from crossfill._storage.base import spans

_CHECKED_SAMPLES = 1000  # Of a later batch, which show whether it is like the first.
_UNLIKE = 2.0  # It is not, if the median gene of its panel errs by this many times as much.


@dataclass(eq=False)
class LinearModel(PanelModel):
    job: ClassVar[str] = "panel"

    estimate: PanelEstimate
    adjustment: Adjustment | None = None  # If sections have units of their own.

    @property
    def link(self) -> Link:
        return self.estimate.predictor.decoder.link

    @property
    def bounds(self) -> Range:
        return self.estimate.predictor.decoder.bounds

    @property
    def rank(self) -> int:
        return self.estimate.predictor.rank

    @property
    def description(self) -> str:
        return self.estimate.description

    def warn_of_unusable(self) -> None:
        sane = self.link.inverse_range(self.estimate.predictor.standardised.sane)
        warn_of_unusable(self.measurements, sane, self.labels, self.axis)

    @cached_property
    def _gram(self) -> Array | None:
        """The panel's correlations in the reference, which least squares does not know."""
        if self.method != "auto":
            return None
        precision = self.estimate.predictor.standardised.precision
        return np.linalg.inv(precision) - PanelSettings.gap_penalty * np.eye(len(precision))

    def _adjustment(self, samples: Array) -> Adjustment | None:
        return self.adjustment and self.adjustment.of(samples)

    def _reading(self, samples: Array) -> Reading:
        samples = evenly(samples, GLANCE_SAMPLES)
        values, units = self.measurements.read(samples), self.estimate.predictor.standardised
        return Reading.of(
            self.estimate, units(values, self._adjustment(samples)), ~np.isnan(values)
        )

    def _judged_against(self, before: Reading) -> "LinearModel":
        now = self._reading(np.arange(len(self.measurements)))
        return replace(
            self, validation=rejudged(self.validation, before, now, self.estimate, self._gram)
        )

    def _adjusted(self, fitted: int | None) -> "LinearModel":
        if self._gram is None:
            raise InputError('batch needs a model that was fitted with method="auto".')
        units = self.estimate.predictor.standardised
        found = adjustment_of(self.measurements, units, self._gram, self.platform, fitted)
        return replace(self, adjustment=found)

    def in_sections(self, fitted: int) -> "LinearModel":
        """With every section brought to the units of the one that it was fitted to."""
        before = self._reading(self.measurements.sections.members[fitted])
        return self._adjusted(fitted)._judged_against(before)

    def serve(self, measurements: Measurements, labels: Labels, has_batch: bool) -> "LinearModel":
        served = replace(self, measurements=measurements, labels=labels, adjustment=None)
        served.warn_of_unusable()
        served = served._adjusted(None) if has_batch else served
        served = served._judged_against(self._reading(np.arange(len(self.measurements))))
        if (ratio := served._error_ratio()) > _UNLIKE:
            warn(
                f"these samples' panel genes err {ratio:.2g} times as much as those that the model "
                "was fitted to, so its intervals and its errors do not hold for them. Check "
                "their units and labels, or give them units of their own with batch=."
            )
            served.validation = replace(
                served.validation.untested(self.genes), promises=served.validation.promises
            )
        return served

    def _misses(self, samples: Array, values: Array) -> Array:
        """How far these samples' panel genes lie from their predictions."""
        predictor, adjustment = self.estimate.predictor, self._adjustment(samples)
        z = predictor.standardised(values, adjustment)
        return predictor.of_panel(z, np.arange(z.shape[1]), adjustment) - self.link.forward(values)

    def _error_ratio(self) -> float:
        """The median panel gene's error, over the one to expect."""
        samples = evenly(np.arange(len(self.measurements)), _CHECKED_SAMPLES)
        misses = self._misses(samples, self.measurements.read(samples))
        expected = self.estimate.errors.expected()[self.measurements.panel]
        used = ~np.isnan(misses).all(axis=0) & (expected > 0)
        if np.count_nonzero(used) < EvidenceSettings.fewest_lines:
            return np.nan
        return float(np.median(np.sqrt(np.nanmean(misses[:, used] ** 2, axis=0)) / expected[used]))

    def painter(self, keep_measured: bool, half_widths: Array | None = None) -> PanelPainter:
        given = self.estimate.predictor, self.measurements, self.labels, self.axis
        return PanelPainter(*given, self.adjustment, keep_measured, half_widths)

    def interval_painter(self, rows: Array, cols: Array, level: float) -> PanelPainter:
        half_widths = self.estimate.errors.half_widths(level)
        if np.isinf(half_widths).any():
            warn("too little was measured to calibrate these intervals, so they are infinite.")
        # With no panel, a gene errs by its whole variance, and not only by what the panel leaves.
        return self.painter(False, np.array([half_widths, self.validation.odds()]))

    def entries(self, rows: Array, cols: Array) -> Array:
        predictor, out = self.estimate.predictor, np.empty(len(rows))
        samples, genes = (cols, rows) if self.axis else (rows, cols)
        order = np.argsort(samples, kind="stable")
        needed, starts = np.unique(samples[order], return_index=True)
        starts = np.append(starts, len(order))
        slots = np.full(predictor.genes, -1)
        slots[predictor.panel] = np.arange(len(predictor.panel))
        own, units = np.ascontiguousarray(predictor.own.T), predictor.standardised
        for span in spans(len(needed), self.painter(False).longest[self.axis]):
            adjustment = self._adjustment(needed[span])
            part = Samples.of(self.measurements.read(needed[span]), predictor, adjustment)
            at = order[starts[span.start] : starts[span.stop]]
            i, j = np.searchsorted(needed[span], samples[at]), genes[at]
            found = linalg.row_dots(part.scores, predictor.decoder.right, i, j)
            measured = slots[j] >= 0
            i, j = i[measured], slots[j[measured]]
            z = linalg.row_dots(part.z, own, i, j)
            if adjustment:
                at_section = adjustment.sections[i], j
                z = z / adjustment.gains[at_section] + adjustment.offsets[at_section]
            found[measured] = z * units.scales[j] + units.centres[j]
            out[at] = found
        np.clip(out, *predictor.decoder.bounds, out=out)
        return self.link.inverse(out)

    def gene_errors(self) -> Array:
        return self.estimate.errors.expected()

    def errors_of_means(self) -> Array:
        return np.hypot(
            self.gene_errors(), self.estimate.errors.own() * np.sqrt(self.validation.odds())
        )

    def sample_errors(self, samples: Array, values: Array) -> Array:
        misses = self._misses(samples, values)
        counts = np.count_nonzero(~np.isnan(misses), axis=1)
        return np.sqrt(np.nansum(misses**2, axis=1) / np.where(counts, counts, np.nan))

    def without(self, slot: int, samples: Array) -> Array:
        predictor, adjustment = self.estimate.predictor, self._adjustment(samples)
        values = self.measurements.read(samples)
        values[:, slot] = np.nan
        z = predictor.standardised(values, adjustment)
        return self.link.inverse(predictor.of_panel(z, np.array([slot]), adjustment)[:, 0])
