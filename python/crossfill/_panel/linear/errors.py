"""What a method for new samples gives: a map from a sample's panel to all its genes."""

from dataclasses import dataclass

import numpy as np

from crossfill._core.checks import Array
from crossfill._panel.linear.predictor import Predictor
from crossfill._stats.quantiles import LEVELS


@dataclass(frozen=True)
class Errors:
    """A gene errs by its `size` times a score of its class, and by the error of its units."""

    sizes: Array
    classes: Array
    quantiles: Array  # Of the scores, by class, at LEVELS.
    unit_sizes: Array  # Each gene's scale, times how uncertain its units are.
    # Hidden entries of the target, in their genes' scales: each one's miss, size and class.
    trial: Array

    def _with_units(self, own: Array, excess: float) -> Array:
        return np.hypot(own, self.unit_sizes * np.sqrt(max(excess, 0)))

    def half_widths(self, level: float) -> Array:
        scores = np.array([np.interp(level, LEVELS, row) for row in self.quantiles])
        if not np.isfinite(scores).all():
            return np.full(len(self.sizes), np.inf)
        misses, sizes, classes = self.trial
        needed = misses**2 - (sizes * scores[classes.astype(np.int64)]) ** 2
        excess = np.quantile(needed, level) if len(needed) else 0
        return self._with_units(self.sizes * scores[self.classes], excess)

    def _typical(self) -> Array:
        return np.sqrt(np.mean(self.quantiles[:, :-1] ** 2, axis=1))

    def own(self) -> Array:
        """The root mean square error of each gene, were its units known."""
        return self.sizes * self._typical()[self.classes]

    def expected(self) -> Array:
        """The root mean square error of each gene."""
        misses, sizes, classes = self.trial
        needed = misses**2 - (sizes * self._typical()[classes.astype(np.int64)]) ** 2
        return self._with_units(self.own(), needed.mean() if len(needed) else 0)


@dataclass(frozen=True)
class PanelEstimate:
    predictor: Predictor
    errors: Errors
    description: str
