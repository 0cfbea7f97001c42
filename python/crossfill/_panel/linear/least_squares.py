"""`method="least_squares"` for new samples: each one's least squares on the genes' features."""

import numpy as np

from crossfill._core import linalg
from crossfill._core.blas import serial_blas
from crossfill._core.checks import Array
from crossfill._core.errors import warn
from crossfill._core.linalg import UNSEEN, reciprocal
from crossfill._core.links import Link
from crossfill._panel.linear.candidates import filled, from_the_others
from crossfill._panel.linear.errors import Errors, PanelEstimate
from crossfill._panel.linear.judge import examples
from crossfill._panel.linear.predictor import Decoder, Predictor, Ridge, Standardiser
from crossfill._panel.linear.promises import expected_table, found_table
from crossfill._panel.validation import PLAIN, Validation, calibrated, root_mean_square
from crossfill._stats.quantiles import quantiles

# A sample with gaps is fitted with this small a ridge, which settles what its genes leave open.
_RIDGE = 1e-10
_MOST_LEVERAGE = 1 - 1e-6  # A gene of more leverage cannot be predicted from the others.


@serial_blas
def fit_plain(
    features: Array, panel: Array, values: Array, bounds: tuple[float, float], link: Link
) -> tuple[PanelEstimate, Validation]:
    """`values` are some samples of the target, already transformed."""
    basis, scales, axes = np.linalg.svd(features[panel], full_matrices=False)
    seen = scales > UNSEEN
    basis, scales, axes = basis[:, seen], scales[seen], axes[seen]
    if len(scales) < features.shape[1]:
        warn(
            f"the panel's {len(panel):,} genes determine only {len(scales)} of the "
            f"{features.shape[1]} features. Measure more, or lower the rank."
        )
    hat, ridge = basis @ basis.T, _RIDGE * scales.max(initial=UNSEEN) ** 2
    precision = np.eye(len(panel)) - hat + basis * (ridge / (scales**2 + ridge)) @ basis.T
    turned = linalg.outer(features, axes / scales[:, None]) if len(scales) else features[:, :0]
    zeros = np.zeros(len(panel))
    right = np.insert(turned, 0, 0, axis=1)
    standardised = Standardiser(link, zeros, zeros + 1, precision)
    predictor = Predictor(panel, standardised, (Ridge(basis),), Decoder(right, bounds, link), hat)

    # Leaving out one gene has a closed form, and its misses calibrate the intervals.
    z, spare = filled(values.copy(), precision), hat.diagonal() < _MOST_LEVERAGE
    truth, predicted = values[:, spare], (z @ from_the_others(precision))[:, spare]
    scores = (truth - predicted) * np.sqrt(1 - hat.diagonal()[spare])
    sizes = np.sqrt(1 + (turned**2).sum(axis=1))
    classes, table = np.zeros(len(sizes), np.int64), quantiles(scores)[None]
    errors = Errors(sizes, classes, table, 0 * sizes, np.zeros((3, 0)))

    weights = z @ basis
    weights -= weights.mean(axis=0)
    signals = np.einsum("ga,ga->g", turned @ (weights.T @ weights / len(z)), turned).clip(0)
    means = z.mean(axis=1, keepdims=True)
    depths = (means - means.mean())[:, 0] * reciprocal(means.std())
    with_depth = turned @ (depths @ weights) / len(z)
    expected = expected_table(signals, with_depth, sizes * root_mean_square(scores))
    found = found_table(predicted, truth, z.sum(axis=1))
    account = Validation(
        promises=calibrated(expected, panel[spare], found, len(z)),
        hidden_genes=panel[spare],
        hidden_correlations=found[PLAIN],
        errors=np.array([root_mean_square(truth - x) for x in (predicted, means)]),
        examples=examples(truth, predicted),
        shift=0.0,
        atlas_fits=None,
        shares={},
    )
    return PanelEstimate(predictor, errors, "least squares on the genes' features"), account
