"""What a panel's values show before any fit: a wild value, or a probe that is dead."""

import numpy as np

from crossfill._core.checks import UNBOUNDED, Array
from crossfill._core.errors import warn
from crossfill._core.links import IDENTITY
from crossfill._data.labels import Labels
from crossfill._data.panel import Measurements
from crossfill._data.screening import SOURCE_WILD_FACTOR, sane_source_range, tame_range
from crossfill._panel.moments import Moments, Reference
from crossfill._storage.derived import edited, linked

_WILD_FACTOR = 10  # A wild value lies this many times the others' range away from them.
_REACH = 3  # Standard deviations about a reference's mean, within which no value is wild.
_CONVINCING = 10  # A gene that should have been detected this often is not constant by chance.


def tamed(reference: Reference, panel: Array, labels: Labels) -> tuple[Reference, Moments]:
    """The reference with its wild values clipped, as the paired job has it; and its moments."""
    moments = Moments.of(reference, panel)
    if tame_range(moments.extremes[0], moments.extremes[1], SOURCE_WILD_FACTOR) is None:
        return reference, moments
    storage = linked(reference.storage, reference.link)
    rows, cols = map(np.arange, storage.shape)
    storage = edited(storage, rows, cols, *sane_source_range(storage, labels))
    reference = Reference(storage, reference.axis, IDENTITY)
    return reference, Moments.of(reference, panel)


def sane_range(values: Array, moments: Moments, panel: Array) -> tuple[float, float]:
    """Outside this, a value of the panel is taken for a gap. `values` are samples × its genes."""
    reach = _REACH * moments.deviations[panel]
    foretold = moments.means[panel] - reach, moments.means[panel] + reach
    measured = values[~np.isnan(values)]
    every = np.concatenate([measured, *foretold])
    low, high = float(every.min()), float(every.max())
    found = tame_range(every, every, _WILD_FACTOR)
    # Values that are more common than the rest are the data itself.
    if found and np.mean((measured < found[0]) | (measured > found[1])) < 0.5:
        low, high = found
    margin = _WILD_FACTOR * (high - low)
    return (low - margin, high + margin) if margin else UNBOUNDED


def warn_of_unusable(
    measurements: Measurements, sane: tuple[float, float], labels: Labels, axis: int
) -> None:
    """Of wild values, and of samples that have none. `labels` are the result's, `axis` is that of
    its samples, and `sane` is on the scale of the measurements."""
    totals, own_axis = measurements.storage.totals, measurements.axis
    lows, highs = totals.ranges(1 - own_axis)[:, measurements.columns]
    if len(wild := np.flatnonzero((lows < sane[0]) | (highs > sane[1]))):
        value = lows[wild[0]] if lows[wild[0]] < sane[0] else highs[wild[0]]
        genes = labels.name(1 - axis, measurements.panel[measurements.slots[wild]], 10)
        warn(
            f"the target has values far from all the others, such as {value:g}, in {genes}. "
            "Predictions leave them out, and `complete` keeps them. If one is a code for a gap, "
            "replace it with NaN."
        )
    if len(empty := np.flatnonzero(totals.empty(own_axis))):
        names = labels.name(axis, empty, 10)
        warn(f"{len(empty):,} samples have no values, and get each gene's average: {names}")


def dead_probes(values: Array, moments: Moments, panel: Array) -> Array:
    """The slots of the genes that are constant in the target, though they should vary."""
    expected = np.count_nonzero(~np.isnan(values), axis=0) * moments.detected[panel]
    is_constant = np.fmin.reduce(values, axis=0) == np.fmax.reduce(values, axis=0)
    varies = moments.deviations[panel] > 0
    dead = is_constant & varies & (expected > _CONVINCING)
    return np.flatnonzero(dead & (varies & ~is_constant).any())
