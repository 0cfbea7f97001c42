"""Reads the panel on either side as the features by which samples are compared."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from crossfill._core.checks import UNBOUNDED, Array, Range
from crossfill._core.links import Link
from crossfill._core.sampling import evenly
from crossfill._data.panel import Measurements
from crossfill._data.screening import tame_range
from crossfill._native import native
from crossfill._panel.algebra import ColumnMoments, Standardised
from crossfill._panel.naming.settings import NamingSettings
from crossfill._storage.base import Lines
from crossfill._storage.compressed import without_zeros

_CANDIDATE_GENES = 5000  # A still wider panel repeats itself, so an even sample of it serves.
_GLANCED_SAMPLES = 300  # They show which genes vary most.


def varying_slots(measurements: Measurements, most: int, is_counts: bool) -> Array:
    """Returns the slots of the panel's genes, or of the `most` that vary most in the target."""
    slots = np.arange(len(measurements.panel))
    if len(slots) <= most:
        return slots
    slots = evenly(slots, _CANDIDATE_GENES)
    samples = evenly(np.arange(len(measurements)), _GLANCED_SAMPLES)
    values = measurements.on(measurements.panel[slots]).values(samples)
    deviations = ColumnMoments.of(
        np.sqrt(values, dtype=float) if is_counts else values
    ).deviations()
    return np.sort(slots[np.argsort(-deviations, kind="stable")[:most]])


def sane_range(lows: Array, highs: Array, settings: NamingSettings) -> Range:
    """Returns the range outside which a value is a code, from each gene's extremes."""
    return tame_range(lows, highs, settings.wild_factor) or UNBOUNDED


@dataclass(frozen=True)
class Features:
    """Says how values become features.

    Counts become log(1 + total × count / the sample's sum), and other values pass through the link.
    Counts are held as a CSR array, and other values as a dense one. Both have NaN in the gaps.
    """

    slots: Array  # The genes of the panel that are used.
    usual: Array | None  # Their shares of the atlas's counts, or None if the values are not counts.
    total: float
    link: Link

    @classmethod
    def of_counts(
        cls, slots: Array, atlas: Any, target: Any, link: Link, settings: NamingSettings
    ) -> "Features":
        """Returns the features of counts, from some samples of each side on these genes."""
        sums = atlas.sum(axis=0, dtype=float) + 1
        depths = [np.median(np.nan_to_num(x.sum(axis=1, dtype=float))) for x in (atlas, target)]
        return cls(slots, sums / sums.sum(), max(float(min(depths)), settings.least_total), link)

    @property
    def is_counts(self) -> bool:
        return self.usual is not None

    def read(self, measurements: Measurements, samples: Array, sane: Range) -> Any:
        """Returns these samples' values, with a gap for any that is wild."""
        chosen = measurements.on(measurements.panel[self.slots])
        if not self.is_counts:
            values = chosen.read(samples)
            if sane != UNBOUNDED:
                values[(values < sane[0]) | (values > sane[1])] = np.nan
            return values
        counts = chosen.compressed(samples)
        if measurements.low < 0 or measurements.high > sane[1]:
            counts.data = np.where((counts.data < 0) | (counts.data > sane[1]), np.nan, counts.data)
        return counts

    def packed(self, values: Array) -> Any:
        """Returns a dense array of values as `read` would hold it."""
        return without_zeros(values) if self.is_counts else values

    def of(self, values: Any) -> Array:
        """Returns samples × features, with NaN in the gaps."""
        if self.usual is None:
            return Standardised.linked(values, self.link).array()
        return native.log_shares(samples=Lines.of(values), usual=self.usual, total=self.total)
