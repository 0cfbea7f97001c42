"""Screens the measurements before any fit for a wild value, a floor at zero, or symmetry."""

import numpy as np

from crossfill._core.checks import UNBOUNDED, Array
from crossfill._core.errors import warn
from crossfill._data.screening import natural_bounds, tame_range
from crossfill._paired.observations import Observations
from crossfill._paired.settings import Settings
from crossfill._paired.subset import TuningSubset, source_entries
from crossfill._source.source import Source

_FEWEST_OBSERVATIONS = 20  # Among fewer values, one far from the rest is no surprise.
_GROUPS = 4096  # Runs of observations whose extremes are compared.
_MOST_WILD = 0.01  # A value that is more common than this is part of the data.
_SAME = 1e-9  # Relative differences below this are rounding.


def without_wild(source: Source, observed: Observations, settings: Settings) -> Observations:
    """Returns the observations without those far from all the others.

    One is kept if the source's entry stands out there too.
    """
    values = observed.values
    if len(values) < _FEWEST_OBSERVATIONS:
        return observed
    starts = np.arange(0, len(values), -(-len(values) // _GROUPS))
    lows, highs = np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)
    if (found := tame_range(lows, highs, settings.wild_factor)) is None:
        return observed
    low, high = found
    wild = (values < low) | (values > high)
    codes = np.unique(values[wild])
    if wild.sum() > max(len(codes), _MOST_WILD * len(values)):
        return observed
    wild &= np.isin(values, values[wild & ~_stands_out(source, observed, int(wild.sum()))])
    if not wild.any():
        return observed
    first = int(wild.argmax())
    value, (row, col) = values[first], observed.positions(slice(first, first + 1))
    more = f" and {wild.sum() - 1:,} more times" if wild.sum() > 1 else ""
    warn(
        f"the target has {value:g} at {source.labels.describe(row, col)}{more}, but its other "
        f"values lie in [{low:g}, {high:g}]. The fit leaves it out, and `complete` keeps it. If it "
        "is a code for a gap, replace it with NaN."
    )
    return observed.where(~wild)


def _stands_out(source: Source, observed: Observations, count: int) -> Array:
    """Returns a mask of the `count` observations whose source entries lie farthest from the median.

    The hubs of a network are like that. With features alone, their lengths stand in for it.
    """
    if source.storage is None:
        u, v = (np.linalg.norm(x, axis=1) for x in source.features)
        rows, cols = observed.positions()
        entries = u[rows] * v[cols]
    else:
        entries = np.clip(source_entries(source, observed), *source.sane)
    distances = np.abs(entries - np.median(entries))
    return (distances >= np.partition(distances, -count)[-count]) & (distances > 0)


def default_bounds(source: Source, observed: Observations) -> tuple[float, float]:
    """Returns the bounds that the source and the measurements suggest."""
    if source.storage is None:
        return UNBOUNDED
    totals = source.storage.totals
    of_source = max(totals.low, source.sane[0]), min(totals.high, source.sane[1])
    return natural_bounds(of_source, (observed.values.min(), observed.values.max()))


def is_symmetric(subset: TuningSubset, observed: Observations) -> bool:
    """Says whether the source is symmetric, and the entries measured both ways round agree."""
    source, settings = subset.source, subset.settings
    if not settings.mirror or source.storage is None or source.shape[0] != source.shape[1]:
        return False
    rows, cols = subset.observed.positions()
    mirrored = observed.lookup(cols, rows)
    twice = ~np.isnan(mirrored) & (rows != cols)
    values, mirrored = observed.lookup(rows[twice], cols[twice]), mirrored[twice]
    if len(values) < settings.mirror_evidence or not np.ptp(values):
        return False
    if not np.allclose(values, mirrored, rtol=_SAME, atol=0):
        return False
    differences = source.storage.entries(cols, rows) - source.storage.entries(rows, cols)
    return not (np.abs(differences) > _SAME * np.abs(subset.entries).max()).any()
