"""Finds each gene's centre and scale in the target.

On the atlas's own platform they are the atlas's, and the target's means are signal. On another
they are each panel gene's own, and those of the other genes follow the panel's trend.
"""

from dataclasses import dataclass

import numpy as np

from crossfill._core.checks import Array
from crossfill._core.linalg import reciprocal
from crossfill._core.sampling import evenly
from crossfill._panel.algebra import ColumnMoments
from crossfill._panel.linear.covariance import PanelCovariance
from crossfill._panel.linear.settings import LinearSettings
from crossfill._panel.moments import Moments

_MEDIAN_SQUARE = 0.455  # Of a standard normal variable,
_NORMAL_KURTOSIS = 3.0  # and its fourth moment.


@dataclass(frozen=True)
class GeneUnits:
    """Holds the centre and the scale that turn a standardised gene into the target's values."""

    centres: Array  # Of every gene, by the panel's trend.
    scales: Array
    panel_centres: Array  # Of the panel's genes, by their own values too.
    panel_scales: Array
    shift: float  # From 0 for the atlas's platform to 1 for another.
    may_be_make_up: bool  # Whether what it removes looks like a difference of cell types.


def _shift(
    atlas: Moments,
    panel: Array,
    found: ColumnMoments,
    covariance: PanelCovariance,
    rows: Array | None,
    settings: LinearSettings,
) -> float:
    """Returns how far the panel's means and deviations differ from the atlas's, past sampling.

    A change in the mix of samples moves related genes together. So only the part of a gene's mean
    that the other genes do not foretell counts.
    """
    is_used = (atlas.deviations[panel] > 0) & (found.counts > 0)
    if not len(used := evenly(np.flatnonzero(is_used), settings.shift_genes)):
        return 0.0
    apart = np.where(is_used, atlas.standardised(found.means, panel), 0)[None]
    odd = apart[0, used] - covariance.from_the_others(apart, covariance.coordinates(apart), used)[0]
    # The atlas's own misses understate a new sample's, the more so the fewer samples it has.
    usual = covariance.unexplained(used) + len(panel) / (len(panel) + atlas.samples)
    found = found.at(used)
    sampling = 1 / found.counts + 1 / atlas.samples
    excess = np.median(odd**2 / usual / sampling)
    if (repeated := found.counts > 1).any():
        ratios, kurtosis = found.deviations(1) / atlas.deviations[panel[used]], _NORMAL_KURTOSIS
        if rows is not None:
            kurtosis = np.mean((atlas.samples * rows[:, used] ** 2) ** 2, axis=0)
        noise = np.maximum(kurtosis - 1, 2) * sampling / 4
        excess = max(excess, np.median(((ratios - 1) ** 2 / noise)[repeated]))
    bars = np.log(settings.shift_bars)
    return float(np.interp(np.log(excess / _MEDIAN_SQUARE + 1e-300), bars, [0, 1]))


def _like_make_up(
    atlas: Moments,
    panel: Array,
    found: ColumnMoments,
    covariance: PanelCovariance,
    settings: LinearSettings,
) -> bool:
    """Says whether the means differ from the atlas's along the patterns in which its samples do.

    A platform changes each gene in its own way, and so favours no pattern. The first pattern is
    left aside, since it is most often depth.
    """
    used = (atlas.deviations[panel] > 0) & (found.counts >= settings.prior_samples)
    if (size := np.count_nonzero(used)) < settings.fewest_make_up_genes:
        return False
    apart = np.where(used, atlas.standardised(found.means, panel), 0)
    parts = covariance.coordinates(apart[None])[0] ** 2
    noise = (1 + np.sqrt(size / atlas.samples)) ** 2  # Marchenko and Pastur's edge.
    count = np.clip(np.count_nonzero(covariance.variances[1:] > noise), 2, size // 4)
    whole, leading = apart @ apart - parts[0], parts[1 : count + 1].sum()
    is_much = leading > settings.make_up_share * whole
    return bool(
        is_much
        and leading / count > settings.make_up_ratio * (whole - leading) / (size - 1 - count)
    )


def _line(x: Array, y: Array, settings: LinearSettings) -> tuple[float, float]:
    """Returns the offset and slope of y on x. The slope is drawn to their ratio of spreads."""
    dx, dy = x - x.mean(), y - y.mean()
    prior = settings.slope_prior * (dx @ dx) / len(x)
    slope = (dx @ dy + prior * (np.std(y) / np.std(x))) / (dx @ dx + prior) if np.ptp(x) else 1.0
    return y.mean() - slope * x.mean(), slope


def _power_law(ours: Array, theirs: Array, every: Array, settings: LinearSettings) -> Array:
    """Returns the target's size for each in the atlas. Past the panel's range it is a ratio."""
    used = (ours > 0) & (theirs > 0)
    if not used.any():
        return every.copy()
    x = np.log(theirs[used])
    offset, slope = _line(x, np.log(ours[used]), settings)
    within = np.clip(every, theirs[used].min(), theirs[used].max())
    return every * np.exp(offset + (slope - 1) * np.log(within))


def _own_share(difference: Array, sampling: Array) -> Array:
    """Returns d² / (d² + its sampling variance), the share of a difference d to believe."""
    return difference**2 * reciprocal(difference**2 + sampling)


def find_units(
    moments: Moments,
    panel: Array,
    found: ColumnMoments,
    covariance: PanelCovariance,
    rows: Array | None,
    platform: str,
    is_floored: bool,
    settings: LinearSettings,
) -> GeneUnits:
    """Returns the units of a target whose panel has the moments `found`.

    `rows` are some of the atlas's samples, with each panel gene at unit length, for its tails.
    """
    shift = float(platform == "other")
    if platform == "auto":
        shift = _shift(moments, panel, found, covariance, rows, settings)
    is_doubtful = (
        platform == "auto"
        and shift > 0.5
        and _like_make_up(moments, panel, found, covariance, settings)
    )
    if not shift:
        means, deviations = moments.means, moments.deviations
        return GeneUnits(means, deviations, means[panel], deviations[panel], 0.0, False)
    counts, means, deviations = found.counts, found.means, found.deviations(1)
    seen, known = counts > 0, moments.deviations[panel] > 0
    used = seen & known if (seen & known).any() else seen
    offset, slope = _line(moments.means[panel[used]], means[used], settings)
    centres = offset + slope * moments.means
    if is_floored and (theirs := moments.means[panel[used]].sum()):
        # The line may pass below zero for a rare gene, whose predictions would all be clipped.
        centres = np.maximum(
            centres, settings.rarest_share * means[used].sum() / theirs * moments.means
        )
    apart = np.where(seen, means - centres[panel], 0)
    sizes = np.where(counts > 1, deviations, np.abs(apart))
    scales = _power_law(sizes, moments.deviations[panel], moments.deviations, settings)

    growth = np.log(np.where(known & (deviations > 0), deviations * reciprocal(scales[panel]), 1))
    own_scales = scales[panel] * np.exp(growth * _own_share(growth, reciprocal(counts - 1)))
    own_centres = centres[panel] + apart * _own_share(apart, own_scales**2 * reciprocal(counts))

    def mixed(centres: Array, scales: Array, genes: Array | slice) -> tuple[Array, Array]:
        return (
            (1 - shift) * moments.means[genes] + shift * centres,
            moments.deviations[genes] ** (1 - shift) * scales**shift,
        )

    return GeneUnits(
        *mixed(centres, scales, slice(None)),
        *mixed(own_centres, own_scales, panel),
        shift,
        is_doubtful,
    )
