"""Gives the kernels of the default fit and of its predictions in NumPy."""

from typing import Any

import numpy as np

from crossfill._core.checks import Array

_SOFTENING = 1e-6  # Keeps the root of a distance smooth at zero.


def ridge(x: Array, y: Array, weights: Array, penalties: Array) -> Array:
    """Returns the c that minimises Σ w (y − x·c)² + Σ penalties·c²."""
    weighted = x.T * weights
    return np.linalg.solve(weighted @ x + np.diag(penalties), weighted @ y)


def line_ridge(x: Array, y: Array, weights: Array, penalties: Array, lines: Array) -> Array:
    """Returns each line's ridge coefficients.

    Observation k has the row x[k], and is in lines[k].
    """
    members = [lines == line for line in range(lines.max() + 1)]
    return np.array([ridge(x[own], y[own], weights[own], penalties) for own in members])


def line_ridge_held_out(
    x: Array, y: Array, weights: Array, penalties: Array, lines: Array
) -> Array:
    """Returns each observation's prediction from the other observations of its line."""
    predictions = np.empty(len(y))
    for k in range(len(y)):
        others = lines == lines[k]
        others[k] = False
        predictions[k] = x[k] @ ridge(x[others], y[others], weights[others], penalties)
    return predictions


def fold_grams(series: Array, weights: Array, folds: Array, count: int) -> Array:
    """Returns, for each fold, Σ w x xᵀ over its columns x of `series`."""
    return np.array([(series * weights * (folds == fold)) @ series.T for fold in range(count)])


def bumps(points: Array, landmarks: Array, width: float) -> Array:
    """Returns exp(−distance / width) from each point to each landmark."""
    lengths = (points**2).sum(axis=1)[:, None] + (landmarks**2).sum(axis=1)
    squared = ((points[:, None] - landmarks) ** 2).sum(axis=2) + _SOFTENING * lengths
    return np.exp(-np.sqrt(squared) / width)


def shuffled_sums(a: Array, b: Array, orders: Array) -> Array:
    """Returns, for each order π, Σ a[i, j]·b[π[i], π[j]] over j < i."""
    return np.array([np.tril(a * b[np.ix_(order, order)], -1).sum() for order in orders])


def line_totals(matrix: Array) -> dict[str, Array]:
    """Returns each row's count, sum of squares, least and greatest value, without its NaN."""
    present = ~np.isnan(matrix)
    return {
        "counts": present.sum(axis=1),
        "squares": np.sum(matrix**2, axis=1, where=present),
        "lows": np.min(matrix, axis=1, where=present, initial=np.inf),
        "highs": np.max(matrix, axis=1, where=present, initial=-np.inf),
    }


def surface(model: Any, source: Array) -> Array:
    """Returns every entry of a factored estimate."""
    out = model.shared.left @ model.shared.right.T
    owned = model.owner >= 0
    out[owned] = model.own.left[model.owner[owned]] @ model.own.right.T
    if term := model.source_term:
        centre = term.rows.centres[:, None] + term.cols.centres
        slope = term.rows.slopes[:, None] + term.cols.slopes
        bend = term.rows.bends[:, None] + term.cols.bends
        entry = np.clip(source, *term.sane)
        unusual = (entry - centre) / term.deviation
        out += slope * unusual + bend * np.clip(unusual, -1, 1)
        out += term.seen_slope * np.clip(entry, *term.seen)
    return np.clip(out, *model.bounds)


def centred_gram(basis: Array, chosen: Array, centre: Array) -> Array:
    return (basis[chosen] - centre).T @ (basis[chosen] - centre)


def centred_norms(basis: Array, centre: Array, turn: Array) -> Array:
    return np.sum(((basis - centre) @ turn) ** 2, axis=1)


def gather_rows(matrix: Array, rows: Array, factors: Array) -> Array:
    return matrix[rows] * factors[:, None]
