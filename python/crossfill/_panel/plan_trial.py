"""Works out what a planned panel will give, by predicting held-out samples of the atlas from it.

The factors cannot say. A few deep cells, or a sample's replicates, look like a factor to them.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from crossfill._core.checks import Array
from crossfill._core.sampling import evenly
from crossfill._panel.algebra import gram, product
from crossfill._panel.replicates import find_replicates
from crossfill._panel.settings import PanelPlanSettings, ReplicateSettings
from crossfill._stats.scores import correlations


def _by_weight(weights: Array, count: int) -> tuple[Array, Array]:
    """Returns a systematic sample of items in proportion to their weights, and each one's hits."""
    ends = np.cumsum(weights)
    marks = (np.arange(count) + 0.5) * ends[-1] / count
    return np.unique(np.searchsorted(ends, marks), return_counts=True)


def _ridges(x: Array, y: Array, new: Array, penalties: tuple[float, ...]) -> list[Array]:
    """Returns the new samples' y at each penalty, by ridge with an intercept."""
    centres, means, is_wide = x.mean(axis=0), y.mean(axis=0), x.shape[1] > len(x)
    x, y, new = x - centres, y - means, new - centres
    if is_wide:
        products, left, right = gram(x), product(new, x.T), y
    else:
        products, left, right = gram(x.T), new, product(x.T, y)
    roots = (cho_factor(products + k * len(x) * np.eye(len(products))) for k in penalties)
    return [means + product(left, cho_solve(root, right)) for root in roots]


@dataclass(frozen=True)
class PlanTrial:
    """Holds some samples' z-scores of the picks, and of some other genes."""

    picks: Array  # Samples × picks, in the plan's order.
    others: Array
    weights: Array  # Of the others, by how many genes of the source each stands for.
    slots: Array  # Each one's place among the picks, or their number if it is not picked.
    folds: Array  # Of each sample. Replicates share one.

    @classmethod
    def of(
        cls, x: Array, slots: Array, stands_for: Array, stand_for: Array, deviations: Array
    ) -> "PlanTrial":
        """Returns the trial of the genes at `slots` of x, which is samples × genes.

        A gene `stands_for` so many of the source's, and the samples `stand_for` so many too.
        """
        settings = PanelPlanSettings()
        rows = _by_weight(stand_for, min(settings.tried_samples, round(stand_for.sum())))[0]
        varying = np.argsort(deviations, kind="stable")[len(deviations) // 2 :]
        sketch = x[np.ix_(rows, evenly(varying, ReplicateSettings.genes))]
        replicates = find_replicates(sketch, len(rows))
        groups = np.unique(replicates.groups, return_inverse=True)[1] if replicates else rows
        # Dealing them in turn could follow a cycle in the atlas's order.
        order = np.random.default_rng(0).permutation(len(distinct := np.unique(groups)))
        count = np.clip(len(distinct) // settings.fewest_in_fold, 2, settings.folds)
        genes, weights = np.flatnonzero(stands_for), stands_for[stands_for > 0]
        if len(genes) > settings.tried_genes:
            genes, weights = _by_weight(stands_for, settings.tried_genes)
        places = np.full(x.shape[1], len(slots))
        places[slots] = np.arange(len(slots))
        return cls(
            x[np.ix_(rows, slots)],
            x[np.ix_(rows, genes)],
            weights,
            places[genes],
            order[np.searchsorted(distinct, groups)] % count,
        )

    def expected(self, size: int) -> tuple[float, float]:
        """Returns the unpicked genes' mean correlation and squared error, from the first picks.

        Each is the mean over the folds, at the penalty that is best for it. A gene that is constant
        in a fold has no correlation there.
        """
        if not (is_other := self.slots >= size).any():
            return 1.0, 0.0
        if not size:
            return 0.0, 1.0
        x, y = self.picks[:, :size].astype(float), self.others[:, is_other].astype(float)
        weights, penalties = self.weights[is_other], PanelPlanSettings.penalties
        sums, errors, total = np.zeros(len(penalties)), np.zeros(len(penalties)), 0.0
        for hidden in (self.folds == k for k in np.unique(self.folds)):
            truth = y[hidden]
            counted = weights * (np.ptp(truth, axis=0) > 0)
            total += counted.sum()
            for k, found in enumerate(_ridges(x[~hidden], y[~hidden], x[hidden], penalties)):
                sums[k] += counted @ np.nan_to_num(correlations(found, truth))
                errors[k] += weights @ np.sum((found - truth) ** 2, axis=0)
        error = errors.min() / weights.sum() / len(y)
        return float(max(sums.max(), 0) / (total or 1)), float(min(error, 1))
