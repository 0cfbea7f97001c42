"""The default method and the plan for new samples. Every matrix is samples × genes.

It is for a complete reference in which every gene varies. The library also takes gaps there and
constant genes, and tunes a large job on a part of it.
"""

from dataclasses import dataclass

import numpy as np

from crossfill._core.checks import Array
from crossfill._panel.settings import PanelSettings
from crossfill.reference.common import folds, shares_of
from crossfill.reference.linear_kernels import fill_gaps
from crossfill.reference.panel_units import Units, find_units


@dataclass
class Moments:
    means: Array
    deviations: Array
    detected: Array
    correlations: Array  # Panel genes × all genes.


def moments(reference: Array, panel: Array) -> Moments:
    means, deviations = reference.mean(axis=0), reference.std(axis=0)
    x = (reference - means) / deviations
    return Moments(means, deviations, np.mean(reference != 0, axis=0), x[:, panel].T @ x / len(x))


def shrinkage(ratios: Array, aspect: float) -> Array:
    """Gavish and Donoho's singular value over the observed one, whose square is `ratios`."""
    is_seen = ratios > (1 + np.sqrt(aspect)) ** 2
    excess = np.where(is_seen, (ratios - aspect - 1) ** 2 - 4 * aspect, 0)
    return np.sqrt(excess) / np.where(is_seen, ratios, 1)


def _slopes(x: Array, y: Array, others: Array, settings: PanelSettings) -> Array:
    """Each candidate's regression of y on x. The shared patterns are those of `others`."""
    gram, identity, found = x.T @ x / len(x), np.eye(x.shape[1]), []
    for penalty in settings.shared_penalties:
        # Ridge is least squares on these features, which are nearly orthonormal.
        whiten = np.linalg.inv(np.linalg.cholesky(gram + penalty * identity)).T
        features = x @ whiten
        effects, overlap = features.T @ others / len(x), features.T @ features / len(x)
        energies, patterns = np.linalg.eigh(effects @ effects.T / others.shape[1])
        noise = np.diag(patterns.T @ overlap @ patterns) * max(1 - energies.sum(), 0.01) / len(x)
        freedom = np.trace(overlap) ** 2 / np.sum(overlap**2)
        factors = shrinkage(energies / (noise + 1e-16), freedom / others.shape[1])
        found.append(whiten @ (patterns * factors) @ patterns.T @ features.T @ y / len(x))
    for penalty in settings.penalties:
        found.append(np.linalg.solve(gram + penalty * identity, x.T @ y / len(x)))
    return np.array(found)


def _denoised_slopes(x: Array, y: Array, others: Array, z: Array, settings: PanelSettings) -> Array:
    """Each candidate's slopes on the target's panel z, and then those that denoise it first."""
    z = fill_gaps(z, x.T @ x / len(x) + settings.gap_penalty * np.eye(x.shape[1]))
    variances, axes = np.linalg.eigh(z.T @ z / len(z))
    denoise = (axes * variances / (variances + settings.panel_noise)) @ axes.T
    slopes = _slopes(x, y, others, settings)
    return np.concatenate([slopes, denoise @ slopes])


def _on_target(x: Array, y: Array, others: Array, z: Array, settings: PanelSettings) -> Array:
    filled = fill_gaps(z, x.T @ x / len(x) + settings.gap_penalty * np.eye(x.shape[1]))
    return filled @ _denoised_slopes(x, y, others, z, settings)


def _shares(predictions: Array, truth: Array, weights: Array, settings: PanelSettings) -> Array:
    candidates = np.insert(settings.most_gain * predictions, 0, 0, axis=0)
    misses = ((candidates - truth) * np.sqrt(weights))[:, ~np.isnan(truth)]
    return settings.most_gain * shares_of(misses @ misses.T)[1:]


@dataclass
class PanelFit:
    """The estimate, and the trials that its intervals come from."""

    estimate: Array
    panel: Array
    units: Units
    floor: float
    # Root mean square errors, in deviations: of the other genes in the reference, and of the
    # panel's own in the target.
    sizes: Array
    sample_misses: Array  # Hidden samples of the reference × the other genes, in deviations.
    hidden_genes: Array
    gene_misses: Array  # The target's samples × its hidden genes, in the target's units.


def whole_fit(reference: Array, target: Array) -> PanelFit:
    settings, is_measured = PanelSettings(), ~np.isnan(target).all(axis=0)
    panel, known = np.flatnonzero(is_measured), moments(reference, np.flatnonzero(is_measured))
    whole = (reference - known.means) / known.deviations
    x, y = whole[:, is_measured], whole[:, ~is_measured]
    floor = 0 if min(reference.min(), np.nanmin(target)) >= 0 else -np.inf

    # Hide samples of the reference, and weigh each gene by its variance.
    groups, predictions = folds(len(x), settings.hidden_samples, settings.folds), []
    for hidden in groups:
        a, b = np.delete(x, hidden, axis=0), np.delete(y, hidden, axis=0)
        slopes = _slopes(a - a.mean(axis=0), b - b.mean(axis=0), b - b.mean(axis=0), settings)
        predictions.append((x[hidden] - a.mean(axis=0)) @ slopes + b.mean(axis=0))
    samples, tried = np.concatenate(groups), np.concatenate(predictions, axis=1)
    shares = _shares(tried, y[samples], known.deviations[~is_measured] ** 2, settings)
    lowest = (-known.means / known.deviations)[~is_measured] if reference.min() >= 0 else -np.inf
    sample_misses = y[samples] - np.maximum(np.tensordot(shares, tried, 1), lowest)
    shares = np.append(shares, 0 * shares)

    # Hide genes of the target. The more it is another platform, the more that counts.
    units = find_units(reference, panel, target[:, panel], samples, settings)
    z = (target[:, panel] - units.panel_centres) / units.panel_scales
    order = np.argsort(known.deviations[panel])
    groups = [order[k] for k in folds(len(panel), settings.hidden_genes, settings.folds)]
    predictions = []
    for hidden in groups:
        a, given = np.delete(x, hidden, axis=1), np.delete(z, hidden, axis=1)
        others = np.hstack([y, x[:, hidden]])
        predictions.append(_on_target(a, x[:, hidden], others, given, settings))
    slots, tried = np.concatenate(groups), np.concatenate(predictions, axis=2)
    weights = (np.mean(tried**2, axis=(0, 1)) + settings.size_floor) ** -0.5
    shares += units.shift * (_shares(tried, z[:, slots], weights, settings) - shares)
    genes = panel[slots]
    by_trend = units.centres[genes] + units.scales[genes] * np.tensordot(shares, tried, 1)

    slopes = np.tensordot(shares, _denoised_slopes(x, whole, y, z, settings), 1)
    covariance = x.T @ x / len(x) + settings.gap_penalty * np.eye(len(panel))
    is_present, z = ~np.isnan(z), fill_gaps(z, covariance)
    estimate = units.centres + units.scales * (z @ slopes)
    sizes = np.maximum(np.sqrt(np.mean((whole - x @ slopes) ** 2, axis=0)), settings.least_size)

    # A panel gene is predicted from the rest of the panel.
    for slot, gene in enumerate(panel):
        ours, theirs = (
            fill_gaps(np.where(panel == gene, np.nan, side), covariance)[:, slot] for side in (z, x)
        )
        estimate[:, gene] = units.panel_centres[slot] + units.panel_scales[slot] * ours
        squares = (ours - z[:, slot])[is_present[:, slot]] ** 2
        prior = settings.prior_samples * np.mean((theirs - x[:, slot]) ** 2)
        sizes[gene] = np.sqrt((squares.sum() + prior) / (len(squares) + settings.prior_samples))
    gene_misses = target[:, genes] - np.maximum(by_trend, floor)
    estimate = np.maximum(estimate, floor)
    return PanelFit(estimate, panel, units, floor, sizes, sample_misses, genes, gene_misses)


def fit_panel(reference: Array, target: Array) -> Array:
    """The default estimate of new samples, which have NaN where they were not measured.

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
    return whole_fit(reference, target).estimate
