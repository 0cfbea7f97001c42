"""Makes the paper's estimator a candidate of the blend, with held-out errors in closed form."""

from dataclasses import replace

import numpy as np
import scipy.sparse

from crossfill._core import linalg
from crossfill._core.checks import Array
from crossfill._paired import least_squares
from crossfill._paired.observations import Observations
from crossfill._paired.regions import NEW_ON, Region
from crossfill._paired.subset import TuningSubset
from crossfill._source.source import Source
from crossfill._stats.quantiles import t_quantile

_MOST_LEVERAGE = 1 - 1e-6  # A line of leverage 1 has no residual but round-off to magnify.
_MOST_ENTRY_LEVERAGE = 0.99  # With gaps an observation's leverage is approximate, and can pass 1.
_LEAST_MISFIT = 1e-12  # So that a simpler candidate that is exact too comes first.
_SPANNED = 1e-8  # Features that leave less than this share of a constant already hold it.


def solve(
    source: Source, observed: Observations, offset: float = 0.0
) -> least_squares.CoreSolution:
    u, v = (x[lines] for x, lines in zip(source.features, observed.lines, strict=True))
    observed = replace(observed, values=observed.values - offset) if offset else observed
    return least_squares.solve(u, v, observed.as_target())


class PaperCore:
    """Fits the paper's core, and finds its errors as if each line had been left out.

    Those are exact for a complete block. With gaps they are right to first order.
    """

    def __init__(self, subset: TuningSubset) -> None:
        self.subset, source, observed = subset, subset.source, subset.observed
        self.solution = solve(source, observed)
        self.is_determined = self.solution.determined == self.solution.core.size
        # The mean leverage of all lines, since the features are orthonormal.
        self.reach = [
            float(np.vdot(margin.whiten, margin.whiten)) / length
            for margin, length in zip(self.solution.margins, source.shape, strict=True)
        ]
        self.spare = [
            min(length - width, len(observed) - self.solution.core.size)
            for length, width in zip(observed.shape, self.solution.core.shape, strict=True)
        ]
        self.core, self.offset = self.solution.core, 0.0
        if subset.settings.paper_offset and self.is_determined:
            self._take_offset()

    def _fitted(self, core: Array) -> Array:
        observed, (u, v) = self.subset.observed, self.subset.source.features
        return linalg.row_dots(u[observed.lines[0]], v[observed.lines[1]], *observed.at, core=core)

    def _take_offset(self) -> None:
        """Fits a constant beside the core by least squares, shrunk to zero unless it is clear."""
        observed, settings = self.subset.observed, self.subset.settings
        freedom = len(observed) - self.core.size - 1
        core_of_ones = solve(
            self.subset.source, replace(observed, values=np.ones(len(observed)))
        ).core
        roots = 1.0 if observed.weights is None else np.sqrt(observed.weights)
        ones = (1 - self._fitted(core_of_ones)) * roots
        if freedom < 1 or ones @ ones < _SPANNED * len(observed):
            return
        residual = (observed.values - self._fitted(self.core)) * roots
        offset = ones @ residual / (ones @ ones)
        variance = np.sum((residual - offset * ones) ** 2) / freedom / (ones @ ones)
        bar = t_quantile(freedom, settings.offset_confidence) ** 2 * variance
        if offset**2 > bar:
            self.offset = float(offset - bar / offset)
            self.core = self.core - self.offset * core_of_ones

    def _odds(self, axis: int, leverage: Array) -> Array:
        """Returns by how much leaving out each line magnifies what the fit took from it.

        That is h / (1 − h) for leverage h. But it must reflect the lines to be predicted. If they
        have more leverage, it is raised to match. If they have less, as after a plan, it is lowered
        only where so few lines are to spare that leaving one out says little.
        """
        growth = 1 / (1 - leverage)
        ratio = np.sqrt((1 + self.reach[axis]) / growth)
        scarcity = 1 / (1 + (max(self.spare[axis], 0) / self.subset.settings.few_spare) ** 4)
        return growth * np.maximum(ratio, ratio**scarcity) - 1

    def held_out(self) -> Array:
        """Returns the held-out prediction of each observation, as if it lay in each region."""
        observed, at = self.subset.observed, self.subset.observed.at
        fitted = self._fitted(self.core) + self.offset
        residual = observed.values - fitted
        whitened = [margin.rows for margin in self.solution.margins]
        if not all(z.size for z in whitened):
            return np.tile(fitted, (len(Region), 1))
        weights = np.ones(len(observed)) if observed.weights is None else observed.weights
        weights = weights * (observed.shape[0] * observed.shape[1] / weights.sum())
        starts = np.append(0, np.cumsum(observed.counts(0)))
        weighted = scipy.sparse.csr_array((weights * residual, at[1], starts), observed.shape)
        lengths, leverages, odds, smoothed = [], [], [], []
        for axis, by_line in enumerate((weighted, weighted.T)):
            mass = observed.sums(axis, weights) / observed.shape[1 - axis]
            length = np.einsum("ij,ij->i", whitened[axis], whitened[axis])
            leverage = np.minimum(mass * length, _MOST_LEVERAGE)
            across = whitened[1 - axis]
            # The residual along each line, projected on the features across it.
            sums = (by_line @ across) / mass[:, None]
            smoothed.append(linalg.row_dots(sums, across, at[axis], at[1 - axis]))
            odds.append(self._odds(axis, leverage)[at[axis]])
            lengths.append(length[at[axis]])
            leverages.append(leverage[at[axis]])
        in_block = leverages[0] * leverages[1]
        in_pattern = np.clip(
            weights * lengths[0] * lengths[1], in_block, np.maximum(in_block, _MOST_ENTRY_LEVERAGE)
        )
        errors = np.empty((len(Region), len(observed)))
        errors[Region.GAPS] = residual * np.sqrt(
            (1 + self.reach[0] * self.reach[1]) / (1 - in_block)
        )
        for axis in (0, 1):
            errors[NEW_ON[axis]] = residual + odds[axis] * smoothed[axis]
        errors[Region.BOTH] = (
            residual * (1 - odds[0] * odds[1])
            + odds[0] * (1 + odds[1]) * smoothed[0]
            + odds[1] * (1 + odds[0]) * smoothed[1]
        )
        errors *= (1 - in_block) / (1 - in_pattern)
        return observed.values - errors

    def untested_error(self, other_mean: float, other_error: float) -> float:
        """Returns the squared error that held-out lines cannot show when few are to spare.

        The target is taken to stray from the features as much as the source does. And it may
        have missed an offset, so it errs by at least as much as its mean differs from that of
        another candidate, past what that candidate's own error explains.
        """
        source, settings = self.subset.source, self.subset.settings
        profile, values = source.profile, self.subset.observed.values
        misfit = profile.unexplained(source.rank) / (profile.deviation**2 or 1.0)
        exposure = sum(
            reach / (1 + spare) ** 2 for reach, spare in zip(self.reach, self.spare, strict=True)
        )
        stray = settings.untested_share * min(misfit, 1) * exposure * self.solution.coupling
        left, right = (
            side.centre[:width] for side, width in zip(profile.sides, self.core.shape, strict=True)
        )
        offset = abs(left @ self.core @ right + self.offset - other_mean)
        offset = max(0.0, offset - settings.offset_slack * np.sqrt(other_error))
        return float(
            (stray + _LEAST_MISFIT) * values.var() + offset**2 / (1 + min(self.spare)) ** 2
        )
