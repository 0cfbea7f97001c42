"""Holds the kernels of the linear model of new samples. Matrices are samples × genes."""

import numpy as np

from crossfill._core.checks import Array


def standardise(
    values: Array, is_logged: bool, sane: tuple[float, float], centres: Array, factors: Array
) -> Array:
    """Returns (link(values) − centres) × factors, with NaN for a value outside `sane`."""
    values = np.log1p(values, dtype=float) if is_logged else values
    return (np.where((sane[0] <= values) & (values <= sane[1]), values, np.nan) - centres) * factors


def keep_measured(values: Array, places: Array, predicted: Array) -> Array:
    """Returns the predictions with these values in these columns, except where a value is NaN."""
    found = predicted.copy()
    found[:, places] = np.where(np.isnan(values), predicted[:, places], values)
    return found


def column_moments(values: Array) -> dict[str, Array]:
    """Returns each column's moments, without its gaps."""
    counts = np.sum(~np.isnan(values), axis=0)
    return {
        "counts": counts,
        "means": np.nanmean(values, axis=0),
        "squares": counts * np.nanvar(values, axis=0),
        "detected": np.sum(np.abs(values) > 0, axis=0),
        "least": np.nanmin(values, axis=0),
        "greatest": np.nanmax(values, axis=0),
    }


def agreement(predicted: Array, truth: Array, depths: Array) -> Array:
    """Returns each gene's three correlations: plain, beyond depth, and of depth alone.

    Beyond depth, the prediction and the truth have each lost their least-squares parabola in depth.
    """
    found = []
    for x, y, depth in zip(predicted.T, truth.T, depths.T, strict=True):
        x, y, depth = (values[~np.isnan(y)] for values in (x, y, depth))
        trend = np.linalg.qr(np.vander(depth - depth.mean(), 3))[0]
        pairs = (x, y), (x - trend @ (trend.T @ x), y - trend @ (trend.T @ y)), (depth, y)
        found.append([np.corrcoef(*pair)[0, 1] for pair in pairs])
    return np.transpose(found)


def quadratic_forms(matrix: Array, columns: Array, leading: int) -> Array:
    """Returns bᵀ M b for each column b, with M cut to its diagonal past the leading rows."""
    kept = np.diag(matrix.diagonal())
    kept[:leading, :leading] = matrix[:leading, :leading]
    return np.sum(columns * (kept @ columns), axis=0)


def fill_gaps(z: Array, covariance: Array) -> Array:
    """Returns z with each gap at its conditional mean, given the rest of its row."""
    z = z.copy()
    for row in z:
        gaps = np.isnan(row)
        weights = np.linalg.solve(covariance[np.ix_(~gaps, ~gaps)], row[~gaps])
        row[gaps] = covariance[np.ix_(gaps, ~gaps)] @ weights
    return z
