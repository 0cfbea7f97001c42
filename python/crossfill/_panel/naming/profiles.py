"""Sums up samples as groups of like ones, and puts a section's groups on the atlas's scale."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from crossfill._core.checks import Array
from crossfill._core.linalg import reciprocal
from crossfill._native import native
from crossfill._panel.algebra import ColumnMoments, Standardised, product
from crossfill._panel.naming.settings import NamingSettings

_FARTHEST = 1e3  # Deviations. A later sample is held within them, so that float32 cannot overflow.


def directions(rows: Array) -> Array:
    """Returns the rows at unit length, or zero."""
    return rows * reciprocal(np.linalg.norm(rows, axis=1, keepdims=True))


def softmax(scores: Array) -> Array:
    """Returns exp(scores), with each row scaled to sum to 1."""
    weights = np.exp(scores - scores.max(axis=1, keepdims=True))
    return weights / weights.sum(axis=1, keepdims=True)


def clusters(points: Array, count: int, settings: NamingSettings) -> Array:
    """Returns a label for each point, by spherical k-means. No label is unused."""
    labels = native.cluster(points=points, groups=max(count, 1), steps=settings.cluster_steps)
    return np.unique(labels, return_inverse=True)[1]


def group_sums(labels: Array, weights: Array, values: Any) -> Any:
    """Returns each group's Σ weight × values, which may be sparse."""
    from scipy.sparse import csc_array

    members = csc_array((weights.astype(np.float32), labels, np.arange(len(labels) + 1)))
    return members.tocsr() @ values


@dataclass(frozen=True)
class Scale:
    """Standardises features, by their means and by deviations that have a floor."""

    centres: Array
    deviations: Array

    @classmethod
    def of(cls, moments: ColumnMoments, settings: NamingSettings) -> "Scale":
        deviations = moments.deviations()
        typical = np.median(deviations[deviations > 0]) if deviations.any() else 1.0
        centres = np.where(moments.counts > 0, moments.means, 0)
        return cls(centres, deviations + settings.scale_floor * typical)

    def standardised(self, features: Array) -> Array:
        """Returns (feature − centre) / deviation, with zero in the gaps."""
        values = Standardised(features, self.centres, reciprocal(self.deviations), gap=0.0)
        found = values.array(np.float32)
        return np.clip(found, -_FARTHEST, _FARTHEST, out=found)


def leading_axes(values: Array, settings: NamingSettings) -> Array:
    """Returns genes × axes that about span the leading components, by power iteration."""
    rank = min(settings.rank, *values.shape)
    axes = np.random.default_rng(0).standard_normal((values.shape[1], rank))
    for _ in range(settings.power_steps):
        scores = product(values, axes.astype(np.float32), np.float32)
        axes = np.linalg.qr(product(scores.T, values, np.float32).T)[0]
    return np.ascontiguousarray(axes, np.float32)


@dataclass(frozen=True)
class Profiles:
    """Holds the mean features of groups of like samples, as groups × genes."""

    means: Array
    noise: Array  # The variance that sampling gives each mean.
    shares: Array  # Of the samples.

    def moments(self) -> tuple[Array, Array]:
        """Returns each gene's mean, and its deviation between the groups."""
        centres = self.shares @ self.means
        return centres, np.sqrt(self.shares @ (self.means - centres) ** 2)


@dataclass(frozen=True)
class Cloud:
    """Holds some samples in the space of their own leading components, and their groups."""

    moments: ColumnMoments
    scale: Scale
    axes: Array
    points: Array
    groups: Array
    profiles: Profiles

    @classmethod
    def of(cls, features: Array, most: int, settings: NamingSettings) -> "Cloud":
        """Returns the cloud of these samples, with up to `most` groups."""
        moments, count = ColumnMoments.of(features), len(features)
        scale = Scale.of(moments, settings)
        values = scale.standardised(features)
        axes = leading_axes(values, settings)
        points = product(values, axes, np.float32)
        wanted = max(count // settings.group_samples, min(count, settings.fewest_groups))
        groups = clusters(points, min(most, wanted), settings)

        ones, sizes = np.ones(count), np.bincount(groups)
        present = sizes[:, None]
        if (moments.counts < count).any():
            present = group_sums(groups, ones, (~np.isnan(features)).astype(np.float32))
        means = group_sums(groups, ones, values) * reciprocal(present)
        squares = group_sums(groups, ones, np.square(values, out=values)) * reciprocal(present)
        noise = np.maximum(squares - means**2, 0) / np.maximum(present - 1, 1)
        profiles = Profiles(
            scale.centres + scale.deviations * means, noise * scale.deviations**2, sizes / count
        )
        return cls(moments, scale, axes, points, groups, profiles)

    def placed(self, features: Array) -> Array:
        """Returns the points of any samples."""
        return product(self.scale.standardised(features), self.axes, np.float32)

    def averaged(self, points: Array, values: Array, most: int, settings: NamingSettings) -> Array:
        """Returns, for each point, the mean of the values of the cloud's nearest samples."""
        count = int(np.clip(len(self.points) // settings.samples_per_neighbour, 1, most))
        return native.nearest_means(points=points, others=self.points, values=values, count=count)


@dataclass(frozen=True)
class Alignment:
    """Puts a section's features on the atlas's scale, as offset + gain × feature."""

    offsets: Array
    gains: Array


def _matched(
    atlas: Profiles, section: Profiles, start: Alignment, own: float, settings: NamingSettings
) -> Alignment:
    """Returns the alignment that gives each gene the moments of the anchors that the peers match.

    With m and σ a gene's mean and deviation among the peers, m′ and σ′ those of their anchors, and
    r the correlation of the two, the peers become m′ + (σ′ / σ)^r × (peer − m). So a gene whose
    pattern the atlas does not have keeps its size. `own` is the share of this change that is made.
    """
    centres, deviations = atlas.moments()
    inverse, floor = reciprocal(deviations + deviations.mean()), deviations.mean()
    anchors, shares = directions((atlas.means - centres) * inverse), section.shares
    means, spreads = section.moments()
    apart = (section.means - means) * start.gains
    means, spreads = start.offsets + start.gains * means, start.gains * spreads
    moved, stretches = means, np.ones(len(means))
    for _ in range(settings.matching_steps):
        peers = directions((moved + stretches * apart - centres) * inverse)
        weights = softmax(settings.sharpness * product(peers, anchors.T))
        fitted = Profiles(product(weights, atlas.means), section.noise, shares)
        due, fitted_spreads = fitted.moments()
        due_spreads = Profiles(atlas.means, atlas.noise, shares @ weights).moments()[1]
        covariances = shares @ ((fitted.means - due) * apart)
        correlations = covariances * reciprocal(fitted_spreads * spreads)
        ratios = (due_spreads + settings.stretch_floor * floor) * reciprocal(
            spreads + settings.stretch_floor * floor
        )
        stretches = ratios ** (own * np.clip(correlations, 0, 1))
        moved = means + own * (due - means)
    return Alignment(moved + stretches * (start.offsets - means), stretches * start.gains)


def align(
    atlas: Profiles, section: Profiles, samples: int, is_counts: bool, settings: NamingSettings
) -> Alignment:
    """Returns a section's alignment, which neither side's mix of types decides.

    Matching starts from the units as given, since equal means would hide a section's make-up.
    Values that are not counts may be in other units, though. If their means lie farther off than
    any anchor, or their spread is far from the atlas's, it starts from equal means and spreads.
    """
    (centres, deviations), (means, spreads) = atlas.moments(), section.moments()
    start = Alignment(np.zeros(len(means)), np.ones(len(means)))
    own = samples / (samples + settings.prior_samples)
    if not is_counts and deviations.any():
        inverse = 1 / (deviations + deviations.mean())
        reach = np.abs((atlas.means - centres) * inverse).sum(axis=1).max()
        ratio = (
            spreads.mean() / deviations.mean()
            if samples >= settings.prior_samples and spreads.any()
            else 1.0
        )
        is_far = samples >= settings.fewest_for_units and np.abs(means - centres) @ inverse > reach
        if is_far or max(ratio, 1 / ratio) > settings.other_spread:
            start = Alignment(centres - means / ratio, start.gains / ratio)
    return _matched(atlas, section, start, own, settings)


def on_genes(profiles: Profiles, used: Array) -> Profiles:
    return Profiles(profiles.means[:, used], profiles.noise[:, used], profiles.shares)
