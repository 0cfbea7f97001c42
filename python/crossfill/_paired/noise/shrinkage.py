"""Splits what a held-out prediction misses into signal and noise, by empirical Bayes.

A miss is r = d + e. The noise e is normal with a known variance s². The signal d is normal with the
variance τ², which is a power law in the entry's sizes, times a factor for the row, the column and
the entry itself.
`reference.noise.shrink` is the same, an entry at a time.
"""

import numpy as np

from crossfill._core.checks import Array
from crossfill._paired.noise.settings import NoiseSettings

_EXACT = 1e-30  # A variance below this is round-off, in a unit that suits the values.
_SETTLED = 1e-4  # A change in a log variance that no estimate shows.


def common_variance(misses: Array, noise: Array, settings: NoiseSettings) -> float:
    """Returns the τ² of greatest likelihood, but no less than its own standard error."""
    variance = float(np.median(misses**2)) + _EXACT
    for _ in range(settings.steps):
        weights = ((variance + noise.min()) / (variance + noise)) ** 2
        doubt = (variance + noise.min()) * np.sqrt(2 / (weights.sum() + settings.prior_count))
        variance = max(float(weights @ (misses**2 - noise) / weights.sum()), doubt, _EXACT)
    return variance


def variance_slopes(misses: Array, noise: Array, sizes: Array, settings: NoiseSettings) -> Array:
    """Returns the most probable β in log τ² = sizes·β.

    The first column of `sizes` is ones. The second is for the noise, and its slope is not negative.
    The prior is normal, about one common τ². Each step of Fisher scoring is halved until it gains.
    """
    start = np.eye(sizes.shape[1])[0] * np.log(common_variance(misses, noise, settings))

    def misfit(slopes: Array) -> float:
        totals = variances_at(sizes, slopes) + noise
        surprise = settings.prior_count * np.sum((slopes - start) ** 2)
        return float(np.sum(np.log(totals) + misses**2 / totals) + surprise)

    slopes, least, ridge = start, misfit(start), 2 * settings.prior_count * np.eye(len(start))
    for _ in range(settings.steps if settings.sizes else 0):
        signal = variances_at(sizes, slopes)
        kept = signal / (signal + noise)
        score = (kept * (misses**2 / (signal + noise) - 1)) @ sizes - ridge @ (slopes - start)
        step = np.linalg.solve(sizes.T * kept**2 @ sizes + ridge, score)
        step /= max(1, np.abs(step).max())
        while (found := misfit(slopes + step)) > least and np.abs(step).max() > _SETTLED:
            step /= 2
        slopes, least = slopes + step, found
        if np.abs(step).max() <= _SETTLED:
            break
    if settings.sizes and slopes[1] < 0:  # Noise hides the signal, and does not make it smaller.
        return variance_slopes(misses, noise, sizes * (np.arange(len(start)) != 1), settings)
    return slopes


def variances_at(sizes: Array, slopes: Array) -> Array:
    return np.exp(np.clip(sizes @ slopes, np.log(_EXACT), -np.log(_EXACT)))


def _log_likelihoods(misses: Array, noise: Array, variances: Array, logs: Array) -> Array:
    """Returns a row for each of these log factors on the variances."""
    totals = np.outer(np.exp(logs), variances) + noise
    return -0.5 * (np.log(totals) + misses**2 / totals)


def _chances(logs: Array) -> Array:
    found = np.exp(logs - logs.max(axis=0))
    return found / found.sum(axis=0)


def line_factors(
    misses: Array,
    noise: Array,
    variances: Array,
    lines: Array,
    traits: Array,
    settings: NoiseSettings,
) -> Array:
    """Returns the mean factor on each entry's variance, given the rest of its line.

    A line's log factor is normal, about a regression on its `traits`. That law is fitted by EM.
    """
    logs, count = np.array(settings.log_scales), len(traits)
    each = _log_likelihoods(misses, noise, variances, logs)
    by_line = np.array([np.bincount(lines, x, count) for x in each])
    ridge = settings.prior_count * np.eye(traits.shape[1])
    smoother = np.linalg.solve(traits.T @ traits + ridge, traits.T)
    centres, spread = np.zeros(count), 1.0
    for _ in range(settings.steps):
        chances = _chances(by_line - (logs[:, None] - centres) ** 2 / (2 * spread))
        centres = traits @ (smoother @ (logs @ chances))
        squares = np.vdot(chances, (logs[:, None] - centres) ** 2)
        spread = (squares + settings.prior_count) / (count + settings.prior_count)
    by_line -= (logs[:, None] - centres) ** 2 / (2 * spread)
    return np.exp(logs) @ _chances(by_line[:, lines] - each)


def shrink(
    misses: Array,
    noise: Array,
    variances: Array,
    slots: tuple[Array, Array],
    traits: list[Array],
    settings: NoiseSettings,
) -> tuple[Array, Array]:
    """Returns the posterior mean and variance of the noise in each miss.

    Given τ², they are r·s² / (τ² + s²) and τ²·s² / (τ² + s²). `variances` is a first τ², `slots`
    has each entry's row and column, and `traits` describes the lines of each axis.
    """
    variances = variances.copy()
    if settings.line_variances:
        for axis in sorted((0, 1), key=lambda k: len(traits[k])):  # The surer factors come first.
            variances *= line_factors(misses, noise, variances, slots[axis], traits[axis], settings)
    logs = np.array(settings.log_tails if settings.heavy_tails else [0.0])
    likelihoods = _chances(_log_likelihoods(misses, noise, variances, logs))
    shares = prior = _chances(-(logs**2) / 2)
    for _ in range(settings.steps):
        counts = shares * (likelihoods @ (1 / (shares @ likelihoods)))
        shares = (counts + settings.prior_count * prior) / (len(misses) + settings.prior_count)
    chances = shares[:, None] * likelihoods / (shares @ likelihoods)
    signal = np.outer(np.exp(logs), variances)
    lost = noise / (signal + noise)
    mean = np.sum(chances * lost, axis=0)
    return mean * misses, np.sum(chances * (lost * signal + ((lost - mean) * misses) ** 2), axis=0)
