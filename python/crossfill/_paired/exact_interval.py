"""Gives the exact interval of least squares for the noise-free entry, under Gaussian noise."""

import numpy as np

from crossfill._core import linalg
from crossfill._core.checks import Array
from crossfill._core.errors import InputError, warn
from crossfill._core.measured import Block, Entries
from crossfill._paired.least_squares import MarginalDesign, NormalEquations
from crossfill._source.source import Source
from crossfill._stats.quantiles import t_quantile

LARGEST_COVARIANCE = 5000  # Unknowns, with gaps or scattered entries.


class ExactInterval:
    """Computes half-widths as Student's t times σ̂·√(xᵀG⁻¹x).

    They are infinite where the measurements say nothing.
    """

    def __init__(self, source: Source, target: Block | Entries, noise: float, freedom: int) -> None:
        u, v = source.features
        self.empty = source.empty(0), source.empty(1)
        self.u, self.v, self.noise, self.freedom = u, v, noise, freedom
        self.covariance = self.null = None
        if isinstance(target, Block):
            self.margins = (MarginalDesign.of(u, target.rows), MarginalDesign.of(v, target.cols))
            return
        normal = NormalEquations(u, v, target)
        self.margins = normal.margins
        if normal.size > LARGEST_COVARIANCE:
            raise InputError(
                f"exact intervals for a target with gaps need the covariance of {normal.size:,} "
                f"unknowns, and the limit is {LARGEST_COVARIANCE:,}. Lower the rank, or use "
                'method="auto".'
            )
        if normal.size:
            values, vectors = normal.spectrum()
            seen, null = vectors[:, values > 0], vectors[:, values == 0]
            self.covariance = (
                _by_side(seen / values[values > 0] @ seen.T, normal.shape) * normal.scale
            )
            self.null = _by_side(null @ null.T, normal.shape) if null.size else None

    def half_widths(self, rows: Array, cols: Array, level: float) -> Array:
        if not self.freedom:
            warn("no measurements are left over to estimate the noise, so intervals are infinite.")
            return np.full((len(rows), len(cols)), np.inf)
        u, v = self.u[rows], self.v[cols]
        a, b = self.margins[0].leverages(u), self.margins[1].leverages(v)
        # A row with no features is known to be zero, whatever its column.
        live = [np.abs(x).max(axis=1, initial=0) > 1e-12 for x in (u, v)]
        unknown = np.outer(np.isinf(a), live[1]) | np.outer(live[0], np.isinf(b))
        variance = np.outer(np.nan_to_num(a, posinf=0), np.nan_to_num(b, posinf=0))
        if self.covariance is not None:
            x, y = u @ self.margins[0].whiten, v @ self.margins[1].whiten
            if self.null is not None:
                unknown |= _quadratic(x, self.null, y) > 1e-10 * variance
            variance = np.maximum(_quadratic(x, self.covariance, y), 0)
        out = np.sqrt(variance, out=variance)
        out *= self.noise * t_quantile(self.freedom, 0.5 + level / 2)
        out[unknown | np.isin(rows, self.empty[0])[:, None] | np.isin(cols, self.empty[1])] = np.inf
        return out


def _by_side(matrix: Array, shape: tuple[int, int]) -> Array:
    """Returns a matrix over pairs of core entries, rearranged.

    Its rows become pairs of row features, and its columns pairs of column features.
    """
    return matrix.reshape(shape + shape).transpose(0, 2, 1, 3).reshape(shape[0] ** 2, shape[1] ** 2)


def _quadratic(x: Array, form: Array, y: Array) -> Array:
    if len(x) < len(y):
        return _quadratic(y, form.T, x).T

    def squares(z: Array) -> Array:
        return (z[:, :, None] * z[:, None, :]).reshape(len(z), z.shape[1] ** 2)

    right, out = linalg.outer(squares(y), form), np.empty((len(x), len(y)))
    for at in range(0, len(x), 2048):
        linalg.outer(squares(x[at : at + 2048]), right, out[at : at + 2048])
    return out
