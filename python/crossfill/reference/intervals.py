"""Computes the default method's intervals from its held-out errors."""

import numpy as np

from crossfill._core.checks import Array
from crossfill._paired.settings import ErrorSettings, Settings
from crossfill.reference.paired import NEW_ON, Problem, Region, default_term


def _factors(problem: Problem, axis: int, squares: Array, settings: ErrorSettings) -> Array:
    """Returns each line's spread, to the power that best explains these squared errors."""
    spread = problem.sides[axis].spread + settings.spread_floor
    by_line = np.bincount(problem.slots[axis], squares) / np.bincount(problem.slots[axis])

    def misfit(power: float) -> float:
        expected = spread[problem.measured[axis]] ** power
        expected *= np.mean(by_line / expected)
        surprise = settings.prior_lines / 2 * (power - settings.prior_power) ** 2
        return float(np.log(expected).sum() + surprise)

    return spread ** min(settings.powers, key=misfit)


def _quantile(scores: Array, level: float, lines: int, settings: ErrorSettings) -> float:
    """Returns the conformal quantile, raised because errors come in lines and few were seen."""
    level = (level * (len(scores) + 1) - 1) / (len(scores) - 1)
    unseen = settings.spare_lines / (lines + settings.spare_lines)
    return float(np.quantile(scores, level + (1 - level) * unseen * level**2))


def interval(source: Array, target: Array, rank: int, level: float = 0.9) -> tuple[Array, Array]:
    """Returns the ends of each entry's interval for a new measurement, around `fit`'s estimate.

    Parameters
    ----------
    source : array
        A complete matrix.
    target : array
        Of the source's shape, with NaN where nothing was measured.
    rank : int
        The number of components.
    level : float
        The share of values that an interval should cover.

    Returns
    -------
    (array, array)
        The low ends and the high ends.

    Examples
    --------
    >>> import numpy as np
    >>> import crossfill as cf
    >>> source, truth = (x.to_numpy()[:40, :20] for x in cf.datasets.cptac())
    >>> target = np.full(truth.shape, np.nan)
    >>> target[:12, :8] = truth[:12, :8]
    >>> low, high = cf.reference.interval(source, target, 3)
    >>> bool((low < high).all())
    True
    """
    problem, settings = Problem(source, target, Settings()), ErrorSettings()
    term = default_term(problem, rank)
    squares = (term.held_out - problem.values) ** 2
    # Each line's factor if it is measured, and if it is new.
    factors = [
        [_factors(problem, axis, squares[NEW_ON[k]], settings) for k in (1 - axis, axis)]
        for axis in (0, 1)
    ]
    scores = np.sqrt(squares)
    for region, axis in np.ndindex(len(Region), 2):
        scores[region] /= np.sqrt(
            factors[axis][region in (NEW_ON[axis], Region.BOTH)][problem.observed[axis]]
        )

    scales = []
    for axis, (measured, new) in enumerate(factors):
        scales.append(np.sqrt(np.where(problem.is_new[axis], new, measured)))
        # A measured line also has its own errors to go by. Each is scored by the others.
        region, slots = NEW_ON[1 - axis], problem.slots[axis]
        relative = scores[region] / scores[region].mean()
        totals = np.bincount(slots, relative) + settings.prior_observations
        counts = np.bincount(slots) + settings.prior_observations
        scales[axis][problem.measured[axis]] *= totals / counts
        scores[[region, Region.GAPS]] /= (totals[slots] - relative) / (counts[slots] - 1)

    rows, cols = map(len, problem.measured)
    lines = len(problem.values), rows, cols, min(rows, cols)
    widths = np.array([_quantile(scores[r], level, lines[r], settings) for r in Region])
    half = widths[problem.regions] * np.outer(*scales)
    floor = 0 if min(source.min(), problem.values.min()) >= 0 else -np.inf
    return np.maximum(term.estimate - half, floor), term.estimate + half
