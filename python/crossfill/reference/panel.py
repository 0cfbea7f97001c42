"""Fits the linear model of new samples. Every matrix is samples × genes.

It is for a complete atlas in which every gene varies. It refits where the library has a closed
form, and works with matrices of panel × panel. The library also takes gaps in the atlas and
constant genes, and tunes a large job on a part of it.
"""

from dataclasses import dataclass

import numpy as np

from crossfill._core.checks import Array
from crossfill._panel.linear.settings import LinearSettings
from crossfill.reference.common import evenly, shares_of
from crossfill.reference.linear_kernels import fill_gaps
from crossfill.reference.panel_replicates import find_groups
from crossfill.reference.panel_units import GeneUnits, find_units


def shrinkage(ratios: Array, aspect: float) -> Array:
    """Returns Gavish and Donoho's factors for components of this many times the energy of noise."""
    is_seen = ratios > (1 + np.sqrt(aspect)) ** 2
    excess = np.where(is_seen, (ratios - aspect - 1) ** 2 - 4 * aspect, 0)
    return np.sqrt(excess) / np.where(is_seen, ratios, 1)


def _useful_part(x: Array, settings: LinearSettings) -> Array:
    """Returns the panel without the axes that are only noise, if it has more genes than samples."""
    if len(x) >= x.shape[1]:
        return x
    left, values, right = np.linalg.svd(x, full_matrices=False)
    variances = values[:-1] ** 2
    noise = variances[-1] * (1 + np.sqrt(len(x) / x.shape[1])) ** 2
    added = np.maximum(1 - noise / variances, 0) ** 2 / len(x)
    rank = np.count_nonzero(np.cumsum(added[::-1]) > settings.tolerance)
    return left[:, :rank] * values[:rank] @ right[:rank]


def _ridge_without_samples(x: Array, y: Array, penalty: float, groups: Array) -> Array:
    """Returns each sample's y as a ridge with an intercept predicts it from the other groups."""
    found = []
    for row in range(len(x)):
        a, b = x[groups != groups[row]], y[groups != groups[row]]
        centred = a - a.mean(axis=0)
        slopes = np.linalg.solve(centred.T @ centred + penalty * np.eye(x.shape[1]), centred.T @ b)
        found.append(b.mean(axis=0) + (x[row] - a.mean(axis=0)) @ slopes)
    return np.array(found)


@dataclass
class Regression:
    """Regresses genes on the panel x, whose columns have unit length.

    Without `patterns` it is plain ridge. With them it regresses on x·patterns, and shrinks each.
    """

    x: Array
    penalty: float
    patterns: Array | None = None
    factors: Array | None = None

    @classmethod
    def shared(
        cls, x: Array, y: Array, penalty: float, noise: float, independent: int
    ) -> "Regression":
        # Ridge is least squares on these features, which are nearly orthonormal.
        whiten = np.linalg.inv(np.linalg.cholesky(x.T @ x + penalty * np.eye(x.shape[1]))).T
        effects, overlap = (x @ whiten).T @ y, (x @ whiten).T @ (x @ whiten)
        energies, turn = np.linalg.eigh(effects @ effects.T / y.shape[1])
        by_chance = np.diag(turn.T @ overlap @ turn) * np.clip(noise, 0.01, 1) / independent
        freedom = np.trace(overlap) ** 2 / np.sum(overlap**2)
        factors = shrinkage(energies / (by_chance + 1e-12), freedom / y.shape[1])
        return cls(x, penalty, whiten @ turn[:, factors > 0], factors[factors > 0])

    def slopes(self, y: Array) -> Array:
        x = self.x
        if self.patterns is None:
            return np.linalg.solve(x.T @ x + self.penalty * np.eye(x.shape[1]), x.T @ y)
        return self.patterns * self.factors @ (x @ self.patterns).T @ y

    def without_samples(self, x: Array, y: Array, groups: Array) -> Array:
        """Returns each sample's y as other groups predict it, from the panel x with all its noise.

        The patterns stay as they are.
        """
        if self.patterns is None or self.factors is None:
            return _ridge_without_samples(x, y, self.penalty, groups)
        constant = np.full((len(y), 1), len(y) ** -0.5)
        effects = (self.x @ self.patterns).T @ y
        own_scores = y @ effects.T / (effects**2).sum(axis=1)
        scores = np.hstack([constant, _ridge_without_samples(x, own_scores, self.penalty, groups)])
        features, found = np.hstack([constant, self.x @ self.patterns]), []
        for row, group in enumerate(groups):
            own, own_y = features[groups == group], y[groups == group]
            precision = np.diag(1 / np.append(1, self.factors)) - own.T @ own
            found.append(scores[row] @ np.linalg.solve(precision, features.T @ y - own.T @ own_y))
        return np.array(found)

    def without_gene(self, slot: int) -> Array:
        """Returns one panel gene's slopes on the others, with a zero for itself."""
        gene, others = self.x[:, slot], np.delete(self.x, slot, axis=1)
        slopes = Regression(others, self.penalty).slopes(gene)
        if self.patterns is not None and self.factors is not None:
            # The ridge's prediction of the gene takes its place in the patterns.
            own = self.patterns[slot]
            patterns = np.delete(self.patterns, slot, axis=0) + np.outer(slopes, own)
            lost = gene @ (gene - others @ slopes) + self.penalty
            precision = np.diag(1 / self.factors) - lost * np.outer(own, own)
            slopes = patterns @ np.linalg.solve(precision, (others @ patterns).T @ gene)
        return np.insert(slopes, slot, 0)


def _denoised(z: Array, predicted: Array, noise: float) -> Array:
    """Returns N b from z b, where N shrinks a direction of z of variance λ by λ / (λ + noise)."""
    return np.linalg.solve(z.T @ z / len(z) + noise * np.eye(z.shape[1]), z.T @ predicted / len(z))


def _shares(predictions: Array, truth: Array, weights: Array, settings: LinearSettings) -> Array:
    candidates = np.insert(settings.most_gain * predictions, 0, 0, axis=0)
    misses = ((candidates - truth) * np.sqrt(weights))[:, ~np.isnan(truth)]
    return settings.most_gain * shares_of(misses @ misses.T)[1:]


def _hidden_gene(
    candidates: list[Regression], z: Array, covariance: Array, slot: int, settings: LinearSettings
) -> tuple[Array, Array]:
    """Returns each candidate's predictions of a hidden gene, and then those after denoising.

    The first array is for the blend. In the second, which the intervals use, the denoised slopes
    too meet gaps that were filled without the gene.
    """
    fold = np.arange(z.shape[1]) % settings.gap_folds == slot % settings.gap_folds
    blind = np.where(np.isnan(z), fill_gaps(np.where(fold, np.nan, z), covariance), z)
    plain = blind @ np.transpose([x.without_gene(slot) for x in candidates])
    others = np.delete(fill_gaps(z, covariance), slot, axis=1)
    slopes = _denoised(others, plain, settings.panel_noise)
    tuned, tested = (
        np.hstack([plain, x @ slopes]).T for x in (others, np.delete(blind, slot, axis=1))
    )
    return tuned, tested


@dataclass
class PanelFit:
    """Holds the estimate, and the held-out errors that its intervals come from."""

    estimate: Array
    panel: Array
    units: GeneUnits
    floor: float
    residuals: Array  # The deviation that the predictions leave in each standardised gene.
    panel_sizes: Array  # The root mean square error of the panel's own, in deviations.
    sample_misses: Array  # The atlas's samples × the other genes, in deviations.
    gene_misses: Array  # The target's samples × the panel, in the target's units.


def whole_fit(atlas: Array, target: Array, settings: LinearSettings) -> PanelFit:
    is_measured, count = ~np.isnan(target).all(axis=0), len(atlas)
    panel, means, deviations = np.flatnonzero(is_measured), atlas.mean(axis=0), atlas.std(axis=0)
    whole = (atlas - means) / deviations / np.sqrt(count)
    x, y = _useful_part(whole[:, is_measured], settings), whole[:, ~is_measured]
    covariance = x.T @ x + settings.gap_penalty * np.eye(len(panel))
    floor = 0 if min(atlas.min(), np.nanmin(target)) >= 0 else -np.inf

    # Leave out each sample of the atlas with its replicates, and weigh each gene by its variance.
    groups = find_groups(atlas, panel, target[:, panel])
    independent = len(np.unique(groups))
    scale, samples = max(1, len(panel) / count), evenly(np.arange(count), settings.hidden_samples)
    ridges = [Regression(x, scale * penalty) for penalty in settings.penalties]
    noise = min(
        np.sum((r.without_samples(whole[:, panel], y, groups) - y)[samples] ** 2) for r in ridges
    ) / np.sum(y[samples] ** 2)
    candidates = [
        Regression.shared(x, y, scale * k, noise, independent) for k in settings.shared_penalties
    ] + ridges
    tried = np.sqrt(count) * np.array(
        [r.without_samples(whole[:, panel], y, groups)[samples] for r in candidates]
    )
    truth = np.sqrt(count) * y[samples]
    shares = _shares(tried, truth, deviations[~is_measured] ** 2, settings)
    held_out, shares = np.tensordot(shares, tried, 1), np.append(shares, 0 * shares)
    lowest = (-means / deviations)[~is_measured] if atlas.min() >= 0 else -np.inf

    # Leave out each gene of the target. The more it is another platform, the more that counts.
    units = find_units(atlas, x, panel, target[:, panel], samples, independent, settings)
    z = (target[:, panel] - units.panel_centres) / units.panel_scales
    hidden = [_hidden_gene(candidates, z, covariance, slot, settings) for slot in range(len(panel))]
    tuned, tested = np.moveaxis(np.array(hidden), 0, -1)
    weights = (np.mean(tuned**2, axis=(0, 1)) + settings.size_floor) ** -0.5
    shares += units.shift * (_shares(tuned, z, weights, settings) - shares)
    by_trend = units.centres[panel] + units.scales[panel] * np.tensordot(shares, tested, 1)

    is_present, z = ~np.isnan(z), fill_gaps(z, covariance)
    plain, denoised = np.tensordot(shares.reshape(2, -1), [r.slopes(whole) for r in candidates], 1)
    slopes = plain + _denoised(z, z @ denoised, settings.panel_noise)
    estimate = units.centres + units.scales * (z @ slopes)

    # A panel gene is predicted from the rest of the panel.
    own = np.transpose(
        [Regression(x, settings.gap_penalty).without_gene(k) for k in range(len(panel))]
    )
    estimate[:, panel] = units.panel_centres + units.panel_scales * (z @ own)
    variances = np.sum((whole - x @ slopes) ** 2, axis=0)
    variances[panel] = np.maximum(variances[panel], np.sum((x - x @ own) ** 2, axis=0))
    variances = np.maximum(variances, settings.least_size**2)
    shortfall = max(np.mean((truth - held_out) ** 2) - variances[~is_measured].mean(), 0)
    variances = np.minimum(variances + shortfall, np.maximum(variances, 1))
    squares = (
        np.sum((z - z @ own) ** 2, axis=0, where=is_present)
        + settings.prior_samples * variances[panel]
    )
    return PanelFit(
        estimate=np.maximum(estimate, floor),
        panel=panel,
        units=units,
        floor=floor,
        residuals=np.sqrt(variances),
        panel_sizes=np.sqrt(squares / (is_present.sum(axis=0) + settings.prior_samples)),
        sample_misses=truth - np.maximum(held_out, lowest),
        gene_misses=target[:, panel] - np.maximum(by_trend, floor),
    )


def fit_panel(reference: Array, target: Array) -> Array:
    """Return the linear model's estimate of new samples, which have NaN where not measured.

    Parameters
    ----------
    reference : array
        Samples × genes, with no gaps.
    target : array
        New samples × the same genes.

    Returns
    -------
    array
        The new samples × all the genes.

    Examples
    --------
    >>> import numpy as np
    >>> import crossfill as cf
    >>> source, truth = (x.to_numpy()[:40, :20] for x in cf.datasets.cptac())
    >>> target = np.where(np.arange(20) < 10, source[30:], np.nan)
    >>> cf.reference.fit_panel(source[:30], target).shape
    (10, 20)
    """
    return whole_fit(reference, target, LinearSettings()).estimate
