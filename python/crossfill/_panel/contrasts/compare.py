"""Gives each gene its change between groups, from its measurements or from its predictions."""

from typing import Protocol

import numpy as np

from crossfill._core.checks import Array
from crossfill._core.errors import warn
from crossfill._core.linalg import reciprocal
from crossfill._data.groups import FEWEST_MEMBERS, Groups
from crossfill._panel.contrasts.calibration import CalibratedChanges, PredictedChanges, calibrate
from crossfill._panel.contrasts.settings import ContrastSettings
from crossfill._panel.contrasts.sums import GroupSums
from crossfill._stats.changes import Changes, q_from_chances, q_from_p


class GroupEvidence(Protocol):
    """Holds what an estimator knows of some groups, with changes in units of its own choosing."""

    measured: GroupSums  # Of the panel's genes.
    sizes: Array  # How many samples of each group show anything.
    hidden: Array  # The slots of the genes that were also predicted from the others.
    slopes: Array  # Leading scores × genes.
    units: Array  # They turn each gene's change into the one that users get.

    def real_changes(self, measured: GroupSums) -> tuple[Array, Array]:
        """Returns the panel's changes between two sides, and their sampling variances."""

    def predicted_changes(self, sides: Array, measured: GroupSums) -> PredictedChanges:
        """Returns every gene's, between the two sides that these masks of the groups make."""


def _chance_of_no_difference(q_values: Array) -> float:
    """Returns the chance that two sides differ in nothing, at even odds beforehand.

    The least q-value of the panel is Simes's p-value for that, and by Sellke, Bayarri and Berger's
    bound it multiplies the odds by no less than −e p ln p.
    """
    p = np.clip(np.fmin.reduce(q_values, initial=1.0), np.finfo(float).tiny, 1 / np.e)
    odds = -np.e * p * np.log(p)
    return float(odds / (1 + odds))


def _uncalibrated(predicted: PredictedChanges) -> CalibratedChanges:
    warn(
        "too few genes of the panel vary in these groups to test the predicted changes, so the "
        "unmeasured genes have infinite intervals, and none is called."
    )
    count = len(predicted.changes)
    return CalibratedChanges(predicted.changes, np.full(count, np.inf), *np.ones((2, count)))


def _contrast(
    evidence: GroupEvidence,
    directions: Array,
    panel: Array,
    groups: Groups,
    group: int,
    level: float,
) -> Changes:
    from scipy.special import stdtrit

    settings, sides = ContrastSettings(), groups.sides(group).astype(float)
    measured = evidence.measured.merged(sides)
    (real, sampling), predicted = (
        evidence.real_changes(measured),
        evidence.predicted_changes(sides, measured),
    )
    lacking = 1 - (measured.samples / (sides @ evidence.sizes)[:, None]).min(axis=0)
    is_used = (lacking <= 1 - settings.least_measured) & (measured.samples >= 2).all(axis=0)
    hidden = evidence.hidden[(is_used & (measured.difference_variance() > 0))[evidence.hidden]]
    if len(hidden) >= settings.fewest_hidden:
        given = panel[hidden], real[hidden], sampling[hidden]
        found = calibrate(predicted, directions, *given, settings)
    else:
        found = _uncalibrated(predicted)

    # A gene with gaps has the change of the samples that have it, and the others may differ.
    changes, scales, used = found.changes.copy(), found.scales.copy(), panel[is_used]
    apart = np.where(lacking > 0, np.hypot(scales[panel], changes[panel] - real), 0)
    changes[used] = real[is_used]
    scales[used] = np.sqrt(lacking * sampling + (lacking * apart) ** 2)[is_used]

    q_values, is_predicted = np.ones(len(changes)), predicted.spreads > 0
    q_values[used], is_predicted[used] = q_from_p(measured.p_values()[is_used]), False
    alike = _chance_of_no_difference(q_values[used])
    by_filling = q_from_chances(found.chances[is_predicted])
    by_sampling = q_from_p(found.p_values[is_predicted])
    q_values[is_predicted] = 1 - (1 - alike) * (1 - by_filling) * (1 - by_sampling)
    is_exact = np.zeros(len(changes), bool)
    is_exact[panel] = lacking == 0
    halves = stdtrit(settings.freedom, (1 + level) / 2) * scales
    changes, halves = (
        np.where(evidence.units > 0, x, 0) * evidence.units for x in (changes, halves)
    )
    return Changes(
        groups.names[group], changes, changes - halves, changes + halves, q_values, is_exact
    )


def compare_groups(
    evidence: GroupEvidence, panel: Array, groups: Groups, level: float
) -> list[Changes]:
    """Returns the changes of each contrast, which is calibrated on its own hidden genes."""
    groups = groups.without(
        evidence.sizes < FEWEST_MEMBERS,
        f"fewer than {FEWEST_MEMBERS} samples in which anything was measured",
        "Merge them with others.",
    )
    directions = evidence.slopes * reciprocal(np.linalg.norm(evidence.slopes, axis=0))
    return [_contrast(evidence, directions, panel, groups, k, level) for k in groups.compared]
