"""Holds what one pass over a source says about each of its lines."""

from dataclasses import dataclass

import numpy as np

from crossfill._core.checks import Array


@dataclass(frozen=True)
class LineTotals:
    """Holds the totals of each line of one axis, over the entries that are not missing."""

    counts: Array
    squares: Array  # The sum of the squares.
    lows: Array
    highs: Array

    @classmethod
    def none(cls, lines: int) -> "LineTotals":
        """Returns the totals of lines that have no entries yet."""
        return cls(
            np.zeros(lines), np.zeros(lines), np.full(lines, np.inf), np.full(lines, -np.inf)
        )

    def add(self, span: slice, more: "LineTotals") -> None:
        """Adds, in place, the totals of further entries of the lines in this span."""
        self.counts[span] += more.counts
        self.squares[span] += more.squares
        np.minimum(self.lows[span], more.lows, out=self.lows[span])
        np.maximum(self.highs[span], more.highs, out=self.highs[span])


def by_axis(rows: dict[str, Array], cols: dict[str, Array]) -> tuple[LineTotals, LineTotals]:
    """Returns a kernel's totals as those of the rows and those of the columns."""
    return LineTotals(**rows), LineTotals(**cols)


@dataclass(frozen=True)
class Totals:
    """Holds the totals of the rows and of the columns, over the entries that are not missing."""

    axes: tuple[LineTotals, LineTotals]
    unit: float  # The squares are those of entry / unit.

    @property
    def low(self) -> float:
        return float(self.axes[0].lows.min())

    @property
    def high(self) -> float:
        return float(self.axes[0].highs.max())

    @property
    def peak(self) -> float:
        """Returns the largest absolute value."""
        return max(self.high, -self.low, 0.0)

    @property
    def missing(self) -> int:
        rows, cols = self.axes
        return len(rows.counts) * len(cols.counts) - int(rows.counts.sum())

    def energies(self, unit: float) -> tuple[Array, Array]:
        """Returns the sums of (entry / unit)² along each row and each column."""
        rows, cols = (lines.squares * (self.unit / unit) ** 2 for lines in self.axes)
        return rows, cols

    def present(self, axis: int) -> Array:
        """Returns how many values each line has."""
        return self.axes[axis].counts

    def ranges(self, axis: int) -> Array:
        """Returns each line's least value, and its greatest."""
        return np.array([self.axes[axis].lows, self.axes[axis].highs])

    def empty(self, axis: int) -> Array:
        """Returns a mask of the lines that have no data."""
        return self.axes[axis].counts == 0

    def constant(self, axis: int) -> Array:
        """Returns a mask of the lines that have one and the same value wherever a line crosses.

        Lines across that have no data do not count.
        """
        lines = self.axes[axis]
        across = np.count_nonzero(~self.empty(1 - axis))
        return (lines.lows == lines.highs) & (lines.counts == across)

    def zero(self, axis: int) -> Array:
        return self.constant(axis) & (self.axes[axis].highs == 0)
