"""Makes plans from the G-optimal design: the paper's draws, and an exact design."""

import numpy as np

from crossfill._core import linalg
from crossfill._core.checks import Array
from crossfill._core.errors import warn
from crossfill._native import native
from crossfill._paired.design import optimal_design
from crossfill._paired.least_squares import MarginalDesign
from crossfill._stats.budget import AxisBudget, Picks, top

_PRIOR = 1e-4  # Information before any pick, in average rows. It makes the first gains finite.


def _design(u: Array, allowed: Array) -> tuple[Array, Array]:
    """Returns the features in the span of the allowed rows, and those rows' G-optimal weights."""
    if allowed.all():
        return u, optimal_design(u)[0]
    margin, weights = MarginalDesign.of(u, np.flatnonzero(allowed)), allowed / allowed.sum()
    if margin.unseen.size:
        warn(
            f"the lines that are not excluded show only {margin.whiten.shape[1]} of the "
            f"{u.shape[1]} features, so least squares cannot determine the rest."
        )
    if not margin.whiten.size:
        return np.full((len(u), 1), len(u) ** -0.5), weights
    weights[allowed] = optimal_design(margin.rows)[0]
    return linalg.times(u, margin.whiten), weights


def _whitener(rows: Array, counts: Array, prior: float) -> Array:
    """Returns W with W Wᵀ = (Σ counts x xᵀ + prior·I)⁻¹."""
    values, vectors = np.linalg.eigh((rows.T * counts) @ rows)
    return vectors / np.sqrt(np.maximum(values, 0) + prior)


def _by_determinant(z: Array, room: Array, first: list[int], count: int) -> Picks:
    """Returns the rows in `first`, then each row that most raises log det(I + Σ z zᵀ)."""
    return Picks(
        **native.pick_greedily(z, cost=None, bonus=[], room=room.tolist(), first=first, count=count)
    )


def _in_order(u: Array, picks: Array, forced: Array) -> tuple[Array, Array]:
    """Returns the forced picks, then the others by falling gain in log determinant, with gains."""
    pool, counts = np.unique(picks, return_counts=True)
    z, first = u[pool] * np.sqrt(len(u) / _PRIOR), np.searchsorted(pool, forced)
    ordered = _by_determinant(z, counts, first.tolist(), len(picks))
    return pool[ordered.slots], ordered.gains


def sample(
    u: Array, budget: AxisBudget, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    weights = _design(u, budget.allowed)[1]
    picks = np.append(budget.included, rng.choice(len(u), count - len(budget.included), p=weights))
    return _in_order(u, picks, picks)


def _rounded(
    rows: Array, weights: Array, counts: Array, room: Array, total: int, prior: float
) -> Array:
    """Returns whole counts near total·weights.

    It takes rows that span the features, then the design rounded down, then the most uncertain
    rows.
    """

    def extend(more: int) -> None:
        z = linalg.times(rows, _whitener(rows, counts, prior))
        np.add.at(counts, _by_determinant(z, room - counts, [], more).slots, 1)

    if spanning := min(rows.shape[1], total - int(counts.sum())):
        extend(spanning)
    wanting = np.maximum(np.minimum(total * weights, room) - counts, 0)
    share = min(1, (total - counts.sum()) / max(wanting.sum(), 1))
    counts += (wanting * share).astype(np.int64)
    if rest := total - int(counts.sum()):
        extend(rest)
    return counts


def worst_case(features: Array, budget: AxisBudget, count: int) -> tuple[Array, Array]:
    """Returns the picks and gains of an exact design for the worst leverage.

    It rounds the G-optimal design, then swaps picks within a pool that takes in the worst rows that
    it misses.
    """
    u, weights = _design(features[:, :count], budget.allowed)
    d, prior = u.shape[1], 1e-8 / len(u)
    support = np.flatnonzero(weights)
    leverage = linalg.mapped_norms(u, _whitener(u[support], weights[support], prior))
    size = 50 * d + 3 * (min(count, 1000) if budget.replicates else count)
    pool = np.union1d(top(np.where(budget.allowed, leverage, -1), size), support)
    pool = np.union1d(pool, budget.included)
    fixed = np.bincount(budget.included, minlength=len(u))
    counts = np.zeros(len(u), np.int64)
    counts[pool] = _rounded(u[pool], weights[pool], fixed[pool], budget.room(pool), count, prior)
    best, lowest = counts.copy(), np.inf
    for attempt in range(4):
        whiten = _whitener(u[pool], counts[pool], prior)
        leverage = linalg.mapped_norms(u, whiten)
        if leverage.max() < lowest:
            best, lowest = counts.copy(), leverage.max()
        if attempt == 3 or (attempt and leverage.max() <= leverage[pool].max()):
            break
        pool = np.union1d(pool, top(leverage, size // 2))
        free, room = counts[pool] - fixed[pool], budget.room(pool) - fixed[pool]
        z = linalg.times(u[pool], whiten)
        counts[pool] = fixed[pool] + native.exchange(z, counts=free.tolist(), room=room.tolist())
    return _in_order(features, np.repeat(np.arange(len(u)), best), budget.included)
