"""Defines a surface, which is an estimate of the whole target that is kept factored."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from crossfill._core import linalg
from crossfill._core.checks import UNBOUNDED, Array
from crossfill._native import native
from crossfill._storage.base import as_slice


@dataclass(frozen=True)
class Factors:
    """Holds a matrix whose entry (i, j) is left[i]·right[j]."""

    left: Array
    right: Array

    @classmethod
    def none(cls, rows: int, cols: int) -> "Factors":
        return cls(np.zeros((rows, 0)), np.zeros((cols, 0)))


@dataclass(frozen=True)
class LineTerms:
    """Holds what each row, or each column, adds to the source term's centre, slope and bend."""

    centres: Array
    slopes: Array
    bends: Array

    @classmethod
    def of(cls, table: Array) -> "LineTerms":
        """Returns views of the columns of a `table`, in which one cache miss fetches all three."""
        centres, slopes, bends = np.ascontiguousarray(table).T
        return cls(centres, slopes, bends)

    def table(self) -> Array:
        """Returns a row for each line, with its centre, slope and bend, as files hold them."""
        return np.column_stack([self.centres, self.slopes, self.bends])

    def __reduce__(self) -> tuple[Any, ...]:
        return LineTerms.of, (self.table(),)

    def __getitem__(self, lines: Array | slice) -> "LineTerms":
        return LineTerms(self.centres[lines], self.slopes[lines], self.bends[lines])


@dataclass(frozen=True)
class SourceTerm:
    """Holds the term slope·t + bend·clip(t, −1, 1) + seen_slope·clip(p, seen).

    The slope and the bend are each the row's plus the column's.

    p is the source's entry, clipped to `sane`, and t = (p − both centres) / deviation says how
    unusual it is for its row and its column.
    """

    rows: LineTerms
    cols: LineTerms
    deviation: float
    sane: tuple[float, float] = UNBOUNDED
    seen: tuple[float, float] = (0.0, 0.0)
    seen_slope: float = 0.0


@dataclass(frozen=True)
class Surface:
    """Holds an estimate as the factors' product plus the source term, clipped to the bounds."""

    shared: Factors
    own: Factors  # Of measured rows, for which they replace the shared ones.
    owner: Array  # Each row's row of own.left, or −1.
    source_term: SourceTerm | None = None
    bounds: tuple[float, float] = UNBOUNDED
    single: bool = False  # Whether float32 is precise enough to multiply the factors of a block.

    @classmethod
    def plain(cls, left: Array, right: Array) -> "Surface":
        shared = Factors(np.ascontiguousarray(left), np.ascontiguousarray(right))
        return cls(shared, Factors.none(0, len(right)), np.full(len(left), -1))

    @property
    def is_plain(self) -> bool:
        return not (len(self.own.left) or self.source_term or self.bounds != UNBOUNDED)

    def part(self, rows: Array, cols: Array) -> "Surface":
        """Returns the surface of a block."""
        i, j, term = as_slice(rows), as_slice(cols), self.source_term
        owners = self.owner[i]
        owned = owners >= 0
        return Surface(
            shared=Factors(self.shared.left[i], self.shared.right[j]),
            own=Factors(self.own.left[owners[owned]], self.own.right[j]),
            owner=np.where(owned, np.cumsum(owned) - 1, -1),
            source_term=term and replace(term, rows=term.rows[i], cols=term.cols[j]),
            bounds=self.bounds,
            single=self.single,
        )

    def with_columns_of(self, other: "Surface") -> "Surface":
        term = self.source_term
        return replace(
            self,
            shared=Factors(self.shared.left, other.shared.right),
            own=Factors(self.own.left, other.own.right),
            source_term=term and other.source_term and replace(term, cols=other.source_term.cols),
        )

    def block(self, source: Array | None, out: Array) -> Array:
        """Fills `out` with every entry and returns it, given the same block of the source."""
        if self.is_plain:
            return linalg.outer(self.shared.left, self.shared.right, out)
        native.surface_block(self, source=source, out=out)
        return out

    def entries(self, source: Array | None, rows: Array, cols: Array) -> Array:
        """Returns the entries at these positions.

        `source` is the whole matrix, or its own there.
        """
        if self.is_plain:
            return linalg.row_dots(self.shared.left, self.shared.right, rows, cols)
        return native.surface_entries(self, source=source, rows=rows, cols=cols)
