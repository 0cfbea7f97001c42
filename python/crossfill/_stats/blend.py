"""The blender decides how much of each candidate to use, from its errors on held-out entries."""

import numpy as np

from crossfill._core import linalg
from crossfill._core.checks import Array
from crossfill._native import native


def shares_of(errors: Array) -> Array:
    """Returns the non-negative shares s, summing to 1, that minimise sᵀ·errors·s.

    `errors` is the Gram matrix of the candidates' errors. The simplest candidate comes first.
    """
    return native.shares_of(errors=errors)


def blend(predictions: Array, truth: Array, weights: Array) -> Array:
    """Returns the shares of candidates that predict `truth`. The rest of 1 goes to predicting 0."""
    gram = np.empty((len(predictions) + 1,) * 2)
    weighted = weights * truth
    gram[0, 0] = weighted @ truth
    gram[0, 1:] = gram[1:, 0] = gram[0, 0] - predictions @ weighted
    gram[1:, 1:] = linalg.fold_grams(predictions, weights, offsets=truth)[0]
    return shares_of(gram)[1:]
