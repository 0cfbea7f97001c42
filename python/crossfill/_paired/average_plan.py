"""Makes plans that aim at the mean squared error of the completed matrix."""

import numpy as np
import scipy.linalg

from crossfill._core.checks import Array
from crossfill._native import native
from crossfill._paired.features import straight, straight_weights
from crossfill._paired.settings import PlanSettings, Settings
from crossfill._source.profile import AxisProfile
from crossfill._stats.budget import AxisBudget, Picks

_LEAST_SIZE = 1e-6  # So that a line with no spread can still be drawn.


def candidates(spread: Array, allowed: Array, count: int, settings: PlanSettings) -> Array:
    """Returns a systematic sample of the allowed lines, with chances in proportion to √spread.

    No model is exactly right, and one fitted to the extremes alone misleads about the rest. Picking
    from such a sample keeps a plan representative, yet leaves out no line that is far the largest.
    """
    lines = np.flatnonzero(allowed)
    wanted = max(round(settings.candidates_per_pick * count), settings.fewest_candidates)
    if wanted >= len(lines):
        return lines
    keys = -spread[lines]
    order = np.argsort(keys)  # It is five times as fast as a stable sort, which only ties need.
    lines = lines[order if np.diff(keys[order]).all() else np.argsort(keys, kind="stable")]
    sizes = np.sqrt(spread[lines]) + _LEAST_SIZE
    rest = np.cumsum(sizes[::-1])[::-1]
    # The largest lines would have a chance above 1, and are taken for certain.
    certain = int(np.argmax(sizes[:wanted] * np.arange(wanted, 0, -1) <= rest[:wanted]))
    marks = (np.arange(wanted - certain) + 0.5) * (rest[certain] / (wanted - certain))
    drawn = certain + np.searchsorted(np.cumsum(sizes[certain:]), marks)
    return np.union1d(lines[:certain], lines[drawn])


def average(side: AxisProfile, budget: AxisBudget, count: int) -> tuple[Array, Array]:
    """Returns the picks and gains of a greedy Bayesian design for the default fit's regression.

    Line i has noise in proportion to its spread in the source. Measuring it removes error
    from its own entries, and lowers the variance of every other line through the regression.
    A gain is the share of the error expected with nothing measured that the pick removes.
    """
    settings, features = PlanSettings(), Settings()
    noise = side.spread + settings.noise_floor
    pool = np.union1d(candidates(side.spread, budget.allowed, count, settings), budget.included)
    # This is Σ x xᵀ over the features x of the lines that vary.
    weights = straight_weights(side, features)
    covariance = side.covariance[: len(weights), : len(weights)] * weights * weights[:, None]
    cost = side.varying.sum() * scipy.linalg.block_diag(features.intercept**2, covariance)
    total = settings.own_share * noise.sum(where=side.varying) + np.trace(cost)
    picks = Picks(
        **native.pick_greedily(
            straight(side, pool, features) / np.sqrt(noise[pool, None]),
            cost=cost / total,
            bonus=(settings.own_share * noise[pool] / total).tolist(),
            room=budget.room(pool).tolist(),
            first=np.searchsorted(pool, budget.included).tolist(),
            count=count,
        )
    )
    return pool[picks.slots], picks.gains
