"""Plans the rows of a source. For its columns, give the transpose."""

import numpy as np

from crossfill._core.checks import Array
from crossfill._paired.settings import PlanSettings, Settings
from crossfill.reference.lines import AxisProfile

_PRIOR = 1e-8  # Information before any pick, so that the first determinants are not zero.
_LEAST_SIZE = 1e-6  # So that a line with no spread can still be drawn.
_CLEAR_GAIN = 1e-9  # A swap must gain more than round-off.


def _candidates(spread: Array, count: int, settings: PlanSettings) -> list[int]:
    """Returns a systematic sample of the lines, with chances in proportion to √spread."""
    wanted = max(round(settings.candidates_per_pick * count), settings.fewest_candidates)
    lines = np.argsort(-spread, kind="stable")
    certain: list[int] = []
    if wanted >= len(lines):
        return list(range(len(lines)))
    sizes = np.sqrt(spread) + _LEAST_SIZE
    while (wanted - len(certain)) * sizes[lines[0]] > sizes[lines].sum():  # Its chance is above 1.
        certain.append(lines[0])
        lines = lines[1:]
    chances = (wanted - len(certain)) * sizes[lines] / sizes[lines].sum()
    drawn = np.searchsorted(np.cumsum(chances), np.arange(wanted - len(certain)) + 0.5)
    return sorted({*certain, *lines[drawn]})


def average_plan(source: Array, count: int) -> Array:
    """Picks, in turn, the candidate that leaves a Bayesian regression the least expected error.

    Parameters
    ----------
    source : array
        A complete matrix.
    count : int
        How many to pick.

    Returns
    -------
    array
        The positions of the rows, in order.

    Examples
    --------
    >>> import numpy as np
    >>> import crossfill as cf
    >>> source, truth = (x.to_numpy()[:40, :20] for x in cf.datasets.cptac())
    >>> len(cf.reference.average_plan(source, 4))
    4
    """
    lines, settings = AxisProfile.of(source, Settings()), PlanSettings()
    x, noise = lines.straight(), lines.spread + settings.noise_floor
    pool = _candidates(lines.spread, count, settings)

    def expected_error(picks: list[int]) -> float:
        information = np.eye(x.shape[1]) + (x[picks].T / noise[picks]) @ x[picks]
        from_regression = np.trace(np.linalg.solve(information, x.T @ x))
        return float(from_regression + settings.own_share * np.delete(noise, picks).sum())

    picks: list[int] = []
    for _ in range(count):
        picks.append(min(pool, key=lambda line: expected_error([*picks, line])))
        pool.remove(picks[-1])
    return np.array(picks)


def worst_case_plan(features: Array, count: int) -> Array:
    """Picks greedily, then swaps: first for the determinant, and then for the worst leverage.

    The library starts from the rounded design instead, so the two can end at different optima.

    Parameters
    ----------
    features : array
        A row for each candidate.
    count : int
        How many to pick.

    Returns
    -------
    array
        The positions of the rows.

    Examples
    --------
    >>> import numpy as np
    >>> import crossfill as cf
    >>> u, v = np.eye(3, 2), np.eye(2)
    >>> sorted(cf.reference.worst_case_plan(u, 2).tolist())
    [0, 1]
    """

    def information(picks: list[int]) -> Array:
        return features[picks].T @ features[picks] + _PRIOR * np.eye(features.shape[1])

    def volume(picks: list[int]) -> float:
        return -float(np.linalg.slogdet(information(picks))[1])

    def worst_leverage(picks: list[int]) -> float:
        return float(np.sum(features @ np.linalg.inv(information(picks)) * features, axis=1).max())

    def extended(picks: list[int]) -> list[list[int]]:
        return [[*picks, line] for line in range(len(features)) if line not in picks]

    picks: list[int] = []
    for _ in range(count):
        picks = min(extended(picks), key=volume)
    for loss in (volume, worst_leverage):
        while True:
            swaps = [x for k in range(count) for x in extended(picks[:k] + picks[k + 1 :])]
            best = min(swaps, key=loss)
            if loss(best) > loss(picks) - _CLEAR_GAIN:
                break
            picks = best
    return np.array(picks)
