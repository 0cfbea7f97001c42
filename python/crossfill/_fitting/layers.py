"""The ridge regressions of the default estimator. Each is fitted to what those before it leave.

A layer offers coefficients for several penalties, stacked along the first axis. It is linear in
them, so a blend of candidates is again one set of coefficients.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, cg

from crossfill import _linalg
from crossfill._checks import Array
from crossfill._fitting.holdout import Region


@dataclass
class Data:
    """Cells as the layers see them. `residual` shrinks as layers are taken off."""

    at: tuple[Array, Array]
    residual: Array
    weights: Array
    covariates: Array  # One row for each: a constant, the source, then the trend's others.
    unusual: Array  # SourceTerm's t.

    def take(self, chosen: Array) -> "Data":
        i, j = self.at
        return Data(
            (i[chosen], j[chosen]),
            self.residual[chosen],
            self.weights[chosen],
            self.covariates.take(chosen, axis=1),
            self.unusual[chosen],
        )


class Layer(ABC):
    judged_on = Region.BOTH
    name: str
    penalties: Array

    @abstractmethod
    def fit(self, data: Data, penalties: Array) -> Array: ...

    @abstractmethod
    def values(self, coefficients: Array, data: Data) -> Array:
        """The prediction of one set of coefficients."""

    def blend(self, data: Data, shares: Array) -> Array:
        return np.tensordot(shares[shares > 0], self.fit(data, self.penalties[shares > 0]), 1)

    def reach(self, coefficients: Array) -> float:
        """The mean squared prediction over the whole matrix, where it can outgrow the data's."""
        return 0.0


def fit_line(source: Array, values: Array, variance: float) -> Array:
    """The offset and slope that turn the source into the target's units.

    Noise in the source flattens a least-squares slope. That is right within the measured range,
    but not for entries far outside it, so the slope moves toward the ratio of the spreads by the
    share of the source's `variance` that the measurements have not seen.
    """
    x, y = source - source.mean(), values - values.mean()
    slope = 0.0
    if x @ x > 1e-14 * len(x) and x @ y:
        correlation = abs(x @ y) / np.sqrt((x @ x) * (y @ y))
        unseen = max(0.0, 1 - x.var() / variance) if variance else 0.0
        slope = x @ y / (x @ x) / correlation ** (correlation * unseen)
    return np.array([values.mean() - slope * source.mean(), slope])


class Trend(Layer):
    """A slope for each part of the source, drawn toward their common one."""

    name = "trend"
    penalties = np.array([1e-4, 0.03, 0.3, 3])

    def __init__(self, data: Data, variance: float, leading: float) -> None:
        """`variance` is the source's about its line means; `leading` is its leading part's."""
        unseen = max(0.0, 1 - 2 * float(np.mean(data.unusual**2)))
        self.unbounded = variance * unseen, leading * unseen
        self.sizes = data.covariates.var(axis=1) + 1e-6 * data.covariates.mean(axis=1) ** 2 + 1e-12

    def fit(self, data: Data, penalties: Array) -> Array:
        weighted = data.covariates * (data.weights / data.weights.sum())
        ridges = np.outer(penalties, self.sizes)
        ridges[:, :2] = 1e-6 * self.sizes[:2] + [1e-10, 0]
        grams = weighted @ data.covariates.T + ridges[:, None] * np.eye(len(self.sizes))
        return np.linalg.solve(grams, (weighted @ data.residual)[None, :, None])[..., 0]

    def values(self, coefficients: Array, data: Data) -> Array:
        return coefficients @ data.covariates

    def reach(self, coefficients: Array) -> float:
        (variance, leading), slope, extra = self.unbounded, coefficients[1], coefficients[4]
        return float(slope**2 * (variance - leading) + (slope + extra) ** 2 * leading)


class Core(Layer):
    """The paper's core, with a ridge penalty on each side.

    It is solved once, with a light penalty, and then shrunk along the eigenvectors of the two
    marginal Gram matrices. For a complete block that is two-sided ridge regression exactly.
    """

    name = "ridge core"
    penalties = np.array([(p, q) for p in np.logspace(-2, 2, 5) for q in np.logspace(-2, 2, 5)])
    light = 0.03

    def __init__(self, measured: list[Array], everywhere: list[Array]) -> None:
        self.features = measured
        self.moments = [_linalg.inner(x, x) / len(x) for x in everywhere]

    def fit(self, data: Data, penalties: Array) -> Array:
        spectra = []
        counts = [
            np.bincount(at, data.weights, len(x))
            for at, x in zip(data.at, self.features, strict=True)
        ]
        density = data.weights.sum() / np.count_nonzero(counts[0]) / np.count_nonzero(counts[1])
        for x, count in zip(self.features, counts, strict=True):
            mass = count / count[count > 0].mean() * np.sqrt(density)
            spectra.append(np.linalg.eigh(_linalg.inner(x * mass[:, None], x)))
        (a, left), (b, right) = spectra
        u, v = self.features
        whole = np.outer(a + self.light, b + self.light)
        scale, ridge = whole**-0.5, 1 - np.outer(a, b) / whole

        def project(values: Array) -> Array:
            return scale * (
                left.T @ _linalg.kronecker_sum(u, v, *data.at, data.weights * values) @ right
            )

        def apply(flat: Array) -> Array:
            z = flat.reshape(whole.shape)
            return (project(self.values(left @ (scale * z) @ right.T, data)) + ridge * z).ravel()

        operator = LinearOperator((whole.size, whole.size), apply, dtype=np.float64)
        solved = cg(operator, project(data.residual).ravel(), rtol=1e-3, atol=0, maxiter=30)[0]
        shrink = (a + penalties[:, :1])[:, :, None] * (b + penalties[:, 1:])[:, None, :]
        return left @ (solved.reshape(whole.shape) / scale / shrink) @ right.T

    def values(self, coefficients: Array, data: Data) -> Array:
        u, v = self.features
        return _linalg.row_dots(u, v, *data.at, core=coefficients)

    def reach(self, coefficients: Array) -> float:
        return float(np.vdot(self.moments[0] @ coefficients, coefficients @ self.moments[1]))


class Individual(Layer):
    """A correction for each measured row (axis 0) or column, judged on new lines across it."""

    def __init__(self, axis: int, measured: list[Array]) -> None:
        self.axis, self.features = axis, measured[1 - axis]
        self.shape = (len(measured[0]), len(measured[1]))
        self.name = "column corrections" if axis else "row corrections"
        self.judged_on = Region.NEW_ROWS if axis else Region.NEW_COLS


class OwnSlope(Individual):
    """How closely this line follows the source."""

    penalties = np.array([3.0, 15, 75, 400])

    def fit(self, data: Data, penalties: Array) -> Array:
        at, weighted = data.at[self.axis], data.weights * data.unusual
        moment, gram = (
            np.bincount(at, weighted * x, self.shape[self.axis])
            for x in (data.residual, data.unusual)
        )
        return moment / (gram + penalties[:, None])

    def values(self, coefficients: Array, data: Data) -> Array:
        return coefficients[data.at[self.axis]] * data.unusual


class OwnRegression(Individual):
    """This line regressed on the other axis's features."""

    penalties = np.array([0.02, 0.1, 0.5, 2.5, 12, 60])

    def fit(self, data: Data, penalties: Array) -> Array:
        starts = np.searchsorted(data.at[0], np.arange(self.shape[0] + 1))
        order = scipy.sparse.csr_array((np.arange(starts[-1]), data.at[1], starts), self.shape)
        order = order.tocsc() if self.axis else order
        at = data.at[self.axis]
        weights = data.weights * np.bincount(at)[at] / np.bincount(at, data.weights)[at]
        ridges = np.outer(penalties, np.ones(self.features.shape[1]))
        return _linalg.ridge_by_group(
            self.features,
            order.indptr,
            order.indices,
            data.residual[order.data],
            weights[order.data],
            ridges,
        )

    def values(self, coefficients: Array, data: Data) -> Array:
        return _linalg.row_dots(
            coefficients, self.features, data.at[self.axis], data.at[1 - self.axis]
        )
