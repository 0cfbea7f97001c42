"""Finds the spectrum of a stored matrix, with the solver that suits it."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from crossfill._core.blas import serial_blas
from crossfill._core.errors import warn
from crossfill._core.progress import progress
from crossfill._source import complete, incomplete
from crossfill._source.canonical import settle
from crossfill._source.krylov import Solver
from crossfill._source.operator import FoundGaps, Operator
from crossfill._source.source import Spectrum
from crossfill._storage.base import Storage
from crossfill._storage.dense import Dense

_SMALL = 100_000  # Entries below which setting up the solver would dominate.


@dataclass(frozen=True)
class SolverOptions:
    seed: int = 0
    tol: float = 1e-3
    max_passes: int = 200
    is_rough: bool = False  # Whether the vectors need be no better than the source's noise allows.


def _triplets(
    storage: Storage, rank: int, spare: bool, solver_options: SolverOptions
) -> complete.SingularTriplets:
    small = not spare and storage.shape[0] * storage.shape[1] <= _SMALL
    array = storage.array if small and isinstance(storage, Dense) else None
    if array is not None and (found := complete.leading_of_small(array, rank)):
        return found
    rng = np.random.default_rng(solver_options.seed)
    with progress("Decomposing", unit="pass") as advance:
        if not (storage.totals.missing if spare else storage.looks_incomplete()):
            with suppress(FoundGaps):
                solver = Solver(
                    Operator(storage, advance),
                    solver_options.tol,
                    solver_options.max_passes,
                    rng,
                    solver_options.is_rough,
                )
                return complete.leading(solver, rank, spare)
        return incomplete.leading(storage, rank, spare, solver_options.max_passes, rng, advance)


@serial_blas
def solve(
    storage: Storage, rank: int, solver_options: SolverOptions, spare: bool = False
) -> Spectrum:
    """Returns `rank` components. With `spare`, rough ones follow, and a rank of 0 is chosen."""
    found = _triplets(storage, rank, spare, solver_options)
    if found.rank < rank:
        warn(f"the source has numerical rank {found.rank}, so rank {rank} was lowered.")
    settle(found.u, found.values, found.v)
    return Spectrum(
        bases=(found.u[:, : found.kept], found.v[:, : found.kept]),
        ranks=(found.rank, found.rank),
        values=found.values[: found.kept],
        distinct=found.distinct,
        gaps=found.gaps,
    )
