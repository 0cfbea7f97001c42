"""Models the target's rows, so that each entry can be predicted from the rest of its row.

Row i is trend[i] + a + b·t[i] + V·c + noise. Here t is the source less its row means, and a, b and
c are normal and the row's own. The noise's variance is a row's factor times a column's. A gap
enters as the normal observation that has its effect on the row, which is expectation propagation.
"""

import numpy as np

from crossfill._core.checks import Array
from crossfill._paired.limits.settings import LimitSettings

_FLOOR = 1e-10  # The least variance. The values have a variance of 1.
_RIDGE = 1e-6  # Of a Gram matrix's diagonal, for features that repeat each other.


def standardised(values: Array) -> Array:
    centred = values - values.mean(axis=0)
    return centred / np.sqrt(np.mean(centred**2, axis=0) + _FLOOR)


def _projector(features: Array, weights: Array) -> Array:
    """Returns the matrix that gives the coefficients of weighted least squares."""
    weighted = features.T * weights
    gram = weighted @ features
    return np.linalg.solve(gram + _RIDGE * np.diag(gram.diagonal() + weights.mean()), weighted)


class RowModel:
    """Holds the model's parameters, and what each gap tells its row."""

    def __init__(
        self, values: Array, source: Array, components: Array, settings: LimitSettings
    ) -> None:
        (m, n), self.settings = values.shape, settings
        self.seen = ~np.isnan(values)
        self.gaps = np.flatnonzero(~self.seen)
        self.rows, self.cols = np.divmod(self.gaps, n)
        self.counts = self.seen.sum(axis=1)
        level = np.nansum(values, axis=1) / self.counts
        self.filled = np.where(self.seen, values, level[:, None])

        means = source.mean(axis=1)
        self.unusual = source - means[:, None]
        self.unusual -= self.unusual.mean(axis=0)
        spread = np.einsum("ij,ij->i", self.unusual, self.unusual) / n
        self.unusual /= np.sqrt(spread.mean()) or 1.0
        log_spread = np.log(spread / (spread.mean() or 1.0) + 0.01)
        means, log_spread = standardised(means), standardised(log_spread)
        features = [np.ones(m), means, log_spread, np.tanh(means), *standardised(components).T]
        self.features = np.column_stack(features[: max(m // settings.rows_per_feature, 2)])

        self.row_noise, self.col_noise = np.ones(m), np.ones(n)
        self.basis = np.zeros((n, 0))
        self.precisions, self.pulls = np.zeros((2, len(self.gaps)))  # Of the gaps' observations.
        self.doubts = np.zeros(m)  # The variance of each row's level,
        self.slope_variance = 0.0  # and that of the rows' own slopes.
        self.fit_trend(first=True)

    def fit_trend(self, first: bool = False) -> None:
        """Fits all that the rows share to the filled values."""
        (m, n), features, settings = self.filled.shape, self.features, self.settings
        level = self.filled.mean(axis=1)
        self.level = level
        expected = features @ (_projector(features, np.ones(m)) @ level)
        freedom = max(m - features.shape[1], 1)
        self.level_variance = np.sum((level - expected) ** 2 + self.doubts) / freedom + _FLOOR

        centred, weights = self.filled - level[:, None], 1 / self.row_noise
        # The slope on the source may depend on the row's mean and spread there.
        moving, project = features[:, :3], _projector(features, weights)
        rest = centred - features @ (project @ centred)
        unusual = self.unusual - features @ (project @ self.unusual)
        squares = np.einsum("ij,ij->i", unusual, unusual) + _FLOOR
        own_slopes = np.einsum("ij,ij->i", unusual, rest) / squares
        slopes = moving @ (_projector(moving, weights * squares) @ own_slopes)
        along = slopes[:, None] * self.unusual
        rest -= along - features @ (project @ along)
        self.trend = centred - rest + expected[:, None]

        if first:
            sums = np.einsum("ij,ij,ij->i", rest, rest, self.seen)
            typical = sums.sum() / max((self.counts - 1).sum(), 1) + _FLOOR
            prior = settings.prior_entries
            self.row_noise = (sums + prior * typical) / (self.counts - 1 + prior)
        # Slopes and factors are in units of the row's noise.
        excess = (own_slopes - slopes) ** 2 * squares / self.row_noise - self.col_noise.mean()
        self.slope_variance = max(excess.sum() / squares.sum(), _FLOOR)
        rest /= np.sqrt(self.row_noise)[:, None]
        rest /= np.sqrt(self.col_noise)
        if first:
            count = min(settings.factors, n // 4, m // 4)
            self.basis = np.random.default_rng(0).normal(size=(n, count))
        for _ in range(3 if first else 1):  # Each sweep takes the power method one step further.
            self.basis = np.linalg.qr(rest.T @ (rest @ self.basis))[0]
        scores = rest @ self.basis
        sizes = np.einsum("ij,ij->j", scores, scores) / m
        # Noise alone gives eigenvalues up to (1 + √(n/m))².
        sizes = np.maximum(sizes - (1 + np.sqrt(n / m)) ** 2, 0)
        self.loadings = (self.basis * np.sqrt(sizes) * np.sqrt(self.col_noise)[:, None])[
            :, sizes > 0
        ]

    def predict(self) -> tuple[Array, Array]:
        """Returns each entry's mean and variance, from the other entries of its row."""
        (m, n), t = self.filled.shape, self.unusual
        noise = np.outer(self.row_noise, self.col_noise)
        weights = 1 / noise
        pulls = (self.filled - self.trend) * weights
        weights.flat[self.gaps] = self.precisions
        pulls.flat[self.gaps] = self.pulls - self.precisions * self.trend.flat[self.gaps]

        z = np.column_stack([np.ones(n), self.loadings])
        k = z.shape[1]
        pairs = (z[:, :, None] * z[:, None, :]).reshape(n, k * k)
        gram, sloped = np.empty((m, k + 1, k + 1)), weights * t
        gram[:, :k, :k] = (weights @ pairs).reshape(m, k, k)
        gram[:, k, :k] = gram[:, :k, k] = sloped @ z
        gram[:, k, k] = np.einsum("ij,ij->i", sloped, t) + 1 / (
            self.slope_variance * self.row_noise
        )
        gram[:, 0, 0] += 1 / self.level_variance
        gram[:, range(1, k), range(1, k)] += 1 / self.row_noise[:, None]
        inverse = np.linalg.inv(gram)
        moments = np.column_stack([pulls @ z, np.einsum("ij,ij->i", pulls, t)])
        own = np.einsum("ijk,ik->ij", inverse, moments)
        self.doubts = inverse[:, 0, 0]

        means = own[:, :k] @ z.T + own[:, k:] * t
        variances = inverse[:, :k, :k].reshape(m, k * k) @ pairs.T
        variances += t * (inverse[:, k, :k] @ (2 * z.T) + inverse[:, k, k:] * t)
        others = 1 / np.maximum(1 - variances * weights, _FLOOR)  # Takes out the entry's own part.
        means -= variances * pulls
        means *= others
        means += self.trend
        variances *= others
        self.noise = noise.flat[self.gaps]
        variances += noise
        return means, variances

    def update(self, predicted: tuple[Array, Array], means: Array, variances: Array) -> None:
        """Takes in the gaps' means and variances, which followed from these predictions."""
        centres, totals = (x.flat[self.gaps] for x in predicted)
        # A heavy tail can move a mean and widen the law. Such a pull, with no precision behind it,
        # would throw a row of gaps far off. A normal law never comes down to this floor.
        moved = np.abs(means - centres) / np.sqrt(totals)
        learnt = np.clip(1 - variances / totals, moved / (2 + moved), 1)
        divisor = totals - learnt * (totals - self.noise)
        step = self.settings.damping
        self.precisions += step * (learnt / divisor - self.precisions)
        self.pulls += step * ((learnt * centres + means - centres) / divisor - self.pulls)
        self.filled.flat[self.gaps] = means

        squares = np.square(self.filled - predicted[0])
        squares.flat[self.gaps] += variances
        squares /= predicted[1]
        self._fit_noise(squares, learnt)
        self.fit_trend()

    def optimism(self) -> Array:
        """Returns how much each gap's variance is understated, as the parameters were estimated.

        Fitting p numbers to a column of m gives (m + p) / (m − p). Estimating a row's noise from ν
        entries gives Student's ν / (ν − 2).
        """
        m, p = len(self.counts), self.features.shape[1] + self.loadings.shape[1]
        freedom = self.counts[self.rows] + self.settings.prior_entries
        return (m + p) / max(m - p, m / 2) * freedom / (freedom - 2)

    def _fit_noise(self, squares: Array, learnt: Array) -> None:
        """Scales each line's noise, so that its squared errors are as large as predicted."""
        (m, n), prior = squares.shape, self.settings.prior_entries
        counts = self.counts + np.bincount(self.rows, learnt, m)
        sums = np.maximum(squares.sum(axis=1) - n + counts, counts / 4)
        sums = np.minimum(sums, counts * 4) * self.row_noise
        # What is typical of a row depends on its level, and on its mean and spread in the source.
        level = standardised(self.level)
        features = np.column_stack([self.features[:, :4], level, np.tanh(level)])
        features = features[:, : max(m // self.settings.rows_per_feature, 1)]
        own, trust = sums / counts + _FLOOR, counts / (counts + prior)
        typical = np.exp(features @ (_projector(features, trust) @ np.log(own)))
        shrunk = (sums + prior * typical) / (counts + prior)
        self.row_noise = shrunk * (np.sum(sums / shrunk) / counts.sum()) + _FLOOR
        ratios = (squares.sum(axis=0) / squares.mean() + prior) / (m + prior)
        self.col_noise *= ratios
        self.col_noise /= self.col_noise.mean()
