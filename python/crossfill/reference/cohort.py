"""The posterior of one gene's change between groups, as one dense Gaussian over its samples."""

import numpy as np

from crossfill._core.checks import Array


def posterior_change(
    values: Array, weights: Array, features: Array, mean: Array, variances: Array, contrast: Array
) -> tuple[float, float, float]:
    """Returns the mean of contrast·y, its variance over σ², and the gene's sum of squares.

    y = a + features·θ + ε, with a free, θ ~ N(mean, σ²·diag(variances)) and ε ~ N(0, σ²/weights).
    `values` is y, with NaN where it was not measured. This is ordinary kriging.
    """
    seen, expected = ~np.isnan(values), features @ mean
    covariance = features * variances @ features.T + np.diag(1 / weights)
    system = np.pad(covariance[np.ix_(seen, seen)], (0, 1), constant_values=1)
    system[-1, -1] = 0
    left = np.append((values - expected)[seen], 0)
    wanted = np.append(covariance[seen] @ contrast, contrast.sum())
    shares = np.linalg.solve(system, wanted)
    return (
        float(contrast @ expected + shares @ left),
        float(contrast @ covariance @ contrast - shares @ wanted),
        float(left @ np.linalg.solve(system, left)),
    )
