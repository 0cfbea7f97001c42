"""Finds each gene's centre and scale in the target.

On the atlas's own platform they are the atlas's, and the target's means are signal. On another
they are each panel gene's own, and those of the other genes follow the panel's trend, plus
what the panel foretells of the target's make-up.
"""

from dataclasses import dataclass, replace

import numpy as np

from crossfill._core.checks import Array, Range
from crossfill._core.linalg import reciprocal
from crossfill._core.links import Link
from crossfill._core.sampling import evenly
from crossfill._panel.algebra import ColumnMoments, Standardised
from crossfill._panel.linear.covariance import PanelCovariance
from crossfill._panel.linear.make_up import HiddenGenes, MakeUp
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
    distance: float  # From 0 to 1, as the target differs from the atlas in platform or make-up.
    make_up: MakeUp | None = None  # What the panel's centres remove, and the others' must restore.


@dataclass(frozen=True)
class TargetPanel:
    """Holds the samples whose units are to be found."""

    genes: Array
    values: Array  # As measured.
    link: Link
    sane: Range
    moments: ColumnMoments  # Of the sane values, on the link's scale.

    def some_values(self, count: int, slots: Array) -> Array:
        """Returns these genes in up to `count` samples, on the link's scale."""
        values = self.values[np.ix_(evenly(np.arange(len(self.values)), count), slots)]
        return Standardised.linked(values, self.link, self.sane).array()


def _distance(
    atlas: Moments,
    panel: Array,
    found: ColumnMoments,
    covariance: PanelCovariance,
    rows: Array | None,
    independent: float,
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
    usual = covariance.unexplained(used) + len(panel) / (len(panel) + independent)
    found = found.at(used)
    sampling = 1 / found.counts + 1 / independent
    excess = np.median(odd**2 / usual / sampling)
    if (repeated := found.counts > 1).any():
        ratios, kurtosis = found.deviations(1) / atlas.deviations[panel[used]], _NORMAL_KURTOSIS
        if rows is not None:
            kurtosis = np.mean((atlas.samples * rows[:, used] ** 2) ** 2, axis=0)
        noise = np.maximum(kurtosis - 1, 2) * sampling / 4
        excess = max(excess, np.median(((ratios - 1) ** 2 / noise)[repeated]))
    bars = np.log(settings.shift_bars)
    return float(np.interp(np.log(excess / _MEDIAN_SQUARE + 1e-300), bars, [0, 1]))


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


def _other_platform(
    moments: Moments, panel: Array, found: ColumnMoments, is_floored: bool, settings: LinearSettings
) -> GeneUnits:
    """Returns the units of a target whose every difference from the atlas is its platform's."""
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

    return GeneUnits(centres, scales, own_centres, own_scales, 1.0, 1.0)


def _verdict(hidden: HiddenGenes, moved: Array, as_other: float, settings: LinearSettings) -> float:
    """Returns from 0, if the atlas's units err clearly less than `as_other`, up to 1."""
    whole = np.mean(moved**2)
    missed = np.mean(hidden.unforetold(moved[None], hidden.covariance.penalty) ** 2)
    as_same = missed + hidden.error_about_means(hidden.deviations, hidden.deviations)
    most = min(settings.tie_margin, whole / (as_same or 1))  # Means that hardly moved say nothing.
    margin = np.interp(missed / (whole or 1), settings.unforetold_bars, [most, 0])
    return float(np.interp(as_same / (as_other or 1) - margin, settings.verdict_bars, [0, 1]))


def _judge(
    atlas: Moments,
    target: TargetPanel,
    other: GeneUnits,
    covariance: PanelCovariance,
    settings: LinearSettings,
) -> tuple[float, MakeUp | None]:
    """Returns how far hidden genes favour the `other` units, and the make-up to keep with those."""
    panel, found = target.genes, target.moments
    deviations, penalties = atlas.deviations[panel], settings.make_up_penalties
    is_used = (deviations > 0) & (found.counts > 0)
    used = evenly(np.flatnonzero(is_used), settings.judged_genes)
    if not penalties or len(used) < settings.fewest_judged_genes or not len(covariance.axes):
        return 1.0, None
    values = target.some_values(settings.judged_samples, used)
    hidden = HiddenGenes(
        covariance.of_genes(used, settings.leading_axes),
        deviations[used],
        np.nan_to_num(values - found.means[used]),
    )
    from_atlas, from_trend = found.means - atlas.means[panel], found.means - other.centres[panel]
    centred = atlas.means - atlas.means[panel[used]].mean()
    terms = np.array([np.ones_like(centred), centred * reciprocal(centred[panel[used]].std())])
    tried = {
        k: hidden.mended_trend(from_trend[used], terms[:, panel[used]], k, settings.slope_prior)
        for k in penalties
    }
    penalty = min(tried, key=lambda k: tried[k][0])
    (missed, multiples), make_up = tried[penalty], None
    if missed < (by_trend := float(np.mean(from_trend[used] ** 2))):
        of_trend = multiples @ terms
        differences = np.where(is_used, (from_trend - of_trend[panel]) * reciprocal(deviations), 0)
        make_up = MakeUp(differences, replace(covariance, penalty=penalty), of_trend)
    as_other = min(missed, by_trend) + hidden.error_about_means(
        other.panel_scales[used], other.scales[panel[used]]
    )
    return _verdict(hidden, from_atlas[used], as_other, settings), make_up


def find_units(
    moments: Moments,
    target: TargetPanel,
    covariance: PanelCovariance,
    rows: Array | None,
    independent: float,
    platform: str,
    is_floored: bool,
    settings: LinearSettings,
) -> GeneUnits:
    """Returns the target's units.

    `rows` are some of the atlas's samples, with each panel gene at unit length, for its tails. All
    its samples are worth as much as `independent` ones.
    """
    panel, found, distance = target.genes, target.moments, float(platform == "other")
    if platform == "auto":
        distance = _distance(moments, panel, found, covariance, rows, independent, settings)
    means, deviations = moments.means, moments.deviations
    same = GeneUnits(means, deviations, means[panel], deviations[panel], 0.0, distance)
    if not distance:
        return same
    other = _other_platform(moments, panel, found, is_floored, settings)
    verdict, make_up = _judge(moments, target, other, covariance, settings)
    if not (shift := distance * verdict if platform == "auto" else 1.0):
        return same
    return GeneUnits(
        centres=(1 - shift) * means + shift * other.centres,
        scales=deviations ** (1 - shift) * other.scales**shift,
        panel_centres=(1 - shift) * same.panel_centres + shift * other.panel_centres,
        panel_scales=same.panel_scales ** (1 - shift) * other.panel_scales**shift,
        shift=shift,
        distance=distance,
        make_up=make_up and make_up.times(shift),
    )
