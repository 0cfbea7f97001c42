"""Fits a mixed model to each measured gene, with a prior that is learnt from all the genes.

For gene g in sample s, with z the sample's components and group, and x the source's entry,

    y = a + z·u + b·x + ε,    ε ~ N(0, σ²/w),    θ = (u, b) ~ N(H·β, σ²·diag(λ)).

H holds what the source says of the gene. β and λ are shared, and a is free.
`reference.cohort` has the same posterior as one dense Gaussian.
"""

from dataclasses import dataclass

import numpy as np

from crossfill._core import linalg
from crossfill._core.checks import Array
from crossfill._core.sampling import evenly_by
from crossfill._paired.cohort.data import Cohort, Readings
from crossfill._paired.cohort.moderation import moderated

_EXACT = 1e-12  # A variance below this share of the genes' own is round-off.


def _applied(matrices: Array, vectors: Array) -> Array:
    return np.einsum("gij,gj->gi", matrices, vectors)


def _dots(left: Array, right: Array) -> Array:
    return np.einsum("gi,gi->g", left, right)


class GeneEquations:
    """Holds some genes' normal equations, with each gene's own mean taken out.

    x is divided by the root of the gene's spread, so that one λ serves every gene's slope.
    """

    def __init__(self, cohort: Cohort, readings: Readings) -> None:
        self.cohort, self.readings = cohort, readings
        self.z = z = cohort.features[readings.samples]
        self.root = np.sqrt(cohort.spread[readings.genes])
        w = 1.0 if readings.weights is None else readings.weights
        self.total = (
            readings.counts if readings.weights is None else readings.sums(readings.weights)
        )
        x = readings.entries / readings.each(self.root)
        self.x_mean = readings.sums(w * x) / self.total
        self.x = x - readings.each(self.x_mean)
        self.y = readings.values - readings.each(readings.sums(w * readings.values) / self.total)

        sums = readings.dot(readings.weights, z)
        self.z_mean = sums / self.total[: len(sums), None]
        if readings.members is None and readings.weights is None:
            gram = linalg.inner(z, z)[None]
        else:
            gram = np.stack([readings.dot(readings.weights, z * x[:, None]) for x in z.T], axis=1)
        self.gram = gram - sums[:, :, None] * self.z_mean[:, None]
        wx, wy = w * self.x, w * self.y
        self.cross = np.column_stack([readings.dot(wx, z), readings.sums(wx * self.x)])
        self.moments = np.column_stack([readings.dot(wy, z), readings.sums(wy * self.x)])
        self.squares = readings.sums(wy * self.y)
        self.design = self._design()

    def _design(self) -> Array:
        """Returns H. It gives shared slopes on the samples' effects and on the source's parts.

        Those are its bands, its group means and its entries. The last slope changes
        with the gene's mean and spread.
        """
        cohort, genes = self.cohort, self.readings.genes
        (count, bands), marks = cohort.bands.shape, cohort.first_mark
        summaries = cohort.summaries[genes]
        out = np.zeros((len(genes), self.cross.shape[1], bands + 2 + summaries.shape[1]))
        out[:, :count, :bands] = cohort.loadings(genes)[:, :, None] * cohort.bands
        out[:, count:marks, bands] = summaries[:, : marks - count]
        out[:, marks:-1, bands + 1] = cohort.source_means[genes]
        out[:, -1, bands + 2 :] = summaries * self.root[:, None]
        return out

    def covariance(self, variances: Array) -> Array:
        """Returns each gene's posterior covariance of θ, over σ².

        Only the slope's row differs between the genes of a complete block, so it is added last.
        """
        inverse = np.linalg.inv(self.gram + np.diag(1 / variances[:-1]))
        edge = np.ones(self.cross.shape)
        edge[:, :-1] = -_applied(inverse, self.cross[:, :-1])
        edge /= np.sqrt(_dots(edge, self.cross) + 1 / variances[-1])[:, None]
        out = np.einsum("gi,gj->gij", edge, edge)
        out[:, :-1, :-1] += inverse
        return out


@dataclass(frozen=True)
class Prior:
    """Holds what the genes share."""

    variances: Array  # λ.
    slopes: Array  # β,
    doubt: Array  # and its posterior covariance.


class Posterior:
    """Holds some genes' coefficients, and the sums of squares from which their σ² follows."""

    def __init__(self, equations: GeneEquations, prior: Prior, covariance: Array) -> None:
        self.equations, self.prior, self.covariance = equations, prior, covariance
        expected = np.einsum("gik,k->gi", equations.design, prior.slopes)
        pull = expected / prior.variances
        self.coefficients = _applied(covariance, equations.moments + pull)
        self.departures = self.coefficients - expected
        fitted = _dots(self.coefficients, equations.moments) + _dots(self.departures, pull)
        self.squares = equations.squares - fitted

    @property
    def source_slopes(self) -> Array:
        """Returns each gene's slope on the source's entries, as `Readings` holds them."""
        return self.coefficients[:, -1] / self.equations.root

    def change(self, contrast: Array) -> tuple[Array, Array, Array]:
        """Returns each gene's change, its variance over σ², and the variance that β adds.

        The measured samples count as they are, and the others as the model predicts them.
        """
        eq, cohort, readings = self.equations, self.equations.cohort, self.equations.readings
        each = contrast / cohort.sizes
        c = each[cohort.codes[readings.samples], None]
        seen, seen_squares = readings.dot(None, np.hstack([c, c**2])).T
        # The unmeasured samples' features, summed with their weights: those of all, less the rest.
        unseen = np.empty(self.coefficients.shape)
        unseen[:, :-1] = contrast @ cohort.feature_means - readings.dot(None, c * eq.z)
        unseen[:, :-1] += seen[:, None] * eq.z_mean
        unseen[:, -1] = cohort.source_means[readings.genes] @ contrast / eq.root
        unseen[:, -1] -= readings.dot(eq.x, c)[:, 0]
        change = readings.dot(eq.y, c)[:, 0] + _dots(unseen, self.coefficients)
        mapped = _applied(self.covariance, unseen)
        noise = np.maximum(each @ contrast - seen_squares, 0) + seen**2 / eq.total
        on_slopes = np.einsum("gi,gik->gk", mapped / self.prior.variances, eq.design)
        shared = _dots(on_slopes @ self.prior.doubt, on_slopes)
        return change, noise + _dots(unseen, mapped), shared

    def hidden_errors(self, slots: Array, noise: Array) -> Array:
        """Returns each gene's standardised error on each of these samples, were it hidden.

        It is the residual over √(σ²·(1/w − leverage)), or NaN where the gene has no such error.
        """
        eq, readings = self.equations, self.equations.readings
        own = np.ones(len(eq.y)) if readings.weights is None else 1 / readings.weights
        y, x, own = (readings.grid(values, slots) for values in (eq.y, eq.x, own))
        features = np.empty((*y.shape, self.coefficients.shape[1]))
        features[..., :-1], features[..., -1] = eq.z[slots] - eq.z_mean[:, None], x
        leverages = np.einsum("gsi,gsi->gs", features @ self.covariance, features)
        left = own - leverages - 1 / eq.total[:, None]
        left[~(left > _EXACT)] = np.nan
        return (y - _applied(features, self.coefficients)) / np.sqrt(left * noise[:, None])


def _shared_slopes(
    eq: GeneEquations, variances: Array, covariance: Array, noise: Array, typical: float
) -> Prior:
    """Returns the prior with β's posterior, by generalised least squares from β ~ N(0, typical)."""
    pulls, count = eq.design / variances[:, None], eq.design.shape[2]
    weighted = (pulls / noise[:, None, None]).reshape(-1, count)
    information = weighted.T @ (eq.design - covariance @ pulls).reshape(-1, count)
    values, vectors = np.linalg.eigh(information)
    doubt = vectors / (np.maximum(values, _EXACT * values[-1]) + 1 / typical) @ vectors.T
    return Prior(variances, doubt @ (_applied(covariance, eq.moments).ravel() @ weighted), doubt)


def tuned(cohort: Cohort, readings: Readings) -> tuple[Posterior, Array]:
    """Returns the posterior of some genes under the prior that they make most likely, and their σ².

    Each round finds β, then σ², and then λ by MacKay's update: the coefficients' squared departures
    from the prior, over the number of them that the measurements determine.
    """
    settings, slots = cohort.settings, np.flatnonzero(readings.counts > 1)
    slots = slots if len(slots) else np.arange(len(readings.genes))
    count = max(settings.tuning_genes, settings.tuning_observations / readings.counts[slots].mean())
    chosen = readings.take(np.sort(evenly_by(cohort.spread[readings.genes], slots, int(count))))
    eq, freedom = GeneEquations(cohort, chosen), chosen.counts - 1
    typical = eq.squares.sum() / max(freedom.sum(), 1) or _EXACT

    def noise_of(squares: Array) -> Array:
        found = moderated(squares, freedom, cohort.summaries[chosen.genes]).values
        return np.where(np.isfinite(found), np.maximum(found, _EXACT * typical), typical)

    # The components share one λ. Each group has its own, and so has the slope.
    kinds = np.maximum(np.arange(eq.cross.shape[1]) - cohort.first_mark + 1, 0)
    group_variances = slice(cohort.first_mark, -1)
    unseen = eq.z[:, cohort.first_mark :].sum(axis=0) < settings.fewest_measured
    variances, noise = np.full(len(kinds), settings.first_variance), noise_of(eq.squares)
    for _ in range(settings.rounds):
        covariance = eq.covariance(variances)
        found = Posterior(eq, _shared_slopes(eq, variances, covariance, noise, typical), covariance)
        noise = noise_of(found.squares)
        determined = len(noise) - np.einsum("gii->i", covariance) / variances
        assumed = settings.prior_genes * settings.first_variance
        departures = np.bincount(kinds, 1 / noise @ found.departures**2) + assumed
        variances = (departures / (np.bincount(kinds, determined) + settings.prior_genes))[kinds]
        # A group that was hardly measured may be as unlike the others as any.
        variances[group_variances][unseen] = variances[group_variances].max()
    return found, noise
