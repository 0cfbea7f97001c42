"""Finds each gene's change between groups of a paired model's samples.

It works from the measurements and the source, and never from filled-in values, which hold their
own measurements. So a loaded model gives the same answer, and nothing is fitted again.
"""

import numpy as np

from crossfill._core import linalg
from crossfill._core.checks import Array
from crossfill._core.errors import warn
from crossfill._data.groups import Groups
from crossfill._data.labels import AXES
from crossfill._paired.cohort.data import Cohort, Readings
from crossfill._paired.cohort.mixed_model import GeneEquations, Posterior, tuned
from crossfill._paired.cohort.moderation import moderated
from crossfill._paired.cohort.new_genes import FEWEST_GENES, NewGenes
from crossfill._paired.cohort.settings import CompareSettings
from crossfill._paired.cohort.significance import GroupSums, Sampling, two_sided
from crossfill._paired.cohort.widths import ErrorLaw
from crossfill._paired.observations import Observations
from crossfill._source.source import Source
from crossfill._stats.changes import Changes, q_from_p


class Comparison:
    """Fits every measured gene once, for all the contrasts. Its arrays are over all the genes."""

    def __init__(self, cohort: Cohort, readings: Readings, groups: Groups) -> None:
        self.cohort, self.groups, count = cohort, groups, len(cohort.spread)
        self.contrasts = [cohort.contrast(groups.sides(k)) for k in groups.compared]
        tuning, noise = tuned(cohort, readings)
        self.law, prior = ErrorLaw.of(tuning, noise), tuning.prior
        self.sums, squares = GroupSums.none(count, len(cohort.sizes)), np.zeros(count)
        # By contrast: each gene's change, its variance over σ², and what the shared slopes add.
        self.found = np.zeros((len(self.contrasts), 3, count))
        for part in readings.parts(len(prior.variances) ** 2):
            equations = GeneEquations(cohort, part)
            posterior = Posterior(equations, prior, equations.covariance(prior.variances))
            squares[part.genes] = posterior.squares
            self.sums.record(posterior)
            for found, contrast in zip(self.found, self.contrasts, strict=True):
                found[:, part.genes] = posterior.change(contrast)
        counts = self.sums.counts.sum(axis=1)
        self.noise, self.is_new = moderated(squares, counts - 1, cohort.summaries), counts == 0
        self.freedom = self.law.freedom(self.noise.freedom)
        known, new = np.flatnonzero(~self.is_new & (self.freedom > 0)), np.flatnonzero(self.is_new)
        can_predict = len(new) and len(known) >= FEWEST_GENES
        self.new_genes = NewGenes(cohort, known, new) if can_predict else None

    def changes(self, number: int, level: float, unit: float) -> Changes:
        """Returns the changes of one of the contrasts, times `unit`."""
        from scipy.special import ndtri, stdtrit

        group, contrast, new = self.groups.compared[number], self.contrasts[number], self.is_new
        (change, relative, shared), tail = self.found[number], (1 + level) / 2
        lacking = self.cohort.sizes - self.sums.counts
        measured = ~lacking[:, contrast != 0].any(axis=1)
        filled = ~measured & ~new & (self.freedom > 0)
        variance = np.where(measured, 0, np.inf)
        variance[filled] = self.noise.values[filled] * relative[filled] + shared[filled]
        variance *= self.law.inflation(contrast, lacking[~new].mean(axis=0))
        half_width = np.sqrt(variance)
        freedoms, at = np.unique(self.freedom[filled], return_inverse=True)
        half_width[filled] *= stdtrit(freedoms, tail)[at]

        # A call needs the populations to differ, and these samples to differ in the same way.
        sampling = Sampling.of(self.cohort, self.sums, self.groups.sides(group))
        agrees = sampling.change * change > 0
        p_value = two_sided(
            np.where(agrees, sampling.change, 0), sampling.variance, sampling.freedom
        )
        of_filling = np.where(measured, 0, two_sided(change, variance, self.freedom))
        q_value = np.ones(len(change))
        q_value[~new] = q_from_p(np.maximum(p_value, of_filling)[~new])

        if self.new_genes:
            deviation = half_width / ndtri(tail)
            found = self.new_genes.predict(contrast, change, deviation, sampling.change, level)
            change[new], half_width[new] = found.change, found.half_width
            by_chance = two_sided(found.change, sampling.variance[new], sampling.freedom[new])
            q_value[new] = np.maximum(q_from_p(by_chance), found.q_value)
        change, half_width = change * unit, half_width * unit
        ends = change - half_width, change + half_width
        return Changes(self.groups.names[group], change, *ends, q_value, measured)


def _labelled(observed: Observations, axis: int, codes: Array) -> Observations:
    """Returns the observations of the samples that have a group."""
    kept = codes[observed.lines[axis]] >= 0
    if kept.all():
        return observed
    slots = [np.arange(count) for count in observed.shape]
    slots[axis] = np.flatnonzero(kept)
    return observed.within(*slots)


def compare_cohort(
    source: Source,
    observed: Observations,
    axis: int,
    groups: Groups,
    level: float,
    settings: CompareSettings,
) -> list[Changes]:
    """Returns the changes of the other axis's lines, between groups of this axis's."""
    codes = groups.codes[observed.lines[axis]]
    groups = groups.without(
        np.bincount(codes[codes >= 0], minlength=len(groups.names)) < settings.fewest_measured,
        f"fewer than {settings.fewest_measured} measured {AXES[axis]}s",
        "The source cannot show how they differ in the target, so measure some of each group.",
    )
    if source.storage is None and len(source.spectrum.values):
        warn(
            "this model has only its source's leading components, so the intervals are wider than "
            "they need be. Save it with its source, or give that as load(path, source=...)."
        )
    observed, cohort = (
        _labelled(observed, axis, groups.codes),
        Cohort(source, axis, groups.codes, settings),
    )
    unit = linalg.power_of_two(linalg.peak(observed.values))
    readings = cohort.readings(observed, unit)
    cohort.add_sample_effects(readings)
    comparison = Comparison(cohort, readings, groups)
    found = [comparison.changes(k, level, unit) for k in range(len(groups.compared))]
    if count := np.count_nonzero(np.isinf([x.high for x in found]).any(axis=0)):
        genes = f"{AXES[1 - axis]}s"
        warn(
            f"too little was measured to calibrate the changes of {count:,} {genes}, so their "
            f"intervals are infinite. Measure more {genes}, each in several {AXES[axis]}s."
        )
    return found
