"""The correlations that a linear model promises, and how a later batch changes them."""

from dataclasses import dataclass, replace

import numpy as np

from crossfill._core import linalg
from crossfill._core.checks import Array
from crossfill._core.linalg import reciprocal
from crossfill._panel import validation as account
from crossfill._panel.linear import judge
from crossfill._panel.linear.candidates import from_the_others
from crossfill._panel.linear.errors import PanelEstimate
from crossfill._panel.settings import PanelSettings
from crossfill._panel.validation import PLAIN, Validation
from crossfill._stats.scores import correlations
from crossfill._stats.settings import EvidenceSettings

_LEAST_POWER = 0.6  # Of the expected correlations. A few tried genes can show any slope by chance.


def variances(covariance: Array, slopes: Array) -> Array:
    """Of z·slopes, column by column."""
    if not len(covariance):
        return np.zeros(slopes.shape[1])
    return np.maximum(np.einsum("ij,ij->j", linalg.times(covariance, slopes), slopes), 0)


def expected_table(signals: Array, with_depth: Array, errors: Array) -> Array:
    """From the variance of each gene's prediction, its covariance with a depth of unit variance,
    and the root mean square of its error, which is taken to be independent of both."""
    whole = signals + errors**2
    beyond = np.maximum(signals - with_depth**2, 0)
    squares = [signals * reciprocal(whole), beyond * reciprocal(beyond + errors**2)]
    return np.array([*np.sqrt(squares), with_depth * reciprocal(np.sqrt(whole))])


def depth_direction(covariance: Array, scales: Array) -> Array:
    """The covariance of z with a sample's depth, which is its panel's total at unit variance."""
    scales = scales / (scales.max() or 1)
    return covariance @ scales * reciprocal(np.sqrt(np.abs(scales @ covariance @ scales)))


def found_table(predicted: Array, truth: Array, totals: Array) -> Array:
    """From samples × hidden genes, and each sample's total over the whole panel."""
    depths = totals[:, None] - np.nan_to_num(truth)
    plain, alone = correlations(predicted, truth), correlations(depths, truth)
    shared = np.nan_to_num(correlations(depths, np.where(np.isnan(truth), np.nan, predicted)))
    room = np.sqrt(np.maximum((1 - shared**2) * (1 - alone**2), 0))
    beyond = (plain - shared * alone) * reciprocal(np.nan_to_num(room))
    return np.array([plain, np.clip(beyond, -1, 1), alone])


def class_ratios(expected: Array, found: Array, classes: Array, settings: PanelSettings) -> Array:
    """For each class of detection, the real correlations of hidden samples over the expected ones.

    A seldom detected gene's predictions vary largely by chance, which the formula cannot see.
    """
    known, count = ~np.isnan(found), len(settings.detection_classes) + 1
    due, real = (np.bincount(classes[known], x[known], count) for x in (expected, found))
    overall = (real.sum() + settings.class_prior) / (due.sum() + settings.class_prior)
    return np.clip((real + settings.class_prior * overall) / (due + settings.class_prior), 0, 1)


def evened(expected: Array, tried: Array, found: Array) -> Array:
    """Correlations, with their differences shrunk as far as the tried genes fail to show them."""
    known = ~np.isnan(found) & (expected[tried] > 0)
    due, real = expected[tried][known], found[known]
    if len(due) < EvidenceSettings.fewest_lines or not real.mean() > 0 or not due.var():
        return expected
    slope = np.mean((due - due.mean()) * real) / due.var() * due.mean() / real.mean()
    within = np.clip(expected, *np.quantile(due, [0.1, 1]))
    return np.minimum(expected * (within / due.mean()) ** (np.clip(slope, _LEAST_POWER, 1) - 1), 1)


@dataclass(frozen=True)
class Reading:
    """What some samples show of a model, with each panel gene predicted from the others."""

    truth: Array  # On the link's scale, as samples × panel genes.
    predicted: Array
    z: Array
    found: Array  # The panel's table of correlations,
    expected: Array  # and every gene's, by the formula alone.

    @classmethod
    def of(cls, estimate: PanelEstimate, z: Array, present: Array) -> "Reading":
        predictor = estimate.predictor
        units, scores = predictor.standardised, predictor.scores(z)[:, 1:]
        values = z * units.scales + units.centres
        truth, totals = np.where(present, values, np.nan), values.sum(axis=1)
        guesses = linalg.times(z, from_the_others(units.precision))
        predicted = np.clip(guesses * units.scales + units.centres, *predictor.decoder.bounds)
        scores = scores - scores.mean(axis=0)
        depths = (totals - totals.mean()) * reciprocal(totals.std())
        slopes = predictor.decoder.right[:, 1:].T
        signals = variances(scores.T @ scores / len(z), slopes)
        expected = expected_table(signals, depths @ scores @ slopes / len(z), estimate.errors.own())
        # A panel gene's own values would flatter it.
        expected[:, predictor.panel] = expected_table(
            predicted.var(axis=0),
            depths @ predicted / len(z),
            estimate.errors.own()[predictor.panel],
        )
        return cls(truth, predicted, z, found_table(predicted, truth, totals), expected)


def rejudged(
    first: Validation, before: Reading, now: Reading, estimate: PanelEstimate, gram: Array | None
) -> Validation:
    """The first batch's promises, changed by as much as the formula and the panel's genes show.

    `gram` has the panel's correlations in the reference, if the model knows them.
    """
    predictor, settings = estimate.predictor, PanelSettings()
    panel = predictor.panel
    tried = ~np.isnan(now.found[PLAIN])
    if len(now.z) < settings.fewest_samples or not tried.any():
        return replace(first.untested(predictor.genes), promises=first.promises)
    # Both readings are calibrated alike, so that the first batch itself would keep its promises.
    old, new = (account.calibrated(x.expected, panel, x.found, len(x.z)) for x in (before, now))
    promises = np.where(np.isnan(first.promises), new, first.promises)
    promises[:2] = np.minimum(
        promises[:2] * new[:2] * reciprocal(old[:2]), np.maximum(promises[:2], new[:2])
    )
    promises[2] = new[2]
    promises[:, panel[tried]] = now.found[:, tried]
    held_out = now.found[PLAIN, tried]
    misses = now.truth - now.predicted, now.truth - predictor.standardised.centres
    return replace(
        first,
        promises=promises,
        hidden_genes=panel[tried],
        hidden_correlations=held_out,
        errors=np.array([account.root_mean_square(x) for x in misses]),
        examples=judge.examples(now.truth, now.predicted),
        atlas_fits=None
        if gram is None
        else judge.reference_fits(gram, now.z, held_out, 0, settings),
    )
