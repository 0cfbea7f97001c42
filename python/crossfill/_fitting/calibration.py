"""Intervals for a new measurement, from the errors on held-out rows and columns.

The half-width at (i, j) is scales[0][i]·scales[1][j] times a quantile of the held-out errors,
divided by their own scales, in the entry's region.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from crossfill._checks import Array
from crossfill._errors import warn
from crossfill._fitting.holdout import Region
from crossfill._spectral.profile import Profile

_POWERS = np.linspace(0, 0.75, 7)
_PRIOR_CELLS = 8  # A line's own errors count against this many typical ones.
_LEVELS = np.linspace(0, 1, 1001)  # Part of the saved format.


@dataclass
class Misses:
    at: tuple[Array, Array]  # Positions in the source.
    sizes: Array


@dataclass
class Calibration:
    scales: tuple[Array, Array]
    unmeasured: tuple[Array, Array]
    quantiles: Array  # By region, at _LEVELS.
    counts: Array  # The held-out errors behind each region's quantiles.

    @classmethod
    def of(
        cls,
        profile: Profile,
        measured: tuple[Array, Array],
        misses: dict[Region, Misses],
        unit: float,
    ) -> "Calibration":
        scores = {region: found.sizes for region, found in misses.items()}
        scales, unmeasured = [], []
        for axis, side in enumerate(profile.sides):
            # Lines that vary more in the source are harder, to the power that fits the errors best.
            logs = np.log(side.spread + 0.1)
            at = {region: found.at[axis] for region, found in misses.items()}
            losses = [
                sum(_laplace_loss(scores[r], power * logs[at[r]]) for r in misses)
                for power in _POWERS
            ]
            scales.append(np.exp(_POWERS[np.argmin(losses)] * logs))
            scores = {region: scores[region] / scales[axis][at[region]] for region in misses}
            unmeasured.append(np.ones(len(logs), bool))
            unmeasured[axis][measured[axis]] = False
        # A measured line also has its own errors to go by. A cell is scored without its own.
        for axis, region in enumerate((Region.NEW_COLS, Region.NEW_ROWS)):
            if region not in misses or not scores[region].any():
                continue
            lines, relative = misses[region].at[axis], scores[region] / scores[region].mean()
            total = np.bincount(lines, relative, len(scales[axis])) + _PRIOR_CELLS
            count = np.bincount(lines, minlength=len(total)) + _PRIOR_CELLS
            scales[axis] *= total / count
            scores[region] = scores[region] * (count[lines] - 1) / (total[lines] - relative)
            if Region.GAPS in misses:
                scores[Region.GAPS] = (
                    scores[Region.GAPS] / (total / count)[misses[Region.GAPS].at[axis]]
                )
        quantiles, counts = np.zeros((len(Region), len(_LEVELS))), np.zeros(len(Region), np.int64)
        for region, found in scores.items():
            ranks = np.linspace(0, 1, len(found))
            # Errors come in lines, and a few lines understate how hard the next may be. So the
            # share left uncovered at high levels is cut as if two more lines had to be allowed for.
            tested = min((len(measured[k]) for k in (0, 1) if region >> k & 1), default=len(found))
            levels = _LEVELS + (1 - _LEVELS) * 2 / (tested + 2) * _LEVELS**2
            quantiles[region] = np.interp(levels, ranks, np.sort(found)) * unit
            counts[region] = len(found)
        return cls((scales[0], scales[1]), (unmeasured[0], unmeasured[1]), quantiles, counts)

    def _width(self, region: int, level: float) -> float:
        count = int(self.counts[region])
        if (rank := level * (count + 1)) <= count:
            return float(np.interp((rank - 1) / max(count - 1, 1), _LEVELS, self.quantiles[region]))
        # Past the largest error seen, follow a heavy tail.
        wanted, reached = stdtrit(3, 0.5 + np.array([level, count / (count + 1)]) / 2)
        return float(self.quantiles[region, -1] * wanted / reached)

    def half_widths(self, rows: Array, cols: Array, level: float) -> Array:
        known = {r: self._width(r, level) for r in Region if self.counts[r]}
        widths = np.array([known.get(r, max(known.values(), default=np.inf)) for r in Region])
        regions = self.unmeasured[0][rows, None] + self.unmeasured[1][cols] * np.uint8(2)
        if any(r not in known and (regions == r).any() for r in Region):
            instead = "borrow the widest of the others" if known else "are infinite"
            warn(
                f"too little was measured to calibrate some of these intervals, so they {instead}."
            )
        out = widths[regions]
        out *= self.scales[0][rows, None]
        out *= self.scales[1][cols]
        return out


def _laplace_loss(sizes: Array, log_scales: Array) -> float:
    """The negative log likelihood, at the best common factor."""
    return float(
        len(sizes) * np.log(np.mean(sizes * np.exp(-log_scales)) + 1e-15) + log_scales.sum()
    )
