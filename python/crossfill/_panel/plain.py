"""`method="least_squares"` for new samples: each one's least squares on the genes' features."""

import numpy as np

from crossfill._core import linalg
from crossfill._core.blas import serial_blas
from crossfill._core.checks import Array
from crossfill._core.errors import warn
from crossfill._core.linalg import UNSEEN, reciprocal
from crossfill._core.links import Link
from crossfill._panel import judge
from crossfill._panel.candidates import filled, from_the_others
from crossfill._panel.estimate import Account, Errors, PanelEstimate
from crossfill._panel.predictor import Decoder, Predictor, Ridge, Standardiser
from crossfill._stats.quantiles import quantiles
from crossfill._stats.scores import correlations

# A sample with gaps is fitted with this small a ridge, which settles what its genes leave open.
_RIDGE = 1e-10
_MOST_LEVERAGE = 1 - 1e-6  # A gene of more leverage cannot be predicted from the others.


@serial_blas
def fit_plain(
    features: Array, panel: Array, values: Array, bounds: tuple[float, float], link: Link
) -> PanelEstimate:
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

    held_out, weights = correlations(predicted, truth), z @ basis
    weights -= weights.mean(axis=0)
    signal = np.sqrt(np.einsum("ga,ga->g", turned @ (weights.T @ weights / len(z)), turned).clip(0))
    means = z.mean(axis=1, keepdims=True)
    account = Account(
        correlations=signal * reciprocal(np.hypot(signal, sizes * judge.root_mean_square(scores))),
        tried=panel[spare],
        held_out=held_out,
        errors=np.array([judge.root_mean_square(truth - x) for x in (predicted, means)]),
        examples=judge.examples(truth, predicted),
        shift=0.0,
        fits=None,
        shares={},
    )
    return PanelEstimate(predictor, errors, account, "least squares on the genes' features")
