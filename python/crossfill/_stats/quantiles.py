"""Quantiles of held-out errors, on the grid that a model keeps."""

import numpy as np

from crossfill._core.checks import Array

LEVELS = np.linspace(0, 1, 1001)  # Part of the saved format.


def quantiles(scores: Array) -> Array:
    """Of the sizes of some scores, at LEVELS. Infinite if there are none."""
    scores = np.sort(np.abs(scores[~np.isnan(scores)]))
    if not len(scores):
        return np.full(len(LEVELS), np.inf)
    return np.interp(LEVELS * (len(scores) + 1) - 1, np.arange(len(scores)), scores)


def t_quantile(freedom: float, share: float | Array) -> Array:
    """Of Student's t."""
    from scipy.special import stdtrit

    return stdtrit(freedom, share)
