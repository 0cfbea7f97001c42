"""Calibrates intervals for a new measurement, and expected errors, on held-out lines.

At (i, j) each is scales[0][i]·scales[1][j] times a number for the entry's region: a quantile, or
the root mean square, of the held-out errors there divided by their own scales.
"""

from dataclasses import dataclass

import numpy as np

from crossfill._core.checks import Array
from crossfill._core.errors import warn
from crossfill._paired.error_scales import ErrorScales
from crossfill._paired.regions import NEW_ON, Region
from crossfill._paired.settings import ErrorSettings
from crossfill._stats.quantiles import LEVELS, t_quantile

_TAIL_FREEDOM = 3  # Past the largest error seen, intervals follow a Student's t this heavy.


@dataclass
class PairedCalibration:
    """Holds the lines' scales and the regions' quantiles, which give every entry's interval."""

    scales: tuple[Array, Array]
    unmeasured: tuple[Array, Array]  # Masks.
    quantiles: Array  # By region, at LEVELS.
    counts: Array  # The held-out errors behind each region's numbers.
    typical: Array  # By region, the root mean square.

    @classmethod
    def of(
        cls,
        errors: ErrorScales,
        unmeasured: tuple[Array, Array],
        tested: list[Region],
        unit: float,
        settings: ErrorSettings,
    ) -> "PairedCalibration":
        observed = errors.observed
        scores = {
            region: np.sqrt(errors.squares[region] / errors.at_observations(region))
            for region in tested
        }
        scales = []
        for axis, (measured, new) in enumerate(errors.factors):
            scales.append(np.sqrt(np.where(unmeasured[axis], new, measured)))
            # A measured line also has its own errors to go by. Each is scored by the others.
            region, at = NEW_ON[1 - axis], observed.at[axis]
            if region not in tested or not scores[region].any():
                continue
            relative = scores[region] / scores[region].mean()
            totals = observed.sums(axis, relative) + settings.prior_observations
            counts = observed.counts(axis) + settings.prior_observations
            scales[axis][observed.lines[axis]] *= totals / counts
            from_others = (totals[at] - relative) / (counts[at] - 1)
            scores[region] /= from_others
            scores[Region.GAPS] /= from_others
        found = cls(
            scales=(scales[0], scales[1]),
            unmeasured=unmeasured,
            quantiles=np.zeros((len(Region), len(LEVELS))),
            counts=np.zeros(len(Region), np.int64),
            typical=np.zeros(len(Region)),
        )
        for region, sizes in scores.items():
            # Errors come in lines, and a few lines understate how hard the next may be. So the
            # share left uncovered at high levels is cut, as if more lines had to be allowed for.
            lines = min((observed.shape[k] for k in (0, 1) if region.is_new(k)), default=len(sizes))
            unseen = settings.spare_lines / (lines + settings.spare_lines)
            places = (LEVELS + (1 - LEVELS) * unseen * LEVELS**2) * (len(sizes) - 1)
            found.quantiles[region] = (
                np.interp(places, np.arange(len(sizes)), np.sort(sizes)) * unit
            )
            found.counts[region] = len(sizes)
            found.typical[region] = np.sqrt(errors.constant(region)) * unit
        return found

    def _width(self, region: int, level: float) -> float:
        count = int(self.counts[region])
        if (rank := level * (count + 1)) <= count:
            return float(np.interp((rank - 1) / max(count - 1, 1), LEVELS, self.quantiles[region]))
        wanted, reached = t_quantile(
            _TAIL_FREEDOM, 0.5 + np.array([level, count / (count + 1)]) / 2
        )
        return float(self.quantiles[region, -1] * wanted / reached)

    def _for_every_region(self, known: dict[Region, float]) -> Array:
        """Returns a 2×2 table of these numbers, by whether the row is new and then the column.

        A region that was not tested borrows the largest number.
        """
        most = max(known.values(), default=np.inf)
        return np.array([known.get(region, most) for region in Region]).reshape(2, 2).T

    def widths(self, rows: Array, cols: Array, level: float) -> Array:
        """Returns half-widths at unit scale, by whether the row is new and then the column.

        It warns if these lines reach a region that was not tested.
        """
        known = {region: self._width(region, level) for region in Region if self.counts[region]}
        kinds = np.unique(self.unmeasured[0][rows]), np.unique(self.unmeasured[1][cols])
        if any(Region(int(i) + 2 * int(j)) not in known for i in kinds[0] for j in kinds[1]):
            instead = "borrow the widest of the others" if known else "are infinite"
            warn(
                f"too little was measured to calibrate some of these intervals, so they {instead}."
            )
        return self._for_every_region(known)

    def line_errors(self, axis: int, gap_shares: Array) -> Array:
        """Returns each line's expected root mean square error, over its unmeasured entries.

        `gap_shares` is the share of the measured lines across that each line lacks. A line that was
        measured whole is judged on all its entries.
        """
        typical = self._for_every_region({r: self.typical[r] for r in Region if self.counts[r]})
        typical = (typical.T if axis else typical)[self.unmeasured[axis].astype(np.int64)]
        new, squares = self.unmeasured[1 - axis], self.scales[1 - axis] ** 2
        gap_shares = gap_shares if new.any() else np.ones(len(gap_shares))
        parts = np.column_stack(
            [gap_shares * squares[~new].sum(), np.full(len(typical), squares[new].sum())]
        )
        counts = gap_shares * np.count_nonzero(~new) + np.count_nonzero(new)
        weighted = np.multiply(
            typical, np.sqrt(parts / counts[:, None]), where=parts > 0, out=0 * parts
        )
        return self.scales[axis] * np.hypot(*weighted.T)
