"""How far counts fall from their predicted means: by their own scatter, and by a wrong level."""

from dataclasses import dataclass

import numpy as np

from crossfill._core.checks import Array
from crossfill._core.linalg import reciprocal
from crossfill._core.sampling import evenly
from crossfill._native import native
from crossfill._panel.counts.promises import Outcome

_KEPT_SAMPLES = 200  # Of the trial. With a hundred genes, they fix a coverage to about 1%.
_FACTORS = np.exp(np.linspace(0, 5, 101))  # That a gene's level may be wrong by, in steps of 5%.
_COMMON = 3  # One hidden gene in this many is common. Zeros cover a rare one at any level.


def intervals(low: Array, high: Array, dispersions: Array, factors: Array, level: float) -> None:
    """`low` holds the means on entry, as samples × genes."""
    from scipy.special import ndtri

    native.count_intervals(dispersions, factors, 1 - level, ndtri((1 + level) / 2), low, high)


@dataclass(frozen=True)
class Spread:
    means: Array  # Of each gene's predictions,
    squares: Array  # and of their squares.
    dispersions: Array  # A count's variance is mean + this × mean²,
    cautious: Array  # and intervals allow for this much.
    tried: Array  # The hidden genes,
    trial: Array  # and some samples' counts of them, above the predictions of those.

    @classmethod
    def of(
        cls, means: Array, squares: Array, dispersions: Array, tried: Array, outcomes: list[Outcome]
    ) -> "Spread":
        parts = [np.array([x.truth, x.predicted]) for x in outcomes] or [np.zeros((2, 0, 0))]
        trial = np.concatenate(parts, axis=1)
        trial = trial[:, evenly(np.arange(trial.shape[1]), _KEPT_SAMPLES)]
        return cls(means, squares, dispersions[0], dispersions[1], tried, trial.astype(np.float32))

    def _coverage(self, factor: float, level: float) -> float:
        """On all the hidden genes or on the common ones, whichever is less."""
        truth, low = self.trial[0], self.trial[1].copy()
        high = np.empty_like(low)
        intervals(low, high, self.cautious[self.tried], np.full(len(self.tried), factor), level)
        missed, present = np.sum((truth < low) | (truth > high), 0), np.sum(~np.isnan(truth), 0)
        common = np.argsort(-self.trial[1].sum(axis=0))[: len(self.tried) // _COMMON + 1]
        return 1 - max(missed[k].sum() / max(present[k].sum(), 1) for k in (common, slice(None)))

    def factor(self, level: float) -> float:
        """The least by which levels must be doubted, for intervals to cover the hidden genes."""
        from bisect import bisect_left

        if not self.trial.size:
            return 1.0
        at = bisect_left(_FACTORS[:-1], level, key=lambda factor: self._coverage(factor, level))
        return float(_FACTORS[at])

    def _level_error(self) -> float:
        """The mean square of the hidden genes' errors of level, as a share of that level."""
        truth, predicted = self.trial.astype(float)
        found, due = np.nansum(truth, axis=0), np.sum(predicted, axis=0, where=~np.isnan(truth))
        by_chance = np.nansum((truth - predicted * found * reciprocal(due)) ** 2)
        return float(max(np.sum((found - due) ** 2) - by_chance, 0) * reciprocal(due @ due))

    def errors(self, is_measured: Array) -> Array:
        """The root mean square error of each gene. A measured one's level is known."""
        relative = self.dispersions + ~is_measured * self._level_error()
        return np.sqrt(self.means + relative * self.squares)

    def errors_of_means(self, is_measured: Array) -> Array:
        return np.sqrt(self.errors(is_measured) ** 2 + np.maximum(self.squares - self.means**2, 0))
