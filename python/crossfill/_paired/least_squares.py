"""Solves for the paper's estimator, the core Θ that minimises Σ w (y − uᵢᵀΘvⱼ)²."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from crossfill._core import linalg
from crossfill._core.checks import Array
from crossfill._core.linalg import UNSEEN
from crossfill._core.measured import Block, Entries
from crossfill._native import native

LARGEST_GRAM = 1600  # Unknowns; past this, conjugate gradients beat a factorisation.
DOUBTFUL = 1e3  # The inflation of the variance that earns a warning.


@dataclass
class MarginalDesign:
    """Holds one axis's features at its measured positions, made orthonormal under their weights."""

    rows: Array  # features[positions] @ whiten
    whiten: Array
    unseen: Array  # A basis of the directions that the measured rows miss.

    @classmethod
    def of(cls, features: Array, positions: Array, mass: Array | None = None) -> "MarginalDesign":
        chosen = features.take(positions, 0) if features.flags.c_contiguous else features[positions]
        scaled = chosen if mass is None else chosen * np.sqrt(mass / mass.mean())[:, None]
        # Where every direction is plainly seen, a Cholesky factor is as accurate, and quicker.
        gram = linalg.inner(scaled, scaled)
        whiten = linalg.inverse_root(gram, max(1e-10, 1e-4 * gram.trace() / len(gram) ** 2))
        if whiten is not None:
            return cls(chosen.dot(whiten), whiten, whiten[:, :0])
        if len(scaled) > 4 * scaled.shape[1]:
            scaled = np.linalg.qr(scaled, mode="r")
        _, scales, axes = np.linalg.svd(scaled)
        seen = int((scales > UNSEEN).sum())
        whiten = axes[:seen].T / scales[:seen]
        return cls(chosen @ whiten, whiten, axes[seen:].T)

    def leverages(self, features: Array) -> Array:
        """Returns xᵀW⁻¹x for each row x, where W is the measured rows' Gram matrix.

        It is infinite for a row that leans on an unseen direction.
        """
        out = linalg.mapped_norms(features, self.whiten)
        out[linalg.mapped_norms(features, self.unseen) > UNSEEN**2] = np.inf
        return out


@dataclass
class CoreSolution:
    """Holds the least-squares core, and how well the measurements determine it."""

    core: Array
    margins: tuple[MarginalDesign, MarginalDesign]
    determined: int  # How many combinations of the core's entries the measurements fix.
    coupling: float = 1.0  # The most that the pattern of gaps multiplies a variance by.
    noise_scale: float = 1.0  # Turns a product of leverages into a variance over σ².
    residual: float = 0.0  # Relative, if conjugate gradients stopped short.


class NormalEquations:
    """Holds the normal equations of scattered entries, in the marginal designs' coordinates.

    There the Gram matrix of a complete block is the identity, so plain conjugate gradients are
    preconditioned by the Kronecker product of the two marginal Gram matrices.
    """

    def __init__(self, u: Array, v: Array, target: Entries) -> None:
        rows, self.i = linalg.compact(target.rows, len(u))
        cols, self.j = linalg.compact(target.cols, len(v))
        weights = np.ones(len(self.i)) if target.weights is None else target.weights
        self.scale = len(rows) * len(cols) / weights.sum()
        self.weights = weights * self.scale
        self.margins = (
            MarginalDesign.of(u, rows, np.bincount(self.i, self.weights)),
            MarginalDesign.of(v, cols, np.bincount(self.j, self.weights)),
        )
        self.u, self.v = (margin.rows for margin in self.margins)
        self.shape = (self.u.shape[1], self.v.shape[1])
        self.size = self.shape[0] * self.shape[1]

    def project(self, values: Array) -> Array:
        return linalg.kronecker_sum(self.u, self.v, self.i, self.j, self.weights * values).ravel()

    def apply(self, core: Array) -> Array:
        folded = linalg.outer(self.v, core.reshape(self.shape))
        return self.project(linalg.row_dots(self.u, folded, self.i, self.j))

    def gram(self) -> Array:
        """Returns the Gram matrix, indexed like core.ravel()."""
        return linalg.kronecker_gram(self.v, self.u, self.j, self.i, self.weights)

    def spectrum(self) -> tuple[Array, Array]:
        """Returns the Gram matrix's eigenvalues, with round-off set to zero, and eigenvectors."""
        values, vectors = np.linalg.eigh(self.gram())
        return np.where(values > 1e-11 * max(values[-1], 1), values, 0), vectors

    def unwhiten(self, cores: Array) -> Array:
        left, right = (margin.whiten for margin in self.margins)
        return left @ cores.reshape(*cores.shape[:-1], *self.shape) @ right.T

    def solution(self, core: Array, determined: int, coupling: float) -> CoreSolution:
        return CoreSolution(self.unwhiten(core), self.margins, determined, coupling, self.scale)


def _by_factorisation(normal: NormalEquations, rhs: Array) -> CoreSolution:
    factor, failed = scipy.linalg.lapack.dpotrf(normal.gram().T, overwrite_a=True, clean=False)
    if not failed:
        probe = np.random.default_rng(0).standard_normal(normal.size)
        for _ in range(6):  # Inverse iteration, toward the least eigenvalue.
            probe = scipy.linalg.lapack.dpotrs(factor, probe / np.linalg.norm(probe))[0]
        if (coupling := float(np.linalg.norm(probe))) < 1e7:
            core = scipy.linalg.lapack.dpotrs(factor, rhs)[0]
            return normal.solution(core, normal.size, coupling)
    values, vectors = normal.spectrum()
    seen, values = vectors[:, values > 0], values[values > 0]
    solution = normal.solution(seen @ (rhs @ seen / values), len(values), 1 / values.min(initial=1))
    if free := normal.size - len(values):  # Of the equally good cores, take that of least norm.
        null = np.linalg.qr(normal.unwhiten(vectors[:, :free].T).reshape(free, -1).T)[0]
        solution.core -= (null @ (solution.core.ravel() @ null)).reshape(solution.core.shape)
    return solution


def _by_iteration(normal: NormalEquations, rhs: Array) -> CoreSolution:
    from scipy.sparse.linalg import LinearOperator, cg

    operator = LinearOperator((normal.size, normal.size), normal.apply, dtype=np.float64)
    core, stopped = cg(operator, rhs, atol=0, rtol=1e-12, maxiter=1000)
    # What a random core loses on its way through the equations lies in their null space.
    probe = np.random.default_rng(0).standard_normal(normal.size)
    lost = probe - cg(operator, normal.apply(probe), atol=0, rtol=1e-7, maxiter=1000)[0]
    free = int(np.ceil(lost @ lost)) if lost @ lost > 1e-4 else 0
    solution = normal.solution(core, min(normal.size - free, len(normal.i)), 1.0)
    if stopped:
        solution.residual = float(np.linalg.norm(normal.apply(core) - rhs) / np.linalg.norm(rhs))
    return solution


def solve(u: Array, v: Array, target: Block | Entries) -> CoreSolution:
    """Returns the least-squares core. Directions that the measurements miss are left at zero."""
    if isinstance(target, Block):
        left, right = MarginalDesign.of(u, target.rows), MarginalDesign.of(v, target.cols)
        middle = left.rows.T.dot(target.values).dot(right.rows)
        return CoreSolution(left.whiten.dot(middle).dot(right.whiten.T), (left, right), middle.size)
    normal = NormalEquations(u, v, target)
    if not normal.size:
        return normal.solution(np.zeros(0), 0, 1.0)
    unit = linalg.power_of_two(linalg.peak(target.values))
    solver = _by_factorisation if normal.size <= LARGEST_GRAM else _by_iteration
    solution = solver(normal, normal.project(target.values / unit))
    solution.core *= unit
    return solution


def plain_core(u: Array, v: Array, target: Block | Entries) -> Array | None:
    """Returns the core from one native call, or None unless the block is small and well posed."""
    if not isinstance(target, Block) or max(target.values.size, u.size, v.size) > 1 << 16:
        return None
    core = np.empty((u.shape[1], v.shape[1]))
    worst = native.fit_block(u, v, target.rows, target.cols, target.values, core=core)
    return core if worst <= DOUBTFUL else None


def inflation(u: Array, v: Array, solution: CoreSolution) -> float:
    """Returns the worst variance of a prediction, over that of the best design of this size."""
    worst = solution.coupling
    for features, margin in zip((u, v), solution.margins, strict=True):
        leverage = np.maximum.reduce(linalg.mapped_norms(features, margin.whiten))
        worst *= leverage * len(margin.rows) / max(1, margin.whiten.shape[1])
    return float(worst)


def doubts(u: Array, v: Array, solution: CoreSolution) -> list[str]:
    """Returns the warnings that a solution calls for."""
    found = []
    worst, unknowns = inflation(u, v, solution), solution.core.size
    advice = "Measure more rows and columns, choose them with cf.plan, or lower the rank."
    if solution.determined < unknowns:
        rest = f", and up to {max(worst, 1):.3g} times in the rest" * bool(solution.determined)
        found.append(
            f"the measurements determine only {solution.determined} of the core's {unknowns} "
            f"directions. The others are set to zero: the variance is inflated without bound "
            f"there{rest}. {advice}"
        )
    elif worst > DOUBTFUL:
        found.append(
            f"the measurements barely determine the fit: the variance is inflated up to "
            f"{worst:.3g} times over that of the best design of this size. {advice}"
        )
    if solution.residual:
        found.append(
            f"conjugate gradients reached a residual of {solution.residual:.1e}, not 1e-12."
        )
    return found
