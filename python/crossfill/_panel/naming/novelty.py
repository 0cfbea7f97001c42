"""Judges how unlike all of the atlas a section's samples are.

One cell's counts are mostly noise, and a shallow cell's the more so. So it is groups of like
samples that are judged, with their sampling noise taken off, and a sample has its neighbours' mean.
"""

from dataclasses import dataclass, replace

import numpy as np

from crossfill._core.checks import Array
from crossfill._core.linalg import reciprocal
from crossfill._core.sampling import evenly
from crossfill._panel.algebra import product
from crossfill._panel.naming.profiles import Alignment, Cloud, Profiles, align, directions, on_genes
from crossfill._panel.naming.settings import NamingSettings


def peer_novelty(
    atlas: Profiles, section: Profiles, alignment: Alignment, settings: NamingSettings
) -> Array:
    """Returns (2 u + d) / 3 for each peer, held between 0 and 1.

    Peers and anchors are taken about the atlas's mean. u is the share of a peer's energy that is
    neither noise nor in a sum of a few anchors. d is how much better, by cosine, another peer
    matches the peer's best anchor: a type that the atlas lacks borrows another type's anchors.
    """
    centres, deviations = atlas.moments()
    scales = (deviations + alignment.gains * section.moments()[1]) / 2
    inverse = reciprocal(scales + scales.mean())
    anchors = (atlas.means - centres) * inverse
    peers = (alignment.offsets + alignment.gains * section.means - centres) * inverse
    noise = section.noise @ (alignment.gains * inverse) ** 2

    units, left = directions(anchors), peers.copy()
    for _ in range(settings.mixed_anchors):  # Matching pursuit, with no negative amounts.
        amounts = product(left, units.T)
        left -= np.maximum(amounts.max(axis=1), 0)[:, None] * units[amounts.argmax(axis=1)]
    # Samples gather about any one gene's rare spike, and that alone does not make them a type.
    unexplained = ((left**2).sum(axis=1) - (left**2).max(axis=1) - noise) * reciprocal(
        (peers**2).sum(axis=1)
    )

    def without_noise(rows: Array, noise: Array) -> Array:
        energies = (rows**2).sum(axis=1)
        lengths = np.sqrt(np.maximum(energies - noise, settings.least_signal * energies))
        return rows * reciprocal(lengths)[:, None]

    cosines = product(
        without_noise(peers, noise), without_noise(anchors, atlas.noise @ inverse**2).T
    )
    displaced = cosines.max(axis=0)[cosines.argmax(axis=1)] - cosines.max(axis=1)
    return np.clip((2 * unexplained + displaced) / 3, 0, 1)


def _distinct(features: Array) -> tuple[Array, Array]:
    """Returns the samples without their repeats, and each one's place among those.

    A repeat would make its group's noise seem smaller than it is.
    """
    places: dict[bytes, int] = {}
    found = np.array([places.setdefault(x.tobytes(), len(places)) for x in features])
    if len(places) == len(features):
        return features, found
    return features[np.unique(found, return_index=True)[1]], found


@dataclass(frozen=True)
class SectionNovelty:
    """Holds the novelty of the samples that stand for a section."""

    cloud: Cloud
    of_peers: Array
    peers: Array  # The group of each sample that was given. The cloud has a repeated one once.
    basis: int  # So many samples, the first, give the units and the usual novelty.
    settings: NamingSettings

    @classmethod
    def of(
        cls,
        atlas: Profiles,
        features: Array,
        basis: int,
        *,
        is_counts: bool,
        same_units: bool,
        settings: NamingSettings,
    ) -> "SectionNovelty":
        distinct, places = _distinct(features)
        cloud = Cloud.of(distinct, settings.peers, settings)
        groups, count = cloud.groups[places], len(cloud.profiles.shares)
        # A gene that is constant in many samples is more likely a failed probe than a finding.
        used = cloud.moments.deviations() > 0
        if len(features) < settings.fewest_samples:
            used = cloud.moments.counts > 0
        if not used.any():
            return cls(cloud, np.full(count, np.nan), groups, basis, settings)
        shares = np.bincount(groups[:basis], minlength=count) / basis
        atlas, peers = on_genes(atlas, used), replace(on_genes(cloud.profiles, used), shares=shares)
        alignment = Alignment(np.zeros(used.sum()), np.ones(used.sum()))
        if not same_units:
            alignment = align(atlas, peers, basis, is_counts, settings)
        found = peer_novelty(atlas, peers, alignment, settings)
        return cls(cloud, found, groups, basis, settings)

    @property
    def novelty(self) -> Array:
        return self.of_peers[self.peers]

    def _at(self, points: Array) -> Array:
        values, most = self.of_peers[self.cloud.groups, None], self.settings.novelty_neighbours
        return self.cloud.averaged(points, values, most, self.settings)[:, 0]

    def of_samples(self, features: Array) -> Array:
        return self._at(self.cloud.placed(features))

    def _gap(self, usual: float) -> float:
        """Returns the novelty in the lowest wide gap among the samples', or infinity if none."""
        settings = self.settings
        ranked = np.sort(self._at(evenly(self.cloud.points, settings.gap_samples)))
        strays = max(1, int(settings.gap_share * len(ranked)))
        lows, highs = ranked[:-strays], ranked[strays:]
        is_gap = (highs - lows > settings.unlike_gap) & (lows >= usual)
        middles = ((lows + highs) / 2)[is_gap & (highs > settings.least_apart)]
        return float(middles.min(initial=np.inf))

    def novel_share(self) -> float:
        """Returns the share of the section's own samples that stand out, if it is sizeable."""
        settings, novelty = self.settings, self.novelty
        own = novelty[self.basis :] if len(novelty) > self.basis else novelty
        usual = float(np.quantile(novelty[: self.basis], 0.25))
        if (share := float(np.mean(own > self._gap(usual)))) >= settings.sizeable_share:
            return share
        bar = settings.unlike_bar + settings.unlike_slope * usual
        if np.mean(own > bar) < settings.sizeable_share:
            return 0.0
        return float(np.mean(own > bar - settings.member_margin))
