"""The two ways to test the candidates: on hidden samples of the reference, which cannot see a shift
between platforms; and on hidden genes of the target, which needs some samples."""

from dataclasses import dataclass

import numpy as np

from crossfill._core import linalg
from crossfill._core.checks import Array
from crossfill._core.linalg import reciprocal
from crossfill._core.sampling import evenly, folds
from crossfill._panel.linear.candidates import (
    denoiser,
    filled,
    precision,
    regressions,
    second_moments,
)
from crossfill._panel.linear.screening import PanelMoments as Moments
from crossfill._panel.moments import Atlas
from crossfill._panel.settings import PanelSettings
from crossfill._stats.blend import blend


@dataclass
class Trial:
    """Standardised values, as samples × genes with NaN in the gaps, and predictions of them."""

    genes: Array
    truth: Array
    candidates: Array

    def shares(self, weights: Array, settings: PanelSettings) -> Array:
        """They may sum to more than 1, since denoising makes predictions too small."""
        weights = (~np.isnan(self.truth) * weights).ravel()
        predictions = self.candidates.reshape(len(self.candidates), -1)
        truth = np.nan_to_num(self.truth).ravel() / settings.most_gain
        return settings.most_gain * blend(predictions, truth, weights)

    def blended(self, shares: Array) -> Array:
        return np.tensordot(shares, self.candidates, 1)


def hide_samples(
    reference: Atlas, moments: Moments, panel: Array, others: Array, settings: PanelSettings
) -> tuple[Trial, Array]:
    """The trial of some other genes, and the hidden samples' values of the panel."""
    by_size = others[np.argsort(moments.deviations[others], kind="stable")]
    genes = np.sort(evenly(by_size, settings.tried_genes))
    both, size = np.append(panel, genes), len(panel)
    groups = list(folds(moments.samples, settings.hidden_samples, settings.folds))
    values = reference.block(np.concatenate(groups), both)
    parts = np.split(moments.standardised(values, both), np.cumsum([len(x) for x in groups])[:-1])
    products, predictions = moments.samples * moments.correlations[:, both], []
    # The products are of genes that have a mean square of 1 with their gaps at zero.
    for_gaps = np.sqrt(moments.samples * reciprocal(moments.counts[both]))
    for part in parts:
        x, count = np.nan_to_num(part) * for_gaps, moments.samples - len(part)
        means = -x.sum(axis=0) / count  # Of the samples that stay.
        moment = (products - linalg.inner(x[:, :size], x)) / count - np.outer(means[:size], means)
        gram, cross = moment[:, :size], moment[:, size:]
        outputs = linalg.outer(cross, cross) / len(genes)
        z = x[:, :size] - means[:size]
        predictions.append(
            [
                linalg.times(linalg.times(z, candidate), cross) + means[size:]
                for candidate in regressions(gram, outputs, count, len(genes), settings)
            ]
        )
    truth = np.vstack(parts)[:, size:]
    return Trial(genes, truth, np.concatenate(predictions, axis=1)), values[:, :size]


def hide_genes(
    z: Array, moments: Moments, panel: Array, outputs: Array, others: int, settings: PanelSettings
) -> Trial | None:
    """Each regression, and then each after denoising. None if no gene can be spared."""
    varying = np.flatnonzero(moments.deviations[panel] > 0)
    if len(varying) < 2:
        return None
    order = varying[np.argsort(moments.deviations[panel[varying]], kind="stable")]
    gram, rows = moments.correlations[:, panel], evenly(np.arange(len(z)), settings.tried_samples)
    slots, predictions = [], []
    for fold in folds(len(order), settings.hidden_genes, settings.folds):
        hidden = order[fold]
        kept = np.setdiff1d(varying, hidden)
        among, cross = gram[np.ix_(kept, kept)], gram[np.ix_(kept, hidden)]
        count = others + len(hidden)
        pooled = (others * outputs[np.ix_(kept, kept)] + linalg.outer(cross, cross)) / count
        candidates = regressions(among, pooled, moments.samples, count, settings)
        given = filled(z.take(kept, axis=1), precision(among, settings.gap_penalty))
        slopes = [linalg.times(candidate, cross) for candidate in candidates]
        denoise = denoiser(second_moments(given), settings)
        slopes += [linalg.times(denoise, slope) for slope in slopes]
        predictions.append(np.hsplit(linalg.times(given[rows], np.hstack(slopes)), len(slopes)))
        slots.append(hidden)
    hidden = np.concatenate(slots)
    return Trial(panel[hidden], z[np.ix_(rows, hidden)], np.concatenate(predictions, axis=2))
