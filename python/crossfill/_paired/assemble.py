"""Sums the default fit's terms into one surface."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from crossfill._core import linalg
from crossfill._core.checks import Array
from crossfill._paired.compress import LazyFactor, compress
from crossfill._paired.features import LineFeatures
from crossfill._paired.joined import JoinedFeatures
from crossfill._paired.observations import Observations
from crossfill._paired.regions import Region
from crossfill._paired.regressions import RegressionCoefficients
from crossfill._paired.trend import Trend
from crossfill._source.source import Source
from crossfill._stats.surface import Factors, SourceTerm, Surface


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
            JoinedFeatures(axis, self.features[axis], self.trend, paper_ranks[axis])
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

    def _right(self, span: slice, for_new_rows: bool) -> Array:
        """Returns these columns' factor, which multiplies the rows' features.

        For measured rows it is wider, to meet their own coefficients too.
        """
        y = self.joined[1](span)
        measured, slots = self.observed.find(1, np.arange(span.start, span.stop))
        right = linalg.outer(y, self._core(Region.NEW_COLS + for_new_rows))
        measured_part = linalg.outer(y[measured], self._core(Region.GAPS + for_new_rows))
        right[measured] = measured_part + self.by_col[slots]
        return right if for_new_rows else np.hstack([right, y])

    def _measured_left(self, span: slice) -> Array:
        return np.hstack([self.joined[0](self.observed.lines[0][span]), self.by_row[span]])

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
        (m, n), (rows, cols) = self.source.shape, self.observed.lines
        # The measured columns count as much as the new ones, however few either are.
        weights = np.full(n, 1 / max(n - len(cols), 1))
        weights[cols] = 1 / len(cols)
        own = compress(
            LazyFactor(len(rows), self._measured_left),
            LazyFactor(n, lambda span: self._right(span, False), weights),
            tolerance,
        )
        shared = Factors.none(m, n)
        if len(rows) < m:
            shared = compress(
                LazyFactor(m, self.joined[0]),
                LazyFactor(n, lambda span: self._right(span, True), weights),
                tolerance,
            )
        for factors in (shared, own):
            np.multiply(factors.right, unit, out=factors.right)
        owner = np.full(m, -1)
        owner[rows] = np.arange(len(rows))
        return Surface(shared, own, owner, self._source_term(unit))
