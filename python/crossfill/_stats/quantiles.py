"""Computes quantiles of held-out errors, on the grid that a model keeps."""

import numpy as np

from crossfill._core.checks import Array

LEVELS = np.linspace(0, 1, 1001)  # Part of the saved format.


def quantiles(scores: Array) -> Array:
    """Returns the quantiles of the scores' absolute values at LEVELS, or ∞ if there are none."""
    scores = np.sort(np.abs(scores[~np.isnan(scores)]))
    if not len(scores):
        return np.full(len(LEVELS), np.inf)
    return np.interp(LEVELS * (len(scores) + 1) - 1, np.arange(len(scores)), scores)


def t_quantile(freedom: float, share: float | Array) -> Array:
    """Returns the quantile of Student's t below which this share lies."""
    from scipy.special import stdtrit

    return stdtrit(freedom, share)
