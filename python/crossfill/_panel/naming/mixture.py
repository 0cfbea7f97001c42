"""Models a cell's counts as a draw from one anchor of one type, through each gene's gain."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from crossfill._core.checks import Array
from crossfill._core.linalg import reciprocal
from crossfill._native import native
from crossfill._panel.algebra import product
from crossfill._panel.naming.profiles import group_sums
from crossfill._panel.naming.settings import NamingSettings
from crossfill._storage.base import Lines

_PRIOR_COUNTS = 2.0  # Added to a gene's total and to what is due, so a rare gene's gain is near 1.


def _rows_to_one(rows: Array) -> Array:
    return rows * reciprocal(rows.sum(axis=-1, keepdims=True))


def _damping(totals: Array) -> Array:
    """Returns each cell's weight, which is 1 at the median depth. No deep cell leads a sum."""
    median = max(float(np.median(totals)), 1)
    return 2 * median / (totals + median)


@dataclass(frozen=True)
class Mixture:
    """Holds anchors of one type each."""

    profiles: Array  # Anchors × genes: the shares of the counts.
    priors: Array  # Anchors × types: the share of the type's cells that are the anchor's.
    strays: Array  # The genes' shares of the counts that come from other cells.

    @classmethod
    def of(cls, counts: Any, anchors: Array, codes: Array, settings: NamingSettings) -> "Mixture":
        """Returns the anchors of these cells. Each is drawn to its type, and that to the atlas."""
        anchors, genes = np.unique(anchors, return_inverse=True)[1], counts.shape[1]
        members = np.zeros((anchors.max() + 1, codes.max() + 1))
        np.add.at(members, (anchors, codes), 1)
        sums = group_sums(anchors, _damping(counts.sum(axis=1)), counts).toarray()
        overall, kinds = _rows_to_one(sums.sum(axis=0) + 0.5), np.sign(members)
        of_types = _rows_to_one(kinds.T @ sums + settings.atlas_counts * genes * overall)
        profiles = _rows_to_one(sums + settings.type_counts * genes * kinds @ of_types)
        return cls(profiles, members / members.sum(axis=0), overall)

    def _matches(self, counts: Any, shares: Array, settings: NamingSettings) -> Array:
        """Returns cells × anchors of probabilities, if the types have these shares."""
        stray = settings.stray_share
        return native.match_counts(
            samples=Lines.of(counts),
            profiles=((1 - stray) * self.profiles + stray * self.strays).T,
            priors=self.priors @ shares,
            saturation=settings.saturation,
        )

    def _by_type(self, matches: Array) -> Array:
        return product(matches, np.sign(self.priors).astype(np.float32), np.float32)

    def probabilities(self, counts: Any, settings: NamingSettings) -> Array:
        """Returns cells × types, with every type equally likely beforehand."""
        return self._by_type(self._matches(counts, np.ones(self.priors.shape[1]), settings))

    def in_section(self, counts: Any, settings: NamingSettings) -> tuple["Mixture", Array]:
        """Returns the anchors as this section's platform would see them, and each gene's gain.

        In turn, the cells are matched to anchors, and a gene's gain becomes its count over what
        those anchors would give. A cell weighs its type's size to the power −½, so that the
        commonest type's quirks do not pass for the platform's.
        """
        known, gaps = counts.copy(), counts.copy()
        known.data, gaps.data = np.nan_to_num(counts.data), np.isnan(counts.data).astype(np.float32)
        gaps.eliminate_zeros()
        totals, gains = known.sum(axis=1, dtype=float), np.ones(counts.shape[1])
        found, sizes = self, np.ones(self.priors.shape[1])
        power = settings.gain_power * len(totals) / (len(totals) + settings.prior_samples)
        for _ in range(settings.matching_steps):
            matches = found._matches(counts, np.sqrt(sizes), settings)
            types = self._by_type(matches)
            sizes = types.sum(axis=0) + 1
            weights = _damping(totals) * (types @ (sizes + settings.prior_samples) ** -0.5)
            weights /= weights.mean()
            amounts = matches * (weights * totals).astype(np.float32)[:, None]
            due = amounts.sum(axis=0) @ found.profiles
            due -= ((gaps.T @ amounts) * found.profiles.T).sum(axis=1)
            due, seen = np.maximum(due, 0), weights @ known
            due *= seen.sum() / (due.sum() or 1)
            gains = (gains * (seen + _PRIOR_COUNTS) / (due + _PRIOR_COUNTS)) ** power
            profiles = _rows_to_one(self.profiles * gains)
            gains /= np.exp(np.log(gains).mean())
            strays = _rows_to_one(seen + settings.prior_samples * self.strays)
            found = Mixture(profiles, self.priors, strays)
        return found, gains
