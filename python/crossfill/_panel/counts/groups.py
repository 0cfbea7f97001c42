"""Samples of counts as the kernels take them, and averages over groups of samples."""

from typing import Any, TypeAlias

import numpy as np

from crossfill._core.checks import Array
from crossfill._native import native
from crossfill._panel.counts.settings import SETTINGS
from crossfill._storage.base import Lines

Cells: TypeAlias = Any  # A SciPy CSR array of samples × genes, which stores NaN for a gap.


def for_kernel(cells: Cells) -> Lines:
    return Lines.of(cells)


def like_groups(scores: Array, most: int) -> Array:
    """A label for each sample, shared by those whose scores point the same way. None is unused."""
    count = max(1, min(most, len(scores) // SETTINGS.group_samples))
    labels = native.cluster(scores, count, SETTINGS.cluster_steps)
    return np.unique(labels, return_inverse=True)[1]


def group_means(labels: Array, values: Array) -> Array:
    """Along the first axis."""
    from scipy.sparse import csc_array

    shares = (1 / np.bincount(labels)[labels]).astype(values.dtype)
    return averages(csc_array((shares, labels, np.arange(len(labels) + 1))), values)


def averages(weights: Any, values: Array) -> Array:
    """A sparse matrix of weights times values of any shape."""
    return (weights @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])


def spatial_neighbours(places: Array, threads: int) -> Any:
    """Samples × samples, with weights that average each one's nearest others.

    A sample whose place has a NaN has no neighbours, and is nobody's.
    """
    from scipy.sparse import csr_array
    from scipy.spatial import KDTree

    placed = np.flatnonzero(np.isfinite(places).all(axis=1))
    count, shape = min(SETTINGS.neighbours, len(placed) - 1), (len(places), len(places))
    if count < 1 or not (extent := np.ptp(places[placed], axis=0).max()):
        return csr_array(shape, dtype=np.float32)
    # A tree cannot split samples that share a place, and would compare every pair of them.
    points = (places[placed] - places[placed].min(axis=0)) / extent
    points += 1e-10 * np.random.default_rng(0).random(points.shape)
    tree = KDTree(points, balanced_tree=False, compact_nodes=False)
    nearest = tree.query(points, range(2, count + 2), workers=threads)[1]
    lengths = np.zeros(len(places) + 1, np.int64)
    lengths[placed + 1] = count
    weights = np.full(nearest.size, 1 / count, np.float32)
    return csr_array((weights, placed[nearest.ravel()], np.cumsum(lengths)), shape)
