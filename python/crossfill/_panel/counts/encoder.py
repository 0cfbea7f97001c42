"""From a sample's panel to its scores and its size, in several ways that complement each other."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from crossfill._core import linalg
from crossfill._core.checks import Array
from crossfill._core.linalg import reciprocal
from crossfill._native import native
from crossfill._panel.counts.decoder import AtlasFactors
from crossfill._panel.counts.groups import Cells, averages, for_kernel, group_means, like_groups
from crossfill._panel.counts.settings import SETTINGS

ENCODERS = ("ridge", "anchors", "peers", "spatial neighbours")
# The rows of a table of sums, which has a column for each gene of the panel.
PRESENT, COUNT, COUNT_SQUARES, ROOT, WEIGHT, FEATURE, FEATURE_SQUARES = range(7)
_ROUNDING = 1e-6  # A variance below this share of a mean square is float32's round-off.


def feature_sums(cells: Cells, means: Array, groups: Array | None = None) -> Array:
    """A table for each group, or one table. `means` set the depth of a sample."""
    labels = np.zeros(cells.shape[0], np.int64) if groups is None else groups
    settings = SETTINGS.depth_floor, SETTINGS.depth_power, SETTINGS.half_weight
    found = native.feature_sums(for_kernel(cells), means, *settings, labels, labels.max() + 1)
    tables = found.reshape(-1, len(means), found.shape[1]).transpose(0, 2, 1)
    return tables[0] if groups is None else tables


def feature_moments(sums: Array) -> tuple[Array, Array]:
    """Each gene's mean feature, and its deviation."""
    means, squares = sums[[FEATURE, FEATURE_SQUARES]] * reciprocal(sums[WEIGHT])
    variances = squares - means**2
    return means, np.sqrt(np.where(variances > _ROUNDING * squares, variances, 0))


@dataclass(frozen=True)
class Scaling:
    """How a section's counts are read. Each array has an item for each gene of the panel."""

    means: Array  # The counts of a sample of depth 1, or zero for a gene that is not used,
    roots: Array  # and the means of their roots.
    gains: Array  # A standardised feature is gain × feature + offset.
    offsets: Array


@dataclass(frozen=True)
class Ridge:
    """The panel's features as a factor model of the scores. Its cost is linear in the panel."""

    loadings: Array
    precisions: Array

    def encode(
        self, cells: Cells, scaling: Scaling, folds: Array | None = None
    ) -> tuple[Array, Array]:
        """Samples × folds × scores, and the logarithms of two depths for each.

        `folds` has the fold that hides each gene, or −1.
        """
        folds = np.full(cells.shape[1], -1) if folds is None else folds
        table = [scaling.means, scaling.roots, scaling.gains, scaling.offsets, self.precisions]
        scores, depths = native.encode_counts(
            for_kernel(cells),
            self.loadings,
            np.array(table),
            SETTINGS.depth_floor,
            SETTINGS.depth_power,
            folds,
            max(1, folds.max() + 1),
        )
        return scores, np.log(depths + np.float32(SETTINGS.least_depth))

    def information(self, used: Array) -> Array:
        """What these genes add to the precision of a sample's scores."""
        loadings = self.loadings[used].astype(float)
        return linalg.inner(loadings, loadings * self.precisions[used, None])


@dataclass(frozen=True)
class Anchors:
    """Groups of the reference's cells whose panels look alike. Each array has a row for each."""

    points: Array  # The mean of their scores as the ridge gives them,
    scores: Array  # and as all their genes do.
    shares: Array  # Of the cells.
    sizes: Array  # The mean size, and the mean of its square.
    sums: Array  # A table of `feature_sums`, over the number of cells.


@dataclass(frozen=True)
class Candidates:
    """What each encoder makes of some samples."""

    scores: Array  # Encoders × samples × folds × rank.
    sizes: Array  # Samples × folds × three measures of the logarithm of a size.

    def blended(self, shares: Array) -> tuple[Array, Array]:
        """The scores and the sizes. Each sample's bits are the same among any others."""
        shares = shares.astype(np.float32)
        scores = np.zeros(self.scores.shape[1:], np.float32)
        for share, part in zip(shares[: len(ENCODERS)], self.scores, strict=True):
            scores += share * part
        return scores, np.exp((self.sizes * shares[len(ENCODERS) :]).sum(axis=2))


@dataclass(frozen=True)
class Encoder:
    ridge: Ridge
    size_slopes: Array  # Of the logarithm of the size, on the two depths and the ridge's scores.
    anchors: Anchors
    breadth: float  # The variance of the ridge's leading scores in the reference.

    def mixed(self, mix: Array) -> Array:
        """The table of sums of one cell from this mix of the anchors."""
        return np.tensordot(mix.astype(np.float32), self.anchors.sums, 1).astype(float)

    def candidates(
        self, linear: Array, depths: Array, peers: Array, neighbours: tuple[Any, Array] | None
    ) -> Candidates:
        """From the ridge's results. `neighbours` are weights, and the scores that they average."""
        settings, anchors = SETTINGS, self.anchors
        by_anchors = native.soft_average(
            linear,
            anchors.points[:, None],
            anchors.scores[:, None],
            settings.anchor_sharpness,
            settings.own_cosine,
        )
        by_peers = native.soft_average(
            linear, peers, peers, settings.peer_sharpness, settings.own_cosine
        )
        by_place = by_peers  # They stand in for the neighbours of a sample that has none.
        if neighbours is not None:
            by_place = averages(*neighbours)
            alone = np.diff(neighbours[0].indptr) == 0
            by_place[alone] = by_peers[alone]
        terms = np.concatenate([depths, linear], axis=2)
        by_ridge = linalg.outer(terms.reshape(-1, terms.shape[2]), self.size_slopes[None])
        sizes = np.concatenate([depths, by_ridge.reshape(*depths.shape[:2], 1)], axis=2)
        return Candidates(np.array([linear, by_anchors, by_peers, by_place]), sizes)


def breadth_of(linear: Array) -> float:
    return float(linear[:, 0, : SETTINGS.leading_scores].var(axis=0).sum())


def _learn_ridge(cells: Cells, scores: Array) -> tuple[Ridge, Scaling]:
    """With the scaling of the reference itself."""
    settings, count = SETTINGS, cells.shape[0]
    means = cells.sum(axis=0, dtype=np.float64) / count
    sums = feature_sums(cells, means)
    centres, deviations = feature_moments(sums)
    depths = cells.sum(axis=1, dtype=np.float64) / means.sum()
    weights = depths / (depths + settings.half_weight)
    weights /= weights.sum()
    weighted = (scores - weights @ scores) * weights[:, None]
    weighted *= (depths[:, None] + settings.depth_floor) ** -settings.depth_power
    gains = reciprocal(deviations)
    loadings = (cells.sqrt().T @ weighted.astype(np.float32)) * gains[:, None]
    noise = np.maximum(1 - (loadings**2).sum(axis=1), settings.least_noise)
    ridge = Ridge(loadings.astype(np.float32), 1 / (noise + settings.platform_noise))
    return ridge, Scaling(means, sums[ROOT] / count, gains, -centres * gains)


def _size_slopes(terms: Array, sizes: Array) -> Array:
    terms = terms - terms.mean(axis=0, dtype=np.float64)
    gram = linalg.inner(terms, terms) / len(terms) + SETTINGS.depth_penalty * np.eye(terms.shape[1])
    return np.linalg.solve(gram, np.log(sizes) @ terms / len(terms)).astype(np.float32)


def learn_encoder(atlas: AtlasFactors, cells: Cells) -> Encoder:
    """`cells` are the atlas's sampled ones, on the panel's genes."""
    ridge, scaling = _learn_ridge(cells, atlas.scores)
    linear, depths = ridge.encode(cells, scaling)
    groups = like_groups(linear[:, 0], SETTINGS.anchors)
    members = np.bincount(groups)
    sums = feature_sums(cells, scaling.means, groups) / members[:, None, None]
    anchors = Anchors(
        points=group_means(groups, linear[:, 0]),
        scores=group_means(groups, atlas.scores),
        shares=members / members.sum(),
        sizes=group_means(groups, np.column_stack([atlas.sizes, atlas.sizes**2])),
        sums=np.ascontiguousarray(sums, np.float32),
    )
    slopes = _size_slopes(np.hstack([depths[:, 0], linear[:, 0]]), atlas.sizes)
    return Encoder(ridge, slopes, anchors, breadth_of(linear))
