"""Holds what the NumPy forms of both jobs share: the blender, even spacing and folds."""

import numpy as np

from crossfill._core.checks import Array

# Every candidate but the first is charged this share of its own error, so that a tie goes to the
# first, or is shared evenly.
_CHARGE = 1e-6
_ROUNDING = 1e-12  # The first candidate's charge, which keeps the problem positive definite.


def shares_of(errors: Array) -> Array:
    """Returns the non-negative shares s, summing to 1, that minimise sᵀ·errors·s.

    Up to a constant they minimise ½ sᵀ·errors·s − Σ s over s ≥ 0, which is least squares on the
    Cholesky factor.
    """
    from scipy.optimize import nnls

    if not errors[0, 0] > 0:
        return np.eye(len(errors))[0]
    charges = np.append(_ROUNDING, np.full(len(errors) - 1, _CHARGE))
    root = np.linalg.cholesky((errors + np.diag(charges * errors.diagonal())) / errors[0, 0])
    wanted = np.linalg.solve(root, np.ones(len(errors)))
    shares = nnls(root.T, wanted, maxiter=100 * len(errors))[0]
    return shares / shares.sum()


def evenly(items: Array, count: int) -> Array:
    places = np.linspace(0, len(items) - 1, min(count, len(items)))
    return items[places.round().astype(int)]


def folds(count: int, wanted: int, most: int) -> list[Array]:
    """Returns folds of every `most`-th item, thinned so that they hold `wanted` in all."""
    found: list[Array] = []
    for start in range(min(most, count)):
        if (left := wanted - sum(map(len, found))) > 0:
            found.append(evenly(np.arange(start, count, min(most, count)), left))
    return found
