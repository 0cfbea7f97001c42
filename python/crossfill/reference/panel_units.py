"""Finds each gene's centre and scale in a target of new samples."""

from dataclasses import dataclass

import numpy as np

from crossfill._core.checks import Array
from crossfill._panel.linear.settings import LinearSettings

_MEDIAN_SQUARE = 0.455  # Of a standard normal variable.


@dataclass
class GeneUnits:
    centres: Array  # Of every gene, by the panel's trend.
    scales: Array
    panel_centres: Array  # Of the panel's genes, by their own values too.
    panel_scales: Array
    shift: float  # From 0 for the atlas's platform to 1 for another.


def _deviations(values: Array) -> Array:
    """Returns each gene's deviation, which is zero if it has one value."""
    counts = np.sum(~np.isnan(values), axis=0)
    return np.nanstd(values, axis=0) * np.sqrt(counts / np.maximum(counts - 1, 1))


def platform_shift(
    known: Array, useful: Array, values: Array, samples: Array, settings: LinearSettings
) -> float:
    """Returns the shift from 0 to 1. The kurtosis is that of these samples of the atlas's panel.

    `useful` is that panel as the regressions see it.
    """
    x, z = ((side - known.mean(axis=0)) / known.std(axis=0) for side in (known, values))
    (length, size), counts = x.shape, np.sum(~np.isnan(z), axis=0)
    sampling = 1 / counts + 1 / length
    # The part of each gene's mean that the other genes' means do not foretell.
    surprises = np.empty(size)
    for gene in range(size):
        others = np.sqrt(length) * np.delete(useful, gene, axis=1)
        own = np.sqrt(length) * useful[:, gene]
        gram = others.T @ others + settings.gap_penalty * length * np.eye(size - 1)
        slopes = np.linalg.solve(gram, others.T @ own)
        means = np.nanmean(z, axis=0)
        usual = np.mean((own - others @ slopes) ** 2) + size / (size + length)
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


def find_units(
    atlas: Array,
    useful: Array,
    panel: Array,
    values: Array,
    samples: Array,
    settings: LinearSettings,
) -> GeneUnits:
    """Returns the units of a target. `values` are the target's samples × the panel."""
    means, deviations = atlas.mean(axis=0), atlas.std(axis=0)
    counts, own_means = np.sum(~np.isnan(values), axis=0), np.nanmean(values, axis=0)
    centres = _line(means[panel], own_means, means, settings)
    if min(atlas.min(), np.nanmin(values)) >= 0:  # No mean may then fall to zero.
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

    shift = platform_shift(atlas[:, panel], useful, values, samples, settings)
    return GeneUnits(
        centres=means + shift * (centres - means),
        scales=deviations * (scales / deviations) ** shift,
        panel_centres=means[panel] + shift * (own_centres - means[panel]),
        panel_scales=deviations[panel] * (own_scales / deviations[panel]) ** shift,
        shift=shift,
    )
