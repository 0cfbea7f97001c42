"""An estimate of the whole target, kept factored."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from crossfill import _linalg
from crossfill._checks import Array


@dataclass
class Term:
    """left[i]·right[j]; or left[owner[i]]·right[j], where most rows share one row of zeros."""

    left: Array
    right: Array
    owner: Array | None = None

    def rows(self, rows: Array) -> Array:
        return rows if self.owner is None else self.owner[rows]


@dataclass
class SourceTerm:
    """(slopes[0][i] + slopes[1][j])·t + bend·clip(t, −1, 1).

    t = (P[i, j] − centres[0][i] − centres[1][j]) / deviation is how unusual the source's entry is.
    """

    centres: tuple[Array, Array]
    deviation: float
    slopes: tuple[Array, Array]
    bend: float = 0.0

    def standardise(self, source: Array, rows: Array, cols: Array) -> Array:
        t = source - self.centres[0][rows]
        t -= self.centres[1][cols]
        t /= self.deviation
        return t

    def add_to(self, out: Array, source: Array, rows: Array, cols: Array) -> None:
        t = self.standardise(source, rows, cols)
        out += (self.slopes[0][rows] + self.slopes[1][cols]) * t
        out += self.bend * np.clip(t, -1, 1, out=t)


@dataclass
class Surface:
    terms: list[Term] = field(default_factory=list)
    source_term: SourceTerm | None = None

    def block_maker(self, cols: Array) -> Callable[[Array, Array | None, Array], None]:
        """Returns fill(rows, the source's block, out) for these columns."""
        right = np.hstack([term.right[cols] for term in self.terms])

        def fill(rows: Array, source: Array | None, out: Array) -> None:
            pieces = [term.left[term.rows(rows)] for term in self.terms]
            _linalg.outer(np.hstack(pieces) if pieces[1:] else pieces[0], right, out)
            if self.source_term and source is not None:
                step = max(1, 2**14 // max(1, len(cols)))
                for at in range(0, len(rows), step):
                    part = slice(at, at + step)
                    self.source_term.add_to(out[part], source[part], rows[part, None], cols)

        return fill

    def entries(self, rows: Array, cols: Array, source: Array | None) -> Array:
        out, *others = (_linalg.row_dots(t.left, t.right, t.rows(rows), cols) for t in self.terms)
        for other in others:
            out += other
        if self.source_term and source is not None:
            self.source_term.add_to(out, source, rows, cols)
        return out
