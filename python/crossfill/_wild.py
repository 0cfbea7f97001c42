"""Finding one value that lies far from all the others, such as a code for a gap."""

import numpy as np

from crossfill._checks import Array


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
