"""Turns the mixed model's variances into intervals, by what hidden samples show of its errors."""

from dataclasses import dataclass

import numpy as np

from crossfill._core.checks import Array
from crossfill._core.sampling import evenly
from crossfill._paired.cohort.data import Cohort
from crossfill._paired.cohort.mixed_model import Posterior

_NORMAL = 2.0  # The variance of the square of a standard normal.


def _shared_part(errors: Array, present: Array) -> float:
    """Returns the mean squared correlation between two genes' errors, a gene and itself included.

    It is the mean of e[g, s]·e[g, t]·e[h, s]·e[h, t] over different genes and different samples.
    """
    products, squares, counts = (x.T @ x for x in (errors, errors**2, present))
    apart = ~np.eye(len(counts), dtype=bool)
    pairs = (counts * (counts - 1))[apart].sum()
    mean = (products**2 - squares)[apart].sum() / pairs if pairs else 0.0
    return float(min(max(mean, 0) + 1 / len(errors), 1))


@dataclass(frozen=True)
class ErrorLaw:
    """Holds how the errors on hidden samples depart from independent normal ones of one size."""

    cohort: Cohort
    measured: Array  # How many samples of each group.
    tails: float  # The variance of a squared error, over a normal one's.
    shared: float  # The mean squared correlation between genes.
    unevenness: float  # The variance of a sample's mean squared error, within a group.
    group_noise: Array  # Each group's mean squared error.

    @classmethod
    def of(cls, posterior: Posterior, noise: Array) -> "ErrorLaw":
        cohort, readings = posterior.equations.cohort, posterior.equations.readings
        codes, groups = cohort.codes[readings.samples], len(cohort.sizes)
        measured = np.bincount(codes, minlength=groups)
        slots = np.sort(evenly(np.argsort(codes, kind="stable"), cohort.settings.shown_samples))
        errors = posterior.hidden_errors(slots, noise)
        present = ~np.isnan(errors)
        errors, counts = np.where(present, errors, 0), present.sum(axis=0)
        if not (size := (errors**2).sum() / max(counts.sum(), 1)) > 0:
            return cls(cohort, measured, 1.0, 0.0, 0.0, np.ones(groups))
        errors /= np.sqrt(size)
        squares = errors**2
        scatter = (squares**2).sum() / counts.sum() - 1

        shown = counts > 0
        means, codes = squares.sum(axis=0)[shown] / counts[shown], codes[slots][shown]
        sizes = np.bincount(codes, minlength=groups)
        excess = np.bincount(codes, means - 1, groups) / np.maximum(sizes, 1)
        within = np.sum((means - 1 - excess[codes]) ** 2)
        within /= max(len(means) - np.count_nonzero(sizes), 1)
        # James and Stein's rule keeps only so much of a group's excess as chance does not explain.
        chance = within / np.maximum(sizes, 1)
        kept = 1 - np.divide(chance, excess**2, out=np.ones(groups), where=excess**2 > chance)
        return cls(
            cohort=cohort,
            measured=measured,
            tails=max(scatter / _NORMAL, 1.0),
            shared=_shared_part(errors, present.astype(float)),
            unevenness=max(within - scatter * np.mean(1 / counts[shown]), 0.0),
            group_noise=1 + cohort.settings.group_noise * kept * excess,
        )

    def freedom(self, nominal: Array) -> Array:
        """Returns the degrees of freedom that remain, as heavy tails make a variance unsure."""
        return np.maximum(
            nominal / self.tails, np.minimum(nominal, self.cohort.settings.tail_freedom)
        )

    def inflation(self, contrast: Array, unmeasured: Array) -> float:
        """Returns the factor on this contrast's variances.

        `unmeasured` is how many samples of each group a gene lacks, on average. The factor allows
        for the noise of those groups. It also allows for how the mean squared error over all the
        genes varies between cohorts. The logarithm of that has the variance
        2·shared + unevenness·(1/measured + 1/unmeasured).
        """
        from scipy.special import ndtri

        sizes = self.cohort.sizes
        parts = contrast**2 * unmeasured / sizes / np.maximum(sizes - unmeasured, 1)
        if not parts.any():
            return 1.0
        counts = np.maximum([self.measured.sum(), unmeasured[contrast != 0].sum()], 1)
        deviation = np.sqrt(_NORMAL * self.shared + self.unevenness * np.sum(1 / counts))
        margin = np.exp(ndtri(self.cohort.settings.assurance) * deviation)
        return float(parts @ self.group_noise / parts.sum() * margin)
