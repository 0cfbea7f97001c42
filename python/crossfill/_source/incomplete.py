"""Finds the leading singular triplets of a source with missing entries.

Alternating least squares, with the ridge that is optimal if each line's coefficients are drawn from
the spectrum fitted so far. So a line with little data is shrunk, whatever its rate of gaps.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from crossfill._core import linalg
from crossfill._core.checks import Array
from crossfill._core.errors import warn
from crossfill._core.machine import require_memory
from crossfill._source.complete import FilledGaps, SingularTriplets
from crossfill._source.krylov import Solver
from crossfill._source.operator import Operator, checked_unit
from crossfill._source.rank import LARGEST, SPARE, choose_rank
from crossfill._storage.base import Lines, Storage
from crossfill._storage.sparse import Sparse

_SAMPLE = 100_000  # Entries from which an error is estimated.


@dataclass
class _LowRankFit:
    u: Array
    values: Array
    v: Array
    noise: float  # A variance.
    change: float = 0.0  # Of the last sweep, over the change at which it would have stopped.

    def leading(self, rank: int) -> "_LowRankFit":
        return replace(self, u=self.u[:, :rank], values=self.values[:rank], v=self.v[:, :rank])


class _AlternatingLeastSquares:
    def __init__(
        self,
        storage: Storage,
        max_sweeps: int,
        rng: np.random.Generator,
        advance: Callable[[int], object],
    ) -> None:
        self.storage, self.max_sweeps, self.rng, self.advance = storage, max_sweeps, rng, advance
        self.held: Array | None = None
        self.least_noise = 0.0
        self.load(True)

    def load(self, single: bool) -> None:
        """Sets `whole`, the entries by row and by column, and `sides`, those being fitted."""
        self.single, self.whole = single, self.storage.present(single)
        peak = linalg.peak(self.whole[0].values)
        if single and not 1e-15 < peak < 1e15:
            return self.load(False)
        self.unit = checked_unit(peak)
        for side in self.whole:
            np.divide(side.values, self.unit, out=side.values)
        return self.hold_out(self.held)

    def hold_out(self, held: Array | None) -> None:
        self.held, self.sides = held, self.whole
        if held is not None:
            kept = np.ones(len(self.whole[0].values), bool)
            kept[held] = False
            self.sides = (by_row := self.whole[0].take(kept)), by_row.transposed()

    def start(self, rank: int, earlier: _LowRankFit | None = None) -> _LowRankFit:
        """Returns a starting fit: `earlier`, plus the leading components of its residual.

        Gaps count as zeros in that residual.
        """
        lines, (m, n) = self.sides[0], self.storage.shape
        known = earlier or _LowRankFit(np.zeros((m, 0)), np.zeros(0), np.zeros((n, 0)), 0.0)
        if earlier:
            residual, right = np.empty_like(lines.values), earlier.v * earlier.values
            owners = np.repeat(np.arange(m, dtype=np.int32), np.diff(lines.starts))
            np.subtract(
                lines.values,
                linalg.row_dots(earlier.u, right, owners, lines.members),
                out=residual,
            )
            lines = replace(lines, values=residual)
        more, found = rank - len(known.values), np.zeros((n, 0))
        if lines.values.any():
            operator = Operator(Sparse(lines))
            pairs = Solver(operator, 0.3, 3, self.rng).solve(more)
            # A large mean, cut by the gaps, is noise that hides everything else: fit it first.
            if (
                not earlier
                and len(pairs.values) > 1 < rank
                and pairs.values[0] > 6 * pairs.values[1]
            ):
                return self.start(rank, self.refine(self.start(1), 1))
            found = pairs.vectors[:, :more]
            found = operator.times(found, True) if operator.turned else found
        basis = np.hstack([known.v, found, self.rng.standard_normal((n, more - found.shape[1]))])
        energy = float(np.mean(lines.values[:: len(lines.values) // _SAMPLE + 1] ** 2, dtype=float))
        values = np.append(known.values, np.full(more, np.sqrt(energy * m * n / more)))
        return _LowRankFit(known.u, values, np.linalg.qr(basis)[0], energy / 10)

    def _solve(self, lines: Lines, basis: Array, ridges: Array) -> Array:
        dtype = np.float32 if self.single else np.float64
        x, penalties = basis.astype(dtype), ridges[None].astype(dtype)
        found = linalg.ridge_by_group(
            x, lines.starts, lines.members, lines.values, lines.weights, penalties
        )
        return found[0].astype(np.float64, copy=False)

    def _noise(self, fit: _LowRankFit) -> float:
        """Returns the noise variance.

        It comes from the held-out entries if there are any, which an excess of rank cannot flatter.
        """
        lines, rank, chosen = self.whole[0], len(fit.values), self.held
        used = 0.0
        if chosen is None:
            chosen = np.arange(0, len(lines.values), len(lines.values) // _SAMPLE + 1)
            used = min(0.5, rank * (len(fit.u) + len(fit.v) - rank) / len(lines.values))
        right = fit.v * fit.values
        fitted = linalg.row_dots(fit.u, right, lines.owners(chosen), lines.members[chosen])
        squares = (lines.values[chosen] - fitted) ** 2
        squares *= 1 if lines.weights is None else lines.weights[chosen]
        return max(float(squares.mean() / (1 - used)), self.least_noise)

    def refine(self, fit: _LowRankFit, slack: float) -> _LowRankFit:
        """Sweeps until the change is `slack` times the statistical error, or is round-off."""
        (m, n), rank = self.storage.shape, len(fit.values)
        rate = len(self.sides[0].values) / m / n
        for _ in range(self.max_sweeps):
            if self.single and fit.noise * m * n < 1e-7 * fit.values[0] ** 2:
                self.load(False)
            before, bases, values = fit.v, [fit.u, fit.v], fit.values
            for axis, length in enumerate((m, n)):
                # A component is never taken to be weaker than noise would make it, or it would
                # shrink to nothing before it had found its direction.
                strength = np.maximum(values**2, fit.noise * (m + n) / rate)
                ridges = fit.noise * length / (strength + 1e-300) + 1e-14
                coefficients = self._solve(self.sides[axis], bases[1 - axis], ridges)
                bases[axis], values, turn = linalg.thin_svd(coefficients)
            fit = _LowRankFit(linalg.times(bases[0], turn), values, bases[1], 0.0)
            fit.noise = self._noise(fit)
            moved = np.linalg.norm((fit.v - before @ (before.T @ fit.v)) * values)
            enough = slack * np.sqrt(fit.noise * rank * n / rate) + 1e-12 * values[0]
            fit.change = float(moved / enough)
            self.advance(1)
            if fit.change <= 1 and not (self.single and fit.noise * m * n < 1e-7 * values[0] ** 2):
                break
        return fit

    def useful_rank(self, fit: _LowRankFit, held: Array) -> int:
        """Returns the least rank whose held-out error is within two standard errors of the best."""
        lines = self.whole[0]
        parts = (fit.u[lines.owners(held)] * fit.values) * fit.v[lines.members[held]]
        squares = (np.cumsum(parts, axis=1) - lines.values[held, None]) ** 2
        excess = squares - squares[:, [squares.mean(axis=0).argmin()]]
        slack = 2 * excess.std(axis=0) / np.sqrt(len(held)) + 1e-22
        return int(np.argmax(excess.mean(axis=0) <= slack)) + 1

    def search(self) -> tuple[_LowRankFit, int, bool]:
        """Returns a fit, its rank and whether that is distinct.

        It doubles the fit's size until the components reach the noise.
        """
        count, (m, n) = len(self.whole[0].values), self.storage.shape
        most = int(np.clip(count / (m + n) / 1.2, 1, min(m, n, LARGEST)))
        if most == 1:
            return self.refine(self.start(1), 0.5), 1, False
        held = np.sort(self.rng.choice(count, min(count // 10 + 1, _SAMPLE), replace=False))
        self.hold_out(held)
        size, fit, rate = min(8, most), None, count / m / n
        while True:
            fit = self.refine(self.start(size, fit), 0.5)
            rank, values = self.useful_rank(fit, held), fit.values
            edge = np.sqrt(fit.noise / rate) * (np.sqrt(m) + np.sqrt(n)) + 1e-9 * values[0]
            distinct = rank < size and values[rank] < min(1.3 * edge, values[rank - 1] / 1.5)
            # One strong component is only the mean, unless what follows is flat, as noise is.
            distinct = distinct and (rank > 1 or values[-1] > 0.75 * values[1] or fit.noise < 1e-6)
            is_flat = rank >= size - 1 and values[-1] > 0.7 * values[size // 2]
            if distinct or size == most or (size >= SPARE and not is_flat):
                break
            size = min(2 * size, most)
        if not distinct:  # As for a complete source, the rest are kept as spares.
            rank = max(rank, choose_rank(values, fit.noise * m * n / rate, (m, n))[0])
            self.least_noise = fit.noise
        # A spurious component can make up for the error that it causes in the others.
        while distinct and rank < len(fit.values):
            fit = self.refine(fit.leading(rank), 0.5)
            rank = self.useful_rank(fit, held)
        self.hold_out(None)
        return fit, rank, bool(distinct)


def leading(
    storage: Storage,
    rank: int,
    spare: bool,
    max_sweeps: int,
    rng: np.random.Generator,
    advance: Callable[[int], object],
) -> SingularTriplets:
    """Returns triplets as `complete.leading` does, but holds out entries to choose the rank."""
    require_memory(40.0 * (rank or 8) * sum(storage.shape), "this decomposition", "Lower the rank.")
    solver = _AlternatingLeastSquares(storage, max_sweeps, rng, advance)
    fit, chosen, distinct = solver.search() if spare else (None, 0, True)
    rank, distinct = rank or chosen, distinct or rank > 0
    if fit is None or len(fit.values) < rank:
        fit = solver.start(rank, fit)
    fit = solver.refine(fit, 0.2)
    (m, n), count = storage.shape, len(solver.whole[0].values)
    if fit.change > 1:
        warn(
            f"the decomposition did not converge in {max_sweeps} passes: its last change was "
            f"{fit.change:.2g} times the tolerance. Raise max_passes, or lower the rank."
        )
    fit = fit.leading(kept := int((fit.values > 1e-9 * fit.values[0]).sum()))
    rank = min(rank, kept)
    counts = [np.diff(side.starts) for side in solver.whole]
    if count < rank * (sum(map(np.count_nonzero, counts)) - rank):
        warn(f"the source's {count:,} values are too few to determine {rank} components.")

    seen = (counts[0] > 0, counts[1] > 0)
    leftovers = [np.full(size, fit.noise * across) for size, across in ((m, n), (n, m))]
    u, values, v, gaps = with_average_lines(fit.u, fit.values, fit.v, seen, leftovers)
    return SingularTriplets(u, values * solver.unit, v, rank, kept, distinct, gaps)


def with_average_lines(
    u: Array, values: Array, v: Array, seen: tuple[Array, Array], leftovers: list[Array]
) -> tuple[Array, Array, Array, FilledGaps]:
    """Gives each line that was not seen the average line's features, and all their variance.

    `leftovers` are the lines' sums of squares past these components.
    """
    factors = [u * values, v * values]
    for factor, present, leftover in zip(factors, seen, leftovers, strict=True):
        if not present.all():
            leftover[~present] += factor[present].var(axis=0).sum()
            factor[~present] = factor[present].mean(axis=0)
    (u, a, left), (v, b, right) = map(linalg.thin_svd, factors)
    left, values, right = np.linalg.svd((left * a).T / values @ (right * b))
    u, v = linalg.times(u, left), linalg.outer(v, right)
    by_row, by_col = (
        (linalg.mapped_norms(basis, np.diag(values)) + leftover) / values[0] ** 2
        for basis, leftover in zip((u, v), leftovers, strict=True)
    )
    empty = np.flatnonzero(~seen[0]), np.flatnonzero(~seen[1])
    return u, values, v, FilledGaps((by_row, by_col), empty)
