"""Holds a fitted model of counts."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from crossfill._core.checks import Array, Range
from crossfill._core.errors import collected_warnings
from crossfill._core.linalg import reciprocal
from crossfill._core.links import IDENTITY, Link
from crossfill._data.labels import Labels
from crossfill._data.panel import Measurements
from crossfill._native import native
from crossfill._panel.counts.atlas import AtlasFit
from crossfill._panel.counts.calibration import Calibrator, TargetFit
from crossfill._panel.counts.contrasts import CountGroups
from crossfill._panel.counts.encoder import ENCODERS
from crossfill._panel.counts.painter import (
    CellScores,
    CountPainter,
    CountTileWriter,
    IntervalTables,
    MeanCounts,
)
from crossfill._panel.counts.section import Section, SectionScores
from crossfill._panel.model import PanelModel
from crossfill._panel.validation import Evidence


@dataclass(eq=False)
class CountModel(PanelModel):
    job: ClassVar[str] = "counts"
    is_counts: ClassVar[bool] = True

    atlas: AtlasFit
    target: TargetFit
    limits: Range

    @property
    def link(self) -> Link:
        """Returns the identity, since counts come in and go out as they are."""
        return IDENTITY

    @property
    def bounds(self) -> Range:
        return self.limits

    @property
    def rank(self) -> int:
        return self.atlas.decoder.slopes.shape[1]

    @property
    def support(self) -> Array | None:
        return self.atlas.support

    @property
    def description(self) -> str:
        return f"mean counts, from {self.named_shares or 'depth alone'}"

    @property
    def uses_coordinates(self) -> bool:
        return bool(self.target.shares[ENCODERS.index("spatial neighbours")])

    @cached_property
    def _means(self) -> MeanCounts:
        abundances = [x.all_abundances(self.measurements.panel) for x in self.target.sections]
        return MeanCounts(self.target.cells, self.atlas.decoder, np.array(abundances), self.bounds)

    def calibrated(
        self, measurements: Measurements, labels: Labels, has_batch: bool
    ) -> tuple["CountModel", Evidence]:
        calibrator, shares = (
            Calibrator(self.atlas, measurements, labels, self.axis),
            self.target.shares,
        )
        if has_batch:
            target, evidence = calibrator.in_own_units(self.platform, shares)
        else:
            first = self.target.sections[self.measurements.sections.largest]
            target, evidence = calibrator.in_earlier_units(first, shares)
        return replace(self, measurements=measurements, labels=labels, target=target), evidence

    def group_evidence(self, codes: Array, groups: int) -> CountGroups:
        with collected_warnings():  # The fit has warned of any wild count.
            cells = Calibrator(self.atlas, self.measurements, self.labels, self.axis).whole
        return CountGroups(self.atlas, self.target, cells, codes, groups)

    def painter(self, keep_measured: bool) -> CountPainter:
        writer = CountTileWriter(self.measurements.slots, self.axis, self.bounds, keep_measured)
        return CountPainter(writer, self._means, self.measurements, self.labels)

    def interval_painter(self, rows: Array, cols: Array, level: float) -> CountPainter:
        errors, panel = self.target.errors, self.measurements.panel
        unmeasured = np.array([x.is_unmeasured(panel) for x in self.target.sections])
        factors = np.where(
            unmeasured, errors.abundance_factors(level).astype(np.float32)[:, None], 1
        )
        tables = IntervalTables(level, errors.interval_dispersions, factors)
        return replace(self.painter(False), intervals=tables)

    def entries(self, rows: Array, cols: Array) -> Array:
        samples, genes = (cols, rows) if self.axis else (rows, cols)
        return native.count_entries(self._means, samples=samples, genes=genes)

    def gene_errors(self) -> Array:
        return self.target.errors.of_model()

    def errors_of_means(self) -> Array:
        return self.target.errors.of_means()

    def sample_errors(self, samples: Array, values: Array) -> Array:
        """Returns ‖√count − √mean‖ / ‖√count‖. In counts, deep cells would seem the worst."""
        roots = np.sqrt(values, dtype=np.float32)
        predicted = np.sqrt(self._means.of(samples, self.measurements.panel).array())
        misses, size = (np.nansum(x**2, axis=1) for x in (roots - predicted, roots))
        return np.sqrt(misses * reciprocal(size))

    def without(self, slot: int, samples: Array) -> Array:
        sections, panel = self.measurements.sections, self.measurements.panel
        folds, out = np.where(np.arange(len(panel)) == slot, 0, -1), np.empty(len(samples))
        for code in np.unique(sections.codes[samples]).tolist():
            at, members = sections.codes[samples] == code, sections.members[code]
            section = Section(self.measurements, members, np.inf, self.atlas.settings)
            own = SectionScores(section, self.atlas.encoder, self.target.sections[code].scaling)
            candidates = own.hiding(folds, np.searchsorted(members, samples[at]))
            scores, sizes = candidates.blended(self.target.shares)
            cells = CellScores(scores[:, 0], sizes[:, 0], np.full(len(scores), code))
            out[at] = (
                replace(self._means, samples=cells).of(slice(None), panel[[slot]]).array()[:, 0]
            )
        return out


def fit_counts(
    atlas: AtlasFit, shared: dict[str, Any], bounds: Range
) -> tuple[CountModel, Evidence]:
    """Returns the model, from the arguments that every `PanelModel` takes, and its evidence."""
    calibrator = Calibrator(atlas, shared["measurements"], shared["labels"], shared["axis"])
    target, evidence = calibrator.in_own_units(shared["platform"], None)
    return CountModel(**shared, atlas=atlas, target=target, limits=bounds), evidence
