"""Plans that aim at the mean squared error of the completed matrix."""

import numpy as np

from crossfill import _linalg
from crossfill._checks import Array
from crossfill._native import native
from crossfill._planning.request import Request, top
from crossfill._spectral.profile import Side

_POOL = 10_000  # Candidates of each kind; more add time and next to nothing else.
# Part of a line's spread is predicted whether it is measured or not, and a plan of outliers alone
# misleads the fit. So only this share counts as saved by measuring it.
_OWN_SHARE = 0.3


def average(
    side: Side, request: Request, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Greedy Bayesian design for the default estimator's regression on the features.

    Line i has noise in proportion to its spread in the source. Measuring it removes error
    from its own entries, and lowers the variance of every other line through the regression.
    A gain is the share of the error expected with nothing measured that the pick removes.
    """
    pool, noise = np.flatnonzero(request.allowed), side.noise
    if len(pool) > 2 * (size := max(_POOL, 2 * count)):
        pool = np.union1d(pool[top(noise[pool], size)], rng.choice(pool, size, replace=False))
        pool = np.union1d(pool, request.included)
    features = side.features()
    cost = _linalg.inner(features, features)
    total = _OWN_SHARE * noise.sum() + np.trace(cost)
    picks, gains = native.pick_greedily(
        features[pool] / np.sqrt(noise[pool, None]),
        cost / total,
        (_OWN_SHARE * noise[pool] / total).tolist(),
        request.room(pool).tolist(),
        np.searchsorted(pool, request.included).tolist(),
        count,
    )
    return pool[picks], np.array(gains)
