"""An estimate of the whole target, kept factored."""

from dataclasses import dataclass, field

import numpy as np

from crossfill import _linalg
from crossfill._checks import Array
from crossfill._native import native
from crossfill._storage.base import as_slice


@dataclass
class Term:
    """left[i]·right[j]; or left[owner[i]]·right[j], where most rows share a first row of zeros."""

    left: Array
    right: Array
    owner: Array | None = None

    def entries(self, rows: Array, cols: Array) -> Array:
        if self.owner is None:
            return _linalg.row_dots(self.left, self.right, rows, cols)
        out, owners = np.zeros(len(rows)), self.owner.take(rows)
        at = np.flatnonzero(owners != 0)
        out[at] = _linalg.row_dots(self.left, self.right, owners[at], cols[at])
        return out


@dataclass
class SourceTerm:
    """(row's slope + column's slope)·t + bend·clip(t, −1, 1).

    t = (P[i, j] − row's centre − column's centre) / deviation is how unusual the source's entry is.
    """

    rows: Array  # (centre, slope) for each.
    cols: Array
    deviation: float
    bend: float

    def add_to(self, out: Array, source: Array) -> None:
        if out.size:
            native.add_source_term(source, self.rows, self.cols, self.deviation, self.bend, out)


@dataclass
class Surface:
    terms: list[Term] = field(default_factory=list)
    source_term: SourceTerm | None = None

    def factor(self, axis: int, lines: Array) -> Array:
        """The terms' factors for these rows, or columns, side by side."""
        at = as_slice(lines)
        pieces = [
            term.right[at] if axis else term.left[at if term.owner is None else term.owner[lines]]
            for term in self.terms
        ]
        return np.hstack(pieces) if pieces[1:] else pieces[0]

    def entries(self, rows: Array, cols: Array, source: Array | None) -> Array:
        out = self.terms[0].entries(rows, cols)
        for other in self.terms[1:]:
            out += other.entries(rows, cols)
        if (term := self.source_term) and source is not None:
            # The entries are one row of a block, whose columns carry both sides' numbers.
            both = term.rows.take(rows, axis=0) + term.cols.take(cols, axis=0)
            SourceTerm(np.zeros((1, 2)), both, term.deviation, term.bend).add_to(
                out[None], source[None]
            )
        return out
