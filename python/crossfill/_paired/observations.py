"""Keeps the measured entries, each once, on the grid of the measured rows and columns."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from crossfill._core import linalg
from crossfill._core.checks import Array
from crossfill._core.measured import Block, Entries, as_entries, averaged, count_measured
from crossfill._native import native
from crossfill._storage.base import Lines, as_slice


@dataclass(frozen=True)
class LinePattern:
    """Holds which observations each line has: those from starts[k] to starts[k + 1] for line k."""

    starts: Array
    members: Array  # The slot of the line that crosses it there.
    numbers: Array | None = None  # Which observation it is, unless they are already in this order.


@dataclass(frozen=True, eq=False)
class Observations:
    """Holds the measured entries, with replicates averaged, numbered in row-major order.

    A complete block stores nothing but its values.
    """

    lines: tuple[Array, Array]  # The positions of the measured rows and columns, ascending.
    values: Array  # The mean, if there are replicates.
    # Where each row's observations start, and their columns.
    gaps: tuple[Array, Array] | None = None
    weights: Array | None = None  # The total weight, over that of a typical measurement.
    # With weights: one measurement of each observation, and the weight of that one.
    singles: tuple[Array, Array] | None = None

    @classmethod
    def of(cls, target: Block | Entries) -> "Observations":
        if isinstance(target, Block) and (found := cls._of_block(target)):
            return found
        given = as_entries(target)
        means = averaged(given)
        rows, i = linalg.compact(means.rows, int(means.rows.max()) + 1)
        cols, j = linalg.compact(means.cols, int(means.cols.max()) + 1)
        starts = np.searchsorted(i, np.arange(len(rows) + 1))
        gaps = None if len(i) == len(rows) * len(cols) else (starts, j.astype(np.int32))
        if len(means.values) == len(given.values) and given.weights is None:
            return cls((rows, cols), means.values, gaps)
        each = np.ones(len(given.values)) if given.weights is None else given.weights
        first = np.unique(given.rows * (cols[-1] + 1) + given.cols, return_index=True)[1]
        typical = np.median(each)
        assert means.weights is not None
        singles = given.values[first], each[first] / typical
        return cls((rows, cols), means.values, gaps, means.weights / typical, singles)

    @classmethod
    def _of_block(cls, block: Block) -> "Observations | None":
        """Returns the observations of a block, or None if it repeats a line."""
        (rows, i), (cols, j) = (np.unique(x, return_index=True) for x in (block.rows, block.cols))
        if (len(rows), len(cols)) != block.values.shape:
            return None
        values = _crossing(block.values, i, j)
        if count_measured(block) == values.size:
            return cls((rows, cols), values.ravel())
        present = ~np.isnan(values)
        i, j = np.flatnonzero(present.any(axis=1)), np.flatnonzero(present.any(axis=0))
        found = Lines(**native.compress_present(_crossing(values, i, j), single=False))
        gaps = None if len(found.values) == len(i) * len(j) else (found.starts, found.members)
        return cls((rows[i], cols[j]), found.values, gaps)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.lines[0]), len(self.lines[1])

    def __len__(self) -> int:
        return len(self.values)

    def slots(self, span: slice = slice(None)) -> tuple[Array, Array]:
        """Returns the slots of each observation's row and column, for all or for a span."""
        first, end, _ = span.indices(len(self))
        if self.gaps is None and end - first == len(self):
            rows, cols = np.indices(self.shape)
            return rows.ravel(), cols.ravel()
        if self.gaps is None:
            return np.divmod(np.arange(first, end), self.shape[1])
        starts, members = self.gaps
        counts = np.diff(np.clip(starts, first, end))
        return np.repeat(np.arange(len(counts)), counts), members[span].astype(np.int64)

    @cached_property
    def at(self) -> tuple[Array, Array]:
        return self.slots()

    def positions(self, span: slice = slice(None)) -> tuple[Array, Array]:
        """Returns each observation's row and column in the source."""
        i, j = self.at if span == slice(None) else self.slots(span)
        return self.lines[0][i], self.lines[1][j]

    def counts(self, axis: int) -> Array:
        """Returns how many observations each measured line has."""
        if self.gaps is None:
            return np.full(self.shape[axis], self.shape[1 - axis])
        return np.bincount(self.gaps[1]) if axis else np.diff(self.gaps[0])

    def sums(self, axis: int, values: Array) -> Array:
        """Returns, for each measured line, the sum of `values` over its observations."""
        if self.gaps is None:
            return values.reshape(self.shape).sum(axis=1 - axis)
        return np.bincount(self.at[axis], values)

    def pattern(self, axis: int) -> LinePattern | None:
        """Returns each line's observations for the kernels, or None for a complete block."""
        if self.gaps is None:
            return None
        return self._by_column if axis else LinePattern(*self.gaps)

    @cached_property
    def _by_column(self) -> LinePattern:
        assert self.gaps
        index = np.int32 if len(self) < 2**31 else np.int64
        numbers = np.arange(len(self), dtype=index)
        turned = Lines(
            self.gaps[0].astype(index), self.gaps[1], numbers, self.shape[1]
        ).transposed()
        return LinePattern(turned.starts.astype(np.int64), turned.members, turned.values)

    def as_target(self) -> Block | Entries:
        """Returns the observations as a target whose positions are the slots."""
        if self.gaps is None and self.weights is None:
            return Block(self.values.reshape(self.shape), *map(np.arange, self.shape))
        return Entries(*self.slots(), self.values, self.weights)

    def within(self, rows: Array, cols: Array) -> "Observations":
        """Returns the observations in these measured rows and columns, given as ascending slots."""
        if self.gaps is None:
            numbers = (rows[:, None] * self.shape[1] + cols).ravel()
            lines = self.lines[0][rows], self.lines[1][cols]
            return self._taken(numbers, lines, None)
        chosen = np.zeros(self.shape[0], bool), np.zeros(self.shape[1], bool)
        chosen[0][rows] = chosen[1][cols] = True
        return self.where(np.repeat(chosen[0], self.counts(0)) & chosen[1][self.gaps[1]])

    def where(self, kept: Array) -> "Observations":
        """Returns the observations under a mask, without the lines that it leaves empty."""
        numbers = np.flatnonzero(kept)
        if self.gaps is None:
            i, j = np.divmod(numbers, self.shape[1])
        else:
            i, j = np.searchsorted(self.gaps[0], numbers, side="right") - 1, self.gaps[1][numbers]
        (rows, i), (cols, j) = linalg.compact(i, self.shape[0]), linalg.compact(j, self.shape[1])
        starts = np.searchsorted(i, np.arange(len(rows) + 1))
        gaps = None if len(i) == len(rows) * len(cols) else (starts, j.astype(np.int32))
        return self._taken(numbers, (self.lines[0][rows], self.lines[1][cols]), gaps)

    def _taken(
        self, numbers: Array, lines: tuple[Array, Array], gaps: tuple[Array, Array] | None
    ) -> "Observations":
        weights = None if self.weights is None else self.weights[numbers]
        singles = self.singles and (self.singles[0][numbers], self.singles[1][numbers])
        return Observations(lines, self.values[numbers], gaps, weights, singles)

    def scaled(self, factor: float) -> "Observations":
        singles = self.singles and (self.singles[0] * factor, self.singles[1])
        return replace(self, values=self.values * factor, singles=singles)

    def find(self, axis: int, positions: Array) -> tuple[Array, Array]:
        """Returns which of these positions are measured lines, and their slots."""
        lines = self.lines[axis]
        slots = np.minimum(np.searchsorted(lines, positions), len(lines) - 1)
        hits = np.flatnonzero(lines[slots] == positions)
        return hits, slots[hits]

    def grid(self, rows: Array, cols: Array) -> Array:
        """Returns the values at these slots, with NaN in the gaps. It may be a view."""
        if self.gaps is None:
            return _crossing(self.values.reshape(self.shape), rows, cols)
        return native.sparse_block(
            Lines(*self.gaps, self.values, self.shape[1]), rows, cols, absent=np.nan
        )

    def lookup(self, rows: Array, cols: Array) -> Array:
        """Returns the values at these pairs of positions, with NaN where nothing was measured."""
        out = np.full(len(rows), np.nan)
        in_row, i = self.find(0, rows)
        in_both, j = self.find(1, cols[in_row])
        if self.gaps is None:
            found = self.values[i[in_both] * self.shape[1] + j]
        else:
            found = native.sparse_lookup(
                Lines(*self.gaps, self.values, self.shape[1]), i[in_both], j, absent=np.nan
            )
        out[in_row[in_both]] = found
        return out

    def paste(self, tile: Array, rows: Array, cols: Array) -> None:
        """Writes the measured values into a tile whose lines are at these positions."""
        (down, i), (across, j) = self.find(0, rows), self.find(1, cols)
        if not (len(i) and len(j)):
            return
        where, values = _crossing_index(down, across), self.grid(i, j)
        tile[where] = (
            values if self.gaps is None else np.where(np.isnan(values), tile[where], values)
        )


def _crossing_index(rows: Array, cols: Array) -> tuple[Array | slice, ...]:
    i, j = as_slice(rows), as_slice(cols)
    return (i, j) if isinstance(i, slice) or isinstance(j, slice) else np.ix_(rows, cols)


def _crossing(matrix: Array, rows: Array, cols: Array) -> Array:
    return matrix[_crossing_index(rows, cols)]
