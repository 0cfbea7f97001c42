"""The predictors that a panel fit blends.

Each is a square matrix T. A sample's standardised panel z predicts a gene as z·T·c, where c holds
that gene's correlations with the panel in the reference.
"""

import numpy as np

from crossfill._core import linalg
from crossfill._core.checks import Array
from crossfill._native import native
from crossfill._panel.settings import PanelSettings

_LEAST_NOISE = 0.01  # The share of a gene's variance that is taken to be noise, at the least.


def precision(gram: Array, penalty: float) -> Array:
    """(gram + penalty·I)⁻¹."""
    root = linalg.inverse_root(gram + penalty * np.eye(len(gram)), 0)
    assert root is not None
    return linalg.outer(root, root)


def from_the_others(precision: Array) -> Array:
    """The matrix by which z predicts each of its genes from the others."""
    return np.eye(len(precision)) - precision / precision.diagonal()


def filled(z: Array, precision: Array) -> Array:
    """With each gap at the value that the sample's other genes predict. It may be z itself."""
    z = np.ascontiguousarray(z)
    native.fill_gaps(z, np.ascontiguousarray(precision))
    return z


def shrinkage(ratios: Array, aspect: float) -> Array:
    """Gavish and Donoho's factors for components of this many times the energy of noise."""
    ratios = np.maximum(ratios, (1 + np.sqrt(aspect)) ** 2)
    return np.sqrt(np.maximum((ratios - aspect - 1) ** 2 - 4 * aspect, 0)) / ratios


def regressions(
    gram: Array, outputs: Array, samples: int, genes: int, settings: PanelSettings
) -> list[Array]:
    """Ridge regressions that keep only the patterns many genes share, and then plain ones.

    `gram` has the panel's correlations. `outputs` is the mean of c·cᵀ over `genes` other genes.
    """
    values, vectors = np.linalg.eigh(gram)
    values, found = np.maximum(values, 0), []
    for penalty in settings.shared_penalties:
        whiten, kept = vectors / np.sqrt(values + penalty), values / (values + penalty)
        explained = linalg.times(whiten.T, linalg.times(outputs, whiten))
        energies, patterns = np.linalg.eigh(explained)
        # What sampling alone would put in each pattern, were the genes' residuals independent.
        noise = kept @ patterns**2 * max(1 - energies.sum(), _LEAST_NOISE) / samples
        freedom = kept.sum() ** 2 / (kept @ kept + linalg.EPS)
        factors = shrinkage(energies / (noise + linalg.EPS), freedom / genes)
        patterns = linalg.times(whiten, patterns)
        found.append(linalg.outer(patterns * factors, patterns))
    return found + [linalg.outer(vectors / (values + x), vectors) for x in settings.penalties]


def second_moments(z: Array) -> Array:
    return linalg.inner(z, z) / len(z)


def denoiser(moments: Array, settings: PanelSettings) -> Array:
    """Shrinks each direction of the target's own panel by λ / (λ + noise), for its variance λ."""
    return np.eye(len(moments)) - settings.panel_noise * precision(moments, settings.panel_noise)
