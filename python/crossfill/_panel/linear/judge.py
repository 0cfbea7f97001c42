"""How far to trust a panel fit."""

import numpy as np

from crossfill._core import linalg
from crossfill._core.checks import Array
from crossfill._core.linalg import reciprocal
from crossfill._core.sampling import evenly
from crossfill._native import native
from crossfill._panel.linear.candidates import from_the_others, precision
from crossfill._panel.settings import PanelSettings
from crossfill._stats.quantiles import quantiles
from crossfill._stats.settings import EvidenceSettings

_DIMINISHING = 0.7  # A doubling of the panel gains at most this share of what the last one did.


def class_quantiles(scores: Array, classes: Array, settings: PanelSettings) -> Array:
    """From samples × genes. A class with no gene borrows those of the nearest that has some."""
    present = np.unique(classes)
    found = np.array([quantiles(scores[:, classes == k]) for k in present])
    every = np.arange(len(settings.detection_classes) + 1)
    return found[np.abs(every[:, None] - present).argmin(axis=1)]


def gain_from_doubling(gram: Array, covariance: Array, settings: PanelSettings) -> float:
    """From each panel gene's correlation with its ridge prediction by the whole panel, and by half.

    One over the squared correlation is taken to be a constant plus a part that halves as the panel
    doubles. `covariance` is the target's.
    """

    def correlation(genes: slice) -> float:
        slopes = from_the_others(precision(gram[genes, genes], settings.gap_penalty))
        spread = linalg.times(own := covariance[genes, genes], slopes)
        sizes = np.sqrt(np.abs(np.einsum("ij,ij->j", slopes, spread) * own.diagonal()))
        return float(np.mean(spread.diagonal() * reciprocal(sizes)))

    if len(gram) < 2 * EvidenceSettings.fewest_lines:
        return np.nan
    whole, half = (
        correlation(slice(None)),
        np.mean([correlation(slice(k, None, 2)) for k in (0, 1)]),
    )
    if min(whole, float(half)) < settings.least_correlation:
        return np.nan
    gain = np.clip(1.5 - (whole / half) ** 2 / 2, max(0.5, whole**2), 1) ** -0.5 - 1
    return float(min(gain, _DIMINISHING * max(whole / half - 1, 0)))


_EXAMPLES = 1500


def examples(truth: Array, predicted: Array) -> Array:
    chosen = evenly(np.flatnonzero(~np.isnan(truth)), _EXAMPLES)
    return np.array([truth.ravel()[chosen], predicted.ravel()[chosen]])


def reference_fits(
    gram: Array, z: Array, held_out: Array, seed: int, settings: PanelSettings
) -> bool | None:
    """Whether the panel's genes go together in the target as they do in the reference.

    Depth alone correlates all genes, so a held-out correlation above zero proves little. Mantel's
    test compares the two matrices of correlations, under shuffles of the genes.
    """
    shared = EvidenceSettings()
    genes = evenly(
        np.flatnonzero((gram.diagonal() > 0) & (np.ptp(z, axis=0) > 0)), shared.tested_lines
    )
    if len(genes) < shared.fewest_lines or len(z) < settings.fewest_samples:
        return None
    if not np.nansum(held_out) > settings.least_correlation * np.isfinite(held_out).sum():
        return False
    x = z[:, genes] - z[:, genes].mean(axis=0)
    x *= reciprocal(np.linalg.norm(x, axis=0))
    orders = np.tile(np.arange(len(genes)), (shared.shuffles + 1, 1))
    orders[1:] = np.random.default_rng(seed).permuted(orders[1:], axis=1)
    sums = np.array(native.shuffled_sums(gram[np.ix_(genes, genes)], linalg.inner(x, x), orders))
    if np.mean(sums >= sums[0]) <= shared.false_alarm:
        return True
    return None if np.nanmean(held_out) > settings.clear_correlation else False
