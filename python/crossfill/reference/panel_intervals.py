"""Works out the default intervals for new samples."""

import numpy as np

from crossfill._core.checks import Array
from crossfill._panel.linear.settings import LinearSettings
from crossfill.reference.panel import whole_fit


def _quantile(scores: Array, level: float) -> float:
    """Returns the conformal quantile of the scores' sizes."""
    return float(np.quantile(np.abs(scores), level, method="weibull"))


def panel_interval(reference: Array, target: Array, level: float = 0.9) -> tuple[Array, Array]:
    """Return the ends of each entry's interval for a new measurement, around `fit_panel`.

    Parameters
    ----------
    reference : array
        Samples × genes, with no gaps.
    target : array
        New samples × the same genes. Each gene is measured in all of them, or in none.
    level : float
        The share of values that an interval should cover.

    Returns
    -------
    (array, array)
        The low ends and the high ends.

    Examples
    --------
    >>> import numpy as np
    >>> import crossfill as cf
    >>> source, truth = (x.to_numpy()[:40, :20] for x in cf.datasets.cptac())
    >>> target = np.where(np.arange(20) < 10, source[30:], np.nan)
    >>> low, high = cf.reference.panel_interval(source[:30], target)
    >>> bool((low < high).all())
    True
    """
    settings = LinearSettings()
    fit = whole_fit(reference, target, settings)
    units, others = fit.units, np.delete(np.arange(reference.shape[1]), fit.panel)

    # Within the atlas's platform, genes that are detected about as often err alike.
    detected: Array = np.mean(reference != 0, axis=0)
    classes = np.searchsorted(settings.detection_classes, detected)
    scores, tried = fit.sample_misses / fit.residuals[others], np.unique(classes[others])
    quantiles = np.array([_quantile(scores[:, classes[others] == k], level) for k in tried])
    quantiles = quantiles[np.abs(classes[:, None] - tried).argmin(axis=1)]
    half = fit.residuals * quantiles * units.scales

    # Another platform adds what it takes to cover the hidden panel genes.
    spans, always = units.scales.copy(), classes == len(settings.detection_classes)
    spans[always] = np.median(spans[always]) if always.any() else 0
    hidden = fit.panel
    excess = np.quantile((fit.gene_misses**2 - half[hidden] ** 2) / spans[hidden] ** 2, level)
    half = np.sqrt(half**2 + max(excess, 0) * (units.distance * spans) ** 2)
    half[fit.panel] = fit.panel_sizes * quantiles[fit.panel] * units.panel_scales
    return np.maximum(fit.estimate - half, fit.floor), fit.estimate + half
