"""Tests whether the populations behind two sides differ, without trusting the source.

This is prediction-powered inference. A side's mean is that of b·x over all its N samples, plus that
of e = y − b·x over its n measured ones. Its variance is var(e)·(1/n − 1/N) + var(y)/N, whether or
not the source is right about the gene. With everything measured, it is Welch's test, moderated.
"""

from dataclasses import dataclass

import numpy as np

from crossfill._core import linalg
from crossfill._core.checks import Array
from crossfill._paired.cohort.data import Cohort
from crossfill._paired.cohort.mixed_model import Posterior
from crossfill._paired.cohort.moderation import moderated


def two_sided(change: Array, variance: Array, freedom: Array) -> Array:
    """Returns Student's p-values. They are 1 where the variance is unknown."""
    from scipy.special import stdtr

    found, known = np.ones(len(change)), np.isfinite(variance) & (variance > 0) & (freedom > 0)
    found[known] = 2 * stdtr(freedom[known], -np.abs(change[known]) / np.sqrt(variance[known]))
    return found


@dataclass(frozen=True)
class GroupSums:
    """Holds sums over each gene's measured samples, by gene and group. y is centred."""

    counts: Array
    values: Array  # Of y,
    value_squares: Array
    errors: Array  # and of e.
    error_squares: Array
    slopes: Array  # b, by gene.

    @classmethod
    def none(cls, genes: int, groups: int) -> "GroupSums":
        tables = (np.zeros((genes, groups)) for _ in range(5))
        return cls(*tables, np.zeros(genes))  # type: ignore[call-arg]

    def record(self, posterior: Posterior) -> None:
        eq, slopes = posterior.equations, posterior.source_slopes
        readings, marks = eq.readings, np.ascontiguousarray(eq.z[:, eq.cohort.first_mark :])
        genes, errors = readings.genes, eq.y - readings.each(slopes) * readings.entries
        self.counts[genes], self.slopes[genes] = readings.dot(None, marks), slopes
        self.values[genes] = readings.dot(eq.y, marks)
        self.value_squares[genes] = readings.dot(eq.y**2, marks)
        self.errors[genes] = readings.dot(errors, marks)
        self.error_squares[genes] = readings.dot(errors**2, marks)


def _side(cohort: Cohort, sums: GroupSums, side: Array) -> tuple[Array, Array, Array]:
    """Returns each gene's mean on one side, with its variance and degrees of freedom.

    The side's groups count by their sizes, however unevenly they were measured. A gene with no
    measurement there has the variance of all N samples, as the prior sees it.
    """
    counts, sizes = sums.counts[:, side], cohort.sizes[side]
    per_sample, n = linalg.reciprocal(counts), counts.sum(axis=1)
    shares = (counts > 0) * sizes
    shares = shares * linalg.reciprocal(shares.sum(axis=1, keepdims=True))
    mean = np.sum(shares * sums.errors[:, side] * per_sample, axis=1)
    mean += sums.slopes * (cohort.source_means[:, side] @ sizes / sizes.sum())
    factor = np.maximum(np.sum(shares**2 * per_sample, axis=1), 1 / sizes.sum())
    of_values, of_errors = (
        squares @ side - (totals @ side) ** 2 * linalg.reciprocal(n)
        for totals, squares in (
            (sums.values, sums.value_squares),
            (sums.errors, sums.error_squares),
        )
    )
    squares = of_errors + (of_values - of_errors) / (factor * sizes.sum())
    found = moderated(squares, n - 1, cohort.summaries)
    if not n.all():
        unseen = moderated(of_values, n - 1, cohort.summaries)
        found.values[n == 0], found.freedom[n == 0] = unseen.values[n == 0], unseen.freedom[n == 0]
    return mean, found.values * factor, found.freedom


@dataclass(frozen=True)
class Sampling:
    """Holds each gene's unshrunk change, and how far it varies with the samples that were drawn."""

    change: Array  # NaN unless the gene was measured on both sides.
    variance: Array
    freedom: Array

    @classmethod
    def of(cls, cohort: Cohort, sums: GroupSums, sides: Array) -> "Sampling":
        means, variances, freedoms = np.stack([_side(cohort, sums, x) for x in sides], axis=1)
        variance = variances.sum(axis=0)
        known = np.isfinite(variance)
        shares = variances[:, known] / variance[known]
        freedom = np.zeros(len(variance))
        freedom[known] = 1 / np.sum(shares**2 / freedoms[:, known], axis=0)  # Satterthwaite's.
        on_both = (sums.counts @ sides.T).all(axis=1)
        return cls(np.where(on_both, means[0] - means[1], np.nan), variance, freedom)
