"""Wraps the kernels for samples × genes, which standardise their operands as they read them.

`reference.linear_kernels` has each of them in NumPy.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from crossfill._core.checks import UNBOUNDED, Array, Range
from crossfill._core.linalg import reciprocal
from crossfill._core.links import IDENTITY, Link
from crossfill._native import native


@dataclass(frozen=True)
class Standardised:
    """Stands for (link(values[:, columns]) − centres) × factors, without working it out.

    A value that is NaN, or that the link puts outside `sane`, is read as `gap`.
    """

    values: Array
    centres: Array
    factors: Array
    link: Link = IDENTITY
    columns: Array | None = None
    sane: Range = UNBOUNDED
    gap: float = np.nan

    @classmethod
    def linked(cls, values: Array, link: Link, sane: Range = UNBOUNDED) -> "Standardised":
        """Returns the values on the link's scale, with no other change."""
        return cls(values, np.zeros(values.shape[1]), np.ones(values.shape[1]), link, sane=sane)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.values), len(self.centres)

    def array(self, dtype: Any = np.float64) -> Array:
        out = np.empty(self.shape, dtype)
        native.standardise(values=self, out=out)
        return out


@dataclass(frozen=True)
class OutputUnits:
    """Turns a product p into centres + scales × p + own_scales × own, held within the bounds."""

    centres: Array
    scales: Array
    bounds: Range = UNBOUNDED
    own: Array | None = None
    own_scales: Array | None = None


def product(
    left: Array | Standardised,
    right: Array | Standardised,
    dtype: Any = np.float64,
    units: OutputUnits | None = None,
    out: Array | None = None,
) -> Array:
    """Returns left @ right, in the arithmetic of `dtype` even if `out` is wider."""
    out = np.empty((left.shape[0], right.shape[1]), dtype) if out is None else out
    native.product(
        left=left, right=right, out=out, is_symmetric=False, single=dtype == np.float32, units=units
    )
    return out


def gram(rows: Array) -> Array:
    """Returns rows @ rows.T, in their own precision."""
    out = np.empty((len(rows), len(rows)), rows.dtype)
    native.product(left=rows, right=rows.T, out=out, is_symmetric=True, single=False, units=None)
    return out


def quadratic_forms(matrix: Array, columns: Array, leading: int = 0) -> Array:
    """Returns bᵀ M b for each column b. Past its `leading` rows, M is taken to be diagonal.

    A vector stands for a diagonal M.
    """
    block = matrix[:leading, :leading] if matrix.ndim == 2 else np.zeros((0, 0))
    diagonal = matrix.diagonal() if matrix.ndim == 2 else matrix
    return native.quadratic_forms(columns=columns, leading=block.astype(float), diagonal=diagonal)


@dataclass(frozen=True)
class ColumnMoments:
    """Holds the moments of each column's values, without its gaps."""

    counts: Array
    means: Array
    squares: Array  # Σ (x − mean)².
    detected: Array  # How many values are not zero.
    least: Array
    greatest: Array

    @classmethod
    def of(cls, values: Array, link: Link = IDENTITY, sane: Range = UNBOUNDED) -> "ColumnMoments":
        """Returns the moments on the link's scale. A value outside `sane` is a gap."""
        is_plain = link == IDENTITY and sane == UNBOUNDED
        return cls(
            **native.dense_moments(values if is_plain else Standardised.linked(values, link, sane))
        )

    def __add__(self, other: "ColumnMoments") -> "ColumnMoments":
        """Returns the moments of both sets of rows together, by Chan's formula."""
        counts = self.counts + other.counts
        share, apart = other.counts * reciprocal(counts), other.means - self.means
        return ColumnMoments(
            counts=counts,
            means=self.means + share * apart,
            squares=self.squares + other.squares + self.counts * share * apart**2,
            detected=self.detected + other.detected,
            least=np.minimum(self.least, other.least),
            greatest=np.maximum(self.greatest, other.greatest),
        )

    def deviations(self, lost_freedom: int = 0) -> Array:
        """Returns √(squares / (counts − lost_freedom)), and zero for a constant column."""
        varies = (self.greatest > self.least) & (self.squares > 0)
        return np.sqrt(np.where(varies, self.squares, 0) * reciprocal(self.counts - lost_freedom))

    def at(self, columns: Array) -> "ColumnMoments":
        return replace(self, **{name: x[columns] for name, x in vars(self).items()})
