"""Finds the leading eigenpairs of AᵀA by block Lanczos, which reads A once in each iteration.

Squaring A loses whatever lies below round-off of the largest eigenvalue. So the solver works in
stages: it locks the pairs that it has resolved, and looks again in what is orthogonal to them.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from crossfill._core import linalg
from crossfill._core.checks import Array
from crossfill._source.operator import Operator

LOOSE = 0.1  # The residual allowed in pairs that are only wanted roughly.
ENOUGH = -1  # Stops the iteration as it stands.
_NARROW = 16  # A pass of half this width costs two thirds as much.
_MOST_GAIN, _MOST_BLIND = 4.0, 6  # What a narrow step does to a residual, and how many go unseen.
_QUICKENING = 1.25  # Lanczos speeds up, so the next steps gain this much more than the last did.
_SAMPLE_TOL, _SAMPLE_PASSES = 0.3, 4  # A sample's own error is larger than these leave.
# The vectors that are returned are one iteration better than their residuals say, so they are
# within the noise's own effect even if those are this many times as large.
_NOISE_MULTIPLE = 4.0
_LOST_SHARE = 1e-5  # Of a source's energy. Less than this may be round-off, and not noise.
_TINY = 1e-300
_EXACT = 1e-8
_ROUNDING = {True: 5e-7, False: 2e-15}  # Of one pass, by whether it is in single precision.


@dataclass
class Eigenpairs:
    """Holds some leading eigenvalues and eigenvectors of AᵀA."""

    values: Array  # Eigenvalues, descending.
    vectors: Array
    residuals: Array  # ‖AᵀAv − θv‖
    single: bool = False
    least: float = 0.0  # The least eigenvalue met on the way.
    exhausted: bool = False  # Whether all further eigenvalues are round-off.


def _orthonormal(block: Array, against: Array, rng: np.random.Generator) -> Array:
    """Returns an orthonormal basis of the block, orthogonal to `against`.

    Random vectors make up any lost rank.
    """
    for _ in range(6):
        values, vectors = np.linalg.eigh(linalg.inner(block, block))
        lost = values <= 1e-13 * values[-1]
        block = linalg.times(block, vectors / np.sqrt(np.where(lost, 1, values)))
        if lost.any():
            block[:, lost] = rng.standard_normal((len(block), lost.sum())) / np.sqrt(len(block))
        overlap = linalg.inner(against, block)
        block -= linalg.times(against, overlap)
        if values[0] > 1e-4 * values[-1] and linalg.peak(overlap) < 1e-8:
            break
    return block


class Solver:
    """Iterates until each wanted residual is below `tol` times the least wanted eigenvalue.

    A rough solver also accepts a residual that the source's own noise would cause, and starts from
    a sample of its lines. That often leaves one pass to make.
    """

    def __init__(
        self,
        operator: Operator,
        tol: float,
        max_passes: int,
        rng: np.random.Generator,
        is_rough: bool = False,
    ) -> None:
        self.operator, self.tol, self.max_passes, self.rng = operator, tol, max_passes, rng
        self.is_rough, self.is_warm = is_rough, False

    def is_exact(self, count: int) -> bool:
        """Says whether forming all of AᵀA is cheaper than iterating."""
        n = self.operator.short
        return n <= max(8 * _block_size(count), 128) or self.operator.long * n**2 < 1e8

    def solve(
        self, count: int, strict: Callable[[Array], int] | None = None, start: Array | None = None
    ) -> Eigenpairs:
        """Returns `count` eigenpairs, or all that are not round-off; all of them if `is_exact`.

        `strict` says, from the eigenvalues so far, how many must meet the tolerance; or ENOUGH.
        """
        n = self.operator.short
        if self.is_exact(count):
            return self._by_deflation(np.eye(n), count, strict, False)
        block = self.rng.standard_normal((n, _block_size(count)))
        if start is None and self.is_rough and (sample := self.operator.sampled()):
            start = Solver(sample, _SAMPLE_TOL, _SAMPLE_PASSES, self.rng).solve(count).vectors
            start = start[:, : block.shape[1]]
            self.is_warm = start.shape == block.shape
        if start is not None:
            block[:, : start.shape[1]] = start
        return self._by_deflation(block, count, strict, self.tol > 10 * _ROUNDING[True])

    def _by_deflation(
        self, start: Array, count: int, strict: Callable[[Array], int] | None, single: bool
    ) -> Eigenpairs:
        n, exact = len(start), len(start) == start.shape[1]
        tol = min(self.tol, _EXACT) if exact else self.tol
        done = Eigenpairs(np.zeros(0), np.zeros((n, 0)), np.zeros(0), single)
        while True:
            found = self._whole(start) if exact else self._iterate(start, done, count, strict)
            top = done.values[0] if len(done.values) else found.values[0]
            floor = _ROUNDING[single] * np.sqrt(top * found.values[0])
            # A pair is resolved once round-off is within the tolerance, or as near as it can get.
            good = (found.values * tol > floor) | (found.values > found.values[0] / 4)
            good &= found.values > self.operator.rounding**2 * top
            taken, wanted = int(good.sum()), count - len(done.values)
            # Single precision will not do for a spectrum that plunges, or for a source so clean
            # that round-off is all the error there is.
            clean = (
                taken >= wanted and max(found.least / 10, found.residuals[:wanted].max()) < floor
            )
            if single and (clean or found.values[wanted - 1] < 1e-7 * top):
                start = np.hstack([done.vectors, found.vectors])[:, : _block_size(count)]
                return self._by_deflation(start, count, strict, False)
            done.values = np.append(done.values, found.values[:taken])
            done.vectors = np.hstack([done.vectors, found.vectors[:, :taken]])
            done.residuals = np.append(done.residuals, found.residuals[:taken])
            done.exhausted = not taken or len(done.values) == n
            if done.exhausted or taken >= wanted:
                return done
            start = found.vectors[:, taken:]

    def _from_noise(self, values: Array) -> Array:
        """Returns the residuals that will do, if all that these eigenvalues leave is white noise.

        Such noise moves AᵀAv by about the root of the eigenvalue times one line's share of it.
        """
        operator = self.operator
        total = operator.storage.totals.energies(operator.unit)[0].sum()
        rest = max(total - values.sum() - _LOST_SHARE * total, 0)
        return _NOISE_MULTIPLE * np.sqrt(values * rest / operator.long)

    def _whole(self, basis: Array) -> Eigenpairs:
        values, vectors = np.linalg.eigh(
            linalg.inner(basis, self.operator.gram_times(basis, False))
        )
        return Eigenpairs(
            np.maximum(values[::-1], 0), basis @ vectors[:, ::-1], np.zeros(len(values))
        )

    def _iterate(
        self, start: Array, done: Eigenpairs, count: int, strict: Callable[[Array], int] | None
    ) -> Eigenpairs:
        """Returns the next eigenpairs, from a narrow block if that is cheaper and is enough.

        A narrow block takes fewer products in all, but finds no more copies of an eigenvalue than
        it is wide. So if it finds that many, the whole block goes again.
        """
        width = start.shape[1]
        if self.operator.storage.favours_narrow_passes and done.single and width >= 2 * _NARROW:
            self.operator.expect_many_passes()
            found = self._lanczos(start, _NARROW, done, count, strict)
            values = found.values[: count - len(done.values)]
            span = values[: 1 - _NARROW] - values[_NARROW - 1 :]
            if (span > 2 * self.tol * values[_NARROW - 1 :]).all():
                return found
        return self._lanczos(start, width, done, count, strict)

    def _lanczos(
        self,
        start: Array,
        b: int,
        done: Eigenpairs,
        count: int,
        strict: Callable[[Array], int] | None,
    ) -> Eigenpairs:
        """Returns as many eigenpairs as `start` is wide, from blocks of b vectors."""
        (n, width), locked = start.shape, len(done.values)
        wanted = count - locked
        room = min(n - locked - b, width * int(np.clip(2e7 / n / width, 4, 12)))
        store, projected = np.empty((n, locked + room)), np.zeros((room, room))
        store[:, :locked], basis = done.vectors, store[:, locked:]
        if b < width:
            start = linalg.times(start, self.rng.standard_normal((width, b)))
        block, size = _orthonormal(start, done.vectors, self.rng), 0
        # A narrow block is cheaper than a look at the eigenvalues, so some steps go without.
        blind = 2 * width // b if b < width else 0
        looks: list[tuple[int, float]] = []
        for step in itertools.count():
            basis[:, size : size + b], size = block, size + b
            z = self.operator.gram_times(block, done.single, b / width)
            known = store[:, : locked + size]
            overlap = linalg.inner(known, z)
            z -= linalg.times(known, overlap)
            projected[size - b : size, :size] = overlap[locked:].T
            is_spent = self.operator.passes >= self.max_passes and size >= width
            if blind and size + b <= room and not is_spent:
                block, blind = _orthonormal(z, known, self.rng), blind - 1
                continue
            values, vectors = np.linalg.eigh(projected[:size, :size])
            values, vectors = np.maximum(values[::-1], 0), vectors[:, ::-1]
            last = vectors[-b:, :width]
            residuals = np.sqrt(np.abs(np.einsum("ak,ak->k", last, linalg.inner(z, z) @ last)))

            every = np.append(done.values, values[:wanted])
            asked = strict(every) if strict else count
            tight = max(0, asked - locked)
            floor = _ROUNDING[done.single] * np.sqrt(every[0] * values[0])
            allowed = values[:wanted] * max(LOOSE, self.tol)
            allowed[:tight] = self.tol * values[tight - 1]
            if values[wanted - 1] * self.tol < floor:  # Pairs will be locked, and must not leak.
                allowed[values[:wanted] * self.tol > floor] = self.tol * values[wanted - 1]
            if self.is_rough and not locked:
                allowed = np.maximum(allowed, self._from_noise(values[:wanted]))
            excess = np.max(residuals[:wanted] / (np.maximum(allowed, floor) + _TINY))
            if (excess <= 1 and (step or self.is_warm)) or asked == ENOUGH or is_spent:
                break
            looks.append((step, excess))
            blind = _blind_steps(looks) if b < width else 0
            block = _orthonormal(z, known, self.rng)
            if size + b > room:  # Restart from the best vectors so far.
                kept = room // 2
                basis[:, :kept] = linalg.times(basis[:, :size], vectors[:, :kept])
                projected[:], size = 0, kept
                projected[:kept, :kept] = np.diag(values[:kept])
        # AᵀA times each Ritz vector is already known, and is one iteration better.
        better = np.divide(
            last, values[:width], out=np.zeros_like(last), where=values[:width] > residuals + floor
        )
        ritz = linalg.times(basis[:, :size], vectors[:, :width]) + linalg.times(z, better)
        ritz -= linalg.times(done.vectors, linalg.inner(done.vectors, ritz))
        whiten = linalg.inverse_root(linalg.inner(ritz, ritz), 1e-6)
        ritz = np.linalg.qr(ritz)[0] if whiten is None else linalg.times(ritz, whiten)
        return Eigenpairs(values[:width], ritz, residuals, least=values[-1])


def _blind_steps(looks: list[tuple[int, float]]) -> int:
    """Returns how many steps will surely not converge, judged by the earlier residuals."""
    (step, excess), gain = looks[-1], _MOST_GAIN
    if len(looks) > 1:
        rate = (looks[-2][1] / excess) ** (1 / (step - looks[-2][0]))
        gain = min(gain, _QUICKENING * max(rate, 1))
    return int(np.clip(np.log(excess) / np.log(gain) - 0.5, 0, _MOST_BLIND))


def _block_size(count: int) -> int:
    """Returns `count` rounded up to a multiple of eight, since fewer columns cost no less."""
    return -(-count // 8) * 8
