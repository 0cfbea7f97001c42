"""Finds lines whose units are far from the others', and the unit that brings each among them."""

from copy import copy
from dataclasses import dataclass

import numpy as np

from crossfill._core.checks import Array
from crossfill._core.linalg import reciprocal
from crossfill._core.measured import Block, Entries
from crossfill._core.sampling import evenly
from crossfill._paired.observations import Observations
from crossfill._paired.settings import UnitSettings
from crossfill._storage.base import STRIPE_ENTRIES, Storage, spans


@dataclass(frozen=True)
class LineUnits:
    """Holds each line's unit on one axis. Each is a power of two, so dividing by it is exact."""

    axis: int
    source: Array
    target: Array

    def divided(self, target: Block | Entries) -> Block | Entries:
        """Returns the measurements over their units."""
        found, units = copy(target), self.target[(target.rows, target.cols)[self.axis]]
        is_column = isinstance(target, Block) and not self.axis
        found.values = target.values / (units[:, None] if is_column else units)
        return found


def _measured_deviations(observed: Observations, axis: int, settings: UnitSettings) -> Array:
    """Returns each measured line's deviation, or zero if it has too few values to show one."""
    counts = observed.counts(axis)
    values = observed.values / (np.abs(observed.values).max() or 1)
    apart = values - (observed.sums(axis, values) / counts)[observed.at[axis]]
    found = np.sqrt(observed.sums(axis, apart**2) / counts) * np.abs(observed.values).max()
    return np.where(counts >= settings.fewest_values, found, 0)


def _source_deviations(storage: Storage, axis: int, settings: UnitSettings) -> Array:
    """Returns each line's deviation over some of the lines that cross it, without its gaps."""
    lines, found = np.arange(storage.shape[axis]), np.empty(storage.shape[axis])
    across = evenly(np.arange(storage.shape[1 - axis]), settings.crossing_lines)
    for span in spans(len(lines), max(1, STRIPE_ENTRIES // len(across))):
        block = storage.block(across, lines[span]) if axis else storage.block(lines[span], across).T
        values = np.ma.masked_invalid(block.astype(float) / storage.totals.peak)
        found[span] = values.std(axis=0).filled(0) * storage.totals.peak
    return found


def _distances(sizes: Array) -> Array:
    """Returns |log(size / median)| for each positive size."""
    sizes = sizes[sizes > 0]
    if len(sizes) and sizes.max() < UnitSettings.same_unit * sizes.min():  # It spares a median.
        return np.zeros(1)
    logs = np.log(sizes)
    return np.abs(logs - np.quantile(logs, 0.5, method="lower")) if len(logs) else np.zeros(1)


def doubtful_axis(storage: Storage, observed: Observations, settings: UnitSettings) -> int | None:
    """Returns the axis whose lines differ enough in size to suggest units, if there is one.

    It costs next to nothing, as it looks at the source's totals and at a few lines of the target.
    """
    ranges = (storage.totals.ranges(axis) for axis in (0, 1))
    found, bar = (
        [_distances(highs - lows) for lows, highs in ranges],
        np.log(settings.doubtful_span),
    )
    less, more = sorted(x.max() for x in found)
    if more <= bar:
        slots = [evenly(np.arange(count), settings.glanced_lines) for count in observed.shape]
        if not len(observed := observed.within(*slots)):
            return None
        found = [_distances(_measured_deviations(observed, axis, settings)) for axis in (0, 1)]
    elif more - less < np.log(settings.same_unit) and storage.shape[0] == storage.shape[1]:
        return None  # A network's hubs stand out on both axes alike.
    far = [np.mean(x > bar) for x in found]
    return int(np.argmax(far)) if max(far) else None


def _own_units(sizes: Array, within: float, settings: UnitSettings) -> Array:
    """Returns the power of two nearest each size over the median, or 1 if that is near or unknown.

    Lines whose sizes lie together, and apart from the others', share one unit. So they keep their
    real differences.
    """
    found, known = np.zeros(len(sizes)), np.flatnonzero(sizes > 0)
    if len(known := known[np.argsort(sizes[known])]):
        logs = np.log2(sizes[known])
        for group in np.split(
            logs, 1 + np.flatnonzero(np.diff(logs) > np.log2(settings.same_unit))
        ):
            if np.ptp(group) < np.log2(settings.doubtful_span):
                group[:] = np.median(group)
        logs -= logs[(len(logs) - 1) // 2]
        found[known] = np.where(np.abs(logs) > np.log2(within), np.round(logs), 0)
    return np.exp2(found)


def find_units(
    storage: Storage, observed: Observations, axis: int, settings: UnitSettings
) -> LineUnits:
    """Returns the units. The target has the source's, unless its own values plainly differ."""
    deviations, lines = _source_deviations(storage, axis, settings), observed.lines[axis]
    source = _own_units(deviations, settings.same_unit, settings)
    target = source.copy()
    ratios = _measured_deviations(observed, axis, settings) * reciprocal(deviations[lines])
    target[lines] *= _own_units(ratios, settings.same_target_unit, settings)
    return LineUnits(axis, source, target)
