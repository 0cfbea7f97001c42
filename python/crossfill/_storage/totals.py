"""What one pass over a source says about each of its lines."""

from dataclasses import dataclass

import numpy as np

from crossfill._core.checks import Array

# The rows of a table of totals, which has a column for each line.
COUNT, SQUARES, LOW, HIGH = range(4)


def no_totals(lines: int) -> Array:
    return np.tile([[0.0], [0.0], [np.inf], [-np.inf]], lines)


def merge(table: Array, more: Array) -> None:
    """Adds to a table, in place, the totals of further entries of the same lines."""
    table[[COUNT, SQUARES]] += more[[COUNT, SQUARES]]
    np.minimum(table[LOW], more[LOW], out=table[LOW])
    np.maximum(table[HIGH], more[HIGH], out=table[HIGH])


@dataclass(frozen=True)
class Totals:
    """For the rows and for the columns, over the entries that are not missing."""

    tables: tuple[Array, Array]
    unit: float  # The squares are those of entry / unit.

    @property
    def low(self) -> float:
        return float(self.tables[0][LOW].min())

    @property
    def high(self) -> float:
        return float(self.tables[0][HIGH].max())

    @property
    def peak(self) -> float:
        """The largest absolute value."""
        return max(self.high, -self.low, 0.0)

    @property
    def missing(self) -> int:
        rows, cols = self.tables
        return rows.shape[1] * cols.shape[1] - int(rows[COUNT].sum())

    def energies(self, unit: float) -> tuple[Array, Array]:
        """The sums of (entry / unit)² along each row and each column."""
        rows, cols = (table[SQUARES] * (self.unit / unit) ** 2 for table in self.tables)
        return rows, cols

    def present(self, axis: int) -> Array:
        """How many values each line has."""
        return self.tables[axis][COUNT]

    def ranges(self, axis: int) -> Array:
        """Each line's least value, and its greatest."""
        return self.tables[axis][[LOW, HIGH]]

    def empty(self, axis: int) -> Array:
        """A mask of the lines that have no data."""
        return self.tables[axis][COUNT] == 0

    def constant(self, axis: int) -> Array:
        """A mask of the lines that have one value in every line across that has data."""
        table = self.tables[axis]
        across = np.count_nonzero(~self.empty(1 - axis))
        return (table[LOW] == table[HIGH]) & (table[COUNT] == across)

    def zero(self, axis: int) -> Array:
        return self.constant(axis) & (self.tables[axis][HIGH] == 0)
