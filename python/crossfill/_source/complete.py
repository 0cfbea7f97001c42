"""Finds the leading singular triplets of a source with no missing entries."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack

from crossfill._core import linalg
from crossfill._core.checks import Array
from crossfill._core.errors import warn
from crossfill._core.machine import require_memory
from crossfill._source.canonical import TIE
from crossfill._source.krylov import ENOUGH, Eigenpairs, Solver
from crossfill._source.rank import (
    LARGEST,
    NARROW,
    SPARE,
    STRONG,
    choose_rank,
    is_noise,
    may_end_later,
)

_TAIL = 5  # Components that it takes to tell noise from a spectrum that only fades.


@dataclass(frozen=True)
class FilledGaps:
    """Describes the lines of a source whose missing entries are filled from its spectrum."""

    energies: tuple[Array, Array]  # Of each row and column once it is filled, over σ₁².
    empty: tuple[Array, Array]  # The lines that have no data.


@dataclass
class SingularTriplets:
    """Holds the leading part of a source's decomposition, u·diag(values)·vᵀ."""

    u: Array
    values: Array
    v: Array
    rank: int
    kept: int  # Past this, components are only there to settle a tie.
    distinct: bool = True
    gaps: FilledGaps | None = None


class _RankSearch:
    """Finds the rank. Lines of zeros add nothing to the spectrum, so they are not counted."""

    def __init__(self, solver: Solver, asked: int) -> None:
        self.solver, self.asked = solver, asked
        self.totals = solver.operator.storage.totals
        rows, cols = (int(np.count_nonzero(~self.totals.zero(axis))) for axis in (0, 1))
        self.shape, self.short = (rows, cols), min(rows, cols)

    def rest(self, squares: Array, single: bool = True) -> float:
        """Returns the energy past these components.

        Where subtraction would lose it in round-off, it is guessed from the last component.
        """
        total = self.totals.energies(self.solver.operator.unit)[0].sum()
        rest, count = total - squares.sum(), self.short - len(squares)
        lost = rest < (1e-5 if single else 1e-12) * total
        return max(squares[-1] * count / 3, 1e-300) if lost else rest

    def choose(self, squares: Array, rest: float) -> tuple[int, bool]:
        values = np.sqrt(np.maximum(squares[: self.short] / squares[0], 1e-60))
        # A square that lies among zeros and has no weak direction is of exactly its own rank, as
        # in the paper's Coherent model.
        is_square = (
            self.shape == (len(values), len(values)) and self.short < self.solver.operator.short
        )
        if is_square and values[-1] > STRONG * values[min(1, len(values) - 1)]:
            return len(values), True
        return choose_rank(values, rest / squares[0], self.shape)

    def strict(self, squares: Array) -> int:
        return max(self.choose(squares, self.rest(squares))[0], self.asked)

    def ends_early(self, squares: Array) -> bool:
        first = NARROW - _TAIL
        return len(squares) <= first or is_noise(squares, self.rest(squares), self.shape, first)

    def run(self) -> tuple[Eigenpairs, int, bool]:
        solver, count, start = self.solver, max(SPARE + 8, self.asked), None
        if not solver.is_exact(count) and self.asked <= NARROW < self.short:
            pairs = solver.solve(NARROW, lambda x: self.strict(x) if self.ends_early(x) else ENOUGH)
            rank, distinct = self.conclude(pairs)
            if distinct and self.ends_early(pairs.values):
                return pairs, rank, distinct
            start = pairs.vectors
        while True:
            if solver.is_exact(count):
                pairs = solver.solve(solver.operator.short)
                return pairs, *self.choose(pairs.values, 0)
            pairs = solver.solve(count, self.strict, start)
            rank, distinct = self.conclude(pairs)
            if distinct or count > LARGEST or len(pairs.values) >= self.short:
                return pairs, rank, distinct
            if not may_end_later(pairs.values, self.rest(pairs.values, pairs.single), self.short):
                return pairs, rank, distinct
            count, start = 2 * count - 8, pairs.vectors

    def conclude(self, pairs: Eigenpairs) -> tuple[int, bool]:
        rest = 0 if pairs.exhausted else self.rest(pairs.values, pairs.single)
        return self.choose(pairs.values, rest)


def leading_of_small(array: Array, rank: int) -> SingularTriplets | None:
    """Returns the triplets straight from LAPACK, for a source too small to repay the solver.

    None leaves every hard case to the solver: gaps, extreme units, a steep spectrum or a tie.
    """
    turned = array.shape[0] < array.shape[1]
    a, short = np.asarray(array.T if turned else array, np.float64), min(array.shape)
    gram = blas.dsyrk(1.0, a.T) if a.flags.c_contiguous else blas.dsyrk(1.0, a, trans=1)
    if not (rank < short and 1e-100 < gram.trace() < 1e100):
        return None
    squares, v, _, _, failed = lapack.dsyevr(gram, range="I", il=short - rank, iu=short)
    least = squares[1]  # They ascend, from the first that is not wanted.
    if failed or least < 1e-4 * squares[rank] or least * (1 - TIE) <= squares[0]:
        return None
    values, v = np.sqrt(squares[rank:0:-1]), np.ascontiguousarray(v[:, rank:0:-1])
    u = a @ (v / values)
    return (
        SingularTriplets(v, values, u, rank, rank)
        if turned
        else SingularTriplets(u, values, v, rank, rank)
    )


def leading(solver: Solver, rank: int, spare: bool) -> SingularTriplets:
    """Returns `rank` singular triplets, or fewer if the rest are round-off.

    With `spare`, rough ones follow them, and a rank of 0 is chosen from the spectrum.
    """
    operator, distinct = solver.operator, True
    size = 8.0 * (rank or SPARE) * (operator.long + 8 * operator.short)
    require_memory(size, "this decomposition", "Lower the rank.")
    if spare:
        pairs, chosen, distinct = _RankSearch(solver, rank).run()
        rank, distinct = min(rank or chosen, len(pairs.values)), distinct or rank > 0
        kept = min(max(rank, SPARE), len(pairs.values))
    else:
        pairs = solver.solve(rank)
        kept = rank = min(rank, len(pairs.values))
    reached = pairs.residuals[:rank].max() / pairs.values[rank - 1]
    if reached > solver.tol and operator.passes >= solver.max_passes:
        warn(
            f"the decomposition reached a residual of {reached:.1e}, not {solver.tol:.1e}, in "
            f"{operator.passes:.0f} passes. Raise max_passes, or accept a larger tol."
        )
    v = pairs.vectors[
        :, : kept + np.count_nonzero(pairs.values[kept:] >= pairs.values[kept - 1] * (1 - TIE))
    ]
    u, values, turn = linalg.thin_svd(operator.times(v, pairs.single))
    v = linalg.times(v, turn)
    kept = min(kept, int(np.count_nonzero(values > operator.rounding * values[0])))
    u, v = (v, u) if operator.turned else (u, v)
    return SingularTriplets(u, values * operator.unit, v, min(rank, kept), kept, distinct)
