"""Describes an atlas by a few factors that its genes share, for planning."""

import numpy as np

from crossfill._core.checks import Array
from crossfill._core.errors import collected_warnings
from crossfill._core.linalg import reciprocal
from crossfill._panel.moments import Atlas, Moments
from crossfill._panel.settings import PanelPlanSettings
from crossfill._source.solve import SolverOptions, solve
from crossfill._storage.base import spans
from crossfill._storage.dense import Dense

_READ_SAMPLES = 2000  # Samples that are read together, to bound the memory.
_LEAST_SIZE = 1e-3  # The indicators of all the types sum to 1, so one direction is round-off.
_TOL = 0.2  # Of the factors. The picks depend on the span of the strong ones alone.


def standardised(atlas: Atlas, moments: Moments, samples: Array, genes: Array) -> Array:
    """Returns these samples × genes of the atlas as z-scores, with zero in the gaps."""
    x = np.empty((len(samples), len(genes)), np.float32)
    for span in spans(len(samples), _READ_SAMPLES):
        x[span] = np.nan_to_num(moments.standardised(atlas.block(samples[span], genes), genes))
    return x


def weighted(x: Array, weights: Array) -> Array:
    """Returns x standardised under the samples' weights, each row times the root of its weight.

    The weights are scaled to a mean of 1, so xᵀx / samples holds the weighted correlations.
    """
    shares = (weights / weights.sum()).astype(np.float32)
    x = x - shares @ x
    x *= np.sqrt(shares * len(x))[:, None]
    x *= reciprocal(np.sqrt(np.einsum("ij,ij->j", x, x) / len(x))).astype(np.float32)
    return x


def find_factors(x: Array, seed: int, settings: PanelPlanSettings) -> Array:
    """Returns the loadings as genes × factors, less the variance that sampling noise adds."""
    (count, genes), rank = x.shape, max(1, min(settings.factors, min(x.shape) // 2))
    with collected_warnings():  # The rank is not the user's, so it may be lowered in silence.
        spectrum = solve(Dense(x), rank, SolverOptions(seed, _TOL))
    variances = spectrum.values**2 / count
    noise = (
        max(np.einsum("ij,ij", x, x, dtype=float) / count - variances.sum(), 0)
        / genes
        * (1 + genes / count)
    )
    # The weakest keep a little, so that the picks stay defined when noise explains everything.
    signals = np.maximum(variances - noise, settings.least_noise * variances)
    return spectrum.bases[1] * np.sqrt(signals)


def with_types(
    x: Array, types: Array, seed: int, settings: PanelPlanSettings
) -> tuple[Array, Array]:
    """Returns the loadings of the genes and of the types, with the types as the first factors.

    `types` holds standardised indicators, as samples × types. What they explain is taken out of `x`
    in place, and the other factors are found in the rest.
    """
    basis, sizes, axes = np.linalg.svd(types / np.sqrt(len(x), dtype=float), full_matrices=False)
    kept = sizes > _LEAST_SIZE
    basis = basis[:, kept].astype(np.float32)
    first = x.T @ basis
    x -= basis @ first.T
    # A correlation that sampling alone could give is shrunk away.
    first = first * np.maximum(1 - reciprocal(first**2), 0) / np.sqrt(len(x))
    loadings = np.hstack([first, find_factors(x, seed, settings)])
    of_types = np.zeros((types.shape[1], loadings.shape[1]))
    of_types[:, : basis.shape[1]] = axes[kept].T * sizes[kept]
    return loadings, of_types
