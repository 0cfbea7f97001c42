"""From a source to its features."""

from contextlib import suppress
from typing import Any

import numpy as np

from crossfill import _checks
from crossfill._errors import warn
from crossfill._inputs.source import read_source
from crossfill._progress import progress
from crossfill._runtime import serial_blas
from crossfill._spectral import complete, incomplete
from crossfill._spectral.canonical import settle
from crossfill._spectral.decomposition import Decomposition
from crossfill._spectral.krylov import Solver
from crossfill._spectral.operator import FoundGaps, Operator
from crossfill._storage.dense import Dense

TOL, MAX_PASSES = 1e-3, 200


class Pending:
    """A checked request, so that callers can check their own arguments before the costly step."""

    def __init__(
        self, source: Any, rank: int | str, *, seed: int, merge_repeats: str | None
    ) -> None:
        self.seed = _checks.seed(seed)
        self.done = source if isinstance(source, Decomposition) else None
        if self.done:
            self.shape, self.labels, most = source.shape, source._labels, max(source.shape)
        else:
            self.storage, self.labels = read_source(source, merge_repeats)
            self.shape, most = self.storage.shape, min(self.storage.shape)
        self.rank = 0
        if isinstance(rank, str):
            _checks.choice(rank, "rank, if not a number,", ["auto"])
        else:
            self.rank = _checks.integer(rank, "rank", 1, most, ", as the source's shape allows")

    def _triplets(self, tol: float, max_passes: int) -> complete.Triplets:
        small = self.rank and self.shape[0] * self.shape[1] <= 100_000
        array = self.storage.array if small and isinstance(self.storage, Dense) else None
        if array is not None and (found := complete.leading_of_small(array, self.rank)):
            return found
        rng = np.random.default_rng(self.seed)
        with progress("Decomposing", unit="pass") as advance:
            if not self.storage.looks_incomplete():
                with suppress(FoundGaps):
                    solver = Solver(Operator(self.storage, advance), tol, max_passes, rng)
                    return complete.leading(solver, self.rank)
            return incomplete.leading(
                self.storage, self.labels, self.rank, max_passes, rng, advance
            )

    def decompose(self, tol: float = TOL, max_passes: int = MAX_PASSES) -> Decomposition:
        if self.done:
            return self.done._truncated(self.rank) if self.rank else self.done
        return self._solve(tol, max_passes)

    @serial_blas
    def _solve(self, tol: float, max_passes: int) -> Decomposition:
        found = self._triplets(tol, max_passes)
        if found.rank < self.rank:
            warn(f"the source has numerical rank {found.rank}, so rank {self.rank} was lowered.")
        settle(found.u, found.values, found.v)
        return Decomposition(
            (found.u[:, : found.kept], found.v[:, : found.kept]),
            (found.rank, found.rank),
            found.values[: found.kept],
            self.labels,
            self.storage,
            found.distinct,
            found.energies,
            found.empty,
        )


def decompose(
    source: Any,
    rank: int | str = "auto",
    *,
    seed: int = 0,
    tol: float = TOL,
    max_passes: int = MAX_PASSES,
    merge_repeats: str | None = None,
) -> Decomposition:
    """The source's leading singular vectors: P ≈ U diag(σ) Vᵀ.

    `rank="auto"` is where the spectrum meets the noise. A small or thin source is decomposed
    exactly. Any other is read up to `max_passes` times, until each residual ‖PᵀPv − σ²v‖ is below
    `tol` times the least σ²; one with missing entries, until the fit moves by much less than its
    own noise. Repeated labels are refused unless `merge_repeats` is "mean" or "sum".
    """
    tol, max_passes = _checks.real(tol, "tol", 0, 1), _checks.integer(max_passes, "max_passes", 1)
    return Pending(source, rank, seed=seed, merge_repeats=merge_repeats).decompose(tol, max_passes)
