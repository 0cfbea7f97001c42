"""Warns when the gaps of a plain fit look like values below a detection limit.

It looks for two signs, in a small part of the measured block. Lines with the same gaps count once,
since a lost batch is one event however many lines it takes.
"""

import numpy as np

from crossfill._core.checks import Array
from crossfill._core.errors import warn
from crossfill._core.sampling import evenly
from crossfill._paired.limits.settings import SignSettings
from crossfill._paired.observations import Observations
from crossfill._source.source import Source
from crossfill._stats.surface import Surface
from crossfill._storage.tiled import Tiled


def _by_pattern(gaps: Array, figures: list[Array]) -> list[Array]:
    """Returns the mean of each figure over the rows that have the same gaps."""
    packed = np.ascontiguousarray(np.packbits(gaps, axis=1))
    kinds = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_inverse=True)[1]
    return [np.bincount(kinds, x) / np.bincount(kinds) for x in figures]


def _low_rows_have_gaps(values: Array, gaps: Array, settings: SignSettings) -> bool:
    """Says whether a row's share of gaps goes with how low its other values are."""
    figures = [gaps.mean(axis=1), np.nanmean(values, axis=1)]
    shares, levels = _by_pattern(gaps, figures)
    if gaps.shape[1] < settings.short and len(shares) > gaps.shape[1]:  # More than batches make.
        shares, levels = figures
    if len(shares) < settings.sure**2 or not (np.ptp(shares) and np.ptp(levels)):
        return False
    ranks = np.argsort(np.argsort(levels))
    least = max(settings.correlation, settings.sure / np.sqrt(len(shares)))
    return bool(-np.corrcoef(shares, ranks)[0, 1] > least)


def _gaps_are_predicted_low(predicted: Array, gaps: Array, settings: SignSettings) -> bool:
    """Says whether the gaps are predicted below the rest of their rows."""
    mixed = gaps.any(axis=1)
    rest = (predicted - predicted.mean(axis=1, keepdims=True))[mixed]
    gaps, spreads = gaps[mixed], rest.std(axis=1) + np.finfo(float).tiny
    drops = (rest.mean(axis=1, where=~gaps) - rest.mean(axis=1, where=gaps)) / spreads
    if not len(drops) or len(drops := _by_pattern(gaps, [drops])[0]) < settings.sure**2:
        return False
    return bool(drops.mean() > max(settings.lower, settings.sure * drops.std() / len(drops) ** 0.5))


def warn_of_censoring(source: Source, observed: Observations, surface: Surface) -> None:
    settings, size = SignSettings(), observed.shape[0] * observed.shape[1]
    if size - len(observed) < max(settings.fewest_gaps, settings.least_share * size):
        return
    # A short axis leaves room for more lines of the other.
    counts = [max(settings.lines, settings.lines**2 // n) for n in observed.shape[::-1]]
    slots = [evenly(np.arange(n), k) for n, k in zip(observed.shape, counts, strict=True)]
    values = observed.grid(*slots)
    rows, cols = (np.flatnonzero(~np.isnan(values).all(axis=axis)) for axis in (1, 0))
    if not len(rows):
        return
    values = values[np.ix_(rows, cols)]
    rows, cols = observed.lines[0][slots[0][rows]], observed.lines[1][slots[1][cols]]
    gaps, unit = np.isnan(values), np.nanmax(np.abs(values)) or 1.0
    found = _low_rows_have_gaps(values / unit, gaps, settings)
    found = found or _low_rows_have_gaps(values.T / unit, gaps.T, settings)
    if not found and not isinstance(source.storage, Tiled):  # Reading that again could take a pass.
        entries = source.block(rows, cols) if surface.source_term else None
        predicted = surface.part(rows, cols).block(entries, np.empty(gaps.shape)) / unit
        if source.shape[0] == source.shape[1]:  # A network's diagonal is often both low and blank.
            gaps = gaps & (rows[:, None] != cols)
        turned = len(rows) < len(cols)
        predicted, gaps = (predicted.T, gaps.T) if turned else (predicted, gaps)
        found = _gaps_are_predicted_low(predicted - predicted.mean(axis=0), gaps, settings)
    if found:
        warn(
            "the target's gaps lie where its values are low, as below a detection limit. They were "
            "taken to be random, so they are filled too high, and their intervals may miss. If "
            'they are values too low to detect, fit with detection_limit="auto".'
        )
