"""Predicts by plain means, held out as the model is, for the model to be judged against."""

import numpy as np

from crossfill._core.checks import Array
from crossfill._paired.observations import Observations
from crossfill._paired.regions import Region


def held_out_means(observed: Observations, region: Region) -> Array:
    """Returns each observation's prediction from the others, as if it lay in this region.

    It is the mean of all, plus a shrunken effect for each of its lines that counts as measured.
    """
    mean = observed.values.mean()
    values = observed.values - mean
    # The sum and the number of the other observations in each observation's row, and in its column.
    sums = [observed.sums(axis, values)[at] - values for axis, at in enumerate(observed.at)]
    counts = [(observed.counts(axis) - 1.0)[at] for axis, at in enumerate(observed.at)]
    new, measured = ([k for k in (0, 1) if region.is_new(k) == kind] for kind in (True, False))
    left = len(observed) - 1 - sum(counts[axis] for axis in new)
    grand = -(values + sum(sums[axis] for axis in new)) / np.maximum(left, 1)
    own = np.zeros(len(observed))
    for axis in measured:
        own += (sums[axis] - counts[axis] * grand) / np.maximum(counts[axis], 1)
    # Means get the same benefit of shrinkage as the model.
    shrink = np.clip(own @ (values - grand) / (own @ own + np.finfo(float).tiny), 0, 1)
    return mean + grand + shrink * own
