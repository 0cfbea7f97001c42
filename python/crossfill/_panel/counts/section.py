"""The samples of one section, on their way from counts to scores."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from crossfill._core.checks import Array
from crossfill._core.progress import progress
from crossfill._core.runtime import num_threads
from crossfill._core.sampling import evenly
from crossfill._data.panel import Measurements
from crossfill._panel.counts.encoder import Candidates, Encoder, Scaling
from crossfill._panel.counts.groups import Cells, group_means, like_groups, spatial_neighbours
from crossfill._panel.counts.settings import SETTINGS
from crossfill._storage.base import STRIPE_ENTRIES, spans

_BLENDED_SAMPLES = 1 << 15  # Together, to bound the memory of their candidates.


@dataclass(eq=False)
class Section:
    measurements: Measurements
    samples: Array  # Their positions among the measurements. Other positions here count in these.
    ceiling: float  # A higher count is a gap.

    def cells(self, chosen: Array | slice) -> Cells:
        cells = self.measurements.compressed(self.samples[chosen])
        if self.measurements.high > self.ceiling:
            cells.data = np.where(cells.data > self.ceiling, np.nan, cells.data)
        return cells

    @cached_property
    def typical(self) -> Array:
        """Some evenly spaced samples that have counts, which stand for all of them."""
        filled = np.flatnonzero(~self.measurements.blank[self.samples])
        return evenly(filled if len(filled) else np.arange(1), SETTINGS.section_samples)

    @cached_property
    def typical_cells(self) -> Cells:
        return self.cells(self.typical)

    @cached_property
    def neighbours(self) -> Any:
        """None without coordinates. A sample with no counts has nothing to lend, or to gain."""
        if self.measurements.places is None:
            return None
        places = self.measurements.places[self.samples]
        places[self.measurements.blank[self.samples]] = np.nan
        return spatial_neighbours(places, num_threads())


class Encoding:
    """A section's scores by the ridge, from which the other encoders start."""

    def __init__(
        self, section: Section, encoder: Encoder, scaling: Scaling, peers: Array | None = None
    ) -> None:
        """`peers` are those of an earlier fit. Otherwise the section's own are found."""
        self.section, self.encoder, self.scaling = section, encoder, scaling
        count, rank = len(section.samples), encoder.ridge.loadings.shape[1]
        self.linear = np.empty((count, 1, rank), np.float32)
        self.depths = np.empty((count, 1, 2), np.float32)
        with progress("Reading the panel", count, "sample") as advance:
            for span in spans(count, max(1, 4 * STRIPE_ENTRIES // len(scaling.means))):
                self.linear[span], self.depths[span] = encoder.ridge.encode(
                    section.cells(span), scaling
                )
                advance(span.stop - span.start)
        typical = self.linear[section.typical]
        self.groups = like_groups(typical[:, 0], SETTINGS.peers)
        self.peers = group_means(self.groups, typical) if peers is None else peers

    def blended(self, shares: Array) -> tuple[Array, Array]:
        """Every sample's scores, and its size."""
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
        """The chosen samples' candidates, with each fold's genes hidden in every sample."""
        section, weights = self.section, self.section.neighbours
        needed = np.union1d(section.typical, chosen)
        if weights is not None:
            weights = weights[chosen]
            needed = np.union1d(needed, weights.indices)
        linear, depths = self.encoder.ridge.encode(section.cells(needed), self.scaling, folds)
        peers = group_means(self.groups, linear[np.searchsorted(needed, section.typical)])
        neighbours = None if weights is None else (weights[:, needed], linear)
        at = np.searchsorted(needed, chosen)
        return self.encoder.candidates(linear[at], depths[at], peers, neighbours)
