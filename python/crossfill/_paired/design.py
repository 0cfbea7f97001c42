"""Finds the G-optimal design by Frank–Wolfe."""

from dataclasses import dataclass

import numpy as np

from crossfill._core import checks, linalg
from crossfill._core.blas import serial_blas
from crossfill._core.checks import Array
from crossfill._core.errors import InputError, size_text, warn
from crossfill._native import native

EPS = 0.01  # The worst variance is then within 1% of the best possible.
MAX_ITERATIONS = 1_000_000  # Far more than any real design takes.


@dataclass(frozen=True)
class Certificate:
    """Holds what the kernel proves of a design. The rest is set only if it is well posed."""

    well_posed: bool
    g_value: float  # The largest leverage, max xᵀ(Σ π x xᵀ)⁻¹x.
    iterations: int


def optimal_design(
    x: Array, eps: float = EPS, max_iterations: int = MAX_ITERATIONS
) -> tuple[Array, float, int, int]:
    """Returns the G-optimal weights on the rows of x, their g, the steps taken and the rank of x.

    The weights π minimise g = maxᵢ xᵢᵀ(Σ π x xᵀ)⁻¹xᵢ, to within a factor of 1 + eps.
    """
    weights = np.zeros(len(x))

    def solve(rows: Array) -> Certificate:
        return Certificate(
            **native.g_optimal_design(rows, eps=eps, max_iterations=max_iterations, weights=weights)
        )

    if not (found := solve(x)).well_posed:
        basis = serial_blas(linalg.column_space)(checks.finite(x, "features"))
        if not basis.size:
            raise InputError(f"features ({size_text(x.shape)}) has no row that is not zero.")
        if basis.shape[1] < x.shape[1]:
            warn(
                f"the candidates span only {basis.shape[1]} of their {x.shape[1]} dimensions; "
                "the design is for that span."
            )
        x = basis
        found = solve(x)
    g, steps = found.g_value, found.iterations
    if (reached := g / x.shape[1] - 1) > eps:
        warn(f"the design reached eps = {reached:.3g}, not {eps:.3g}, in {steps:,} iterations.")
    return weights, g, steps, x.shape[1]
