"""Fits the default method to a target that has the source's own samples.

It is for a complete source in which every line varies. The library also screens for wild values,
mirrors symmetric pairs, takes weights, and tunes a large target on a part of its lines.

Each step gives a `Term`: an estimate of the whole matrix, and each measured entry's prediction as
if it lay in each of the four regions. Only those held-out predictions decide how the steps are
mixed.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from crossfill._core.checks import Array
from crossfill._paired.settings import Settings
from crossfill.reference.common import shares_of
from crossfill.reference.fit_kernels import line_ridge, line_ridge_held_out, ridge
from crossfill.reference.lines import AxisProfile
from crossfill.reference.paper import decompose, least_squares


class Region(IntEnum):
    """Says where an entry lies: 1 if its row was not measured, plus 2 if its column was not."""

    GAPS, NEW_ROWS, NEW_COLS, BOTH = range(4)


NEW_ON = Region.NEW_ROWS, Region.NEW_COLS


@dataclass
class Term:
    estimate: Array
    held_out: Array  # By region and observation.


class Problem:
    def __init__(self, source: Array, target: Array, settings: Settings) -> None:
        self.source, self.settings = source, settings
        self.sides = AxisProfile.of(source, settings), AxisProfile.of(source.T, settings)
        self.observed = np.nonzero(~np.isnan(target))
        self.values = target[self.observed]
        # The measured lines, and which of them each observation is in.
        self.measured, self.slots = zip(
            *(np.unique(x, return_inverse=True) for x in self.observed), strict=True
        )
        self.is_new: list[Any] = [np.isnan(target).all(axis=1 - axis) for axis in (0, 1)]
        self.regions = self.is_new[0][:, None] + 2 * self.is_new[1]

        row, col = self.sides
        self.mean = row.part(source.size).mean()
        self.scale = np.sqrt(row.deviation**2 + row.means.var() + col.means.var())
        # How unusual each entry is for its row and its column.
        self.unusual = (source - self.mean - row.means[:, None] - col.means) / row.deviation

    def weights(self, axis: int) -> Array:
        """Returns each observation's weight, which is that of its row or of its column."""
        return self.sides[axis].weights(self.measured[axis])[self.slots[axis]]


def _shares(predictions: Array, truth: Array) -> Array:
    """Returns the shares of the convex blend that has the least squared error."""
    return shares_of((predictions - truth) @ (predictions - truth).T)


def _shares_or_nothing(predictions: Array, truth: Array) -> Array:
    return _shares(np.vstack([0 * truth, predictions]), truth)[1:]


def _covariates(problem: Problem) -> tuple[Array, Array]:
    """Returns the trend's covariates at every entry, and how many lines inform each."""
    source, settings = problem.source, problem.settings
    entry = (source - problem.mean) / problem.scale
    bend = np.clip(problem.unusual, -1, 1)
    seen = np.clip(entry, entry[problem.observed].min(), entry[problem.observed].max())
    found = [(x, np.inf) for x in (np.ones(source.shape), entry, seen, bend)]
    for axis, (side, lines) in enumerate(zip(problem.sides, problem.measured, strict=True)):
        summaries = side.means / problem.scale, np.log(side.spread + settings.log_floor)
        mean, log_spread = (
            np.expand_dims(np.clip(x, x[lines].min(), x[lines].max()) - x[lines].mean(), 1 - axis)
            for x in summaries
        )
        found.append((mean + 0 * bend, len(lines)))
        if settings.products:
            found += [(mean * bend, len(lines)), (log_spread * bend, len(lines))]
    for band in sorted({min(band, *source.shape) for band in settings.bands}):
        found.append(((source - problem.sides[0].part(band)) / problem.scale, np.inf))
    return np.stack([x for x, _ in found], axis=-1), np.array([count for _, count in found])


def trend(problem: Problem) -> Term:
    """Fits the least-squares line through the source's entries, then a ridge on what it leaves."""
    settings, y = problem.settings, problem.values
    table, line_counts = _covariates(problem)
    x, weights = table[problem.observed], problem.weights(0) * problem.weights(1)
    sizes = x.var(axis=0) + 1e-6
    sizes[0] = 0  # The constant has no penalty.
    free = np.arange(len(sizes)) != 1  # The entry keeps the line's slope.

    def candidates(train: Array) -> Array:
        line = np.zeros(len(sizes))
        line[:2] = np.linalg.lstsq(x[train, :2], y[train])[0]
        found = np.tile(line, (1 + len(settings.trend_penalties), 1))
        for k, penalty in enumerate(settings.trend_penalties, 1):
            penalties = (penalty + 1 / line_counts) * sizes * weights[train].sum()
            rest = (y - x @ line)[train]
            found[k, free] += ridge(x[train][:, free], rest, weights[train], penalties[free])
        return found

    # The lines are dealt into folds in the order of their spread.
    row_folds, col_folds = (
        np.argsort(side.by_spread(lines))[slots] % settings.folds
        for side, lines, slots in zip(problem.sides, problem.measured, problem.slots, strict=True)
    )
    held_out = np.empty((len(Region), 1 + len(settings.trend_penalties), len(y)))
    for a, b in np.ndindex(settings.folds, settings.folds):
        in_rows, in_cols = row_folds == a, col_folds == b
        test = in_rows & in_cols
        for region, left_out in zip(
            Region, (test, in_rows, in_cols, in_rows | in_cols), strict=True
        ):
            held_out[region][:, test] = candidates(~left_out) @ x[test].T
    shares = _shares(held_out[Region.BOTH], y)
    return Term(table @ (shares @ candidates(np.ones(len(y), bool))), shares @ held_out)


class LineRegressions:
    """Regresses along each measured line of one axis, on the features of the lines across."""

    def __init__(self, problem: Problem, axis: int) -> None:
        self.problem, self.axis = problem, axis
        settings, across = problem.settings, problem.sides[1 - axis]
        sets = [across.straight()]
        if settings.landmarks:
            sets.append(across.curved(problem.measured[1 - axis]))
        # A candidate is some features, a penalty, and whether the line has a slope of its own.
        self.plain = [(x, penalty, False) for x in sets for penalty in settings.penalties]
        self.sloped = [(sets[0], penalty, True) for penalty in settings.penalties]
        self.sloped *= settings.own_slopes

    def _design(self, features: Array, penalty: float, sloped: bool) -> tuple[Array, Array]:
        problem = self.problem
        x, penalties = (
            features[problem.observed[1 - self.axis]],
            np.full(features.shape[1], penalty),
        )
        if sloped:
            x = np.column_stack([x, problem.unusual[problem.observed]])
            penalties = np.append(penalties, problem.settings.slope_penalty)
        return x, penalties

    def held_out(self, candidate: tuple[Array, float, bool], y: Array) -> Array:
        x, penalties = self._design(*candidate)
        weights, lines = self.problem.weights(1 - self.axis), self.problem.slots[self.axis]
        return line_ridge_held_out(x, y, weights, penalties, lines)

    def estimate(self, candidate: tuple[Array, float, bool], y: Array) -> Array:
        """Returns a candidate's whole estimate, which is zero on lines that were not measured."""
        problem, (features, _, sloped) = self.problem, candidate
        x, penalties = self._design(*candidate)
        found = line_ridge(
            x, y, problem.weights(1 - self.axis), penalties, problem.slots[self.axis]
        )
        out = np.zeros(problem.source.shape)
        lines, by_line = problem.measured[self.axis], np.swapaxes(out, 0, self.axis)
        by_line[lines] = found[:, : features.shape[1]] @ features.T
        if sloped:
            by_line[lines] += found[:, -1:] * np.swapaxes(problem.unusual, 0, self.axis)[lines]
        return out


def _pooled(
    first: LineRegressions, second: LineRegressions, shares: Array, y: Array
) -> tuple[Array, Array]:
    """Returns the pooled estimate and its held-out predictions.

    It is the first axis's regressions, without slopes, smoothed across its lines by the second's.
    """
    problem = first.problem
    plain_shares = shares[: len(first.plain)].copy()
    plain_shares[: len(first.sloped)] += shares[len(first.plain) :]
    step = plain_shares @ np.array([first.held_out(c, y) for c in first.plain])
    held_out = np.array([second.held_out(c, step) for c in second.plain])
    second_shares = _shares_or_nothing(held_out, y) * problem.settings.pooling

    lines = problem.measured[first.axis]
    weights = problem.sides[first.axis].weights(lines)
    step = np.tensordot(plain_shares, [first.estimate(c, y) for c in first.plain], 1)
    step = np.swapaxes(step, 0, first.axis)[lines]
    smoothed = [
        x @ ridge(x[lines], step, weights, np.full(x.shape[1], penalty))
        for x, penalty, _ in second.plain
    ]
    estimate = np.tensordot(second_shares, smoothed, 1)
    return np.swapaxes(estimate, 0, first.axis), second_shares @ held_out


def regressions(problem: Problem, y: Array) -> Term:
    """Fits a regression for each measured row and column, and their pooled form for other lines."""
    along = LineRegressions(problem, 0), LineRegressions(problem, 1)
    own, own_held_out, own_shares = [], [], []
    for lines in along:
        candidates = lines.plain + lines.sloped
        held_out = np.array([lines.held_out(c, y) for c in candidates])
        shares = _shares_or_nothing(held_out, y)
        own.append(np.tensordot(shares, [lines.estimate(c, y) for c in candidates], 1))
        own_held_out.append(shares @ held_out)
        own_shares.append(shares)
    first = int(len(problem.measured[0]) >= len(problem.measured[1]))  # It has the longer lines.
    pooled, pooled_held_out = _pooled(along[first], along[1 - first], own_shares[first], y)

    # A measured line blends its own regression with the pooled one.
    held_out, pooled_shares = np.zeros((len(Region), len(y))), np.ones(len(Region))
    for axis in (0, 1):
        region = NEW_ON[1 - axis]
        both = np.array([own_held_out[axis], pooled_held_out])
        kept, pooled_shares[region] = _shares_or_nothing(both, y)
        own[axis] *= kept
        held_out[[Region.GAPS, region]] += kept * own_held_out[axis]
    # A gap has both lines' regressions, and each of them holds some of the pooled term.
    multiples = np.array([0.0, -2, -1, 1, 2])
    in_gaps = held_out[Region.GAPS] + np.outer(multiples, pooled_held_out)
    pooled_shares[Region.GAPS] = _shares(in_gaps, y) @ multiples
    held_out += np.outer(pooled_shares, pooled_held_out)
    return Term(own[0] + own[1] + pooled_shares[problem.regions] * pooled, held_out)


class PaperCore:
    """Fits the paper's estimator, for measurements that determine its core."""

    def __init__(self, problem: Problem, rank: int) -> None:
        self.problem, self.rank = problem, rank
        u, _, v = decompose(problem.source, rank)
        rows, cols = problem.observed
        self.estimate, of_ones = (
            u @ least_squares(u, v, rows, cols, y) @ v.T
            for y in (problem.values, np.ones(len(problem.values)))
        )
        self.estimate += self._offset(1 - of_ones[problem.observed]) * (1 - of_ones)
        self.spare = [
            min(len(lines) - rank, len(problem.values) - rank**2) for lines in problem.measured
        ]
        # For each axis, the hat matrix of its measured lines, and the mean leverage of all lines.
        self.hats, self.reach = [], []
        for axis, features in enumerate((u, v)):
            x = features[problem.measured[axis]]
            inverse = np.linalg.inv((x.T * self._mass(axis)) @ x)
            self.hats.append(x @ inverse @ x.T)
            self.reach.append(np.trace(inverse) / len(features))

    def _offset(self, ones: Array) -> float:
        """Returns the least-squares constant beside the core, shrunk to zero unless it is clear."""
        from scipy.special import stdtrit

        problem, freedom = self.problem, len(ones) - self.rank**2 - 1
        if freedom < 1 or not problem.settings.paper_offset:
            return 0.0
        residual = problem.values - self.estimate[problem.observed]
        offset = ones @ residual / (ones @ ones)
        variance = np.sum((residual - offset * ones) ** 2) / freedom / (ones @ ones)
        bar = stdtrit(freedom, problem.settings.offset_confidence) ** 2 * variance
        return float(offset * max(0, 1 - bar / offset**2))

    def _mass(self, axis: int) -> Array:
        """Returns how many observations each measured line has, over the average."""
        counts = np.bincount(self.problem.slots[axis])
        return counts / counts.mean()

    def held_out(self) -> Array:
        """Returns each region's held-out predictions, found from the leverages.

        They are exact for a complete block with lines to spare.
        """
        problem, slots = self.problem, self.problem.slots
        residual = problem.values - self.estimate[problem.observed]
        grid = np.zeros([len(lines) for lines in problem.measured])
        weight = grid.size / len(residual)
        grid[slots] = weight * residual
        projected = grid @ self.hats[1], self.hats[0] @ grid
        smooth, odds, in_block, in_pattern = [], [], 1.0, weight
        for axis in (0, 1):
            mass, at = self._mass(axis), slots[axis]
            leverage = np.minimum(mass * self.hats[axis].diagonal(), 1 - 1e-6)
            smooth.append(projected[axis][slots] / mass[at])
            # The lines to predict have other leverages than those that were left out.
            ratio = np.sqrt((1 + self.reach[axis]) * (1 - leverage))
            scarcity = 1 / (1 + (self.spare[axis] / problem.settings.few_spare) ** 4)
            odds.append((np.maximum(ratio, ratio**scarcity) / (1 - leverage) - 1)[at])
            in_block = in_block * leverage[at]
            in_pattern = in_pattern * self.hats[axis].diagonal()[at]
        errors = [
            residual * np.sqrt((1 + self.reach[0] * self.reach[1]) / (1 - in_block)),
            residual + odds[0] * smooth[0],
            residual + odds[1] * smooth[1],
            residual * (1 - odds[0] * odds[1])
            + odds[0] * (1 + odds[1]) * smooth[0]
            + odds[1] * (1 + odds[0]) * smooth[1],
        ]
        in_pattern = np.clip(in_pattern, in_block, np.maximum(in_block, 0.99))
        return problem.values - np.array(errors) * (1 - in_block) / (1 - in_pattern)

    def untested_error(self, other_error: float) -> float:
        """Returns the squared error that holding out cannot show.

        It comes from a target that strays from the features, or from an offset.
        """
        problem, settings, row = self.problem, self.problem.settings, self.problem.sides[0]
        misfit = np.mean((problem.source - row.part(self.rank)) ** 2) / row.deviation**2
        exposure = sum(np.array(self.reach) / (1 + np.array(self.spare)) ** 2)
        stray = settings.untested_share * min(misfit, 1) * exposure * problem.values.var()
        line = np.polyfit(problem.source[problem.observed], problem.values, 1)
        offset = abs(self.estimate.mean() - np.polyval(line, problem.mean))
        offset = max(0, offset - settings.offset_slack * np.sqrt(other_error))
        return float(stray + (offset / (1 + min(self.spare))) ** 2)


def _with_paper(problem: Problem, ours: Term, paper: PaperCore) -> Term:
    """Returns the blend of both, weighing each region by its share of the entries to predict."""
    sizes = np.bincount(problem.regions.ravel(), minlength=len(Region)).astype(float)
    sizes[Region.GAPS] -= len(problem.values)
    theirs = paper.held_out()
    misses = np.array([ours.held_out, theirs]) - problem.values
    errors = np.einsum("r,ark,brk->ab", sizes / sizes.sum(), misses, misses) / misses.shape[2]
    errors[1, 1] += paper.untested_error(errors[0, 0])
    share = shares_of(errors)[1]
    held_out = ours.held_out + bool(min(paper.spare)) * share * (theirs - ours.held_out)
    return Term(ours.estimate + share * (paper.estimate - ours.estimate), held_out)


def default_term(problem: Problem, rank: int) -> Term:
    first = trend(problem)
    second = regressions(problem, problem.values - first.estimate[problem.observed])
    found = Term(first.estimate + second.estimate, first.held_out + second.held_out)
    if problem.settings.paper and min(map(len, problem.measured)) >= rank:
        found = _with_paper(problem, found, PaperCore(problem, rank))
    if min(problem.source.min(), problem.values.min()) >= 0:
        return Term(np.maximum(found.estimate, 0), np.maximum(found.held_out, 0))
    return found


def fit(source: Array, target: Array, rank: int) -> Array:
    """Returns the default estimate of a target that has NaN where it was not measured.

    Parameters
    ----------
    source : array
        A complete matrix.
    target : array
        Of the source's shape, with NaN where nothing was measured.
    rank : int
        The number of components.

    Returns
    -------
    array
        The whole estimate.

    Examples
    --------
    >>> import numpy as np
    >>> import crossfill as cf
    >>> source, truth = (x.to_numpy()[:40, :20] for x in cf.datasets.cptac())
    >>> target = np.full(truth.shape, np.nan)
    >>> target[:12, :8] = truth[:12, :8]
    >>> cf.reference.fit(source, target, 3).shape
    (40, 20)
    """
    return default_term(Problem(source, target, Settings()), rank).estimate
