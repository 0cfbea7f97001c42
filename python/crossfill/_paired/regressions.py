"""What the trend leaves, regressed along each measured line, and then pooled across the lines.

A measured column is regressed on the rows' features, which predicts it in new rows; and a measured
row likewise. Regressing those coefficients on the lines' own features gives the pooled term, which
also reaches entries whose row and column are both new. It is the paper's core, with penalties.
"""

from dataclasses import dataclass

import numpy as np

from crossfill._core import linalg
from crossfill._core.checks import Array
from crossfill._native import native
from crossfill._paired.cells import Cells
from crossfill._paired.features import LineFeatures
from crossfill._paired.regions import NEW_ON, Region
from crossfill._paired.sample import Sample, levelled
from crossfill._stats.blend import blend, shares_of

# In a gap both lines have a regression, and each holds some of the pooled term already. These are
# the multiples of it from which the blender picks the correction.
_GAP_MULTIPLES = np.array([0.0, -2, -1, 1, 2])


class LineRidge:
    """The regressions of one axis's lines. `sets` describe the measured lines across them."""

    def __init__(self, sample: Sample, cells: Cells, axis: int, sets: list[Array]) -> None:
        self.settings, self.sets, self.axis = sample.settings, sets, axis
        self.pattern, self.cell_weights = cells.pattern(axis), levelled(cells.weights)
        self.weights = sample.line_weights(1 - axis, cells.lines[1 - axis])

    def _run(self, k: int, values: Array, unusual: Array | None, shares: Array | None) -> Array:
        return native.line_ridge(
            features=self.sets[k],
            gaps=self.pattern,
            by_rows=self.axis == 0,
            member_weights=self.weights,
            cell_weights=self.cell_weights,
            values=values,
            covariate=unusual,
            penalties=self.settings.penalties,
            slope_penalty=self.settings.slope_penalty,
            shares=None if shares is None else shares.tolist(),
        )

    def held_out(self, values: Array, unusual: Array | None = None) -> Array:
        """Each candidate's predictions of each cell from the rest of its line.

        The candidates are each set with each penalty. With `unusual`, the first set follows again
        with a slope on it.
        """
        first, *others = (
            self._run(k, values, None if k else unusual, None) for k in range(len(self.sets))
        )
        count = len(self.settings.penalties)
        return np.vstack([first[:count], *others, first[count:]])

    def fit(
        self, values: Array, shares: Array, unusual: Array | None = None
    ) -> tuple[Array, Array, Array]:
        """The blend's coefficients on all the sets, the same with no slope, and the slopes."""
        by_set = shares.reshape(-1, len(self.settings.penalties))
        sloped = by_set[len(self.sets) :].ravel()
        lines = (
            len(values) // len(self.weights) if self.pattern is None else len(self.pattern[0]) - 1
        )
        joint, plain, slopes = [], [], np.zeros(lines)
        for k, features in enumerate(self.sets):
            width = features.shape[1]
            if k == 0 and sloped.any():
                found = self._run(k, values, unusual, np.append(by_set[k], sloped))
                slopes = found[:, -1]
            elif by_set[k].any():
                found = self._run(k, values, None, by_set[k])
            else:
                found = np.zeros((lines, 2 * width))
            joint.append(found[:, :width])
            plain.append(found[:, width : 2 * width])
        return np.hstack(joint), np.hstack(plain), slopes


@dataclass
class Fitted:
    """Coefficients on the features of all the sets side by side."""

    own: tuple[Array, Array]  # For each measured row, and each measured column.
    slopes: tuple[Array, Array]
    pooled: Array  # Between the rows' features and the columns'.
    pooled_shares: Array  # How much of it each region takes.


class Regressions:
    """Tuned by leaving out one line at a time, which has a closed form."""

    def __init__(
        self, sample: Sample, features: list[LineFeatures], residual: Array, unusual: Array
    ) -> None:
        self.sample, self.features = sample, features
        settings, cells, weights = sample.settings, sample.cells, sample.weights
        ridges = self._ridges(cells)
        # Pooling starts from the lines with more cells each.
        self.first = int(cells.shape[0] >= cells.shape[1])
        sloped = settings.own_slopes and bool(sample.source.profile.deviation)
        self.own_shares, own = [], []
        for ridge in ridges:
            candidates = ridge.held_out(residual, unusual if sloped else None)
            self.own_shares.append(shares := blend(candidates, residual, weights))
            own.append(shares @ candidates)
            if ridge.axis == self.first:
                count = len(ridge.sets) * len(settings.penalties)
                unsloped = shares[:count].copy()
                unsloped[: len(shares) - count] += shares[count:]
                first_step = unsloped @ candidates[:count]
        candidates = ridges[1 - self.first].held_out(first_step)
        self.second_shares = blend(candidates, residual, weights) * settings.pooling
        pooled = self.second_shares @ candidates

        self.kept, self.pooled_shares = np.ones(2), np.ones(len(Region))
        for axis in (0, 1):
            shares = blend(np.array([own[axis], pooled]), residual, weights)
            self.kept[axis], self.pooled_shares[NEW_ON[1 - axis]] = shares
            own[axis] *= self.kept[axis]
        in_gaps = own[0] + own[1] + _GAP_MULTIPLES[:, None] * pooled
        errors = linalg.fold_grams(in_gaps, weights, offsets=residual)[0]
        self.pooled_shares[Region.GAPS] = shares_of(errors) @ _GAP_MULTIPLES
        # Each region's predictions of the residual.
        self.held_out = np.outer(self.pooled_shares, pooled)
        for axis in (0, 1):
            self.held_out[[Region.GAPS, NEW_ON[1 - axis]]] += own[axis]

    def _ridges(self, cells: Cells) -> list[LineRidge]:
        sets = [self.features[axis].sets(cells.lines[axis]) for axis in (0, 1)]
        return [LineRidge(self.sample, cells, axis, sets[1 - axis]) for axis in (0, 1)]

    def fit(self, cells: Cells, residual: Array, unusual: Array | None) -> Fitted:
        """The tuned blend, on all the cells."""
        ridges = self._ridges(cells)
        fits = [
            ridge.fit(residual, shares, unusual)
            for ridge, shares in zip(ridges, self.own_shares, strict=True)
        ]
        # Each coefficient of the first step is now a complete line of values.
        second = ridges[1 - self.first]
        second.axis, second.pattern, second.cell_weights = 1, None, None
        pooled = second.fit(fits[self.first][1].ravel(), self.second_shares)[0]
        (row_own, _, row_slopes), (col_own, _, col_slopes) = fits
        return Fitted(
            own=(self.kept[0] * row_own, self.kept[1] * col_own),
            slopes=(self.kept[0] * row_slopes, self.kept[1] * col_slopes),
            pooled=pooled if self.first else pooled.T,
            pooled_shares=self.pooled_shares,
        )

    @property
    def uses_slopes(self) -> bool:
        count = (1 + bool(self.sample.settings.landmarks)) * len(self.sample.settings.penalties)
        return any(shares[count:].any() for shares in self.own_shares)
