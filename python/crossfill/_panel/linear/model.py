"""Holds a fitted linear model of new samples."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from crossfill._core import linalg
from crossfill._core.checks import Array, Range
from crossfill._core.errors import warn
from crossfill._core.linalg import reciprocal
from crossfill._core.links import Link
from crossfill._core.sampling import evenly
from crossfill._data.labels import Labels
from crossfill._data.panel import Measurements
from crossfill._panel.linear.contrasts import LinearGroups
from crossfill._panel.linear.errors import LinearErrors
from crossfill._panel.linear.painter import IntervalWidths, LinearPainter
from crossfill._panel.linear.predictor import PanelValues, Predictor, SectionScaling
from crossfill._panel.linear.promises import AtlasPromises, SectionTest
from crossfill._panel.linear.sections import scale_sections
from crossfill._panel.linear.settings import LinearSettings
from crossfill._panel.model import PanelModel
from crossfill._panel.screening import warn_of_unusable
from crossfill._panel.validation import Evidence, section_average, tested_sections
from crossfill._stats.settings import EvidenceSettings
from crossfill._storage.base import spans


@dataclass(eq=False)
class LinearModel(PanelModel):
    job: ClassVar[str] = "panel"

    predictor: Predictor
    promises: AtlasPromises
    errors: LinearErrors
    settings: LinearSettings

    @property
    def link(self) -> Link:
        return self.predictor.reader.link

    @property
    def bounds(self) -> Range:
        return self.predictor.decoder.bounds

    @property
    def rank(self) -> int:
        return len(self.predictor.encoder)

    @property
    def support(self) -> Array | None:
        return self.promises.support

    @property
    def description(self) -> str:
        if self.predictor.decodes_panel:
            return "least squares on the genes' features"
        return self.named_shares or "means"

    def warn_of_unusable(self) -> None:
        sane = self.link.inverse_range(self.predictor.reader.sane)
        warn_of_unusable(self.measurements, sane, self.labels, self.axis)

    def _read(self, samples: Array) -> PanelValues:
        sections = self.measurements.sections.codes[samples]
        return self.predictor.reader.read(self.measurements.values(samples), sections)

    def _with_scaling(self, scaling: SectionScaling | None) -> "LinearModel":
        reader = replace(self.predictor.reader, scaling=scaling)
        return replace(self, predictor=replace(self.predictor, reader=reader))

    def tests(self) -> list[SectionTest]:
        """Returns a test of each section that stands for the target, on its share of samples."""
        members, scaling = self.measurements.sections.members, self.predictor.reader.scaling
        depths = scaling.offsets.mean(axis=1) if scaling else np.zeros(len(members))
        tests, panel = [], self.measurements.panel
        for section, share in tested_sections(np.array(list(map(len, members))), depths).items():
            samples = evenly(members[section], int(np.ceil(share * self.settings.tried_samples)))
            values = self._read(samples)
            tests.append(
                SectionTest(self.predictor, self.promises, panel, samples, values, self.settings)
            )
        return tests

    def evidence(self, tests: list[SectionTest]) -> Evidence:
        weights, slots = [float(len(x.samples)) for x in tests], self.promises.slots
        is_default = not self.predictor.decodes_panel
        gains = [np.array(x.gain_from_doubling() if is_default else np.nan) for x in tests]
        return Evidence(
            expected=section_average([x.expected() for x in tests], weights),
            held_out=[x.held_out() for x in tests if len(slots)],
            atlas_correlations=self.predictor.reader.covariance.among(slots)
            if is_default
            else None,
            shift=self.validation.shift,
            shares=self.validation.shares,
            gain_from_doubling=float(section_average(gains, weights)),
            support=self.support,
            of_panel=section_average([x.panel_correlations() for x in tests], weights)
            if is_default
            else None,
        )

    def doubting(self, doubts: Array, known: Array, evidence: Evidence) -> "LinearModel":
        """Returns the model with each section's units doubted, as far as its hidden genes need."""
        genes, sections = self.measurements.panel[self.promises.slots], self.measurements.sections
        sizes = self.promises.residuals[genes] * self.predictor.decoder.scales[genes]
        errors = self.errors.in_sections(
            doubts, known, evidence.held_out, sizes, sections.codes, self.seed
        )
        return replace(self, errors=errors)

    def in_own_units(self, fitted: int | None) -> tuple["LinearModel", Evidence]:
        """Brings every section to the units of the fit, which are those of section `fitted`."""
        scaling, shifts, known = scale_sections(
            self.measurements, self.predictor.reader, self.platform, fitted, self.settings
        )
        model = self._with_scaling(scaling)
        evidence = model.evidence(model.tests())
        return model.doubting(np.maximum(shifts, self.validation.shift), known, evidence), evidence

    def calibrated(
        self, measurements: Measurements, labels: Labels, has_batch: bool
    ) -> tuple["LinearModel", Evidence]:
        errors = self.errors.of_section(self.measurements.sections.largest)
        model = replace(
            self._with_scaling(None), measurements=measurements, labels=labels, errors=errors
        )
        model.warn_of_unusable()
        if has_batch:
            return model.in_own_units(None)
        evidence = model.evidence(tests := model.tests())
        if not (ratio := model._error_ratio(tests[0])) > self.settings.unlike_ratio:
            return model, evidence
        evidence = replace(evidence, mismatch=f"err {ratio:.2g} times as much as expected")
        return model.doubting(np.ones(1), np.zeros_like(errors.known), evidence), evidence

    def _error_ratio(self, test: SectionTest) -> float:
        """Returns the median panel gene's error, over the one to expect."""
        (squares, counts), expected = (
            test.panel_errors(),
            self.errors.own()[self.measurements.panel],
        )
        used = (counts > 0) & (expected > 0)
        if np.count_nonzero(used) < EvidenceSettings.fewest_lines:
            return np.nan
        found = self.predictor.reader.scales * np.sqrt(squares * reciprocal(counts))
        return float(np.median(found[used] / expected[used]))

    def group_evidence(self, codes: Array, groups: int) -> LinearGroups:
        given = self.predictor, self.promises, self.measurements
        return LinearGroups(*given, codes, groups, self.settings)

    def painter(self, keep_measured: bool) -> LinearPainter:
        return LinearPainter(
            self.predictor, self.measurements, self.labels, self.axis, keep_measured
        )

    def interval_painter(self, rows: Array, cols: Array, level: float) -> LinearPainter:
        halves = self.errors.half_widths(level, self.measurements.panel)
        if np.isinf(halves).any():
            warn("too little was measured to calibrate these intervals, so they are infinite.")
        # With no panel, a gene errs by its whole variance, and not only by what the panel leaves.
        return replace(self.painter(False), widths=IntervalWidths(halves, self.validation.odds()))

    def entries(self, rows: Array, cols: Array) -> Array:
        predictor, panel, out = self.predictor, self.measurements.panel, np.empty(len(rows))
        samples, genes = (cols, rows) if self.axis else (rows, cols)
        order = np.argsort(samples, kind="stable")
        needed, starts = np.unique(samples[order], return_index=True)
        starts = np.append(starts, len(order))
        wanted, columns = linalg.compact(genes, self.genes)
        decoder = predictor.decoder.of(wanted)
        slopes = np.ascontiguousarray(decoder.slopes.T, float)
        from_others = np.isin(wanted, panel) & (not predictor.decodes_panel)
        slots, among_slots = np.searchsorted(panel, wanted[from_others]), np.cumsum(from_others) - 1
        for span in spans(len(needed), self.painter(False).longest[self.axis]):
            values, at = self._read(needed[span]), order[starts[span.start] : starts[span.stop]]
            i, j = np.searchsorted(needed[span], samples[at]), columns[at]
            found = linalg.row_dots(predictor.scores(values), slopes, i, j) if self.rank else 0
            found = decoder.centres[j] + decoder.scales[j] * found
            own = from_others[j]
            found[own] = values.from_the_others(slots, self.bounds)[i[own], among_slots[j[own]]]
            out[at] = found
        return self.link.inverse(np.clip(out, *self.bounds, out=out))

    @cached_property
    def _gene_errors(self) -> Array:
        measurements = self.measurements
        return self.errors.expected(measurements.panel, np.bincount(measurements.sections.codes))

    def gene_errors(self) -> Array:
        return self._gene_errors

    def errors_of_means(self) -> Array:
        return np.hypot(self.gene_errors(), self.errors.own() * np.sqrt(self.validation.odds()))

    def _of_panel(self, values: PanelValues, slots: Array) -> Array:
        """Returns the predictions of these panel genes, on the link's scale."""
        if not self.predictor.decodes_panel:
            return values.from_the_others(slots, self.bounds)
        return self.predictor.decoder.of(self.measurements.panel[slots]).decode(
            self.predictor.scores(values)
        )

    def sample_errors(self, samples: Array, values: Array) -> Array:
        read = self.predictor.reader.read(values, self.measurements.sections.codes[samples])
        misses = self._of_panel(read, np.arange(values.shape[1])) - self.link.forward(values)
        counts = np.count_nonzero(~np.isnan(misses), axis=1)
        return np.sqrt(np.nansum(misses**2, axis=1) / np.where(counts, counts, np.nan))

    def without(self, slot: int, samples: Array) -> Array:
        values = self.measurements.read(samples)
        values[:, slot] = np.nan
        read = self.predictor.reader.read(values, self.measurements.sections.codes[samples])
        return self.link.inverse(self._of_panel(read, np.array([slot]))[:, 0])
