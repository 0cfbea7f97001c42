"""Finds columns that are lost together, since their gaps say nothing of the values."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from crossfill._core.checks import Array
from crossfill._paired.limits.settings import LimitSettings

_ROUNDS = 20  # Of expectation and maximisation, for a batch's rate of loss.
_UNLIKELY = 0.2  # A gap that had less chance than this of falling below the limit is unexplained.
_ROWS = 2000  # More than these add nothing to the search.


def find_batches(gaps: Array, below: Array, settings: LimitSettings) -> list[Array]:
    """Returns groups of columns, in each of which one's unexplained gaps are the others' gaps too.

    `below` is each gap's chance of having fallen below the limit, and 1 for the other entries.
    """
    step = len(gaps) // _ROWS + 1
    odd, gaps = (x.astype(np.float32) for x in (below[::step] < _UNLIKELY, gaps[::step]))
    counts = odd.sum(axis=0)
    cols = np.flatnonzero(counts >= settings.fewest_lost)
    shared = odd[:, cols].T @ gaps[:, cols] >= settings.together * counts[cols, None]
    count, names = connected_components(shared & shared.T, directed=False)
    return [cols[names == k] for k in np.flatnonzero(np.bincount(names, minlength=count) > 1)]


def chances_of_loss(gaps: Array, chances: Array, batches: list[Array]) -> Array:
    """Returns the chance that each entry's batch was lost in its row, from the batch's others.

    `chances` is each gap's chance of being one had its batch been kept.
    """
    found = np.zeros(gaps.shape)
    for cols in batches:
        rows = np.flatnonzero(gaps[:, cols].all(axis=1))
        logs = np.log(chances[np.ix_(rows, cols)])
        total, rate = logs.sum(axis=1), len(rows) / len(gaps)
        for _ in range(_ROUNDS):
            rate = np.sum(rate / (rate + (1 - rate) * np.exp(total))) / len(gaps)
        found[np.ix_(rows, cols)] = rate / (rate + (1 - rate) * np.exp(total[:, None] - logs))
    return found
