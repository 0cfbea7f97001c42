"""Each gene's centre and scale in the target.

On the reference's own platform they are the reference's, and the target's means are signal. On
another they are each panel gene's own, and those of the other genes follow the panel's trend.
"""

from dataclasses import dataclass

import numpy as np

from crossfill._core.checks import Array
from crossfill._core.linalg import reciprocal
from crossfill._panel.linear.candidates import from_the_others, precision
from crossfill._panel.linear.screening import PanelMoments as Moments
from crossfill._panel.settings import PanelSettings

_MEDIAN_SQUARE = 0.455  # Of a standard normal variable.


@dataclass(frozen=True)
class Units:
    centres: Array  # Of every gene, by the panel's trend.
    scales: Array
    panel_centres: Array  # Of the panel's genes, by their own values too.
    panel_scales: Array
    shift: float  # From 0 for the reference's platform to 1 for another.
    may_be_make_up: bool  # Whether what it removes looks like a difference of cell types.

    def standardised(self, values: Array) -> Array:
        return (values - self.panel_centres) * reciprocal(self.panel_scales)


def column_moments(values: Array) -> tuple[Array, Array, Array]:
    """Each column's count, mean and standard deviation, without its gaps."""
    present = ~np.isnan(values)
    counts = present.sum(axis=0)
    means = np.sum(values, axis=0, where=present) * reciprocal(counts)
    squares = np.sum((values - means) ** 2, axis=0, where=present)
    varies = np.fmax.reduce(values, axis=0) > np.fmin.reduce(values, axis=0)
    return counts, means, np.sqrt(squares * reciprocal(counts - 1)) * varies


def _shift(
    moments: Moments, panel: Array, values: Array, kurtosis: Array, settings: PanelSettings
) -> float:
    """How far the panel's means and deviations differ from the reference's, past sampling.

    A change in the mix of samples moves related genes together. So only the part of a gene's mean
    that the other genes do not foretell counts.
    """
    counts, means, deviations = column_moments(values)
    used = (moments.deviations[panel] > 0) & (counts > 0)
    if not used.any():
        return 0.0
    gram = moments.correlations[:, panel]
    misses = np.eye(len(panel)) - from_the_others(precision(gram, settings.gap_penalty))
    # The reference's own misses understate a new sample's, the more so the fewer samples it has.
    usual = np.einsum("ij,ij->j", misses, gram @ misses) + len(panel) / (
        len(panel) + moments.samples
    )
    sampling = (reciprocal(counts) + 1 / moments.samples)[used]
    apart = np.where(used, moments.standardised(means, panel), 0)
    odd = (apart @ misses)[used]
    excess = np.median(odd**2 / usual[used] / sampling)
    if (repeated := counts[used] > 1).any():
        ratios = deviations[used] / moments.deviations[panel[used]]
        noise = np.maximum(kurtosis[used] - 1, 2) * sampling / 4
        excess = max(excess, np.median(((ratios - 1) ** 2 / noise)[repeated]))
    bars = np.log(settings.shift_bars)
    return float(np.interp(np.log(excess / _MEDIAN_SQUARE + 1e-300), bars, [0, 1]))


def _like_make_up(moments: Moments, panel: Array, values: Array, settings: PanelSettings) -> bool:
    """Whether the means differ from the reference's along the patterns in which its samples do.

    A platform changes each gene in its own way, and so favours no pattern. The first pattern is
    left aside, since it is most often depth.
    """
    counts, means, _ = column_moments(values)
    used = (moments.deviations[panel] > 0) & (counts >= settings.prior_samples)
    if (size := np.count_nonzero(used)) < settings.fewest_make_up_genes:
        return False
    energies, patterns = np.linalg.eigh(moments.correlations[:, panel][np.ix_(used, used)])
    parts = (moments.standardised(means, panel)[used] @ patterns[:, :-1]) ** 2
    noise = (1 + np.sqrt(size / moments.samples)) ** 2  # Marchenko and Pastur's edge.
    count = np.clip(np.count_nonzero(energies[:-1] > noise), 2, size // 4)
    leading, rest = parts[-count:], parts[:-count]
    is_much = leading.sum() > settings.make_up_share * parts.sum()
    return bool(is_much and leading.mean() > settings.make_up_ratio * rest.mean())


def _line(x: Array, y: Array, settings: PanelSettings) -> tuple[float, float]:
    """The offset and slope of y on x. With little to go by, the slope stays near 1."""
    dx, dy = x - x.mean(), y - y.mean()
    prior = settings.slope_prior * (dx @ dx) / len(x)
    slope = (dx @ dy + prior * (np.std(y) / np.std(x))) / (dx @ dx + prior) if np.ptp(x) else 1.0
    return y.mean() - slope * x.mean(), slope


def _power_law(ours: Array, theirs: Array, every: Array, settings: PanelSettings) -> Array:
    """The target's size for each size in the reference. Past the panel's range it is a ratio."""
    used = (ours > 0) & (theirs > 0)
    if not used.any():
        return every.copy()
    x = np.log(theirs[used])
    offset, slope = _line(x, np.log(ours[used]), settings)
    within = np.clip(every, theirs[used].min(), theirs[used].max())
    return every * np.exp(offset + (slope - 1) * np.log(within))


def _own_share(difference: Array, sampling: Array) -> Array:
    """How much of a difference from the trend to believe, beside its sampling variance."""
    return difference**2 * reciprocal(difference**2 + sampling)


def find_units(
    moments: Moments,
    panel: Array,
    values: Array,
    kurtosis: Array,
    platform: str,
    is_floored: bool,
    settings: PanelSettings,
) -> Units:
    """`values` are samples × panel genes, and `kurtosis` is those genes' in the reference."""
    shift = float(platform == "other")
    if platform == "auto":
        shift = _shift(moments, panel, values, kurtosis, settings)
    is_doubtful = (
        platform == "auto" and shift > 0.5 and _like_make_up(moments, panel, values, settings)
    )
    counts, means, deviations = column_moments(values)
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

    return Units(
        *mixed(centres, scales, slice(None)),
        *mixed(own_centres, own_scales, panel),
        shift,
        is_doubtful,
    )
