"""Maps a cell's panel to its scores and its size, in ways that complement each other."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from crossfill._core import linalg
from crossfill._core.checks import Array
from crossfill._core.linalg import reciprocal
from crossfill._native import native
from crossfill._panel.counts.decoder import AtlasFactors
from crossfill._panel.counts.groups import SparseCounts, averages, group_means, like_groups
from crossfill._panel.counts.settings import CountSettings
from crossfill._storage.base import Lines

ENCODERS = ("ridge", "anchors", "peers", "spatial neighbours")
_ROUNDING = 1e-6  # A variance below this share of a mean square is float32's round-off.


@dataclass(frozen=True)
class FeatureSums:
    """Holds each panel gene's sums over the cells that have it. The last axis is the genes'.

    A cell's feature is √count / (depth + floor)^power, and its weight is depth / (depth + half).
    """

    present: Array
    counts: Array
    count_squares: Array
    roots: Array
    weights: Array
    features: Array  # Σ weight × feature.
    feature_squares: Array

    @classmethod
    def by_group(
        cls, counts: SparseCounts, means: Array, groups: Array, settings: CountSettings
    ) -> "FeatureSums":
        """Returns a row of sums for each group. A cell of depth 1 has the total of `means`."""
        found = native.feature_sums(
            Lines.of(counts),
            means=means,
            floor=settings.depth_floor,
            power=settings.depth_power,
            half_weight=settings.half_weight,
            groups=groups,
            group_count=groups.max() + 1,
        )
        return cls(**found)

    @classmethod
    def of(cls, counts: SparseCounts, means: Array, settings: CountSettings) -> "FeatureSums":
        """Returns the sums over all the cells."""
        found = cls.by_group(counts, means, np.zeros(counts.shape[0], np.int64), settings)
        return cls(**{name: rows[0] for name, rows in vars(found).items()})

    def mixed(self, mix: Array) -> "FeatureSums":
        """Returns the groups' rows, averaged with these weights."""
        mix = mix.astype(np.float32)
        return FeatureSums(**{name: (mix @ x).astype(float) for name, x in vars(self).items()})

    def feature_moments(self) -> tuple[Array, Array]:
        """Returns each gene's mean feature, and its deviation."""
        inverse = reciprocal(self.weights)
        means, squares = self.features * inverse, self.feature_squares * inverse
        variances = squares - means**2
        return means, np.sqrt(np.where(variances > _ROUNDING * squares, variances, 0))


@dataclass(frozen=True)
class Scaling:
    """Says how a section's counts are read. Each array has an item for each gene of the panel."""

    means: Array  # The counts of a cell of depth 1, or zero for a gene that is not used,
    roots: Array  # and the means of their roots.
    gains: Array  # A standardised feature is gain × feature + offset.
    offsets: Array


@dataclass(frozen=True)
class FactorModel:
    """Models the panel's standardised features as loadings·scores plus independent noise."""

    loadings: Array
    precisions: Array  # Of the noise.

    def posterior(
        self,
        counts: SparseCounts,
        scaling: Scaling,
        settings: CountSettings,
        folds: Array | None = None,
    ) -> tuple[Array, Array]:
        """Returns the mean scores as cells × folds × rank, and the logarithms of two depths.

        The scores are (I + LᵀPL)⁻¹ LᵀP z, which is a ridge regression. `folds` has the fold that
        hides each gene, or −1.
        """
        folds = np.full(counts.shape[1], -1) if folds is None else folds
        found = native.encode_counts(
            Lines.of(counts),
            model=self,
            scaling=scaling,
            floor=settings.depth_floor,
            power=settings.depth_power,
            folds=folds,
            fold_count=max(1, folds.max() + 1),
        )
        return found["scores"], np.log(found["depths"] + np.float32(settings.least_depth))

    def information(self, used: Array) -> Array:
        """Returns LᵀPL, which is what these genes add to the precision of a cell's scores."""
        loadings = self.loadings[used].astype(float)
        return linalg.inner(loadings, loadings * self.precisions[used, None])


@dataclass(frozen=True)
class Anchors:
    """Holds groups of the atlas's cells whose panels look alike. Each array has a row for each."""

    points: Array  # The mean of their scores as the panel gives them,
    scores: Array  # and as all their genes do.
    shares: Array  # Of the cells.
    sizes: Array  # The mean size, and the mean of its square.
    sums: FeatureSums  # Over the number of cells.


@dataclass(frozen=True)
class Candidates:
    """Holds what each encoder makes of some cells."""

    scores: Array  # Encoders × cells × folds × rank.
    sizes: Array  # Cells × folds × three measures of the logarithm of a size.

    def blended(self, shares: Array) -> tuple[Array, Array]:
        """Returns the scores and the sizes. Each cell's bits are the same among any others."""
        shares = shares.astype(np.float32)
        scores = np.zeros(self.scores.shape[1:], np.float32)
        for share, part in zip(shares[: len(ENCODERS)], self.scores, strict=True):
            scores += share * part
        return scores, np.exp((self.sizes * shares[len(ENCODERS) :]).sum(axis=2))


@dataclass(frozen=True)
class Encoder:
    """Holds all that the atlas says about reading a panel."""

    factor_model: FactorModel
    size_slopes: Array  # Of the logarithm of the size, on the two depths and the ridge's scores.
    anchors: Anchors
    breadth: float  # The variance of the ridge's leading scores in the atlas.
    settings: CountSettings

    def ridge(
        self, counts: SparseCounts, scaling: Scaling, folds: Array | None = None
    ) -> tuple[Array, Array]:
        return self.factor_model.posterior(counts, scaling, self.settings, folds)

    def breadth_on(self, used: Array) -> float:
        """Returns the breadth that the atlas would have on these genes alone.

        Fewer genes shrink the scores more. With J = LᵀPL and N the genes' own noise, the factor
        model gives the scores the covariance (I + J)⁻¹ (J² + LᵀPNPL) (I + J)⁻¹.
        """
        model, settings = self.factor_model, self.settings

        def modelled(genes: Array) -> float:
            information, precisions = model.information(genes), model.precisions[genes]
            weights = model.loadings[genes] * precisions[:, None]
            noise = linalg.inner(
                weights, weights * (1 / precisions - settings.platform_noise)[:, None]
            )
            inverse = np.linalg.inv(np.eye(len(information)) + information)[
                : settings.leading_scores
            ]
            return float(np.trace(inverse @ (information @ information + noise) @ inverse.T))

        if not model.loadings[~used].any():
            return self.breadth
        return self.breadth * modelled(used) / modelled(np.ones_like(used))

    def candidates(
        self, linear: Array, depths: Array, peers: Array, neighbours: tuple[Any, Array] | None
    ) -> Candidates:
        """Returns every encoder's results, from the ridge's.

        `neighbours` are spatial weights, and the scores that they average.
        """
        settings, anchors = self.settings, self.anchors
        by_anchors = native.soft_average(
            points=linear,
            anchors=anchors.points[:, None],
            values=anchors.scores[:, None],
            sharpness=settings.anchor_sharpness,
            own_cosine=settings.own_cosine,
        )
        by_peers = native.soft_average(
            points=linear,
            anchors=peers,
            values=peers,
            sharpness=settings.peer_sharpness,
            own_cosine=settings.own_cosine,
        )
        by_place = by_peers  # They stand in for the neighbours of a cell that has none.
        if neighbours is not None:
            by_place = averages(*neighbours)
            alone = np.diff(neighbours[0].indptr) == 0
            by_place[alone] = by_peers[alone]
        terms = np.concatenate([depths, linear], axis=2)
        by_ridge = linalg.outer(terms.reshape(-1, terms.shape[2]), self.size_slopes[None])
        sizes = np.concatenate([depths, by_ridge.reshape(*depths.shape[:2], 1)], axis=2)
        return Candidates(np.array([linear, by_anchors, by_peers, by_place]), sizes)


def breadth_of(linear: Array, settings: CountSettings) -> float:
    """Returns the total variance of the leading scores, which is small among few cell types."""
    return float(linear[:, 0, : settings.leading_scores].var(axis=0).sum())


def _learn_factor_model(
    counts: SparseCounts, scores: Array, settings: CountSettings
) -> tuple[FactorModel, Scaling]:
    """Returns the regression of the panel's features on the scores, and the atlas's own scaling."""
    means = counts.sum(axis=0, dtype=np.float64) / counts.shape[0]
    sums = FeatureSums.of(counts, means, settings)
    centres, deviations = sums.feature_moments()
    depths = counts.sum(axis=1, dtype=np.float64) / means.sum()
    weights = depths / (depths + settings.half_weight)
    weights /= weights.sum()
    weighted = (scores - weights @ scores) * weights[:, None]
    weighted *= (depths[:, None] + settings.depth_floor) ** -settings.depth_power
    gains = reciprocal(deviations)
    loadings = (counts.sqrt().T @ weighted.astype(np.float32)) * gains[:, None]
    noise = np.maximum(1 - (loadings**2).sum(axis=1), settings.least_noise)
    model = FactorModel(loadings.astype(np.float32), 1 / (noise + settings.platform_noise))
    return model, Scaling(means, sums.roots / counts.shape[0], gains, -centres * gains)


def _size_slopes(terms: Array, sizes: Array, penalty: float) -> Array:
    terms = terms - terms.mean(axis=0, dtype=np.float64)
    gram = linalg.inner(terms, terms) / len(terms) + penalty * np.eye(terms.shape[1])
    return np.linalg.solve(gram, np.log(sizes) @ terms / len(terms)).astype(np.float32)


def learn_encoder(factors: AtlasFactors, counts: SparseCounts, settings: CountSettings) -> Encoder:
    """Learns from the atlas's sampled cells, of which `counts` has the panel's genes."""
    model, scaling = _learn_factor_model(counts, factors.scores, settings)
    linear, depths = model.posterior(counts, scaling, settings)
    groups = like_groups(linear[:, 0], settings.anchors, settings)
    members = np.bincount(groups)
    sums = vars(FeatureSums.by_group(counts, scaling.means, groups, settings))
    anchors = Anchors(
        points=group_means(groups, linear[:, 0]),
        scores=group_means(groups, factors.scores),
        shares=members / members.sum(),
        sizes=group_means(groups, np.column_stack([factors.sizes, factors.sizes**2])),
        sums=FeatureSums(**{k: (x / members[:, None]).astype(np.float32) for k, x in sums.items()}),
    )
    terms = np.hstack([depths[:, 0], linear[:, 0]])
    slopes = _size_slopes(terms, factors.sizes, settings.depth_penalty)
    return Encoder(model, slopes, anchors, breadth_of(linear, settings), settings)
