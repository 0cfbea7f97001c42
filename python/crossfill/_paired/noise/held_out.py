"""Predicts every measurement from all the others, so that no prediction holds its own noise."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from crossfill._core.checks import Array, Range
from crossfill._native import native
from crossfill._paired.default import TunedBlend
from crossfill._paired.noise.settings import NoiseSettings
from crossfill._paired.observations import Observations
from crossfill._paired.regions import NEW_ON, Region
from crossfill._paired.regressions import HeldOutPath, LineRidgeProblem
from crossfill._paired.settings import Settings
from crossfill._paired.subset import by_spread, tuning_shape
from crossfill._source.source import Source
from crossfill._stats.blend import blend

SCREENED = Settings(wild_factor=1e100)  # For observations whose wild values are gone already.
_WHOLE = replace(SCREENED, tuning_observations=2**62)  # Every one of them is held out.


def parts(
    source: Source, observed: Observations, settings: NoiseSettings
) -> Iterator[Observations]:
    """Yields the observations in parts of a bounded size, with lines dealt out by their spread."""
    size = Settings(tuning_observations=settings.part_observations)
    hands = []
    for axis, most in enumerate(tuning_shape(observed, source.rank, size)):
        order = by_spread(source, axis, observed.lines[axis])
        count = -(-len(order) // most)
        hands.append([np.sort(order[k::count]) for k in range(count)])
    return (part for lines in product(*hands) if len(part := observed.within(*lines)))


def weighted(observed: Observations, variances: Array, settings: NoiseSettings) -> Observations:
    """Returns the observations with weights that the regressions turn into 1 / variance."""
    if not (settings.weighted and np.ptp(variances)):
        return replace(observed, weights=None)
    wanted = np.minimum(1 / variances / np.mean(1 / variances), settings.most_weight)
    return replace(observed, weights=wanted / (2 - wanted))  # The inverse of `saturated`.


def _loadings(gram: Array, count: int) -> Array:
    """Returns the leading factors of a covariance, less the level of those that are left out."""
    values, vectors = np.linalg.eigh(gram)
    count = min(count, (len(values) + 1) // 2)
    level = values[:-count].mean() if count < len(values) else 0.0
    return vectors[:, -count:] * np.sqrt(np.maximum(values[-count:] - level, 0))


def by_own_factors(
    residual: Array, precisions: Array, unusual: Array, folds: Array, settings: NoiseSettings
) -> Array:
    """Returns candidates' predictions of each entry of a grid from the rest of its row.

    Each row is regressed on the factors of the other folds' rows, with each penalty, and again with
    a slope on the source's entry. A gap has a precision of 0, and gets NaN.
    """
    typical = precisions.mean(where=precisions > 0)
    weights, width = precisions / typical, residual.shape[1]
    scaled = residual * weights * np.sqrt(typical)
    gram, pairs = scaled.T @ scaled, weights.T @ weights
    found = np.zeros((2 * len(settings.penalties), *residual.shape))
    for fold in np.unique(folds):
        own = folds == fold
        shared = pairs - weights[own].T @ weights[own]
        covariance = (gram - scaled[own].T @ scaled[own]) / (shared + 1)  # One line shows nothing.
        problem = LineRidgeProblem(
            features=np.ascontiguousarray(_loadings(covariance, settings.factors)),
            pattern=None,
            by_rows=True,
            member_weights=np.ones(width),
            weights=weights[own].ravel(),
            values=residual[own].ravel(),
            covariate=unusual[own].ravel(),
            penalties=settings.penalties,
            slope_penalty=Settings.slope_penalty,
        )
        path = HeldOutPath(**native.line_ridge_held_out(problem))
        found[:, own] = np.vstack([path.unsloped, path.sloped]).reshape(len(found), -1, width)
    return found


def predictions(
    source: Source,
    observed: Observations,
    variances: Array,
    bounds: Range | None,
    settings: NoiseSettings,
) -> Array:
    """Returns each observation's prediction from the others. `variances` are about it."""
    tuning = TunedBlend(source, weighted(observed, variances, settings), bounds, _WHOLE)
    held_out = tuning.held_out.model * tuning.held_out.unit
    in_gaps, axis = held_out[Region.GAPS], int(observed.shape[1] > observed.shape[0])
    shape = observed.shape[axis], observed.shape[1 - axis]
    is_dense = len(observed) >= settings.least_density * shape[0] * shape[1]
    if not (settings.factors and is_dense and 1 < shape[1] <= settings.widest):
        return in_gaps
    # What is predicted for a new line holds none of that line's noise.
    base, at = held_out[NEW_ON[axis]], (observed.at[axis], observed.at[1 - axis])
    grids = np.zeros((3, *shape))
    grids[:, *at] = observed.values - base, 1 / variances, tuning.trend.unusual
    folds = np.argsort(by_spread(source, axis, observed.lines[axis])) % settings.folds
    changes = by_own_factors(grids[0], grids[1], grids[2], folds, settings)[:, *at]
    changes = np.ascontiguousarray(changes + (base - in_gaps))
    shares = blend(changes, observed.values - in_gaps, variances.min() / variances)
    return np.clip(in_gaps + shares @ changes, *tuning.bounds)
