"""What the model of counts learns from its atlas: the decoder, the encoder and the anchors.

Every matrix of counts is cells × genes, and `counts.py` has the rest of the fit.
"""

from dataclasses import dataclass

import numpy as np

from crossfill._core.checks import Array
from crossfill._panel.counts.settings import CountSettings
from crossfill.reference import count_kernels as kernels
from crossfill.reference.common import evenly

_ROUNDING = 1e-5  # A variance below this share of the largest, or of a mean square, is round-off.

Decoder = tuple[Array, Array, Array]  # The slopes, typical rates and ceilings of `kernels.rates`.
Sums = dict[str, Array]  # As `kernels.feature_sums` gives them.


def ratio(above: Array, below: Array) -> Array:
    """Returns above / below, and zero where `below` is zero."""
    return np.where(below != 0, above / np.where(below != 0, below, 1), 0)


def _mean_and_deviation(weight: Array, total: Array, squares: Array) -> tuple[Array, Array]:
    means, squares = ratio(total, weight), ratio(squares, weight)
    return means, np.sqrt(np.where(squares - means**2 > _ROUNDING * squares, squares - means**2, 0))


def _standardised(damped: Array, weights: Array) -> tuple[Array, Array, Array]:
    """Returns (d − mean) / deviation, the means and the deviations, under the cells' weights."""
    means, deviations = _mean_and_deviation(weights.sum(), weights @ damped, weights @ damped**2)
    return ratio(damped - means, deviations), means, deviations


def _whitener(covariance: Array) -> Array:
    """Returns V Λ^−½ for the covariance V Λ Vᵀ, with the largest eigenvalue first."""
    values, vectors = np.linalg.eigh(covariance)
    kept = values > _ROUNDING * values[-1]
    return (vectors[:, kept] / np.sqrt(values[kept]))[:, ::-1]


def _directions(damped: Array, weights: Array, settings: CountSettings) -> Array:
    """Returns genes × rank weights of the damped rates, which about span their leading factors.

    They come from power iteration, B ← orthonormal(R B), where R is the matrix of correlations
    among the most often detected genes. The start is the library's, at its default seed.
    """
    z, _, deviations = _standardised(damped, weights)
    order = np.argsort(-np.count_nonzero(damped, axis=0) * (deviations > 0), kind="stable")
    genes = np.sort(order[: min(np.count_nonzero(deviations), settings.factor_genes)])
    by_genes, by_cells = len(genes) / settings.genes_per_factor, len(z) / settings.group_samples
    rank = max(1, int(min(settings.rank, by_genes, by_cells)))
    basis = np.random.default_rng(0).standard_normal((len(genes), rank))
    for _ in range(settings.power_steps + 1):
        basis = (z[:, genes].T * weights) @ (z[:, genes] @ basis)
        basis = basis @ _whitener(basis.T @ basis)
    directions = np.zeros((z.shape[1], basis.shape[1]))
    directions[genes] = basis / deviations[genes, None]
    return directions


def _shrunk(correlations: Array, cells: float, settings: CountSettings) -> Array:
    """Returns c v / (1 + v), the posterior mean of each gene's correlation c with each factor.

    In units of the sampling variance, 1 / cells, the prior variance is v = strength × signal. With
    the excess e = cells × c² − 1, a factor's signal is the mean of e over the genes, and a gene's
    strength is a weighted mean of e / signal over the factors, drawn towards 1.
    """
    excess = cells * correlations**2 - 1
    signals = np.maximum(excess[correlations.any(axis=1)].mean(axis=0), settings.least_signal)
    votes, prior = (signals / (1 + signals)) ** 2, settings.strength_prior
    strengths = ((excess / signals) @ votes + prior) / (votes.sum() + prior)
    variances = np.outer(np.maximum(strengths, settings.least_strength), signals)
    return correlations * variances / (1 + variances)


def _factors(
    counts: Array, sampled: Array, settings: CountSettings
) -> tuple[Decoder, Array, Array]:
    """Returns the decoder, and the sampled cells' scores and sizes.

        size      s = a cell's total / the mean total
        weight    w = s / (s + half_weight)
        damped    d = (1 + rate_gain × count / s)^⅛ − 1
        scores    u = (d − mean d) × directions, turned and scaled to have covariance I
        slopes    b = shrunk correlation(d, u) × deviation of d / mean d

    So d ≈ mean d × (1 + u·b), which `kernels.rates` keeps positive and then undamps.
    """
    sizes = counts.sum(axis=1) / counts[sampled].sum(axis=1).mean()
    weights = ratio(sizes, sizes + settings.half_weight)
    damped = (1 + settings.rate_gain * ratio(counts, sizes[:, None])) ** (1 / 8) - 1
    directions = _directions(damped[sampled], weights[sampled], settings)

    weights /= weights.sum()
    z, means, deviations = _standardised(damped, weights)
    scores = (damped - means) @ directions
    scores = scores @ _whitener((scores.T * weights) @ scores)
    correlations = _shrunk((z.T * weights) @ scores, 1 / np.sum(weights**2), settings)
    slopes = correlations * ratio(deviations, means)[:, None]
    return (slopes, means, damped.max(axis=0)), scores[sampled], sizes[sampled]


def feature_sums(counts: Array, means: Array, settings: CountSettings) -> Sums:
    """Returns sums of the features f = √count / (depth + floor)^power, and of the counts."""
    shape = settings.depth_floor, settings.depth_power, settings.half_weight
    return kernels.feature_sums(counts, means, *shape)


def feature_moments(sums: Sums) -> tuple[Array, Array]:
    """Returns the weighted mean of each gene's feature, and its deviation."""
    return _mean_and_deviation(sums["weights"], sums["features"], sums["feature_squares"])


@dataclass
class Scaling:
    """Says how counts are read. A standardised feature is z = gain × f + offset."""

    means: Array  # The counts of a cell of depth 1, or zero for a gene that is not used,
    roots: Array  # and the means of their roots.
    gains: Array
    offsets: Array


@dataclass
class Ridge:
    """Models the panel as z = L u + noise, with u ~ N(0, I) and noise of diagonal precision P."""

    loadings: Array
    precisions: Array
    settings: CountSettings

    def encode(self, counts: Array, scaling: Scaling) -> tuple[Array, Array]:
        """Returns u = (I + LᵀPL)⁻¹ LᵀP z over the genes that a cell has, and two log depths.

        One depth compares the cell's counts with the usual ones, and the other their roots.
        """
        settings = self.settings
        table = [scaling.means, scaling.roots, scaling.gains, scaling.offsets, self.precisions]
        scores, depths = kernels.encode(
            counts, self.loadings, np.array(table), settings.depth_floor, settings.depth_power
        )
        return scores, np.log(depths + settings.least_depth)


def _ridge(counts: Array, scores: Array, settings: CountSettings) -> tuple[Ridge, Scaling]:
    """Returns the model of the panel's counts, and the atlas's own scaling.

    L = covariance(z, u), and 1 / P = max(1 − ‖L‖², least_noise) + platform_noise for each gene.
    """
    means = counts.mean(axis=0)
    depths = counts.sum(axis=1) / means.sum()
    weights = depths / (depths + settings.half_weight)
    features = np.sqrt(counts) / (depths[:, None] + settings.depth_floor) ** settings.depth_power
    z, centres, deviations = _standardised(features, weights)
    loadings = (z.T * weights) @ scores / weights.sum()
    noise = np.maximum(1 - np.sum(loadings**2, axis=1), settings.least_noise)
    gains = ratio(np.ones(len(means)), deviations)
    scaling = Scaling(means, np.sqrt(counts).mean(axis=0), gains, -centres * gains)
    return Ridge(loadings, 1 / (noise + settings.platform_noise), settings), scaling


def like_groups(scores: Array, most: int, settings: CountSettings) -> Array:
    """Returns groups × cells, which marks the members of each group of spherical k-means."""
    count = max(1, min(most, len(scores) // settings.group_samples))
    labels = kernels.cluster(scores, count, settings.cluster_steps)
    return np.unique(labels)[:, None] == labels


def group_means(groups: Array, values: Array) -> Array:
    """Returns the mean of the values in each group."""
    return groups / groups.sum(axis=1, keepdims=True) @ values


def breadth_of(scores: Array, settings: CountSettings) -> float:
    """Returns the total variance of the leading scores, which is small among few cell types."""
    return float(scores[:, : settings.leading_scores].var(axis=0).sum())


@dataclass
class Anchors:
    """Holds the means of groups of the atlas's cells, with a row for each group."""

    points: Array  # The scores that the ridge gives from the panel,
    scores: Array  # and those that all the genes give.
    sizes: Array
    shares: Array  # Of the cells.
    sums: list[Sums]

    def mixed(self, mix: Array) -> Sums:
        """Returns the sums for one cell of this mix of anchors."""
        return {name: mix @ np.array([x[name] for x in self.sums]) for name in self.sums[0]}

    def mean_rates(self, mix: Array, decoder: Decoder, moved: Array | float = 0) -> Array:
        """Returns Σ mix × size × rate(scores + moved) for every gene."""
        return (mix * self.sizes) @ kernels.rates(self.scores + moved, *decoder)


@dataclass
class Atlas:
    """Holds all that the atlas gives."""

    decoder: Decoder
    ridge: Ridge
    size_slopes: Array
    anchors: Anchors
    abundances: Array
    breadth: float
    cells: int


def learn_atlas(counts: Array, panel: Array, settings: CountSettings) -> Atlas:
    """Returns the atlas's fit. All but the slopes and the abundances come from a sample of it.

    The size's slopes are those of a ridge of log size on the two log depths and the ridge's scores.
    A gene's abundance is its mean count, over its mean of size × rate at the anchors.
    """
    is_filled = counts.sum(axis=1) > 0
    sampled = evenly(np.arange(len(counts)), settings.factor_samples)
    sampled = sampled[is_filled[sampled]]
    decoder, scores, sizes = _factors(counts, sampled, settings)
    seen = counts[np.ix_(sampled, panel)]
    ridge, scaling = _ridge(seen, scores, settings)
    points, depths = ridge.encode(seen, scaling)

    terms = np.hstack([depths, points])
    terms -= terms.mean(axis=0)
    gram = terms.T @ terms / len(terms) + settings.depth_penalty * np.eye(terms.shape[1])
    size_slopes = np.linalg.solve(gram, terms.T @ np.log(sizes) / len(terms))

    groups = like_groups(points, settings.anchors, settings)
    anchors = Anchors(
        points=group_means(groups, points),
        scores=group_means(groups, scores),
        sizes=group_means(groups, sizes),
        shares=groups.mean(axis=1),
        sums=[
            {k: x / own.sum() for k, x in feature_sums(seen[own], scaling.means, settings).items()}
            for own in groups
        ],
    )
    abundances = ratio(counts[is_filled].mean(axis=0), anchors.mean_rates(anchors.shares, decoder))
    breadth = breadth_of(points, settings)
    return Atlas(decoder, ridge, size_slopes, anchors, abundances, breadth, is_filled.sum())
