"""The blender decides how much of each candidate to use, from its errors on held-out entries."""

import numpy as np

from crossfill._core import linalg
from crossfill._core.checks import Array

# Every candidate but the first is charged this share of its own error. A tie then goes to the
# first, or is shared evenly, so that rounding cannot decide it.
_CHARGE = 1e-6
_ROUNDING = 1e-12  # Keeps the factorisation positive definite.
_NEGLIGIBLE = 1e-9  # A smaller share is not worth the cost of its candidate.
_PERFECT = 1e-30  # Errors below this share of the worst are all alike.


def shares_of(errors: Array) -> Array:
    """Returns the non-negative shares s, summing to 1, that minimise sᵀ·errors·s.

    `errors` is the Gram matrix of the candidates' errors. The simplest candidate comes first.
    """
    from scipy.optimize import nnls

    count, sizes = len(errors), errors.diagonal()
    if not sizes[0] > 0:
        return np.eye(count)[0]
    sizes = np.sqrt(np.maximum(sizes, _PERFECT * sizes.max()))
    values, vectors = np.linalg.eigh(errors / sizes / sizes[:, None])
    charges = np.append(_ROUNDING, np.full(count - 1, _CHARGE))
    # With Σ s = 1 as one more equation, least squares finds the optimum times a constant.
    system = np.vstack(
        [
            (vectors * np.sqrt(np.maximum(values, 0))).T,
            np.diag(np.sqrt(charges)),
            sizes.min() / sizes,
        ]
    )
    shares = nnls(system, np.eye(len(system))[-1], maxiter=100 * count)[0] / sizes
    shares[shares < _NEGLIGIBLE * shares.sum()] = 0
    return shares / shares.sum()


def blend(predictions: Array, truth: Array, weights: Array) -> Array:
    """Returns the shares of candidates that predict `truth`. The rest of 1 goes to predicting 0."""
    gram = np.empty((len(predictions) + 1,) * 2)
    weighted = weights * truth
    gram[0, 0] = weighted @ truth
    gram[0, 1:] = gram[1:, 0] = gram[0, 0] - predictions @ weighted
    gram[1:, 1:] = linalg.fold_grams(predictions, weights, offsets=truth)[0]
    return shares_of(gram)[1:]
