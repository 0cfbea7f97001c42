"""Summarises what the default estimator and the planner need to know about a source."""

from dataclasses import dataclass

import numpy as np

from crossfill._core import linalg
from crossfill._core.checks import Array
from crossfill._native import native

ROUNDING = 1e-7  # Variation below this share of the source's typical entry is round-off.


@dataclass(frozen=True)
class AxisProfile:
    """Describes the source's rows, or its columns, in the profile's unit.

    Averages are over the lines that vary, so that constant lines change none of them.
    """

    basis: Array
    scales: Array  # How much each component of the basis matters.
    centre: Array  # The average row of the basis.
    covariance: Array  # Of the rows of the basis.
    varying: Array  # A mask.
    means: Array  # Each line's mean, less the mean of all.
    spread: Array  # Mean squared deviation from the row and column means, over its average.
    leftover: float  # The mean square of what the components leave.


@dataclass(frozen=True)
class Profile:
    """Describes a source's rows and columns, with the mean and variance of its entries."""

    sides: tuple[AxisProfile, AxisProfile]
    unit: float  # The root mean square of the source's entries.
    mean: float
    variance: float
    deviation: float  # The root mean square deviation from the row and column means.

    @classmethod
    def of(
        cls,
        bases: tuple[Array, Array],
        values: Array,
        energies: tuple[Array, Array],
        varying: tuple[Array, Array],
    ) -> "Profile":
        """Returns the profile of a source with this spectrum.

        `energies` are the sums of squares of each row and column, over values[0]².
        """
        counts = [int(mask.sum()) for mask in varying]
        relative = values / values[0]
        unit = np.sqrt(max(energies[0].sum(), relative @ relative) / counts[0] / counts[1])
        scales = relative / unit
        centres, covariances = zip(*map(_moments, bases, varying), strict=True)
        mean = float(centres[0] * scales @ centres[1])
        means, spreads, leftovers = [], [], []
        for axis, basis in enumerate(bases):
            across = 1 - axis
            means.append(basis @ (scales * centres[across]) - mean)
            explained = linalg.mapped_norms(basis, np.diag(scales))
            leftover = (energies[axis] / unit**2 - explained) / counts[across]
            leftover[leftover < ROUNDING**2] = 0
            turn = scales[:, None] * matrix_root(covariances[across])
            spreads.append(native.centred_norms(basis, centre=centres[axis], turn=turn) + leftover)
            leftovers.append(float(leftover.mean(where=varying[axis])))
        deviation = float(np.sqrt(spreads[0].mean(where=varying[0])))
        deviation *= deviation > ROUNDING
        row, col = (
            AxisProfile(
                basis=bases[axis],
                scales=scales,
                centre=centres[axis],
                covariance=covariances[axis],
                varying=varying[axis],
                means=means[axis],
                spread=spreads[axis] / deviation**2 if deviation else np.ones(len(bases[axis])),
                leftover=leftovers[axis],
            )
            for axis in (0, 1)
        )
        variance = deviation**2 + sum(side.means.var(where=side.varying) for side in (row, col))
        return cls((row, col), float(unit * values[0]), mean, float(variance), deviation)

    @classmethod
    def without_source(cls, bases: tuple[Array, Array]) -> "Profile":
        sides = []
        for basis in bases:
            everywhere = np.ones(len(basis), bool)
            centre, covariance = _moments(basis, everywhere)
            scales, spread = np.ones(basis.shape[1]), np.ones(len(basis))
            sides.append(
                AxisProfile(basis, scales, centre, covariance, everywhere, 0 * spread, spread, 0)
            )
        return cls((sides[0], sides[1]), 1.0, 0.0, 0.0, 0.0)

    def unexplained(self, rank: int) -> float:
        """Returns the mean square of what lies past the first `rank` components."""
        if not self.variance:
            return 0.0
        row, col = self.sides
        entries = float(row.varying.sum()) * float(col.varying.sum())
        return float(row.scales[rank:] @ row.scales[rank:] / entries + row.leftover)


def matrix_root(covariance: Array) -> Array:
    """Returns the symmetric square root, with what is only round-off set to zero."""
    values, vectors = np.linalg.eigh(covariance)
    values[values < ROUNDING**2 * values[-1]] = 0
    return vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T


def _moments(basis: Array, chosen: Array) -> tuple[Array, Array]:
    """Returns the mean and the covariance of the chosen rows."""
    count = chosen.sum()
    centre = chosen @ basis / count
    return centre, native.centred_gram(basis, chosen=chosen, centre=centre) / count
