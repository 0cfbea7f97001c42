"""The model of gaps below a detection limit, by its literal formulas."""

import numpy as np
from scipy.stats import norm

from crossfill._core.checks import Array


def gap_density(
    grid: Array,
    centre: float,
    deviations: Array,
    shares: Array,
    limit: float,
    softness: float,
    lost: float,
) -> Array:
    """Returns the chance of each point of an even grid, for a value that went unseen."""
    before = shares @ norm.pdf(grid, centre, deviations[:, None])
    below = norm.cdf(limit, grid, softness) if softness else grid < limit
    after = before * (lost + (1 - lost) * below)
    return after / after.sum()


def from_the_rest(values: Array, noise: Array, trend: Array, covariance: Array) -> Array:
    """Returns each entry's mean and variance before its noise, given the others of its row.

    The row is normal about `trend`, and each value is seen with its own variance of `noise`.
    """
    found = np.empty((2, len(values)))
    for j in range(len(values)):
        rest = np.arange(len(values)) != j
        among = covariance[np.ix_(rest, rest)] + np.diag(noise[rest])
        weights = np.linalg.solve(among, covariance[rest, j])
        found[0, j] = trend[j] + weights @ (values - trend)[rest]
        found[1, j] = covariance[j, j] - weights @ covariance[rest, j]
    return found
