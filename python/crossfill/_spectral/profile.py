"""What the default estimator and the planner need to know about a source."""

from dataclasses import dataclass

import numpy as np

from crossfill import _linalg
from crossfill._checks import Array

ROUNDING = 1e-7  # Variation below this share of the source's typical entry is round-off.


@dataclass(frozen=True)
class Side:
    """The rows, or the columns. Everything is in the profile's unit."""

    basis: Array
    scales: Array  # How much each component of the basis matters.
    means: Array
    spread: Array  # Mean squared deviation from the row and column means, relative to its average.
    leftover: Array  # Mean square of what the components leave.

    def features(self, reach: Array | None = None, linear: bool = False) -> Array:
        """A constant, then the centred components, weighted by their scales.

        Long rows are drawn in, to no farther than the longest of the rows in `reach`, so that a
        regression on them is never carried far past its data. For a source that is truly of low
        rank they stay `linear`, up to three times that length.
        """
        centre = self.basis.mean(axis=0) * self.scales
        energy = self.scales @ self.scales / len(self.basis)
        variance = energy - centre @ centre
        factor = variance**-0.5 if variance > ROUNDING**2 * energy else 0.0
        out = np.empty((len(self.basis), len(centre) + 1))
        x = np.multiply(self.basis, factor * self.scales, out=out[:, 1:])
        x -= factor * centre
        length = np.einsum("ij,ij->i", x, x) + 1e-300
        kept = (
            length if reach is None else np.minimum(length, length[reach].max() * (1 + 8 * linear))
        )
        x *= np.sqrt(kept / length if linear else 3 * kept / (length * (2 + kept)))[:, None]
        out[:, 0] = 2
        return out

    @property
    def noise(self) -> Array:
        """How variable each row is expected to be: its spread, with a floor."""
        return self.spread + 0.3


@dataclass(frozen=True)
class Profile:
    sides: tuple[Side, Side]
    unit: float  # The root mean square of the source's entries.
    mean: float
    variance: float
    deviation: float  # The root mean square deviation from the row and column means.

    @classmethod
    def of(
        cls, bases: tuple[Array, Array], values: Array, energies: tuple[Array, Array]
    ) -> "Profile":
        """`energies` are the sums of squares of each row and column, over values[0]²."""
        m, n = (len(basis) for basis in bases)
        unit = np.sqrt(energies[0].sum() / m / n)
        scales = values / values[0] / unit
        centres = [basis.mean(axis=0) for basis in bases]
        mean = float(centres[0] * scales @ centres[1])
        found = []
        for basis, centre, other, length, energy in zip(
            bases, centres, centres[::-1], (n, m), energies, strict=True
        ):
            means = basis @ (scales * other)
            explained = _linalg.mapped_norms(basis, np.diag(scales)) / length
            leftover = np.maximum(energy / unit**2 / length - explained, 0)
            leftover[leftover < ROUNDING**2] = 0
            centred = np.concatenate(
                [
                    (((basis[at : at + 2**16] - centre) * scales) ** 2).sum(axis=1)
                    for at in range(0, len(basis), 2**16)
                ]
            )
            found.append(
                (means, np.maximum(centred / length - (means - mean) ** 2, 0) + leftover, leftover)
            )
        deviation = float(np.sqrt(found[0][1].mean()))
        deviation *= deviation > ROUNDING
        row, col = (
            Side(
                basis,
                scales,
                means,
                spread / deviation**2 if deviation else np.ones(len(basis)),
                leftover,
            )
            for basis, (means, spread, leftover) in zip(bases, found, strict=True)
        )
        variance = float(deviation**2 + row.means.var() + col.means.var())
        return cls((row, col), float(unit * values[0]), mean, variance, deviation)

    @classmethod
    def without_source(cls, bases: tuple[Array, Array]) -> "Profile":
        row, col = (
            Side(basis, np.ones(basis.shape[1]), *np.outer([0.0, 1, 0], np.ones(len(basis))))
            for basis in bases
        )
        return cls((row, col), 1.0, 0.0, 0.0, 0.0)

    def unexplained(self, rank: int) -> float:
        """The share of the source's variance that lies past its first `rank` components."""
        if not self.variance:
            return 0.0
        row, col = self.sides
        past = row.scales[rank:] @ row.scales[rank:] / len(row.basis) / len(col.basis)
        return float((past + row.leftover.mean()) / self.variance)
