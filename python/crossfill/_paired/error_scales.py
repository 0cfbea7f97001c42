"""Models how hard each line is to predict, so that held-out errors carry over to other lines.

A plan picks variable lines, whose errors overstate those of the rest. So the squared error of entry
(i, j) is modelled as a constant for its region, times a factor for its row and one for its column.
A line's factor is a power of its spread in the source.
"""

import numpy as np

from crossfill._core.checks import Array
from crossfill._paired.regions import NEW_ON, Region
from crossfill._paired.settings import ErrorSettings
from crossfill._paired.subset import TuningSubset


def best_power(log_spreads: Array, squares: Array, settings: ErrorSettings) -> float:
    """Returns the most probable power of the spread.

    Each line's mean squared error is taken to be exponential, with a mean in proportion to its
    spread to that power. The power has a Gaussian prior.
    """
    if not squares.any():
        return settings.prior_power
    powers = np.array(settings.powers)
    centred = log_spreads - log_spreads.mean()
    misfit = len(squares) * np.log(np.exp(-np.outer(powers, centred)) @ (squares / squares.max()))
    surprise = settings.prior_lines / 2 * (powers - settings.prior_power) ** 2
    return float(powers[np.argmin(misfit + surprise)])


class ErrorScales:
    """Holds the lines' factors for one predictor, fitted to its squared held-out errors."""

    def __init__(self, subset: TuningSubset, squares: Array, settings: ErrorSettings) -> None:
        self.observed, self.squares = subset.observed, squares
        # For each axis, every line's factor if it is measured, and if it is new.
        self.factors: list[list[Array]] = []
        for axis, side in enumerate(subset.source.profile.sides):
            spread = side.spread + settings.spread_floor
            log_spreads = np.log(spread[self.observed.lines[axis]])
            by_line = (
                self.observed.sums(axis, squares[r]) / self.observed.counts(axis)
                for r in (NEW_ON[1 - axis], NEW_ON[axis])
            )
            self.factors.append([spread ** best_power(log_spreads, x, settings) for x in by_line])

    def at_observations(self, region: Region) -> Array:
        """Returns each observation's factor, as if it lay in this region."""
        row, col = (
            self.factors[axis][region.is_new(axis)][lines][at]
            for axis, (lines, at) in enumerate(
                zip(self.observed.lines, self.observed.at, strict=True)
            )
        )
        return row * col

    def constant(self, region: Region) -> float:
        return float(self.squares[region].sum() / self.at_observations(region).sum())

    def expected(self, region: Region, unmeasured: tuple[Array, Array]) -> float:
        """Returns the root mean square error over the region's own lines, or all if it has none."""
        mean = self.constant(region)
        for axis in (0, 1):
            lines = unmeasured[axis] if region.is_new(axis) else ~unmeasured[axis]
            mean *= self.factors[axis][region.is_new(axis)].mean(
                where=lines if lines.any() else True
            )
        return float(np.sqrt(mean))
