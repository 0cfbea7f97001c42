"""Screens values before any fit for codes for gaps, a wild value, or raw counts."""

from itertools import product

import numpy as np

from crossfill._core.checks import UNBOUNDED, Array, Range
from crossfill._core.errors import warn
from crossfill._data.labels import AXES, Labels
from crossfill._storage.base import Storage

_CEILINGS = 1.0, 100.0
_NEAR_CEILING = 0.95, 0.8  # Of the source, and of the target, which has far fewer values.
GLANCE = 100_000  # Values that show what kind of data a matrix has.
_FEWEST_REPEATS = 3  # Of a spike. Fewer equal values can be chance.
_FEWEST_DISTINCT = 20  # With fewer other values, the data is counts or grades, and has such gaps.
_MOST_CODES = 4  # Distinct wild values at each end. More of them are a tail of the data.

# How many times the range of a source's other values a wild one lies beyond them. Raw counts and
# networks have heavy tails, but their largest value is seldom more than a few times the next.
SOURCE_WILD_FACTOR = 10
_FEWEST_LINES = 16  # Among fewer lines, one that stands out is no surprise.

# Whole numbers that reach this high, and this many times their mean, look like raw counts.
_LEAST_PEAK, _LEAST_SKEW = 20, 4


def warn_of_spike(values: Array, name: str) -> None:
    """Warns of one repeated value that is farther from the others than those are spread."""
    if values.size > GLANCE:
        values = values.flat[np.random.default_rng(0).integers(values.size, size=GLANCE // 4)]
    values = values.ravel()
    for extreme in (np.fmin.reduce(values), np.fmax.reduce(values)):
        repeats = np.count_nonzero(values == extreme)
        if repeats < _FEWEST_REPEATS or not np.isfinite(extreme):
            continue
        others = np.sort(values[(values != extreme) & np.isfinite(values)]).astype(float)
        if repeats > len(others) or np.count_nonzero(np.diff(others)) < _FEWEST_DISTINCT:
            continue
        tail = len(others) // 100
        if np.abs(others[[0, -1]] - extreme).min() > others[-1 - tail] - others[tail]:
            warn(
                f"{name} has {extreme:g} in {repeats / (repeats + len(others)):.1%} of its values, "
                f"far from the others, which lie in [{others[0]:.4g}, {others[-1]:.4g}]. If it is "
                f"a code for a gap, read the file with missing=[{extreme:g}], or make it NaN."
            )


def _extremes(values: Array, sign: int) -> list[float]:
    """Returns the greatest distinct values from the top down; or with a sign of −1, the least."""
    found = [np.inf]
    signed = sign * values
    while len(found) <= _MOST_CODES + 1 and found[-1] > -np.inf:
        found.append(float(signed.max(where=signed < found[-1], initial=-np.inf)))
    return [sign * x for x in found[1:] if x > -np.inf]


def natural_bounds(source: Range, target: Range) -> Range:
    """Returns the bounds that both sides' extremes suggest: none, a floor of 0, or a ceiling too.

    Proportions and percentages come close to their ceiling on both sides, and never pass it.
    """
    if min(source[0], target[0]) < 0:
        return UNBOUNDED
    for ceiling in _CEILINGS:
        pairs = zip((source[1], target[1]), _NEAR_CEILING, strict=True)
        if all(share * ceiling < high <= ceiling for high, share in pairs):
            return 0.0, ceiling
    return 0.0, np.inf


def tame_range(lows: Array, highs: Array, factor: float) -> Range | None:
    """Returns the range of the ordinary values if a few are wild, and otherwise None.

    A wild value lies more than `factor` times that range's width outside it.

    `lows` and `highs` are the extremes of groups of values, such as lines. Wild values may be
    repeated, in up to half of the groups: more common ones are part of the data.
    """
    bottoms, tops = _extremes(lows, -1), _extremes(highs, 1)
    choices = product(range(len(bottoms)), range(len(tops)))
    for below, above in sorted(choices, key=sum, reverse=True)[:-1]:  # The narrowest range first.
        low, high = bottoms[below], tops[above]
        gaps = [low - bottoms[below - 1]] * bool(below) + [tops[above - 1] - high] * bool(above)
        if not min(gaps) / factor > high - low > 0:
            continue
        is_tame = (lows >= low) & (highs <= high)
        if 2 * np.count_nonzero(is_tame) < len(is_tame):
            continue
        # Among a few distinct values, two that stand apart are as likely to be data as codes.
        if below + above == 1 or len(np.union1d(lows[is_tame], highs[is_tame])) >= _FEWEST_DISTINCT:
            return low, high
    return None


def sane_source_range(storage: Storage, labels: Labels) -> Range:
    """Returns the range that a source's wild values are clipped to, and warns of one of them."""
    totals = storage.totals
    axis = int(storage.shape[1] > storage.shape[0])
    lines = np.flatnonzero(~totals.empty(axis))
    lows, highs = totals.ranges(axis)[:, lines]
    if len(lines) < _FEWEST_LINES or not (found := tame_range(lows, highs, SOURCE_WILD_FACTOR)):
        return UNBOUNDED
    low, high = found
    holders = lines[(lows < low) | (highs > high)]
    at = [holders[:1], np.arange(storage.shape[1 - axis])]
    line = storage.block(*(at[::-1] if axis else at)).ravel()
    at[1] = np.flatnonzero((line < low) | (line > high))[:1]
    value, where = line[at[1][0]], labels.describe(*(at[::-1] if axis else at))
    more = f" and in {len(holders) - 1:,} more {AXES[axis]}s" if holders[1:].size else ""
    warn(
        f"the source has {value:g} at {where}{more}, but its other values lie in [{low:g}, "
        f"{high:g}]. Default plans and fits take it as {np.clip(value, low, high):g}. If it is a "
        "code for a gap, replace it with NaN."
    )
    return low if lows.min() < low else -np.inf, high if highs.max() > high else np.inf


def looks_like_counts(values: Array) -> bool:
    """Says whether some of a matrix's values look like raw counts: whole, and strongly skewed."""
    values = values[~np.isnan(values)]
    if not len(values) or values.min() < 0 or (values != np.round(values)).any():
        return False
    return bool(values.max() >= max(_LEAST_PEAK, _LEAST_SKEW * values.mean()))


def warn_of_counts(name: str) -> None:
    warn(
        f"{name} looks like raw counts, whose few large values dominate a fit. "
        'Pass transform="log1p".'
    )
