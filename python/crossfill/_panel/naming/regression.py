"""Fits a logistic regression of the types on standardised features."""

from dataclasses import dataclass

import numpy as np

from crossfill._core.checks import Array
from crossfill._panel.algebra import product
from crossfill._panel.naming.profiles import softmax
from crossfill._panel.naming.settings import NamingSettings

_INTERCEPT = 3.0  # Its feature's value. It has a ninth of a slope's penalty, and like curvature.
_TINY = 1e-30  # Keeps a logarithm finite.


@dataclass(frozen=True)
class Regression:
    slopes: Array  # Genes × types.
    intercepts: Array

    @classmethod
    def of(cls, values: Array, codes: Array, types: int, settings: NamingSettings) -> "Regression":
        """Minimises the mean over types of their samples' mean loss, + penalty × ‖slopes‖² / 2."""
        from scipy.optimize import minimize

        values = np.column_stack([values, np.full(len(values), _INTERCEPT, np.float32)])
        weights = (1 / (types * np.bincount(codes)[codes])).astype(np.float32)
        own = codes, np.arange(len(codes))

        def loss(flat: Array) -> tuple[float, Array]:
            slopes = flat.reshape(-1, types).astype(np.float32)
            # As types × samples, since sums along a short last axis are slow.
            errors = softmax(product(values, slopes, np.float32).T.copy().T).T
            total = -weights @ np.log(errors[own] + _TINY) + settings.penalty * (flat @ flat) / 2
            errors[own] -= 1
            gradient = product(errors * weights, values, np.float32).T
            return float(total), gradient.ravel() + settings.penalty * flat

        start, options = np.zeros(values.shape[1] * types), {"maxiter": settings.regression_steps}
        found = minimize(loss, start, jac=True, method="L-BFGS-B", options=options).x
        found = found.reshape(-1, types).astype(np.float32)
        return cls(found[:-1], _INTERCEPT * found[-1])

    def clarity(self, values: Array) -> float:
        """Returns the size of the signal in these samples' scores, over the variance of the noise.

        The odd and the even genes each give scores. What the two share is signal, and what they do
        not is noise. The power that makes probabilities true is in proportion to this ratio.
        """
        slopes = self.slopes - self.slopes.mean(axis=1, keepdims=True)
        odd = (np.arange(len(slopes)) % 2).astype(np.float32)[:, None]
        first, second = (product(values, slopes * x, np.float32) for x in (odd, 1 - odd))
        noise = float(np.mean((first - second) ** 2))
        return float(np.sqrt(max(np.mean(first * second), 0))) / noise if noise else 0.0

    def probabilities(self, values: Array) -> Array:
        return softmax(product(values, self.slopes, np.float32) + self.intercepts)
