"""Picks evenly spaced items and folds, which need no seed."""

from collections.abc import Iterator

import numpy as np

from crossfill._core.checks import Array

_SORTED_PER_PICK = 16  # So many items for each pick show how their sizes are spread.


def evenly(items: Array, count: int) -> Array:
    """Returns up to `count` of the items, evenly spaced from the first to the last."""
    return items[np.linspace(0, len(items) - 1, min(count, len(items))).round().astype(np.int64)]


def folds(count: int, wanted: int, most: int) -> Iterator[Array]:
    """Yields up to `most` groups of evenly spaced items, until about `wanted` have been given."""
    step = min(most, count)
    for fold in range(step):
        hidden = evenly(np.arange(fold, count, step), max(wanted, 1))
        yield hidden
        if (wanted := wanted - len(hidden)) <= 0:
            return


def evenly_by(sizes: Array, items: Array, count: int) -> Array:
    """Returns up to `count` of the items, evenly spaced in the order of their sizes."""
    items = evenly(items, _SORTED_PER_PICK * count)
    return evenly(items[np.argsort(sizes[items], kind="stable")], count)
