"""The kernels that compare samples with an atlas. Counts are dense, with NaN in the gaps."""

import numpy as np

from crossfill._core.checks import Array

_TINY = 1e-20


def log_shares(counts: Array, usual: Array, total: float) -> Array:
    """Returns log(1 + total × count / sum), where the sum allows for the genes in the gaps."""
    sums, present = np.nansum(counts, axis=1), ~np.isnan(counts) @ usual / usual.sum()
    factors = np.divide(total * present, sums, out=np.zeros(len(sums)), where=sums > 0)
    return np.log1p(counts * factors[:, None])


def match_counts(counts: Array, profiles: Array, priors: Array, saturation: float) -> Array:
    """Returns prior × likelihood^(1 / (1 + sum / saturation)), scaled to sum to 1 in each cell.

    `profiles` is genes × profiles. The likelihood is multinomial over the genes that a cell has.
    """
    known, sums = np.nan_to_num(counts), np.nansum(counts, axis=1, keepdims=True)
    present = np.maximum(~np.isnan(counts) @ profiles, _TINY)
    logs = known @ np.log(profiles + _TINY) - sums * np.log(present)
    logs = logs / (1 + sums / saturation) + np.log(priors + _TINY)
    weights = np.exp(logs - logs.max(axis=1, keepdims=True))
    return weights / weights.sum(axis=1, keepdims=True)


def nearest_means(points: Array, others: Array, values: Array, count: int) -> Array:
    """Returns the mean of the values of each point's nearest others, by cosine."""
    units = others / (np.linalg.norm(others, axis=1, keepdims=True) + _TINY)
    return values[np.argsort(-points @ units.T, axis=1, kind="stable")[:, :count]].mean(axis=1)
