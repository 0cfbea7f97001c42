"""The default method and the plan for new samples. Every matrix is samples × genes.

It is for a complete reference in which every gene varies. The library also takes gaps there and
constant genes, and tunes a large job on a part of it. `find_units` is the library's own, since it
is already plain NumPy.
"""

import numpy as np

from crossfill._checks import Array
from crossfill._model.blend import shares_of
from crossfill._panel.candidates import shrinkage
from crossfill._panel.moments import Moments
from crossfill._panel.tuning import folds
from crossfill._panel.units import find_units
from crossfill._settings import PanelPlanSettings, PanelSettings


def moments(reference: Array, panel: Array) -> Moments:
    means, deviations = reference.mean(axis=0), reference.std(axis=0)
    x = (reference - means) / deviations
    detected, counts = np.mean(reference != 0, axis=0), np.full(len(means), len(x))
    correlations = x[:, panel].T @ x / len(x)
    return Moments(len(x), means, deviations, detected, correlations, counts, reference.min() < 0)


def standardise(
    values: Array, logged: bool, sane: tuple[float, float], centres: Array, factors: Array
) -> Array:
    values = np.log1p(values, dtype=float) if logged else values
    return (np.where((sane[0] <= values) & (values <= sane[1]), values, np.nan) - centres) * factors


def fill_gaps(z: Array, covariance: Array) -> Array:
    """Each gap at its conditional mean, given the rest of its row."""
    z = z.copy()
    for row in z:
        gaps = np.isnan(row)
        weights = np.linalg.solve(covariance[np.ix_(~gaps, ~gaps)], row[~gaps])
        row[gaps] = covariance[np.ix_(gaps, ~gaps)] @ weights
    return z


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


def _on_target(x: Array, y: Array, others: Array, z: Array, settings: PanelSettings) -> Array:
    """Each candidate's predictions from the panel z, and then from its denoised form."""
    z = fill_gaps(z, x.T @ x / len(x) + settings.gap_penalty * np.eye(x.shape[1]))
    variances, axes = np.linalg.eigh(z.T @ z / len(z))
    denoised = z @ (axes * variances / (variances + settings.panel_noise)) @ axes.T
    slopes = _slopes(x, y, others, settings)
    return np.concatenate([z @ slopes, denoised @ slopes])


def _shares(predictions: Array, truth: Array, weights: Array, settings: PanelSettings) -> Array:
    candidates = np.insert(settings.most_gain * predictions, 0, 0, axis=0)
    misses = ((candidates - truth) * np.sqrt(weights))[:, ~np.isnan(truth)]
    return settings.most_gain * shares_of(misses @ misses.T)[1:]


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
    settings, is_measured = PanelSettings(), ~np.isnan(target).all(axis=0)
    panel, known = np.flatnonzero(is_measured), moments(reference, np.flatnonzero(is_measured))
    whole = (reference - known.means) / known.deviations
    x, y = whole[:, is_measured], whole[:, ~is_measured]

    # Hide samples of the reference, and weigh each gene by its variance.
    groups, predictions = list(folds(len(x), settings.hidden_samples, settings)), []
    for hidden in groups:
        a, b = np.delete(x, hidden, axis=0), np.delete(y, hidden, axis=0)
        slopes = _slopes(a - a.mean(axis=0), b - b.mean(axis=0), b - b.mean(axis=0), settings)
        predictions.append((x[hidden] - a.mean(axis=0)) @ slopes + b.mean(axis=0))
    hidden, weights = np.concatenate(groups), known.deviations[~is_measured] ** 2
    shares = _shares(np.concatenate(predictions, axis=1), y[hidden], weights, settings)
    shares = np.append(shares, 0 * shares)

    # Hide genes of the target. The more it is another platform, the more that counts.
    units = find_units(known, panel, target[:, panel], np.mean(x[hidden] ** 4, axis=0), settings)
    z, order = units.standardised(target[:, panel]), np.argsort(known.deviations[panel])
    groups, predictions = [order[k] for k in folds(len(panel), settings.hidden_genes, settings)], []
    for hidden in groups:
        a, given = np.delete(x, hidden, axis=1), np.delete(z, hidden, axis=1)
        predictions.append(
            _on_target(a, x[:, hidden], np.hstack([y, x[:, hidden]]), given, settings)
        )
    tried = np.concatenate(predictions, axis=2)
    weights = (np.mean(tried**2, axis=(0, 1)) + settings.size_floor) ** -0.5
    shares += units.shift * (
        _shares(tried, z[:, np.concatenate(groups)], weights, settings) - shares
    )

    estimate = np.tensordot(shares, _on_target(x, whole, y, z, settings), 1)
    estimate = units.centres + units.scales * estimate
    # A panel gene is predicted from the rest of the panel.
    covariance = x.T @ x / len(x) + settings.gap_penalty * np.eye(len(panel))
    z = fill_gaps(z, covariance)
    for slot, gene in enumerate(panel):
        from_others = fill_gaps(np.where(panel == gene, np.nan, z), covariance)[:, slot]
        estimate[:, gene] = units.panel_centres[slot] + units.panel_scales[slot] * from_others
    return np.maximum(estimate, 0) if min(reference.min(), np.nanmin(target)) >= 0 else estimate


def panel_plan(reference: Array, count: int) -> Array:
    """In turn, the gene that leaves least unknown about the factors that all genes share.

    Parameters
    ----------
    reference : array
        Samples × genes, with no gaps.
    count : int
        How many to pick.

    Returns
    -------
    array
        The positions of the genes, in order.

    Examples
    --------
    >>> import numpy as np
    >>> import crossfill as cf
    >>> source, truth = (x.to_numpy()[:40, :20] for x in cf.datasets.cptac())
    >>> len(cf.reference.panel_plan(source, 4))
    4
    """
    settings, x = PanelPlanSettings(), (reference - reference.mean(axis=0)) / reference.std(axis=0)
    rank = min(settings.factors, min(x.shape) // 2)
    _, values, axes = np.linalg.svd(x, full_matrices=False)
    variances = values[:rank] ** 2 / len(x)
    noise = (1 - variances.sum() / x.shape[1]) * (1 + x.shape[1] / len(x))
    loadings = axes[:rank].T * np.sqrt(
        np.maximum(variances - noise, settings.least_noise * variances)
    )
    shared = (loadings**2).sum(axis=1)
    cost = (loadings.T / np.sqrt(shared + settings.least_noise)) @ loadings
    z = loadings / np.sqrt(1 - shared + settings.noise)[:, None]

    def unknown(picks: list[int]) -> float:
        return float(np.trace(np.linalg.solve(np.eye(rank) + z[picks].T @ z[picks], cost)))

    picks: list[int] = []
    for _ in range(count):
        picks.append(min(set(range(len(z))) - set(picks), key=lambda g: unknown([*picks, g])))
    return np.array(picks)
