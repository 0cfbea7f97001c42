"""Holds the regressions that the linear model blends, and their closed forms for leaving one out.

Each is a symmetric matrix T on the panel's axes. A sample whose panel has the coordinates a
predicts a gene as aᵀ T diag(s) Uᵀy, where X = U diag(s) V is the atlas's panel.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from crossfill._core import linalg
from crossfill._core.checks import Array
from crossfill._panel.algebra import gram, product
from crossfill._panel.linear.settings import LinearSettings
from crossfill._panel.linear.spectrum import PanelSpectrum

_LEAST_NOISE = 0.01  # The share of a gene's variance that is taken to be noise, at the least.
_ROUNDING = 1e-12  # Of a matrix's trace. It keeps the matrix positive definite at any scale.


@dataclass(frozen=True)
class _OwnWeights:
    """Holds the weights H of each hidden sample's own group in its fitted value.

    Leaving the group out turns its misses m into (I − H)⁻¹ m. With no replicates, H is diagonal.
    """

    weights: Array  # Samples × samples, or only the diagonal, as a column.

    @classmethod
    def of(cls, spectrum: PanelSpectrum, left: Array, right: Array) -> "_OwnWeights":
        """Returns those of the fit whose hat matrix is left rightᵀ, plus the mean's part."""
        of_mean = 1 / spectrum.moments.samples
        if spectrum.replicates is None:
            return cls(np.einsum("ij,ij->i", left, right, dtype=float)[:, None] + of_mean)
        return cls((left.astype(float) @ right.T + of_mean) * spectrum.replicates.together)

    def times(self, values: Array) -> Array:
        return self.weights * values if self.weights.shape[1] == 1 else self.weights @ values

    def left_out(self, misses: Array) -> Array:
        if self.weights.shape[1] == 1:
            return misses / (1 - self.weights)
        return np.linalg.solve(np.eye(len(misses)) - self.weights, misses)


@dataclass(frozen=True)
class Ridge:
    """Is ridge regression, for which T = diag(1 / (s² + penalty))."""

    spectrum: PanelSpectrum
    penalty: float

    @property
    def kept(self) -> Array:
        """Returns the share of each axis that it keeps."""
        return self.all_kept[: len(self.spectrum.axes)]

    @property
    def all_kept(self) -> Array:
        """Returns the same with the axes of noise, along which the atlas's own samples do lie."""
        return self.spectrum.all_variances / (self.spectrum.all_variances + self.penalty)

    def add_to(self, matrix: Array, share: float) -> None:
        """Adds this share of T to a matrix."""
        matrix[np.diag_indices(len(matrix))] += share / (self.spectrum.variances + self.penalty)

    def without_samples(self, genes: Array) -> Array:
        """Returns each hidden sample's values of these genes, as the other groups predict them.

        With f the fitted values and H a group's own weights, that is (I − H)⁻¹ (f − H y).
        """
        spectrum = self.spectrum
        smoothed = spectrum.hidden_basis * self.all_kept.astype(np.float32)
        fitted = product(smoothed, spectrum.coordinates[:, genes], np.float32)
        own = _OwnWeights.of(spectrum, smoothed, spectrum.hidden_basis)
        return own.left_out(fitted - own.times(spectrum.hidden_genes[:, genes]))

    def without_genes(self, slots: Array) -> Array:
        """Returns the slopes of these panel genes on all the others, as axes × genes.

        A gene's slopes on the panel are Vᵀ times these, with its own slope set to zero.
        """
        own = self.spectrum.axes[:, slots].astype(float)
        return self.kept[:, None] * own / (1 - self.kept @ own**2)


def shrinkage(ratios: Array, aspect: float) -> Array:
    """Returns Gavish and Donoho's factors for components of this many times the energy of noise."""
    ratios = np.maximum(ratios, (1 + np.sqrt(aspect)) ** 2)
    return np.sqrt(np.maximum((ratios - aspect - 1) ** 2 - 4 * aspect, 0)) / ratios


@dataclass(frozen=True)
class SharedPatterns:
    """Is a ridge that keeps only the patterns that many genes share: T = W diag(factors) Wᵀ.

    The patterns are the singular vectors of the genes' fitted values, on the leading axes.
    """

    ridge: Ridge
    weights: Array  # W, as leading axes × patterns.
    factors: Array
    effects: Array  # Wᵀ diag(s) Uᵀy, as patterns × the spectrum's genes.

    @classmethod
    def of(cls, ridge: Ridge, noise: float, leading: int) -> "SharedPatterns":
        """Finds the patterns, given the share of a gene's variance that the panel leaves."""
        spectrum, kept = ridge.spectrum, ridge.kept[:leading]
        effects = np.sqrt(kept)[:, None] * spectrum.coordinates[: len(kept)]
        energies, patterns = np.linalg.eigh(gram(effects) / effects.shape[1])
        # What sampling alone would put in each pattern, were the genes' residuals independent.
        by_chance = kept @ patterns**2 * max(noise, _LEAST_NOISE) / spectrum.independent_samples
        freedom = kept.sum() ** 2 / (kept @ kept + linalg.EPS)
        factors = shrinkage(energies / (by_chance + linalg.EPS), freedom / effects.shape[1])
        patterns = patterns[:, factors > 0]
        weights = patterns / np.sqrt(spectrum.variances[:leading, None] + ridge.penalty)
        return cls(ridge, weights, factors[factors > 0], product(patterns.T, effects))

    def add_to(self, matrix: Array, share: float) -> None:
        """Adds this share of T to a matrix."""
        leading = len(self.weights)
        matrix[:leading, :leading] += share * (self.weights * self.factors) @ self.weights.T

    def without_samples(self, genes: Array) -> Array:
        """Returns each hidden sample's values of these genes, as the other groups predict them.

        The patterns are held as they are. Its group is left out of the ridge that gives its
        scores on them, and then of each gene's regression on those scores.
        """
        spectrum, leading = self.ridge.spectrum, len(self.weights)
        basis = spectrum.hidden_basis.astype(float)
        fitted_scores = product(
            basis[:, :leading] * np.sqrt(spectrum.variances[:leading]), self.weights
        )
        kept, to_scores = self.ridge.all_kept, self.effects.T / (self.effects**2).sum(axis=1)
        kept[leading : len(spectrum.axes)] = 0
        own = _OwnWeights.of(spectrum, basis * kept, basis)
        scores = product(basis * kept, product(spectrum.coordinates, to_scores))
        scores = own.left_out(scores - own.times(product(spectrum.hidden_genes, to_scores)))

        slopes = self.factors[:, None] * self.effects[:, genes]
        misses = spectrum.hidden_genes[:, genes] - product(fitted_scores, slopes)
        pulls, own = (
            _OwnWeights.of(spectrum, x * self.factors, fitted_scores)
            for x in (scores, fitted_scores)
        )
        return product(scores, slopes) - pulls.times(own.left_out(misses))

    def without_genes(self, slots: Array) -> Array:
        """Returns the slopes of these panel genes on all the others, as `Ridge` gives them.

        The gene is replaced by the ridge's prediction of it, in the atlas and in the target. That
        changes the regression on the patterns by rank one, which Sherman and Morrison solve.
        """
        spectrum, leading, penalty = self.ridge.spectrum, len(self.weights), self.ridge.penalty
        axes, factors = spectrum.axes[:, slots].astype(float), self.factors[:, None]
        leverages = self.ridge.kept @ axes**2
        own = self.weights.T @ axes[:leading]
        effects = self.weights.T @ (spectrum.variances[:leading, None] * axes[:leading])
        slopes = factors * (effects - penalty * leverages / (1 - leverages) * own)
        room = (1 - leverages) / penalty - self.factors @ own**2
        slopes += factors * own * (own * slopes).sum(axis=0) / np.maximum(room, linalg.EPS)
        found = (own * slopes).sum(axis=0) * self.ridge.without_genes(slots)
        found[:leading] += self.weights @ slopes
        return found


Regression = Ridge | SharedPatterns


def regressions(
    spectrum: PanelSpectrum, genes: Array, settings: LinearSettings
) -> tuple[list[Regression], Array]:
    """Returns the candidates, those on shared patterns first, and `without_samples` of each."""
    scale = max(1, len(spectrum.panel) / spectrum.moments.samples)
    ridges = [Ridge(spectrum, scale * x) for x in settings.penalties]
    predicted, truth = [x.without_samples(genes) for x in ridges], spectrum.hidden_genes[:, genes]
    noise = min(np.sum((x - truth) ** 2) for x in predicted) / max(np.sum(truth**2), linalg.EPS)
    shared = [
        SharedPatterns.of(Ridge(spectrum, scale * x), min(noise, 1), settings.leading_axes)
        for x in settings.shared_penalties
    ]
    return [*shared, *ridges], np.array([x.without_samples(genes) for x in shared] + predicted)


class Denoiser:
    """Shrinks each direction of the target's own panel z by λ / (λ + noise), for its variance λ.

    That is the matrix N = zᵀ (z zᵀ + m × noise × I)⁻¹ z, for m samples. It is never formed.
    """

    def __init__(self, z: Array, noise: float) -> None:
        self.z, self.penalty, self.by_samples = z, len(z) * noise, len(z) <= z.shape[1]
        products = gram(z if self.by_samples else z.T)
        self.penalty += _ROUNDING * products.trace()
        products[np.diag_indices(len(products))] += self.penalty
        self.root = cho_factor(products, overwrite_a=True, check_finite=False)

    def weights(self, predicted: Array) -> Array:
        """Returns w such that N b = zᵀw, given the predictions z b of some slopes b."""
        if self.by_samples:
            return cho_solve(self.root, predicted, check_finite=False)
        slopes = cho_solve(self.root, product(self.z.T, predicted), check_finite=False)
        return (predicted - product(self.z, slopes)) / self.penalty

    def without_genes(self, predicted: Array, slots: Array) -> tuple[Array, Array]:
        """Returns z N b and its weights w, with gene j left out of N for column j of predictions.

        Slope j of each b is zero. The new slopes are zᵀw, with slope j set to zero again.
        """
        own = np.tile(self.z[:, slots], predicted.shape[1] // len(slots))
        weights = self.weights(predicted)
        of_own = np.tile(self.weights(self.z[:, slots]), predicted.shape[1] // len(slots))
        room = np.maximum(1 - (own * of_own).sum(axis=0), linalg.EPS)
        weights += of_own * (own * weights).sum(axis=0) / room
        return predicted - self.penalty * weights, weights
