"""Takes the cells of one section from counts to scores."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from crossfill._core.checks import Array
from crossfill._core.linalg import reciprocal
from crossfill._core.progress import progress
from crossfill._core.runtime import num_threads
from crossfill._core.sampling import evenly
from crossfill._data.panel import Measurements
from crossfill._panel.counts.encoder import Candidates, Encoder, FeatureSums, Scaling
from crossfill._panel.counts.groups import (
    SparseCounts,
    group_means,
    like_groups,
    spatial_neighbours,
)
from crossfill._panel.counts.settings import CountSettings
from crossfill._storage.base import STRIPE_ENTRIES, spans

_BLENDED_SAMPLES = 1 << 15  # Together, to bound the memory of their candidates.


@dataclass(frozen=True)
class PanelMeans:
    """Holds the mean count of each panel gene in a section."""

    present: Array  # How many cells have the gene.
    means: Array
    roots: Array  # The mean of √count.
    scatter: Array  # The variance over the mean, and no less than a Poisson count's.

    def efficiency(self, expected: Array, used: Array) -> float:
        """Returns the means over the expected ones. Neither rare nor common genes decide it."""
        weights = used * reciprocal(np.sqrt(expected + expected[used].mean()))
        return float(weights @ self.means / (weights @ expected))

    def misfit(
        self, expected: Array, used: Array, atlas_samples: int, settings: CountSettings
    ) -> float:
        """Returns the root mean square of log(mean / expected), past sampling and efficiency."""
        efficiency = self.efficiency(expected, used)
        present, expected = self.present[used], expected[used]
        # Half a count keeps the logarithms finite.
        found, wanted = present * self.means[used] + 0.5, present * efficiency * expected + 0.5
        noise = 2 / (found + wanted) + 1 / (atlas_samples * efficiency * expected + 0.5)
        noise *= self.scatter[used]
        weights = 1 / (noise + settings.mix_misfit)
        logs = np.log(found / wanted)
        logs -= np.average(logs, weights=weights)
        return float(np.sqrt(max(np.average(logs**2 - noise, weights=weights), 0)))


@dataclass(eq=False)
class Section:
    """Holds cells that share their units: those of one section, or of all the small ones."""

    measurements: Measurements
    samples: Array  # Their positions among the measurements. Other positions here count in these.
    ceiling: float  # A higher count is a gap.
    settings: CountSettings

    def counts(self, chosen: Array | slice) -> SparseCounts:
        counts = self.measurements.compressed(self.samples[chosen])
        if self.measurements.high > self.ceiling:
            counts.data = np.where(counts.data > self.ceiling, np.nan, counts.data)
        return counts

    @cached_property
    def typical(self) -> Array:
        """Returns some evenly spaced cells that have counts, which stand for all of them."""
        filled = np.flatnonzero(~self.measurements.blank[self.samples])
        return evenly(filled if len(filled) else np.arange(1), self.settings.section_samples)

    @cached_property
    def typical_counts(self) -> SparseCounts:
        return self.counts(self.typical)

    @cached_property
    def panel_means(self) -> PanelMeans:
        sums = FeatureSums.of(
            self.typical_counts, np.ones(len(self.measurements.panel)), self.settings
        )
        means, squares, roots = (
            x * reciprocal(sums.present) for x in (sums.counts, sums.count_squares, sums.roots)
        )
        return PanelMeans(
            sums.present, means, roots, np.maximum(squares * reciprocal(means) - means, 1)
        )

    @cached_property
    def neighbours(self) -> Any:
        """Returns the spatial weights, or None. A cell with no counts has nothing to lend."""
        if self.measurements.places is None:
            return None
        places = self.measurements.places[self.samples]
        places[self.measurements.blank[self.samples]] = np.nan
        sections = self.measurements.sections.codes[self.samples]
        return spatial_neighbours(places, sections, self.settings.neighbours, num_threads())


class SectionScores:
    """Holds a section's scores by the ridge, from which the other encoders start."""

    def __init__(
        self, section: Section, encoder: Encoder, scaling: Scaling, peers: Array | None = None
    ) -> None:
        """Encodes every cell. Without the `peers` of an earlier fit, it finds its own."""
        self.section, self.encoder, self.scaling = section, encoder, scaling
        count, rank = len(section.samples), encoder.factor_model.loadings.shape[1]
        self.linear = np.empty((count, 1, rank), np.float32)
        self.depths = np.empty((count, 1, 2), np.float32)
        with progress("Reading the panel", count, "sample") as advance:
            for span in spans(count, max(1, 4 * STRIPE_ENTRIES // len(scaling.means))):
                self.linear[span], self.depths[span] = encoder.ridge(section.counts(span), scaling)
                advance(span.stop - span.start)
        typical = self.linear[section.typical]
        self.groups = like_groups(typical[:, 0], encoder.settings.peers, encoder.settings)
        self.peers = group_means(self.groups, typical) if peers is None else peers

    def blended(self, shares: Array) -> tuple[Array, Array]:
        """Returns every cell's scores, and its size."""
        scores, sizes = np.empty_like(self.linear), np.empty(self.linear.shape[:2], np.float32)
        weights = self.section.neighbours
        with progress("Encoding", len(scores), "sample") as advance:
            for span in spans(len(scores), _BLENDED_SAMPLES):
                neighbours = None if weights is None else (weights[span], self.linear)
                found = self.encoder.candidates(
                    self.linear[span], self.depths[span], self.peers, neighbours
                )
                scores[span], sizes[span] = found.blended(shares)
                advance(span.stop - span.start)
        return scores[:, 0], sizes[:, 0]

    def hiding(self, folds: Array, chosen: Array) -> Candidates:
        """Returns the chosen cells' candidates, with each fold's genes hidden in every cell."""
        section, weights = self.section, self.section.neighbours
        needed = np.union1d(section.typical, chosen)
        if weights is not None:
            weights = weights[chosen]
            needed = np.union1d(needed, weights.indices)
        linear, depths = self.encoder.ridge(section.counts(needed), self.scaling, folds)
        peers = group_means(self.groups, linear[np.searchsorted(needed, section.typical)])
        neighbours = None if weights is None else (weights[:, needed], linear)
        at = np.searchsorted(needed, chosen)
        return self.encoder.candidates(linear[at], depths[at], peers, neighbours)
