"""Guards the linear model against a wild value on either side, and against a dead probe."""

from dataclasses import dataclass

import numpy as np

from crossfill._core.checks import UNBOUNDED, Array, Range
from crossfill._core.errors import InputError, some, warn
from crossfill._core.links import IDENTITY, Link
from crossfill._core.sampling import evenly
from crossfill._data.labels import Labels
from crossfill._data.panel import GLANCE_SAMPLES, Measurements
from crossfill._data.screening import SOURCE_WILD_FACTOR, sane_source_range, tame_range
from crossfill._panel.algebra import ColumnMoments
from crossfill._panel.moments import Atlas, Moments
from crossfill._panel.screening import warn_of_joined_studies
from crossfill._storage.compressed import compressed
from crossfill._storage.derived import edited, linked

_WILD_FACTOR = 10  # A wild value lies this many times the others' range away from them.
_REACH = 3  # Standard deviations about the atlas's mean, within which no value is wild.
_CONVINCING = 10  # A gene that should have been detected this often is not constant by chance.
_JOIN_SAMPLES, _JOIN_GENES = 2000, 250  # Studies that lack genes lack many, so these show it.


def tamed(atlas: Atlas, labels: Labels) -> tuple[Atlas, Moments]:
    """Returns the atlas with its wild values clipped, as the paired job has it, and its moments."""
    moments = Moments.of(atlas)
    if tame_range(moments.least, moments.greatest, SOURCE_WILD_FACTOR) is None:
        return atlas, moments
    storage = linked(atlas.storage, atlas.link)
    rows, cols = map(np.arange, storage.shape)
    storage = edited(storage, rows, cols, *sane_source_range(storage, labels))
    atlas = Atlas(storage, atlas.axis, IDENTITY)
    return atlas, Moments.of(atlas)


def _sane_range(values: Array, found: ColumnMoments, atlas: Moments, panel: Array) -> Range:
    """Returns the range outside which a value of the panel is taken for a gap.

    `found` has the panel's extremes, and `values` are a few of its values.
    """
    reach, seen = _REACH * atlas.deviations[panel], found.counts > 0
    lows = np.append(found.least[seen], atlas.means[panel] - reach)
    highs = np.append(found.greatest[seen], atlas.means[panel] + reach)
    low, high = float(lows.min()), float(highs.max())
    tame, values = tame_range(lows, highs, _WILD_FACTOR), values[~np.isnan(values)]
    # Values that are more common than the rest are the data itself.
    if tame and 2 * np.count_nonzero((values < tame[0]) | (values > tame[1])) < len(values):
        low, high = tame
    margin = _WILD_FACTOR * (high - low)
    return (low - margin, high + margin) if margin else UNBOUNDED


def _dead_probes(measurements: Measurements, found: ColumnMoments, atlas: Moments) -> Array:
    """Returns the slots of the genes that are constant in the target, though they should vary."""
    panel, (lows, highs) = measurements.panel, measurements.ranges
    is_constant = found.least == found.greatest
    is_constant[measurements.slots[lows < highs]] = False  # In samples that were not read.
    varies = atlas.deviations[panel] > 0
    dead = is_constant & varies & (found.counts * atlas.detected[panel] > _CONVINCING)
    return np.flatnonzero(dead & (varies & ~is_constant).any())


def fitted_samples(measurements: Measurements) -> Array:
    """Returns the samples that a linear model is fitted to: some of its largest section's."""
    sections = measurements.sections
    samples = sections.members[sections.largest]
    if not len(samples := samples[~measurements.storage.totals.empty(measurements.axis)[samples]]):
        raise InputError("nearly all of the target's samples have no values. Leave those out.")
    return evenly(samples, GLANCE_SAMPLES)


@dataclass(frozen=True)
class ScreenedPanel:
    """Holds the samples that the model is fitted to, and what screening found in them."""

    panel: Array
    samples: Array
    values: Array  # As measured.
    link: Link
    sane: Range
    low: float  # The least of the whole target's values, or zero if that is a wild one.
    moments: ColumnMoments  # Of the sane values, on the link's scale.
    atlas_moments: Moments  # In which the dead probes are constant too.

    @classmethod
    def of(
        cls, measurements: Measurements, link: Link, atlas: Moments, names: object
    ) -> "ScreenedPanel":
        """Screens the target. `names` are the genes' labels, or None."""
        panel, samples = measurements.panel, fitted_samples(measurements)

        def named(genes: Array) -> str:
            return some(genes if names is None else np.asarray(names)[genes], 10)

        if atlas.empty.any() and len(empty := np.setdiff1d(np.flatnonzero(atlas.empty), panel)):
            warn(
                f"{len(empty):,} genes of the source have no data, and get the average: "
                f"{named(empty)}"
            )
        values = measurements.values(samples)
        found = ColumnMoments.of(values, link)
        sane = _sane_range(link.forward(measurements.peek), found, atlas, panel)
        if found.least.min() < sane[0] or found.greatest.max() > sane[1]:
            found = ColumnMoments.of(values, link, sane)
        if len(dead := _dead_probes(measurements, found, atlas)):
            warn(
                f"{len(dead):,} genes of the panel are constant, and predict nothing: "
                f"{named(panel[dead])}"
            )
            atlas = atlas.with_constant(panel[dead], found.greatest[dead])
        low = 0.0 if measurements.low < sane[0] else measurements.low
        return cls(panel, samples, values, link, sane, low, found, atlas)


def warn_of_joins(atlas: Atlas, moments: Moments, panel: Array, labels: Labels) -> None:
    """Warns of the zeros that joining studies leaves, if zero is the atlas's least value."""
    if moments.has_negatives or moments.detected.min() == 1:
        return
    count, width = atlas.shape
    samples = evenly(np.arange(count), _JOIN_SAMPLES)
    genes = np.union1d(evenly(panel, _JOIN_GENES), evenly(np.arange(width), _JOIN_GENES))
    values = compressed(atlas.storage, atlas.axis, samples, genes)
    warn_of_joined_studies(values, samples, genes, labels, atlas.axis)
