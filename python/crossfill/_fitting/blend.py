"""How much of each candidate to use, from its predictions of held-out cells."""

import numpy as np
from scipy.optimize import nnls

from crossfill._checks import Array


def convex_shares(predictions: Array, truth: Array, weights: Array) -> Array:
    """Shares with the least held-out error that are non-negative and sum to at most 1."""
    errors = (np.vstack([predictions, np.zeros_like(truth)]) - truth) * np.sqrt(weights)
    gram = errors @ errors.T
    if gram[-1, -1] <= 1e-26 * weights.sum():
        return np.zeros(len(predictions))
    gram /= max(gram.diagonal().min(), 1e-14 * gram[-1, -1])
    # The ridge shares a tie evenly, so that rounding cannot decide it.
    root = np.linalg.cholesky(gram + 1e-5 * np.diag(gram.diagonal() + 1)).T
    # With Σ a near 1 as one more equation, the answer is the simplex's optimum, rescaled.
    shares = nnls(np.vstack([root, np.ones(len(gram))]), np.eye(len(gram) + 1)[-1], maxiter=1000)[0]
    return shares[:-1] / shares.sum()


def trust(prediction: Array, truth: Array, weights: Array, at: Array, reach: float) -> float:
    """A factor in [0, 1] that shrinks a blend whose held-out gain may not carry over.

    It falls with the jackknife variance of the gain over rows and columns, so that one outlier
    proves nothing; and as `reach`, the blend's mean square over the whole matrix, outgrows its mean
    square on the held-out cells, unless it predicts those exactly.
    """
    agreement, size = weights * prediction * truth, weights * prediction**2
    if agreement.sum() <= 0:
        return 0.0
    slope, variance = agreement.sum() / size.sum(), 0.0
    for lines in at:
        a, b = np.bincount(lines, agreement), np.bincount(lines, size)
        variance += (((a.sum() - a) / (b.sum() - b + 1e-12 * b.sum()) - slope) ** 2).sum()
    tested = np.mean(prediction**2)
    untested = np.mean((truth - prediction) ** 2) / np.mean(truth**2) * max(0, reach - 2 * tested)
    return float(max(0, 1 - variance / slope**2) * tested / (tested + untested))
