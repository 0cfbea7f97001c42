"""Sums the default fit's terms into one surface."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from crossfill._core.checks import Array
from crossfill._native import native
from crossfill._paired.features import LineFeatures
from crossfill._paired.joined import JoinedFeatures
from crossfill._paired.observations import Observations
from crossfill._paired.regions import Region
from crossfill._paired.regressions import RegressionCoefficients
from crossfill._paired.trend import Trend
from crossfill._source.source import Source
from crossfill._stats.surface import Factors, SourceTerm, Surface
from crossfill._storage.dense import Dense

_ROUNDING = 1e-5  # It is a hundred times float32's, so that no result shows it.
_SINGLE_RANGE = 1e30  # Factors that are larger, or as much smaller, come near float32's limits.


def _is_single_enough(factors: Factors, allowed: float) -> bool:
    """Says whether float32's round-off in the largest product is well below an allowed error."""
    if not factors.left.size:
        return True
    peaks = [np.abs(Dense(x).totals.ranges(1)).max(axis=0) for x in (factors.left, factors.right)]
    in_range = all(1 / _SINGLE_RANGE < x.max() < _SINGLE_RANGE for x in peaks)
    return in_range and bool(_ROUNDING * (peaks[0] @ peaks[1]) < allowed)


@dataclass
class FittedTerms:
    """Holds the terms of the default fit, ready to be summed.

    Every term but the source's is bilinear in some features of the row and of the column.
    """

    source: Source
    observed: Observations
    features: list[LineFeatures]
    trend: Trend
    regressions: RegressionCoefficients
    share: float  # Of the trend and the regressions. The paper's core has the rest.
    paper_core: Array | None
    paper_offset: float

    def __post_init__(self) -> None:
        paper_ranks = (0, 0) if self.paper_core is None else self.paper_core.shape
        self.joined = [
            JoinedFeatures(
                axis, self.features[axis], self.trend, paper_ranks[axis], self.observed.lines[axis]
            )
            for axis in (0, 1)
        ]
        # Of each measured row on the columns' features, and of each measured column on the rows'.
        self.by_row, self.by_col = (
            self.share * self.joined[1 - axis].coefficients(own)
            for axis, own in enumerate(self.regressions.own)
        )

    def _core(self, region: int) -> Array:
        pooled = self.regressions.pooled * self.regressions.pooled_shares[region]
        cores = [self.share * pooled, self.share * self.trend.core()]
        if self.paper_core is not None:
            cores[1][0, 0] += (1 - self.share) * self.paper_offset  # The trend's first is a one.
            cores.append((1 - self.share) * self.paper_core)
        rows, cols = self.joined
        return rows.expansion @ scipy.linalg.block_diag(*cores) @ cols.expansion.T

    def _source_term(self, unit: float) -> SourceTerm | None:
        if (term := self.trend.source_term()) is None:
            return None
        for axis, terms in enumerate((term.rows, term.cols)):
            terms.slopes[self.observed.lines[axis]] += self.regressions.slopes[axis]
            terms.slopes[:] *= self.share * unit
            terms.bends[:] *= self.share * unit
        return replace(term, seen_slope=term.seen_slope * self.share * unit)

    def surface(self, unit: float, tolerance: float) -> Surface:
        """Returns the sum of the terms, times `unit`.

        Before that scaling, the factors are compressed to within a mean square of `tolerance`.
        """
        found = native.assemble(
            rows=self.joined[0],
            cols=self.joined[1],
            by_row=self.by_row,
            by_col=self.by_col,
            cores=[self._core(region) for region in Region],
            unit=unit,
            tolerance=tolerance,
        )
        rows = self.observed.lines[0]
        owner = np.full(self.source.shape[0], -1)
        owner[rows] = np.arange(len(rows))
        shared, own = Factors(**found["shared"]), Factors(**found["own"])
        single = all(_is_single_enough(x, unit * np.sqrt(tolerance)) for x in (shared, own))
        return Surface(shared, own, owner, self._source_term(unit), single=single)
