"""Finds each gene's centre and scale in a target of new samples."""

from dataclasses import dataclass

import numpy as np

from crossfill._core.checks import Array
from crossfill._panel.linear.settings import LinearSettings
from crossfill.reference.common import evenly

_MEDIAN_SQUARE = 0.455  # Of a standard normal variable.


@dataclass
class GeneUnits:
    centres: Array  # Of every gene, by the panel's trend.
    scales: Array
    panel_centres: Array  # Of the panel's genes, by their own values too.
    panel_scales: Array
    shift: float  # From 0 for the atlas's platform to 1 for another.
    distance: float  # From 0 to 1, as the target differs from the atlas in platform or make-up.


def _deviations(values: Array) -> Array:
    """Returns each gene's deviation, which is zero if it has one value."""
    counts = np.sum(~np.isnan(values), axis=0)
    return np.nanstd(values, axis=0) * np.sqrt(counts / np.maximum(counts - 1, 1))


def _distance(
    known: Array,
    useful: Array,
    values: Array,
    samples: Array,
    independent: float,
    settings: LinearSettings,
) -> float:
    """Returns the distance from 0 to 1. The kurtosis is that of these samples of the atlas's panel.

    `useful` is that panel as the regressions see it.
    """
    x, z = ((side - known.mean(axis=0)) / known.std(axis=0) for side in (known, values))
    (length, size), counts = x.shape, np.sum(~np.isnan(z), axis=0)
    sampling = 1 / counts + 1 / independent
    # The part of each gene's mean that the other genes' means do not foretell.
    surprises = np.empty(size)
    for gene in range(size):
        others = np.sqrt(length) * np.delete(useful, gene, axis=1)
        own = np.sqrt(length) * useful[:, gene]
        gram = others.T @ others + settings.gap_penalty * length * np.eye(size - 1)
        slopes = np.linalg.solve(gram, others.T @ own)
        means = np.nanmean(z, axis=0)
        usual = np.mean((own - others @ slopes) ** 2) + size / (size + independent)
        surprises[gene] = (means[gene] - np.delete(means, gene) @ slopes) ** 2 / usual
    excess = np.median(surprises / sampling)
    if (counts > 1).any():
        noise = np.maximum(np.mean(x[samples] ** 4, axis=0) - 1, 2) * sampling / 4
        excess = max(excess, np.median(((_deviations(z) - 1) ** 2 / noise)[counts > 1]))
    low, high = settings.shift_bars
    return float(np.clip(np.log(excess / _MEDIAN_SQUARE / low) / np.log(high / low), 0, 1))


def _line(x: Array, y: Array, at: Array, settings: LinearSettings) -> Array:
    """Returns the least-squares line, with its slope drawn toward the ratio of the deviations."""
    own = len(x) / (len(x) + settings.slope_prior)
    slope = own * np.polyfit(x, y, 1)[0] + (1 - own) * y.std() / x.std()
    return y.mean() + slope * (at - x.mean())


def _slopes(x: Array, y: Array, penalty: float) -> Array:
    return np.linalg.solve(x.T @ x + penalty * np.eye(x.shape[1]), x.T @ y)


def _on_the_others(x: Array, penalty: float) -> Array:
    """Returns a column for each gene, with its ridge slopes on the others."""
    own = (_slopes(np.delete(x, k, axis=1), x[:, k], penalty) for k in range(x.shape[1]))
    return np.transpose([np.insert(slopes, k, 0) for k, slopes in enumerate(own)])


def _make_up(
    atlas: Array, useful: Array, panel: Array, apart: Array, settings: LinearSettings
) -> Array:
    """Returns what the panel's differences of means foretell of each gene's, by the best ridge."""
    deviations, tried = atlas.std(axis=0), [np.zeros(atlas.shape[1])]
    whole = (atlas - atlas.mean(axis=0)) / deviations / np.sqrt(len(atlas))
    means = atlas.mean(axis=0)
    terms = np.array([np.ones_like(means), (means - means[panel].mean()) / means[panel].std()])
    for penalty in settings.make_up_penalties:
        slopes = _slopes(useful, whole, penalty)
        slopes[:, panel] = _on_the_others(useful, penalty)
        slopes *= deviations / deviations[panel, None]
        # The trend is fitted again, to what the others do not foretell.
        left = terms - terms[:, panel] @ slopes
        products = left[:, panel] @ left[:, panel].T + settings.slope_prior * np.eye(2)
        multiples = np.linalg.solve(products, left[:, panel] @ (apart - apart @ slopes[:, panel]))
        tried.append(apart @ slopes + multiples @ left)
    return min(tried, key=lambda x: np.sum((apart - x[panel]) ** 2))


def find_units(
    atlas: Array,
    useful: Array,
    panel: Array,
    values: Array,
    samples: Array,
    independent: float,
    settings: LinearSettings,
) -> GeneUnits:
    """Returns the units of a target. `values` are the target's samples × the panel."""
    means, deviations = atlas.mean(axis=0), atlas.std(axis=0)
    counts, own_means = np.sum(~np.isnan(values), axis=0), np.nanmean(values, axis=0)
    centres = _line(means[panel], own_means, means, settings)
    if is_floored := min(atlas.min(), np.nanmin(values)) >= 0:  # No mean may then fall to zero.
        in_proportion = means * own_means.sum() / means[panel].sum()
        centres = np.maximum(centres, settings.rarest_share * in_proportion)

    # The scales follow a power law within the panel's range, and a ratio beyond it.
    apart = own_means - centres[panel]
    sizes = np.where(counts > 1, _deviations(values), np.abs(apart))
    within = np.clip(deviations, deviations[panel].min(), deviations[panel].max())
    logs = _line(np.log(deviations[panel]), np.log(sizes), np.log(within), settings)
    scales = np.exp(logs) * deviations / within

    # A panel gene leaves the trend as far as its own values are to be believed.
    growth = np.where(counts > 1, np.log(sizes / scales[panel]), 0)
    own_scales = scales[panel] * np.exp(growth**3 / (growth**2 + 1 / np.maximum(counts - 1, 1)))
    own_centres = centres[panel] + apart**3 / (apart**2 + own_scales**2 / counts)

    # Each gene is hidden and predicted in both units. Its error is that of its mean, and the rest.
    make_up = _make_up(atlas, useful, panel, apart, settings)
    slopes, usual = _on_the_others(useful, settings.gap_penalty), deviations[panel]
    centred = np.nan_to_num(evenly(values, settings.judged_samples) - own_means)
    moved = own_means - means[panel]
    of_means = np.mean((moved - moved / usual @ slopes * usual) ** 2)
    as_same = of_means + np.mean((centred - centred / usual @ slopes * usual) ** 2)
    as_other = np.mean((apart - make_up[panel]) ** 2)
    as_other += np.mean((centred - centred / own_scales @ slopes * scales[panel]) ** 2)
    unforetold = of_means / np.mean(moved**2)
    most = min(settings.tie_margin, np.mean(moved**2) / as_same)
    margin = np.interp(unforetold, settings.unforetold_bars, [most, 0])
    verdict = float(np.interp(as_same / as_other - margin, settings.verdict_bars, [0, 1]))

    distance = _distance(atlas[:, panel], useful, values, samples, independent, settings)
    shift = distance * verdict
    centres = means + shift * (centres - means)
    least = settings.rarest_share * centres if is_floored else -np.inf
    return GeneUnits(
        centres=np.maximum(centres + shift * make_up, least),
        scales=deviations * (scales / deviations) ** shift,
        panel_centres=means[panel] + shift * (own_centres - means[panel]),
        panel_scales=deviations[panel] * (own_scales / deviations[panel]) ** shift,
        shift=shift,
        distance=distance,
    )
