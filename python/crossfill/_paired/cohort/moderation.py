"""Moderates the genes' variances by empirical Bayes, as limma does with a trend."""

from dataclasses import dataclass

import numpy as np

from crossfill._core.checks import Array

_GENES_PER_TERM = 8  # The trend takes one more covariate for each so many genes.
_FEWEST_GENES = 5  # Fewer say nothing of how variances differ.
_ROUNDING = 1e-13  # A sum of squares below this share of the mean one is that of a constant gene.
_LEAST = 1e-28  # Keeps variances positive. The values are of order 1 at most.
_HALF_FREEDOMS = np.geomspace(0.05, 500, 200)  # The range in which half the prior's is sought.


@dataclass(frozen=True)
class Variances:
    """Holds each gene's posterior variance, with its degrees of freedom."""

    values: Array
    freedom: Array


def moderated(squares: Array, freedom: Array, covariates: Array) -> Variances:
    """Returns (squares + d₀·s₀²) / (freedom + d₀) for each gene, or ∞ if nothing is known of it.

    The prior's log s₀² is linear in the covariates, whose first is a one. It and d₀ match the
    moments of the genes' log variances. `freedom` holds whole numbers.
    """
    from scipy.special import digamma, polygamma

    squares, prior, weight = np.maximum(squares, 0), np.zeros(len(squares)), 0.0
    known = (freedom > 0) & (squares > _ROUNDING * squares.mean())
    if (count := np.count_nonzero(known)) >= _FEWEST_GENES:
        halves, at = np.unique(freedom[known] / 2, return_inverse=True)
        logs = np.log(squares[known] / 2) - digamma(halves)[at]
        noise = polygamma(1, halves)[at]
        x = covariates[:, : 1 + count // _GENES_PER_TERM]
        seen, precisions = x[known], 1 / (1 + noise)
        weighted = seen.T * precisions
        slopes = np.linalg.lstsq(weighted @ seen, weighted @ logs, rcond=None)[0]
        scatter = (logs - seen @ slopes) ** 2 * count / (count - x.shape[1])
        # What the genes differ by, beyond their noise, is taken to be at least its standard error.
        excess = max(
            np.average(scatter - noise, weights=precisions),
            np.average(noise, weights=precisions) * np.sqrt(2 / count),
        )
        half = np.interp(-excess, -polygamma(1, _HALF_FREEDOMS), _HALF_FREEDOMS)
        trend = np.clip(x, seen.min(axis=0), seen.max(axis=0)) @ slopes
        prior, weight = 2 * np.exp(trend + digamma(half)), 2 * half
    total = np.maximum(freedom, 0) + weight
    values = np.divide(squares + prior, total, out=np.full(len(total), np.inf), where=total > 0)
    return Variances(np.maximum(values, _LEAST), total)
