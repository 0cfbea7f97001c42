"""Says how far counts fall from their predictions, by their scatter and by a wrong abundance."""

from bisect import bisect_left
from dataclasses import dataclass

import numpy as np

from crossfill._core.checks import Array
from crossfill._core.linalg import reciprocal
from crossfill._core.sampling import evenly
from crossfill._native import native
from crossfill._panel.validation import HeldOut

_KEPT_SAMPLES = 200  # Of each section. With a hundred genes, they fix a coverage to about 1%.
_FEWEST_SAMPLES = 30  # A section with fewer held-out cells is judged by those of all the sections.
_FACTORS = np.exp(np.linspace(0, 5, 101))  # That an abundance may be wrong by, in steps of 5%.
_COMMON = 3  # One hidden gene in this many is common. Zeros cover a rare one at any abundance.


def intervals(
    low: Array, high: Array, dispersions: Array, factors: Array, sections: Array, level: float
) -> None:
    """Turns the means in `low` into both ends. The two tables are sections × genes."""
    from scipy.special import ndtri

    native.count_intervals(
        dispersions=dispersions,
        factors=factors,
        sections=sections,
        tails=1 - level,
        normal=ndtri((1 + level) / 2),
        low=low,
        high=high,
    )


@dataclass(frozen=True)
class HiddenCounts:
    """Holds the held-out counts that a model keeps, as cells × genes."""

    genes: Array
    sections: Array  # Of each cell.
    truth: Array
    predicted: Array

    @classmethod
    def of(cls, parts: list[HeldOut], sections: Array) -> "HiddenCounts":
        if not parts:
            return cls(sections[:0], sections[:0], *np.zeros((2, 0, 0), np.float32))
        kept = [(x, evenly(np.arange(len(x.samples)), _KEPT_SAMPLES)) for x in parts]
        return cls(
            genes=parts[0].genes,
            sections=np.concatenate([sections[x.samples[at]] for x, at in kept]),
            truth=np.vstack([x.truth[at] for x, at in kept]),
            predicted=np.vstack([x.predicted[at] for x, at in kept]),
        )

    def within(self, section: int) -> "HiddenCounts":
        at = self.sections == section
        return HiddenCounts(self.genes, self.sections[at], self.truth[at], self.predicted[at])

    def tested_sections(self) -> list[int]:
        return np.flatnonzero(np.bincount(self.sections) >= _FEWEST_SAMPLES).tolist()

    def abundance_factor(self, dispersions: Array, level: float) -> float:
        """Returns the least factor by which abundances must be doubted, for intervals to cover.

        They must cover both all the hidden genes, and the common ones alone.
        """
        if not self.truth.size:
            return 1.0
        dispersions, present = dispersions[:, self.genes], np.sum(~np.isnan(self.truth), axis=0)
        common = np.argsort(-self.predicted.sum(axis=0))[: len(self.genes) // _COMMON + 1]

        def coverage(factor: float) -> float:
            low, high = self.predicted.copy(), np.empty_like(self.predicted)
            intervals(
                low, high, dispersions, np.full_like(dispersions, factor), self.sections, level
            )
            missed = np.sum((self.truth < low) | (self.truth > high), axis=0)
            return 1 - max(
                missed[k].sum() / max(present[k].sum(), 1) for k in (common, slice(None))
            )

        return float(_FACTORS[bisect_left(_FACTORS[:-1], level, key=coverage)])

    def abundance_error(self) -> float:
        """Returns Σ (real total − predicted total)² / Σ (predicted total)², past chance."""
        truth, predicted = self.truth.astype(float), self.predicted.astype(float)
        found, due = np.nansum(truth, axis=0), np.sum(predicted, axis=0, where=~np.isnan(truth))
        by_chance = np.nansum((truth - predicted * found * reciprocal(due)) ** 2)
        return float(max(np.sum((found - due) ** 2) - by_chance, 0) * reciprocal(due @ due))


@dataclass(frozen=True)
class CountErrors:
    """Holds each gene's errors over all the sections, and what each section's intervals need."""

    means: Array  # Of each gene's predictions,
    squares: Array  # and of their squares.
    variances: Array  # Of its counts about the predictions, with the error of its abundance.
    interval_dispersions: Array  # Sections × genes. A count's variance is mean + this × mean².
    hidden: HiddenCounts

    def abundance_factors(self, level: float) -> Array:
        """Returns the factor by which each section doubts the abundance of an unmeasured gene."""
        dispersions, tested = self.interval_dispersions, self.hidden.tested_sections()
        factors = np.ones(len(dispersions))
        if len(tested) < len(factors):
            factors[:] = self.hidden.abundance_factor(dispersions, level)
        for section in tested:
            factors[section] = self.hidden.within(section).abundance_factor(dispersions, level)
        return factors

    def of_model(self) -> Array:
        """Returns the root mean square error of each gene."""
        return np.sqrt(self.variances)

    def of_means(self) -> Array:
        """Returns the same, were each gene predicted by its mean."""
        return np.sqrt(self.variances + np.maximum(self.squares - self.means**2, 0))
