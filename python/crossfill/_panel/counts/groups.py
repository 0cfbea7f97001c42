"""Groups of like cells, and neighbours in space, over which scores are averaged."""

from typing import Any, TypeAlias

import numpy as np

from crossfill._core.checks import Array
from crossfill._native import native
from crossfill._panel.counts.settings import CountSettings

SparseCounts: TypeAlias = Any  # A SciPy CSR array of cells × genes, which stores NaN for a gap.
_JITTER = 1e-10  # Of a section's extent. It parts cells that share a place, and moves no others.


def like_groups(scores: Array, most: int, settings: CountSettings) -> Array:
    """Returns a label for each cell, by spherical k-means on its scores. No label is unused."""
    count = max(1, min(most, len(scores) // settings.group_samples))
    labels = native.cluster(points=scores, groups=count, steps=settings.cluster_steps)
    return np.unique(labels, return_inverse=True)[1]


def group_means(labels: Array, values: Array) -> Array:
    """Returns the mean of each group's values, along the first axis."""
    from scipy.sparse import csc_array

    shares = (1 / np.bincount(labels)[labels]).astype(values.dtype)
    return averages(csc_array((shares, labels, np.arange(len(labels) + 1))), values)


def averages(weights: Any, values: Array) -> Array:
    """Returns a sparse matrix of weights times values of any shape."""
    return (weights @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])


def _nearest(places: Array, count: int, threads: int) -> Array:
    """Returns each place's nearest others, of which there are none if all the places are one."""
    from scipy.spatial import KDTree

    count = min(count, len(places) - 1)
    if count < 1 or not (extent := np.ptp(places, axis=0).max()):
        return np.zeros((len(places), 0), np.int64)
    # A tree cannot split cells that share a place, and would compare every pair of them.
    points = (places - places.min(axis=0)) / extent
    points += _JITTER * np.random.default_rng(0).random(points.shape)
    tree = KDTree(points, balanced_tree=False, compact_nodes=False)
    return tree.query(points, range(2, count + 2), workers=threads)[1]


def spatial_neighbours(places: Array, sections: Array, count: int, threads: int) -> Any:
    """Returns cells × cells weights, which average each cell's nearest others in its section.

    A cell whose place has a NaN has no neighbours, and is nobody's.
    """
    from scipy.sparse import csr_array

    placed = np.flatnonzero(np.isfinite(places).all(axis=1))
    placed = placed[np.argsort(sections[placed], kind="stable")]
    neighbours = np.full((len(places), count), -1)
    for cells in np.split(placed, np.flatnonzero(np.diff(sections[placed])) + 1):
        nearest = _nearest(places[cells], count, threads)
        neighbours[cells, : nearest.shape[1]] = cells[nearest]
    lengths = np.count_nonzero(neighbours >= 0, axis=1)
    weights = np.repeat(1 / np.maximum(lengths, 1).astype(np.float32), lengths)
    starts = np.append(0, np.cumsum(lengths))
    return csr_array((weights, neighbours[neighbours >= 0], starts), (len(places), len(places)))
