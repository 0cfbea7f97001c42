"""The shrinkage of measurements with standard errors, an entry and a line at a time."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax
from scipy.stats import norm

from crossfill._core.checks import Array
from crossfill._paired.noise.settings import NoiseSettings


def own_factors(
    residual: Array, precisions: Array, unusual: Array, folds: Array, slope_penalty: float
) -> Array:
    """Returns each candidate's prediction of each entry, by a regression that leaves it out."""
    settings, width = NoiseSettings(), residual.shape[1]
    typical = precisions[precisions > 0].mean()
    weights, count = precisions / typical, min(settings.factors, (width + 1) // 2)
    found = np.zeros((2, len(settings.penalties), *residual.shape))
    for i, j in np.ndindex(residual.shape):
        w, z = weights[folds != folds[i]], residual[folds != folds[i]]
        values, vectors = np.linalg.eigh(typical * (w * z).T @ (w * z) / (w.T @ w + 1))
        sizes = np.sqrt(np.maximum(values[-count:] - values[:-count].mean(), 0))
        rest = weights[i] * (np.arange(width) != j)
        for sloped, k in np.ndindex(found.shape[:2]):
            x = np.column_stack([vectors[:, -count:] * sizes, sloped * unusual[i]])
            ridge = np.diag([settings.penalties[k]] * count + [slope_penalty])
            slopes = np.linalg.solve(x.T * rest @ x + ridge, x.T * rest @ residual[i])
            found[sloped, k, i, j] = x[j] @ slopes
    return found.reshape(-1, *residual.shape)


def variance_slopes(misses: Array, noise: Array, sizes: Array) -> Array:
    """Returns the most probable β in log τ² = sizes·β, by a general optimiser."""
    settings, common = NoiseSettings(), np.median(misses**2)
    for _ in range(settings.steps):
        w = 1 / (common + noise) ** 2
        doubt = np.sqrt(2 / (w.sum() + settings.prior_count * w.max()))
        common = max(np.average(misses**2 - noise, weights=w), doubt)
    start = np.log(common) * np.eye(sizes.shape[1])[0]

    def surprise(slopes: Array) -> float:
        likelihood = norm.logpdf(misses, scale=np.sqrt(np.exp(sizes @ slopes) + noise)).sum()
        return float(-likelihood - norm.logpdf(slopes, start, settings.prior_count**-0.5).sum())

    return minimize(
        surprise, start, bounds=[(0 if k == 1 else None, None) for k in range(len(start))]
    ).x


def shrink(
    misses: Array, noise: Array, variances: Array, slots: tuple[Array, Array], traits: list[Array]
) -> tuple[Array, Array]:
    """Returns the posterior mean and variance of the noise in each miss."""
    settings, variances = NoiseSettings(), variances.copy()
    steps, prior_count = range(settings.steps), settings.prior_count

    def evidence(logs: Array) -> Array:
        totals = variances[:, None] * np.exp(logs) + noise[:, None]
        return norm.logpdf(misses[:, None], scale=np.sqrt(totals))

    logs = np.array(settings.log_scales)
    for axis in (0, 1) if len(traits[0]) <= len(traits[1]) else (1, 0):
        x, lines, each = traits[axis], slots[axis], evidence(logs)
        by_line = np.array([each[lines == k].sum(axis=0) for k in range(len(x))])
        centres, spread = np.zeros((len(x), 1)), 1.0
        for _ in steps:
            chances = softmax(by_line + norm.logpdf(logs, centres, spread**0.5), axis=1)
            gram = x.T @ x + prior_count * np.eye(x.shape[1])
            centres = x @ np.linalg.solve(gram, x.T @ chances @ logs[:, None])
            squares = np.sum(chances * (logs - centres) ** 2)
            spread = (squares + prior_count) / (len(x) + prior_count)
        for k, line in enumerate(lines):
            others = each[(lines == line) & (np.arange(len(lines)) != k)].sum(axis=0)
            chances = softmax(others + norm.logpdf(logs, centres[line], spread**0.5))
            variances[k] *= chances @ np.exp(logs)

    logs = np.array(settings.log_tails)
    shares = prior = softmax(norm.logpdf(logs))
    for _ in steps:
        counts = softmax(evidence(logs) + np.log(shares), axis=1).sum(axis=0)
        shares = (counts + prior_count * prior) / (len(misses) + prior_count)
    chances = softmax(evidence(logs) + np.log(shares), axis=1)
    signal, s2 = variances[:, None] * np.exp(logs), noise[:, None]
    means = misses[:, None] * s2 / (signal + s2)
    mean = np.sum(chances * means, axis=1)
    return mean, np.sum(chances * (signal * s2 / (signal + s2) + means**2), axis=1) - mean**2
