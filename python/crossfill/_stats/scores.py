"""Measures how well predictions follow the truth."""

import numpy as np

from crossfill._core.checks import Array
from crossfill._core.linalg import reciprocal


def correlations(predicted: Array, truth: Array) -> Array:
    """Returns Pearson's r in each column, over the entries whose truth is known.

    It is NaN where the truth is constant, or has fewer than three values.
    """
    present = ~np.isnan(truth)
    counts = np.maximum(present.sum(axis=0), 1)
    x, y = (
        np.where(present, v - np.sum(v, 0, where=present) / counts, 0) for v in (predicted, truth)
    )
    found = (x * y).sum(axis=0) * reciprocal(np.linalg.norm(x, axis=0) * np.linalg.norm(y, axis=0))
    varies = np.fmax.reduce(truth, axis=0) > np.fmin.reduce(truth, axis=0)
    return np.where(varies & (counts > 2), found, np.nan)
