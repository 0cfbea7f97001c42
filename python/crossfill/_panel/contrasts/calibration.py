"""Learns from the hidden genes how one contrast's real changes follow its predicted ones.

With x a gene's predicted change and u the unit vector of its slopes, its real change is

    y = a + b x + √(ρ τ² w) u·δ + e,    e ~ Student, with the variance (1 − ρ) τ² w + noise,

where w is the gene's relative variance. The priors are normal: δ ~ N(0, I), and b lies about 1.
The term in δ mends what the encoder's shrinkage hid from a single sample, but a group shows.
"""

from dataclasses import dataclass

import numpy as np

from crossfill._core.checks import Array
from crossfill._core.linalg import reciprocal
from crossfill._panel.algebra import quadratic_forms
from crossfill._panel.contrasts.settings import ContrastSettings

_TINY = 1e-12  # Of a standardised change's variance. It is below float32's round-off.


@dataclass(frozen=True)
class PredictedChanges:
    """Holds each gene's predicted change. That of a hidden gene was made without it."""

    changes: Array
    sampling: Array  # Its variance, were the samples drawn again,
    unseen: float  # and the share of that which is there because only some were predicted.
    spreads: Array  # The deviation of the gene's predictions across the samples.
    noise: Array  # The variance that the gene's own scatter about them adds to a real change.


@dataclass(frozen=True)
class CalibratedChanges:
    """Holds the centre and the scale of each real change's Student law."""

    changes: Array
    scales: Array
    chances: Array  # That the filling has made a change out of none, or turned its sign.
    p_values: Array  # Of so large a change, were it only due to which samples were drawn.


def _log_density(misses: Array, variances: Array, freedom: float) -> Array:
    """Returns that of Student's law, but for a constant."""
    return -(np.log(variances) + (freedom + 1) * np.log1p(misses**2 / variances / freedom)) / 2


def _variance(misses: Array, weights: Array, known: Array, settings: ContrastSettings) -> float:
    """Returns the posterior mean of τ², if the misses' variances are τ² × weights + known."""
    most = np.max((misses**2 + known) / weights)
    grid = most * np.geomspace(settings.least_variance, 1, settings.grid)
    logs = _log_density(misses, np.outer(grid, weights) + known, settings.freedom).sum(axis=1)
    return float(np.average(grid, weights=np.exp(logs - logs.max())))


def _posterior(terms: Array, misses: Array, variances: Array) -> tuple[Array, Array]:
    """Returns the mean and the covariance of coefficients whose prior is N(0, I)."""
    covariance = np.linalg.inv((terms / variances) @ terms.T + np.eye(len(terms)))
    return covariance @ terms @ (misses / variances), covariance


def _chance_of_none(odds: Array | float, ratios: Array, freedom: float) -> Array:
    """Returns the chance that a gene has no change, given its expected one over its scale.

    These are the `odds` at a ratio of zero. They fall as Student's density does, since all that is
    expected of such a gene is error.
    """
    own = np.multiply.outer(odds, np.exp(_log_density(ratios, np.ones(1), freedom)))
    return own / (1 + own)


def _odds_of_none(
    real: Array, sampling: Array, expected: Array, variances: Array, settings: ContrastSettings
) -> float:
    """Returns the likeliest such odds. The real change of a gene that has none is only sampling."""
    grid = np.append(0, np.geomspace(1 / settings.most_odds, settings.most_odds, settings.grid))
    chances = _chance_of_none(grid, expected / np.sqrt(variances), settings.freedom)
    as_none = np.exp(_log_density(real, sampling + _TINY, settings.freedom))
    as_some = np.exp(_log_density(real - expected, variances, settings.freedom))
    return float(grid[np.log(as_some + chances * (as_none - as_some)).sum(axis=1).argmax()])


def calibrate(
    predicted: PredictedChanges,
    directions: Array,
    hidden: Array,
    real: Array,
    real_sampling: Array,
    settings: ContrastSettings,
) -> CalibratedChanges:
    """Returns the law of every gene's real change, from the real ones of the `hidden` genes.

    `directions` has each gene's u as a column.
    """
    from scipy.special import stdtr

    x, freedom, shared = predicted.changes, settings.freedom, settings.shared_error
    weights = 1 + settings.growth_with_change * x**2
    weights += settings.growth_with_spread * predicted.spreads
    noise = predicted.noise + predicted.unseen * predicted.sampling + _TINY
    line = np.array([np.ones(len(x)), settings.slope_deviation * x])
    own, own_noise = weights[hidden], noise[hidden]

    misses = left = real - x[hidden]
    for _ in range(settings.reweightings + 1):
        variance = _variance(left, own, own_noise, settings)
        variances = variance * own + own_noise
        trust = (freedom + 1) / (freedom + left**2 / variances)
        left = misses - _posterior(line[:, hidden], misses, variances / trust)[0] @ line[:, hidden]

    terms = np.vstack([line, directions * np.sqrt(shared * variance * weights)])
    variances = ((1 - shared) * variance * own + own_noise) / trust
    coefficients, covariance = _posterior(terms[:, hidden], misses, variances)
    changes, doubts = x + coefficients @ terms, quadratic_forms(covariance, terms, len(terms))

    # Each hidden gene is left out of that regression too, before its miss is believed.
    inflation = reciprocal(1 - doubts[hidden] / variances)
    left, known = (real - changes[hidden]) * inflation, own_noise + doubts[hidden] * inflation
    variance = _variance(left, own, known, settings)
    variances = variance * weights + noise + doubts

    odds = _odds_of_none(real, real_sampling, real - left, variance * own + known, settings)
    ratios = np.abs(changes) / np.sqrt(variances + (1 - predicted.unseen) * predicted.sampling)
    none = _chance_of_none(odds, ratios, freedom)
    chances = none + (1 - none) * stdtr(freedom, -ratios)
    slope = max(1 + settings.slope_deviation * coefficients[1], 1)
    p_values = 2 * stdtr(freedom, -np.abs(changes) / np.sqrt(slope**2 * predicted.sampling + _TINY))
    return CalibratedChanges(changes, np.sqrt(variances), chances, p_values)
