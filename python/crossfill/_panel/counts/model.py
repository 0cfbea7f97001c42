"""A fitted model of counts."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from crossfill._core.checks import Array, Range
from crossfill._core.linalg import reciprocal
from crossfill._core.links import IDENTITY, Link
from crossfill._data.labels import Labels
from crossfill._data.panel import Measurements
from crossfill._native import native
from crossfill._panel.counts.calibration import AtlasFit, Serving, TargetFit, all_levels
from crossfill._panel.counts.painter import CountPainter, Samples, TileWriter, for_painting
from crossfill._panel.counts.section import Encoding, Section
from crossfill._panel.model import PanelModel

_NAMED_SHARE = 0.005  # An encoder with a smaller share is left out of the description.


@dataclass(eq=False)
class CountModel(PanelModel):
    job: ClassVar[str] = "counts"
    is_counts: ClassVar[bool] = True

    learnt: AtlasFit
    served: TargetFit
    limits: Range
    seed: int

    @property
    def link(self) -> Link:
        """Counts come in and go out as they are."""
        return IDENTITY

    @property
    def bounds(self) -> Range:
        return self.limits

    @property
    def rank(self) -> int:
        return self.learnt.decoder.slopes.shape[1]

    @property
    def description(self) -> str:
        used = [name for name, share in self.account.shares.items() if share >= _NAMED_SHARE]
        return f"mean counts, from {' + '.join(used) or 'depth alone'}"

    @cached_property
    def _levels(self) -> Array:
        return np.array([all_levels(x, self.measurements.panel) for x in self.served.calibrations])

    @cached_property
    def _is_measured(self) -> Array:
        panel = self.measurements.panel
        return np.isin(np.arange(self.genes), panel[self.measurements.counts() > 0])

    def serve(self, measurements: Measurements, labels: Labels, has_batch: bool) -> "CountModel":
        serving, shares = Serving(self.learnt, measurements, labels, self.axis), self.served.shares
        if has_batch:
            served, account = serving.afresh(self.platform, shares, self.seed)
        else:
            first = self.served.calibrations[self.measurements.sections.largest]
            served, account = serving.as_before(first, shares, self.seed)
        return replace(
            self, measurements=measurements, labels=labels, account=account, served=served
        )

    def painter(self, keep_measured: bool) -> CountPainter:
        tile_writer = TileWriter(
            self.measurements.slots, self.axis, self.bounds, keep_measured, None
        )
        decoder, samples = self.learnt.decoder, self.served.samples
        return CountPainter(
            tile_writer, samples, decoder, self._levels, None, self.measurements, self.labels
        )

    def interval_painter(self, rows: Array, cols: Array, level: float) -> CountPainter:
        spread, painter = self.served.spread, self.painter(False)
        factors = np.where(self._is_measured, 1, spread.factor(level))
        table = np.array([spread.cautious, factors], np.float32)
        return replace(painter, tile_writer=replace(painter.tile_writer, level=level), spread=table)

    def entries(self, rows: Array, cols: Array) -> Array:
        means = for_painting(self.served.samples, self.learnt.decoder, self._levels, self.bounds)
        return native.count_entries(means, *((cols, rows) if self.axis else (rows, cols)))

    def gene_errors(self) -> Array:
        return self.served.spread.errors(self._is_measured)

    def errors_of_means(self) -> Array:
        return self.served.spread.errors_of_means(self._is_measured)

    def _means(self, samples: Samples, genes: Array) -> Array:
        out = np.empty((len(samples.sizes), len(genes)), np.float32)
        decoder = self.learnt.decoder.of(genes)
        native.paint_counts(
            for_painting(samples, decoder, self._levels[:, genes], self.bounds), None, out
        )
        return out

    def sample_errors(self, samples: Array, values: Array) -> Array:
        """On the scale of roots, and as a share of the sample's own size on that scale.

        In counts, the deepest samples would seem the worst.
        """
        roots = np.sqrt(values, dtype=np.float32)
        predicted = np.sqrt(self._means(self.served.samples.of(samples), self.measurements.panel))
        misses, size = (np.nansum(x**2, axis=1) for x in (roots - predicted, roots))
        return np.sqrt(misses * reciprocal(size))

    def without(self, slot: int, samples: Array) -> Array:
        sections, served = self.measurements.sections, self.served
        folds = np.where(np.arange(len(self.measurements.panel)) == slot, 0, -1)
        out = np.empty(len(samples))
        for code in np.unique(sections.codes[samples]).tolist():
            at, members = sections.codes[samples] == code, sections.members[code]
            section = Section(self.measurements, members, np.inf)
            encoding = Encoding(section, self.learnt.encoder, served.calibrations[code].scaling)
            candidates = encoding.hiding(folds, np.searchsorted(members, samples[at]))
            scores, sizes = candidates.blended(served.shares)
            hidden = Samples(scores[:, 0], sizes[:, 0], np.full(len(scores), code))
            out[at] = self._means(hidden, self.measurements.panel[[slot]])[:, 0]
        return out
