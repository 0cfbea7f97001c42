"""The kernels of the model of counts. Matrices are dense samples × genes, with NaN in the gaps."""

import numpy as np
from scipy.stats import norm

from crossfill._core.checks import Array

_LEAST_EFFECT = -50


def rates(scores: Array, slopes: Array, typical: Array, ceilings: Array) -> Array:
    """Returns (1 + min(typical × exp(asinh(scores·slopes)), ceiling))⁸ − 1."""
    effects = np.maximum(scores @ slopes.T, _LEAST_EFFECT)
    return (1 + np.minimum(typical * np.exp(np.arcsinh(effects)), ceilings)) ** 8 - 1


def damped_rates(
    counts: Array, usual_total: float, half_weight: float, gain: float
) -> tuple[Array, Array, dict[str, Array]]:
    """Returns the rates times the roots of the cells' weights, the sizes, and each gene's sums."""
    sizes = counts.sum(axis=1) / usual_total
    weights = sizes / (sizes + half_weight)
    damped = (1 + gain * counts / np.where(sizes, sizes, 1)[:, None]) ** (1 / 8) - 1
    sums = {
        "counts": counts.sum(axis=0),
        "pairs": (counts * (counts - 1)).sum(axis=0),
        "detected": (counts != 0).sum(axis=0),
        "rates": weights @ damped,
        "rate_squares": weights @ damped**2,
        "highest_rates": damped.max(axis=0),
        "highest_counts": counts.max(axis=0),
    }
    return np.sqrt(weights)[:, None] * damped, sizes, sums


def _depths(values: Array, means: Array) -> Array:
    """Returns the total of the genes that a cell has over what is usual for them, or else 1."""
    usual = ~np.isnan(values) @ means
    totals = np.nansum(values[:, means > 0], axis=1)
    return np.where(usual > 0, totals / np.where(usual, usual, 1), 1)


def feature_sums(
    counts: Array, means: Array, floor: float, power: float, half_weight: float
) -> dict[str, Array]:
    """Returns each gene's sums over the cells that have it."""
    depths = _depths(counts, means)[:, None]
    features = np.sqrt(counts) / (depths + floor) ** power
    weights = depths / (depths + half_weight) + 0 * counts
    terms = {"present": 1 + 0 * counts, "counts": counts, "count_squares": counts**2}
    terms |= {"roots": np.sqrt(counts), "weights": weights, "features": weights * features}
    terms["feature_squares"] = weights * features**2
    return {name: np.nansum(x, axis=0) for name, x in terms.items()}


def encode(
    counts: Array, loadings: Array, table: Array, floor: float, power: float
) -> tuple[Array, Array]:
    """Returns each cell's posterior mean of the factors, and its two depths."""
    means, roots, gains, offsets, precisions = table
    counts = np.where(means > 0, counts, np.nan)
    depths = np.column_stack([_depths(counts, means), _depths(np.sqrt(counts), roots)])
    z = gains * np.sqrt(counts) / (depths[:, :1] + floor) ** power + offsets
    scores = []
    for own in z:
        has = ~np.isnan(own)
        weights = loadings[has].T * precisions[has]
        information = np.eye(len(weights)) + weights @ loadings[has]
        scores.append(np.linalg.solve(information, weights @ own[has]))
    return np.array(scores), depths


def _directions(points: Array) -> Array:
    lengths = np.linalg.norm(points, axis=1, keepdims=True)
    return points / np.where(lengths, lengths, 1)


def cluster(points: Array, groups: int, steps: int) -> Array:
    points = _directions(points)
    centres = points[np.arange(groups) * len(points) // groups]
    for _ in range(steps):
        labels = (points @ _directions(centres).T).argmax(axis=1)
        centres = np.eye(groups)[labels].T @ points
    return labels


def soft_average(
    points: Array, anchors: Array, values: Array, sharpness: float, own_cosine: float
) -> Array:
    weights = np.exp(sharpness * _directions(points) @ _directions(anchors).T)
    own = np.exp(sharpness * own_cosine)
    return (weights @ values + own * points) / (weights.sum(axis=1, keepdims=True) + own)


def find_mix(anchors: Array, means: Array, start: Array, floor: float, steps: int) -> Array:
    """Returns the anchors' amounts. One that has no count of these genes stays at its start."""
    amounts = start
    for _ in range(steps):
        fitted = amounts @ anchors
        weights = 1 / (floor + fitted)
        found, due = anchors @ (weights * means / fitted), anchors @ weights
        amounts = amounts * np.divide(found, due, out=np.ones(len(due)), where=due > 0)
    return amounts


def share_equations(
    scores: Array,
    depths: Array,
    decoder: tuple[Array, Array, Array],
    folds: Array,
    truth: Array,
    shares: Array,
    dispersion: float,
) -> tuple[Array, Array]:
    """Returns the information above the gradient, by numerical derivatives, and the means.

    `truth` and the means are genes × cells.
    """

    def means_at(own: Array) -> Array:
        blended = np.tensordot(own[: len(scores)], scores, 1)
        sizes = np.exp(depths @ own[len(scores) :])
        found = np.empty(truth.shape)
        for k in np.unique(folds):
            found[folds == k] = rates(blended[:, k], *(x[folds == k] for x in decoder)).T
        return found * sizes.T[folds]

    means, step = means_at(shares), 1e-6
    moves = step * np.eye(len(shares))
    slopes = np.array([np.log(means_at(shares + x) / means_at(shares - x)) for x in moves])
    sums = np.zeros((len(shares) + 1, len(shares)))
    for gene, counts in enumerate(truth):
        has = ~np.isnan(counts)
        if not counts[has].any():
            continue
        fitted = means[gene, has] * counts[has].sum() / means[gene, has].sum()
        weights = fitted / (1 + dispersion * fitted)
        x = slopes[:, gene, has] / (2 * step)
        x = x - np.average(x, axis=1, weights=weights)[:, None]
        sums[:-1] += (x * weights) @ x.T
        sums[-1] += x @ ((counts[has] - fitted) / (1 + dispersion * fitted))
    return sums, means


def intervals(
    means: Array, dispersions: Array, factors: Array, level: float
) -> tuple[Array, Array]:
    """Returns both ends, by Wilson and Hilferty's cube root of a gamma variable."""
    normal = norm.ppf((1 + level) / 2)
    bottom, top = means / factors, means * factors
    below, above = ((1 / x + dispersions) / 9 for x in (bottom, top))
    above = np.minimum(above, max(1, normal**2 / 4))
    low = np.round(bottom * np.maximum(1 - below - normal * np.sqrt(below), 0) ** 3)
    high = np.round(top * (1 - above + normal * np.sqrt(above)) ** 3)
    return np.minimum(low, np.floor(means)), np.maximum.reduce([high, top > 1 - level, means])


def expected_correlations(means: Array, sizes: Array, averages: Array, dispersions: Array) -> Array:
    """Returns the plain correlations, those beyond depth, and those of depth alone.

    The noise of a logarithm is taken to first order.
    """
    sizes = sizes[:, None]
    variances, logs = means + dispersions * means**2, np.log1p(means)
    whole = logs.var(axis=0) + np.mean(variances / (1 + means) ** 2, axis=0)

    trend = np.linalg.qr(np.hstack([sizes**0, np.log(sizes)]))[0]
    normalised = np.log1p(means / sizes)
    beyond = (normalised - trend @ (trend.T @ normalised)).var(axis=0)
    noise = np.mean(variances / (sizes + means) ** 2, axis=0)

    depths = np.log1p(sizes * averages)
    shared = np.mean((depths - depths.mean(axis=0)) * logs, axis=0) / depths.std(axis=0)
    return np.array(
        [
            np.sqrt(logs.var(axis=0) / whole),
            np.sqrt(beyond / (beyond + noise)),
            shared / np.sqrt(whole),
        ]
    )
