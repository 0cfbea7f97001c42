"""The measured cells, and ways to hold some of them out."""

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from crossfill import _linalg
from crossfill._checks import Array
from crossfill._inputs.containers import Entries, averaged
from crossfill._spectral.decomposition import Decomposition

FOLDS = 5
MOST_CELLS = 50_000  # Enough to tune on; the final fit uses every cell.


class Region(IntEnum):
    """Where an entry lies: 1 if its row was not measured, plus 2 if its column was not."""

    GAPS = 0
    NEW_ROWS = 1
    NEW_COLS = 2
    BOTH = 3


@dataclass
class Cells:
    """Distinct measured entries in row-major order. `at` indexes the measured rows and columns."""

    at: tuple[Array, Array]
    values: Array
    weights: Array
    source: Array

    def take(self, chosen: Array) -> "Cells":
        i, j = self.at
        return Cells(
            (i[chosen], j[chosen]), self.values[chosen], self.weights[chosen], self.source[chosen]
        )


@dataclass
class Split:
    region: Region
    train: Array  # Indices of cells.
    test: Array


@dataclass
class Sample:
    """A target's cells, in units that keep squares in range."""

    positions: tuple[Array, Array]  # The measured rows and columns.
    cells: Cells
    unit: float
    target: Entries  # As given, replicates apart.
    distinct: int

    @classmethod
    def of(cls, parts: Decomposition, target: Entries) -> "Sample":
        means = averaged(target)
        rows, i = _linalg.compact(means.rows, parts.shape[0])
        cols, j = _linalg.compact(means.cols, parts.shape[1])
        unit = _linalg.power_of_two(_linalg.peak(means.values))
        weights = np.ones(len(i)) if means.weights is None else means.weights
        source = np.zeros(len(i))
        if parts._source is not None:
            source = parts._source_entries(means.rows, means.cols) / parts._profile.unit
        cells = Cells((i, j), means.values / unit, weights / np.median(weights), source)
        return cls((rows, cols), cells, unit, target, len(i))

    def thinned(self, parts: Decomposition) -> tuple["Sample", list[Split]]:
        """At most about MOST_CELLS of the cells, as whole rows and columns, and their splits."""
        ranks = [self._ranks(parts, axis) for axis in (0, 1)]
        strides, size = [1, 1], float(len(self.cells.values))
        while size / strides[0] / strides[1] > MOST_CELLS:
            longer = int(len(ranks[1]) / strides[1] > len(ranks[0]) / strides[0])
            if len(ranks[longer]) / strides[longer] < 8 * parts.rank:
                break
            strides[longer] += 1
        (a, skip_a), (b, skip_b) = (
            np.divmod(rank[at], stride)
            for rank, at, stride in zip(ranks, self.cells.at, strides, strict=True)
        )
        kept = (skip_a == 0) & (skip_b == 0)
        if kept.sum() < MOST_CELLS / 20:  # A pattern that thinning by lines destroys.
            kept = np.arange(len(a)) % (strides[0] * strides[1]) == 0
        return replace(self, cells=self.cells.take(kept)), _splits(a[kept] % FOLDS, b[kept] % FOLDS)

    def _ranks(self, parts: Decomposition, axis: int) -> Array:
        """Lines in order of how much they vary.

        Dealt out in turn, they give each fold its share of the outliers, and folds that do not
        depend on the order in which the lines came.
        """
        at, side, positions = self.cells.at[axis], parts._profile.sides[axis], self.positions[axis]
        key = side.spread[positions] + 1e-3 * np.abs(side.means[positions])
        for values in (self.cells.values, self.cells.source):
            squares = (values - values.mean()) ** 2
            if squares.mean() > 1e-24:
                key = key + np.bincount(at, squares) / np.bincount(at) / squares.mean()
        return np.argsort(np.argsort(key, kind="stable"))


def _splits(row_fold: Array, col_fold: Array) -> list[Split]:
    # Few cells are all tested with their row and column both held out; of many, a share is enough.
    shifts = range(FOLDS if len(row_fold) < 3000 else 1)
    masks = []
    for k in range(FOLDS):
        rows, cols = row_fold == k, col_fold == k
        masks += [(Region.NEW_ROWS, ~rows, rows), (Region.NEW_COLS, ~cols, cols)]
        for shift in shifts:
            cols = col_fold == (k + shift) % FOLDS
            masks.append((Region.BOTH, ~rows & ~cols, rows & cols))
    for shift in shifts:
        gaps = (row_fold + col_fold) % FOLDS == shift
        masks.append((Region.GAPS, ~gaps, gaps))
    return [
        Split(region, np.flatnonzero(train), np.flatnonzero(test))
        for region, train, test in masks
        if train.any() and test.any()
    ]
