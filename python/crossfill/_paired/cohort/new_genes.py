"""Predicts the changes of genes that have no measurement, and calibrates them on hidden genes.

The measured genes' changes, for this very contrast, are regressed on the source's. Each measured
gene is hidden in turn, which has a closed form.
"""

from dataclasses import dataclass

import numpy as np

from crossfill._core import linalg
from crossfill._core.checks import Array
from crossfill._core.sampling import evenly_by
from crossfill._paired.cohort.data import Cohort
from crossfill._paired.cohort.settings import CompareSettings
from crossfill._paired.error_scales import best_power
from crossfill._paired.features import LineFeatures
from crossfill._paired.settings import ErrorSettings, Settings
from crossfill._stats.blend import blend
from crossfill._stats.quantiles import t_quantile

FEWEST_GENES = 4  # With one of them hidden, a line through the others still has one to spare.
_FREE, _SLIGHT = 2, 1e-3  # The intercept and the slope on the source's change get this penalty.
_NODES = 15  # Quantiles that stand for the law of a known gene's change.


def _width(errors: Array, level: float, settings: CompareSettings) -> float:
    """Returns the size within which a share `level` of new errors lie, with the set assurance.

    `errors` has a row for each hidden gene. Past the largest, sizes follow a heavy Student's t.
    """
    from scipy.special import ndtri

    count = len(errors)
    share = level * (1 + 1 / count)
    share += ndtri(settings.assurance) * np.sqrt(level * (1 - level) / count)
    wanted, reached = t_quantile(
        settings.tail_freedom, 0.5 + np.array([level, count / (count + 1)]) / 2
    )
    return float(np.quantile(np.abs(errors), np.clip(share, 0, 1)) * max(wanted / reached, 1))


def q_from_signs(scores: Array, wrong: Array, new_scores: Array) -> Array:
    """Returns q-values for new scores, from which hidden genes' signs were predicted wrongly.

    A gene with no change shows the wrong sign half the time, and one that changes the other way
    more often. So of k hidden genes, at most about 2·wrong + 1 are false calls.
    """
    order = np.argsort(-scores, kind="stable")
    rates = (2 * np.cumsum(wrong[order]) + 1) / np.arange(1, len(order) + 1)
    rates = np.minimum.accumulate(np.append(rates, 1)[::-1])[::-1]
    return rates[np.searchsorted(-scores[order], -new_scores, side="right")]


@dataclass(frozen=True)
class Predicted:
    """Holds the new genes' changes, their intervals' half-widths, and their signs' q-values."""

    change: Array
    half_width: Array
    q_value: Array


class NewGenes:
    """Carries a contrast from the genes that are `known` to those that are `new`."""

    def __init__(self, cohort: Cohort, known: Array, new: Array) -> None:
        self.cohort, self.new = cohort, new
        self.known = evenly_by(cohort.spread, known, cohort.settings.known_genes)
        self.features = LineFeatures(cohort.source, 1 - cohort.axis, self.known, Settings())

    def _table(self, genes: Array, contrast: Array, unit: float) -> Array:
        """Returns a one, the source's change, what may alter its slope, and the genes' features."""
        cohort = self.cohort
        change = cohort.source_means[genes] @ contrast / unit
        moved = (contrast @ cohort.feature_means)[: cohort.count, None] * cohort.bands / unit
        seen = cohort.summaries[self.known, 1:]
        summaries = np.clip(cohort.summaries[genes, 1:], seen.min(axis=0), seen.max(axis=0))
        bend = np.clip(change, -1, 1)
        parts = [np.ones(len(genes)), change, bend, bend[:, None] * summaries]
        return np.column_stack([*parts, cohort.loadings(genes) @ moved, *self.features.sets(genes)])

    def _regressed(self, contrast: Array, values: Array) -> tuple[Array, Array]:
        """Returns each known gene's prediction from the others, and each new gene's from all."""
        cohort = self.cohort
        unit = float(np.sqrt(np.mean((cohort.source_means @ contrast) ** 2))) or 1.0
        table = self._table(self.known, contrast, unit)
        weights = (cohort.genes.spread[self.known] + Settings.weight_floor) ** -0.5
        scaled = table * np.sqrt(weights / weights.mean())[:, None]
        gram, moments = linalg.inner(scaled, scaled), values * weights / weights.mean() @ table
        paths, hidden = [], []
        for penalty in cohort.settings.penalties:
            ridge = np.where(np.arange(len(gram)) < _FREE, _SLIGHT, penalty)
            root = np.linalg.inv(np.linalg.cholesky(gram + np.diag(ridge))).T
            paths.append(root @ (moments @ root))
            leverages = linalg.mapped_norms(scaled, np.ascontiguousarray(root))
            hidden.append(values - (values - table @ paths[-1]) / (1 - leverages))
        shares = blend(np.array(hidden[::-1]), values, weights)[::-1]
        coefficients = shares @ np.array(paths)
        slabs = linalg.slabs(len(self.new))
        new = [self._table(self.new[span], contrast, unit) @ coefficients for span in slabs]
        return shares @ np.array(hidden), np.concatenate(new)

    def predict(
        self, contrast: Array, change: Array, deviation: Array, unshrunk: Array, level: float
    ) -> Predicted:
        """Returns the new genes' results, from arrays over all the genes.

        A known gene's change is `change` ± `deviation`, which leans on the source. So signs are
        checked against `unshrunk`, which does not. Errors are scaled by a power of a gene's spread
        plus its squared prediction, since a large change is missed by more.
        """
        from scipy.special import ndtri

        known, settings = self.known, ErrorSettings()
        hidden, predicted = self._regressed(contrast, change[known])
        typical = np.mean(predicted**2) + np.mean(hidden**2) or 1.0
        hardness, new_hardness = (
            settings.spread_floor + self.cohort.genes.spread[genes] + 2 * x**2 / typical
            for genes, x in ((known, hidden), (self.new, predicted))
        )
        nodes = ndtri((np.arange(_NODES) + 0.5) / _NODES)
        errors = (change[known] - hidden)[:, None] + deviation[known, None] * nodes / nodes.std()
        power = best_power(np.log(hardness), np.mean(errors**2, axis=1), settings) / 2
        scales, new_scales = hardness**power, new_hardness**power
        width = _width(errors / scales[:, None], level, self.cohort.settings)
        tested = ~np.isnan(unshrunk[known])
        wrong = ~(unshrunk[known] * hidden > 0)
        q_value = q_from_signs(
            (np.abs(hidden) / scales)[tested], wrong[tested], np.abs(predicted) / new_scales
        )
        return Predicted(predicted, width * new_scales, q_value)
