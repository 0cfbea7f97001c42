"""Tests, by permutation, whether the source's lines have anything to do with the target's.

If the source's rows are unrelated to the target's, any pairing of the two is as likely as the one
given. Nothing here is tuned, so the test's false-alarm rate is exact.
"""

import numpy as np

from crossfill._core import linalg
from crossfill._core.checks import Array
from crossfill._core.sampling import evenly
from crossfill._native import native
from crossfill._paired.features import straight
from crossfill._paired.settings import ErrorSettings
from crossfill._paired.subset import TuningSubset, by_spread
from crossfill._source.profile import ROUNDING
from crossfill._stats.settings import EvidenceSettings

_MOST_ACROSS = 4096  # Lines across, when gaps call for more than are tested.


def _directions(x: Array) -> Array:
    """Returns each line less the average line, with 0 in its gaps.

    Each has length 1, so that none outweighs the rest.
    """
    present = ~np.isnan(x)
    x = np.where(present, x, 0) / (linalg.peak(x) or 1.0)
    x = (x - x.sum(axis=0) / np.maximum(present.sum(axis=0), 1)) * present
    lengths = np.linalg.norm(x, axis=1, keepdims=True)
    return x / np.where(lengths > ROUNDING**2, lengths, np.inf)


def p_value(subset: TuningSubset, axis: int, settings: EvidenceSettings) -> float:
    """Returns the permutation p-value of the stronger of two statistics.

    One is how much a line resembles its own line of the source. The other is how much lines that
    are alike in the source's features are alike in the target.
    """
    source, observed = subset.source, subset.observed
    density = len(observed) / observed.shape[0] / observed.shape[1]
    across = min(round(settings.tested_lines / density), _MOST_ACROSS)
    slots = [
        evenly(
            by_spread(source, k, observed.lines[k]), settings.tested_lines if k == axis else across
        )
        for k in (0, 1)
    ]
    lines = [observed.lines[k][slots[k]] for k in (0, 1)]
    turned = np.transpose if axis else np.asarray
    target = _directions(turned(observed.grid(*slots)))
    count = len(target)
    shuffled = np.tile(np.arange(count), (settings.shuffles, 1))
    orders = np.vstack(
        [np.arange(count), np.random.default_rng(source.seed).permuted(shuffled, axis=1)]
    )

    features = _directions(straight(source.profile.sides[axis], lines[axis], subset.settings))
    likeness = linalg.outer(features, features), linalg.outer(target, target)
    statistics = [np.array(native.shuffled_sums(*likeness, orders))]
    if source.storage:
        entries = np.clip(turned(subset.source_block(*slots)), *source.sane)
        sums = linalg.outer(_directions(entries), target)[np.arange(count), orders].sum(axis=1)
        statistics.append(np.abs(sums - sums.mean()))
    strongest = np.max([(x - x.mean()) / (x.std() + ROUNDING) for x in statistics], axis=0)
    return float(np.mean(strongest >= strongest[0] - ROUNDING))


def verdict(subset: TuningSubset, axis: int, gain: float, settings: ErrorSettings) -> bool | None:
    """Says whether the source helps with new lines of this axis, or None if that cannot be told.

    `gain` is the share of plain means' held-out squared error that the model saves.
    """
    test = EvidenceSettings()
    if subset.observed.shape[axis] < test.fewest_lines:
        return None
    if gain < settings.least_gain:
        return False
    if p_value(subset, axis, test) <= test.false_alarm:
        return True
    return None if gain > settings.clear_gain else False
