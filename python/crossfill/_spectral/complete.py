"""The leading singular triplets of a source with no missing entries."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack

from crossfill import _linalg
from crossfill._checks import Array
from crossfill._errors import warn
from crossfill._machine import require_memory
from crossfill._spectral.canonical import TIE
from crossfill._spectral.krylov import Pairs, Solver
from crossfill._spectral.rank import LARGEST, SPARE, choose_rank, may_end_later


@dataclass
class Triplets:
    u: Array
    values: Array
    v: Array
    rank: int
    kept: int  # Past this, components are only there to settle a tie.
    distinct: bool = True
    energies: tuple[Array, Array] | None = None  # Of each row and column, over values[0]².
    empty: tuple[Array, Array] | None = None  # Lines with no data, if the source has gaps.


class _RankSearch:
    def __init__(self, solver: Solver) -> None:
        self.solver = solver
        self.energies: tuple[Array, Array] | None = None

    def total(self) -> float:
        if self.energies is None:  # Only after the first pass is the unit known.
            operator = self.solver.operator
            self.energies = operator.storage.energies(1 / operator.unit)
        return float(self.energies[0].sum())

    def rest(self, squares: Array, single: bool = True) -> float:
        """The energy past these components; a guess from the last, where subtraction loses it."""
        rest, count = self.total() - squares.sum(), self.solver.operator.short - len(squares)
        lost = rest < (1e-5 if single else 1e-12) * self.total()
        return max(squares[-1] * count / 3, 1e-300) if lost else rest

    def choose(self, squares: Array, rest: float) -> tuple[int, bool]:
        operator = self.solver.operator
        values = np.sqrt(np.maximum(squares / squares[0], 1e-60))
        return choose_rank(values, rest / squares[0], (operator.short, operator.long))

    def run(self) -> tuple[Pairs, int, bool]:
        solver, count, start = self.solver, SPARE + 8, None
        while True:
            if solver.is_exact(count):
                pairs = solver.solve(solver.operator.short)
                return pairs, *self.choose(pairs.values, 0)
            pairs = solver.solve(
                count, lambda squares: self.choose(squares, self.rest(squares))[0], start
            )
            rest = 0 if pairs.exhausted else self.rest(pairs.values, pairs.single)
            rank, distinct = self.choose(pairs.values, rest)
            if (
                distinct
                or count > LARGEST
                or not may_end_later(pairs.values, rest, solver.operator.short)
            ):
                return pairs, rank, distinct
            count, start = 2 * count - 8, pairs.vectors


def leading_of_small(array: Array, rank: int) -> Triplets | None:
    """Straight from LAPACK, for a source so small that setting up the solver would dominate.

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
    return Triplets(v, values, u, rank, rank) if turned else Triplets(u, values, v, rank, rank)


def leading(solver: Solver, rank: int) -> Triplets:
    """`rank` triplets, fewer if the rest are round-off; 0 chooses, and keeps some spare."""
    operator, search, distinct = solver.operator, _RankSearch(solver), True
    size = 8.0 * (rank or SPARE) * (operator.long + 8 * operator.short)
    require_memory(size, "this decomposition", "Lower the rank.")
    if rank:
        pairs = solver.solve(rank)
        kept = rank = min(rank, len(pairs.values))
    else:
        pairs, rank, distinct = search.run()
        kept = min(max(rank, SPARE), len(pairs.values))
    reached = pairs.residuals[:rank].max() / pairs.values[rank - 1]
    if reached > solver.tol and operator.passes >= solver.max_passes:
        warn(
            f"the decomposition reached a residual of {reached:.1e}, not {solver.tol:.1e}, in "
            f"{operator.passes} passes. Raise max_passes, or accept a larger tol."
        )
    v = pairs.vectors[
        :, : kept + np.count_nonzero(pairs.values[kept:] >= pairs.values[kept - 1] * (1 - TIE))
    ]
    u, values, turn = _linalg.thin_svd(operator.times(v, pairs.single))
    v = _linalg.times(v, turn)
    kept = min(kept, int(np.count_nonzero(values > operator.rounding * values[0])))
    energies = search.energies
    energies = energies and (energies[0] / values[0] ** 2, energies[1] / values[0] ** 2)
    u, v = (v, u) if operator.turned else (u, v)
    return Triplets(u, values * operator.unit, v, min(rank, kept), kept, distinct, energies)
