"""Finds the samples of an atlas that are copies of one another, or come from one subject.

A sample that is held out without its replicates is predicted from them, far better than a new one
will be. Replicates are few, share what the atlas's leading patterns leave unexplained, and are
clearly closer in that than any other sample is. A sketch is some genes' z-scores in every sample.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array

from crossfill._core.checks import Array
from crossfill._core.linalg import reciprocal
from crossfill._core.sampling import evenly
from crossfill._panel.algebra import gram, product
from crossfill._panel.settings import ReplicateSettings
from crossfill._storage.base import STRIPE_ENTRIES, spans

_SETTINGS = ReplicateSettings()
_ROUNDING = 1e-3  # A smaller distance, or share of the first pattern's variance, is round-off.


@dataclass(frozen=True)
class Replicates:
    """Holds whole groups of replicates. A sample that has none is a group by itself."""

    samples: Array  # In rising order.
    groups: Array  # Of each of those.

    @property
    def together(self) -> Array:
        """Returns a mask of the pairs of these samples that are in one group."""
        return self.groups[:, None] == self.groups

    @property
    def mean_size(self) -> float:
        """Returns the number of samples in a group."""
        return len(self.groups) / len(np.unique(self.groups))


def _clipped(sketch: Array) -> Array:
    return np.clip(sketch, -_SETTINGS.largest_score, _SETTINGS.largest_score).astype(np.float32)


def _leading_patterns(sketch: Array) -> Array:
    """Returns the leading right singular vectors of some of the samples."""
    rows = _clipped(evenly(sketch, _SETTINGS.probes))
    count = min(_SETTINGS.patterns, min(rows.shape) // _SETTINGS.lines_per_pattern)
    variances, vectors = np.linalg.eigh(gram(rows).astype(float))
    kept = np.flatnonzero(variances > _ROUNDING * variances[-1])[::-1][:count]
    return ((vectors[:, kept] / np.sqrt(variances[kept])).T @ rows).astype(np.float32)


def _residuals(sketch: Array, patterns: Array) -> Array:
    """Returns what the patterns leave of each sample, at unit length."""
    rows = _clipped(sketch)
    rows -= rows @ patterns.T @ patterns
    rows *= reciprocal(np.sqrt(np.einsum("ij,ij->i", rows, rows)))[:, None]
    return rows


def _links(rows: Array, seeds: Array) -> Array:
    """Returns each seed beside each of its replicates, as 2 × pairs.

    They are its nearest samples by cosine distance, up to the last clear gap in those distances.
    Among independent samples in d dimensions, a distance is below ρ times the next one with a
    chance of at most ρ^(d/2).
    """
    most = min(_SETTINGS.largest_group, len(rows) // _SETTINGS.fewest_groups)
    bar, found = min(_SETTINGS.gap, _SETTINGS.chance ** (2 / rows.shape[1])), []
    for span in spans(len(seeds), max(1, STRIPE_ENTRIES // len(rows))):
        own = seeds[span]
        distances = 1 - product(rows[own], rows.T, np.float32)
        distances[np.arange(len(own)), own] = np.inf
        nearest = np.sort(np.partition(distances, most, axis=1)[:, :most], axis=1)
        is_gap = np.maximum(nearest[:, :-1], _ROUNDING) < bar * nearest[:, 1:]
        reach = np.max(nearest[:, :-1], axis=1, where=is_gap, initial=-np.inf)
        seed, other = np.nonzero(distances <= reach[:, None])
        found.append([own[seed], other])
    return np.hstack(found)


def find_replicates(sketch: Array, wanted: int) -> Replicates | None:
    """Returns groups with about `wanted` samples in all, or None if replicates are rare."""
    count = len(sketch)
    if count < 2 * _SETTINGS.fewest_groups or not sketch.shape[1]:
        return None
    rows, every = _residuals(sketch, _leading_patterns(sketch)), np.arange(count)
    probes = evenly(every, _SETTINGS.probes)
    links = _links(rows, probes)
    if len(np.unique(links[0])) < _SETTINGS.least_share * len(probes):
        return None
    size = 1 + links.shape[1] / len(probes)
    seeds = every if count <= wanted else evenly(every, int(wanted / size))
    links = _links(rows, seeds)
    from scipy.sparse.csgraph import connected_components

    groups = connected_components(coo_array((np.ones(links.shape[1]), links), (count, count)))[1]
    # A long chain of links is a continuum, and not one subject.
    is_chain = np.bincount(groups)[groups] > min(2 * _SETTINGS.largest_group, count // 2)
    samples = np.union1d(seeds, links[1])
    return Replicates(samples, np.where(is_chain, count + every, groups)[samples])


def are_of_known_groups(new: Array, sketch: Array, replicates: Replicates) -> bool:
    """Says whether new samples are about as close to the atlas's as its replicates are.

    The groups are then kinds of sample or families that recur, and holding one out would mislead.
    """
    patterns, together = _leading_patterns(sketch), replicates.together
    rows, has_others = _residuals(sketch, patterns), together.sum(axis=1) > 1
    if not has_others.any():
        return False
    own = replicates.samples[has_others]
    cosines, is_own = rows[own] @ rows.T, np.zeros((len(own), len(rows)), bool)
    is_own[:, replicates.samples] = together[has_others]
    cosines[np.arange(len(own)), own] = -1
    within, between = (np.median(np.where(x, cosines, -1).max(axis=1)) for x in (is_own, ~is_own))
    nearest = np.median((_residuals(new, patterns) @ rows.T).max(axis=1))
    return bool(within > between and nearest > between + _SETTINGS.kinship * (within - between))
