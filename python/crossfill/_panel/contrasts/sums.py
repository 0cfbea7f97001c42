"""Sums each gene over each group of samples, and tests the difference between two sides."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from crossfill._core.checks import Array
from crossfill._core.linalg import reciprocal


def membership(codes: Array, groups: int) -> Any:
    """Returns the sparse matrix of groups × samples that sums each group's samples."""
    from scipy.sparse import csr_array

    members = np.flatnonzero(codes >= 0)
    return csr_array((np.ones(len(members)), (codes[members], members)), (groups, len(codes)))


@dataclass(frozen=True)
class GroupSums:
    """Holds sums over samples, as groups × genes, of a gene's value x and a sample's total t.

    A group's rate is Σx / Σt. For values that are not counts t is 1, and the rate is the mean.
    """

    samples: Array
    totals: Array  # Σ t.
    total_squares: Array
    values: Array  # Σ x.
    squares: Array
    crossed: Array  # Σ x t.

    @classmethod
    def of(cls, members: Any, values: Any, gaps: Any, totals: Array) -> "GroupSums":
        """Sums dense or sparse samples × genes, which are zero wherever `gaps` is 1."""

        def summed(weights: Array, x: Any) -> Array:
            found = (members * weights).tocsr() @ x
            return found if isinstance(found, np.ndarray) else found.toarray()

        ones = np.ones(len(totals))
        present = [(members @ x)[:, None] - summed(x, gaps) for x in (ones, totals, totals**2)]
        return cls(
            samples=present[0],
            totals=present[1],
            total_squares=present[2],
            values=summed(ones, values),
            squares=summed(ones, values * values),
            crossed=summed(totals, values),
        )

    def __add__(self, other: "GroupSums") -> "GroupSums":
        return GroupSums(**{name: x + getattr(other, name) for name, x in vars(self).items()})

    def merged(self, sides: Array) -> "GroupSums":
        """Returns a row for each of these masks of the groups."""
        return GroupSums(**{name: sides @ x for name, x in vars(self).items()})

    @property
    def rates(self) -> Array:
        return self.values * reciprocal(self.totals)

    def _scatter(self) -> Array:
        """Returns Σ (x − rate × t)², with Bessel's correction."""
        rates = self.rates
        found = self.squares - 2 * rates * self.crossed + rates**2 * self.total_squares
        return np.maximum(found, 0) * self.samples * reciprocal(np.maximum(self.samples - 1, 0))

    def variances(self) -> Array:
        """Returns the sampling variance of each rate."""
        return self._scatter() * reciprocal(self.totals**2)

    def difference_variance(self) -> Array:
        """Returns the sampling variance of the first side's rate less the second's.

        It is Welch's, or the pooled one if that is more. A small group that happens to lack a
        sparse gene shows no scatter of its own.
        """
        pooled = self._scatter().sum(axis=0) * reciprocal(self.total_squares.sum(axis=0))
        pooled *= (self.total_squares * reciprocal(self.totals**2)).sum(axis=0)
        return np.maximum(self.variances().sum(axis=0), pooled)

    def p_values(self) -> Array:
        """Returns the two-sided p-value of that difference, on Satterthwaite's freedom."""
        from scipy.special import stdtr

        own, (first, second) = self.variances(), self.rates
        spread = (own**2 * reciprocal(np.maximum(self.samples - 1, 0))).sum(axis=0)
        freedom = np.maximum(own.sum(axis=0) ** 2 * reciprocal(spread), 1)
        t = np.abs(first - second) * reciprocal(np.sqrt(self.difference_variance()))
        return 2 * stdtr(freedom, -t)
