"""Finding one value that lies far from all the others, such as a code for a gap."""

import numpy as np

from crossfill._checks import Array
from crossfill._errors import warn

_GLANCE = 100_000  # Values that a spike is looked for among.
_FEWEST_REPEATS = 3
_FEWEST_DISTINCT = 20  # With fewer other values, the data is counts or grades, and has such gaps.


def warn_of_spike(values: Array, name: str) -> None:
    """Warns of one repeated value that is farther from the others than those are spread."""
    if values.size > _GLANCE:
        values = values.flat[np.random.default_rng(0).integers(values.size, size=_GLANCE // 4)]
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


def wild_value(lows: Array, highs: Array, factor: float) -> tuple[float, float, float] | None:
    """A value more than `factor` times the others' range away from them, and that range; or None.

    `lows` and `highs` are the extremes of groups of values, such as lines. The value may be
    repeated, in up to half of the groups: a more common one is part of the data.
    """
    for sign, near, far in ((1, highs, lows), (-1, -lows, -highs)):
        extreme = near.max()
        others = near < extreme
        if 2 * np.count_nonzero(others) < len(near):
            continue
        edge, other_edge = near.max(where=others, initial=-np.inf), far.min()
        if edge > other_edge and (extreme - edge) / factor > edge - other_edge:
            low, high = sorted((sign * float(edge), sign * float(other_edge)))
            return sign * float(extreme), low, high
    return None
