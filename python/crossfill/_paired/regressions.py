"""Regresses what the trend leaves along each measured line, and then pools across the lines.

A measured column is regressed on the rows' features, which predicts it in new rows; and a measured
row likewise. Regressing those coefficients on the lines' own features gives the pooled term, which
also reaches entries whose row and column are both new. It is the paper's core, with penalties.
"""

from dataclasses import dataclass

import numpy as np

from crossfill._core.checks import Array
from crossfill._native import native
from crossfill._paired.features import LineFeatures
from crossfill._paired.observations import LinePattern, Observations
from crossfill._paired.subset import TuningSubset, saturated
from crossfill._paired.trend import Trend


@dataclass(frozen=True)
class LineRidgeProblem:
    """Holds the ridge regressions of one axis's lines, as the kernels take them.

    Each line minimises Σ w (y − z·c − s·t)² + penalty·|c|² + slope_penalty·s² over its own
    observations, once for each penalty without the slope s, and again with it if there is a t.
    """

    features: Array  # z, for each line across.
    pattern: LinePattern | None  # None for a complete block,
    by_rows: bool  # whose lines are its rows or its columns.
    member_weights: Array  # w is this, for each line across,
    weights: Array | None  # times this, for each observation.
    values: Array  # y.
    covariate: Array | None  # t.
    penalties: tuple[float, ...]
    slope_penalty: float


@dataclass(frozen=True)
class HeldOutPath:
    """Holds, for each penalty, each observation's prediction from the rest of its line."""

    unsloped: Array
    sloped: Array  # Empty if there is no covariate.


@dataclass(frozen=True)
class LineFits:
    """Holds the blended regression of each line."""

    coefficients: Array
    unsloped: Array  # What the coefficients would be if no candidate had a slope.
    slopes: Array


class LineRidge:
    """Runs the regressions of one axis's lines. `sets` describe the measured lines across them."""

    def __init__(
        self, subset: TuningSubset, observed: Observations, axis: int, sets: list[Array]
    ) -> None:
        self.settings, self.sets, self.axis = subset.settings, sets, axis
        self.pattern, self.entry_weights = observed.pattern(axis), saturated(observed.weights)
        self.weights = subset.line_weights(1 - axis, observed.lines[1 - axis])

    def _problem(self, k: int, values: Array, unusual: Array | None) -> LineRidgeProblem:
        return LineRidgeProblem(
            features=self.sets[k],
            pattern=self.pattern,
            by_rows=self.axis == 0,
            member_weights=self.weights,
            weights=self.entry_weights,
            values=values,
            covariate=unusual,
            penalties=self.settings.penalties,
            slope_penalty=self.settings.slope_penalty,
        )

    def problems(self, values: Array, unusual: Array | None) -> list[LineRidgeProblem]:
        """Returns a problem for each set. With `unusual`, the first may also have a slope on it."""
        return [self._problem(k, values, None if k else unusual) for k in range(len(self.sets))]

    def fit(self, values: Array, shares: Array, unusual: Array | None = None) -> LineFits:
        """Returns the blend of the candidates, with all the sets' coefficients side by side."""
        by_set = shares.reshape(-1, len(self.settings.penalties))
        sloped = by_set[len(self.sets) :].ravel()
        lines = len(self.pattern.starts) - 1 if self.pattern else len(values) // len(self.weights)
        fits = []
        for k, features in enumerate(self.sets):
            has_slope = k == 0 and sloped.any()
            if has_slope or by_set[k].any():
                found = native.line_ridge_fit(
                    self._problem(k, values, unusual if has_slope else None),
                    shares=by_set[k].tolist(),
                    sloped_shares=sloped.tolist() if has_slope else [],
                )
                fits.append(LineFits(**found))
            else:
                zeros = np.zeros((lines, features.shape[1]))
                fits.append(LineFits(zeros, zeros, np.zeros(lines)))
        return LineFits(
            coefficients=np.hstack([fit.coefficients for fit in fits]),
            unsloped=np.hstack([fit.unsloped for fit in fits]),
            slopes=fits[0].slopes,
        )


@dataclass
class RegressionCoefficients:
    """Holds coefficients on the features of all the sets side by side."""

    own: tuple[Array, Array]  # For each measured row, and each measured column.
    slopes: tuple[Array, Array]
    pooled: Array  # Between the rows' features and the columns'.
    pooled_shares: Array  # How much of it each region takes.


class Regressions:
    """Tunes the regressions by leaving out one line at a time, which has a closed form."""

    def __init__(self, trend: Trend, features: list[LineFeatures]) -> None:
        self.subset, self.features = trend.subset, features
        settings, observed = self.subset.settings, self.subset.observed
        # Pooling starts from the lines with more observations each.
        self.first = int(observed.shape[0] >= observed.shape[1])
        sloped = settings.own_slopes and bool(self.subset.source.profile.deviation)
        of_rows, of_cols = (
            ridge.problems(trend.residual, trend.unusual if sloped else None)
            for ridge in self._ridges(observed)
        )
        self.held_out = (
            trend.held_out.copy()
        )  # By region, of the trend and the regressions together.
        found = native.tune_regressions(
            of_rows=of_rows,
            of_cols=of_cols,
            weights=self.subset.weights,
            first=self.first,
            is_pooled=settings.pooling,
            held_out=self.held_out,
        )
        self.own_shares = found["row_shares"], found["col_shares"]
        self.second_shares, self.kept = found["second_shares"], found["kept"]
        self.pooled_shares = found["pooled_shares"]

    def _ridges(self, observed: Observations) -> list[LineRidge]:
        sets = [self.features[axis].sets(observed.lines[axis]) for axis in (0, 1)]
        return [LineRidge(self.subset, observed, axis, sets[1 - axis]) for axis in (0, 1)]

    def fit(
        self, observed: Observations, residual: Array, unusual: Array | None
    ) -> RegressionCoefficients:
        """Returns the tuned blend, on all the observations."""
        ridges = self._ridges(observed)
        fits = [
            ridge.fit(residual, shares, unusual)
            for ridge, shares in zip(ridges, self.own_shares, strict=True)
        ]
        # Each coefficient of the first step is now a complete line of values.
        second = ridges[1 - self.first]
        second.axis, second.pattern, second.entry_weights = 1, None, None
        pooled = second.fit(fits[self.first].unsloped.ravel(), self.second_shares).coefficients
        rows, cols = fits
        return RegressionCoefficients(
            own=(self.kept[0] * rows.coefficients, self.kept[1] * cols.coefficients),
            slopes=(self.kept[0] * rows.slopes, self.kept[1] * cols.slopes),
            pooled=pooled if self.first else pooled.T,
            pooled_shares=self.pooled_shares,
        )

    @property
    def uses_slopes(self) -> bool:
        count = (1 + bool(self.subset.settings.landmarks)) * len(self.subset.settings.penalties)
        return any(shares[count:].any() for shares in self.own_shares)
