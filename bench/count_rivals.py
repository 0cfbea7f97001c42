"""What a careful analyst would try on raw counts, and how predictions of counts are scored.

Matrices are dense float32, as cells × genes.
"""

from collections.abc import Iterator

import numpy as np
from numpy import ndarray as Array

from panels import pearson, ridge, z_scores

PENALTIES, NEIGHBOURS, NEIGHBOUR_AXES = (0.3, 1, 3, 10), (15, 50), 20


def at_median_depth(counts: Array, totals: Array) -> Array:
    return counts * (np.median(totals) / totals.clip(1)).astype(np.float32)[:, None]


def scores(predicted: Array, truth: Array, panel: Array) -> Array:
    """Two rows, with each gene's r across cells: of its log counts, and beyond depth.

    Levels cannot be known across platforms, so each gene's predictions first get its true mean.
    Beyond depth, both sides are normalised, and lose a parabola in the log of the true total.
    """
    predicted = predicted.clip(0).astype(float)
    predicted *= truth.mean(axis=0) / predicted.mean(axis=0).clip(1e-12)
    measured = panel.sum(axis=1)
    depths = np.log1p(measured + truth.sum(axis=1), dtype=float)
    parabola = np.column_stack([depths**power for power in range(3)])

    def beyond_depth(counts: Array) -> Array:
        logs = np.log1p(at_median_depth(counts, measured + counts.sum(axis=1)))
        return logs - parabola @ np.linalg.lstsq(parabola, logs, rcond=None)[0]

    return np.array([pearson(way(predicted), way(truth)) for way in (np.log1p, beyond_depth)])


def _regressions(known: Array, wanted: Array, given: Array) -> Iterator[Array]:
    means = wanted.mean(axis=0)
    for penalty in PENALTIES:
        yield means + given @ ridge(known, wanted - means, penalty).astype(np.float32)


def _neighbours(known: Array, wanted: Array, given: Array) -> Iterator[Array]:
    """By cosine, along the reference's leading axes."""
    from scipy.sparse import csr_array

    axes = np.linalg.svd(known, full_matrices=False)[2][:NEIGHBOUR_AXES].T
    points = known @ axes
    closeness = given @ axes @ (points / (np.linalg.norm(points, axis=1)[:, None] + 1e-9)).T
    for count in NEIGHBOURS:
        nearest = np.argpartition(closeness, -count, axis=1)[:, -count:].ravel()
        cells = np.repeat(np.arange(len(given)), count)
        yield (
            csr_array((np.ones(len(cells), np.float32), (cells, nearest)), closeness.shape) @ wanted
        )


def rivals(known: Array, wanted: Array, totals: Array, given: Array) -> Iterator[tuple[str, Array]]:
    """From the reference's panel, its scored genes, its cells' totals, and the target's panel."""
    depths = given.sum(axis=1, keepdims=True)
    yield "depth", depths * wanted.mean(axis=0)

    ours, theirs = (z_scores(np.log1p(x)) for x in (known, given))
    for found in _regressions(ours, np.log1p(wanted), theirs):
        yield "ridge", np.expm1(found)
    for found in _neighbours(ours, wanted, theirs):
        yield "neighbours", found

    ours, theirs = (z_scores(np.log1p(at_median_depth(x, x.sum(axis=1)))) for x in (known, given))
    for name, way in (("ridge", _regressions), ("neighbours", _neighbours)):
        for found in way(ours, at_median_depth(wanted, totals), theirs):
            yield f"normalised {name}", found * depths
