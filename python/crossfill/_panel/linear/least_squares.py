"""Fits `method="least_squares"` to new samples: each one's least squares on the genes' features."""

import numpy as np

from crossfill._core import linalg
from crossfill._core.checks import Array, Range
from crossfill._core.errors import warn
from crossfill._core.linalg import UNSEEN
from crossfill._core.links import Link
from crossfill._panel.linear.covariance import PanelCovariance
from crossfill._panel.linear.errors import HiddenErrors, LinearErrors
from crossfill._panel.linear.predictor import Decoder, PanelReader, Predictor
from crossfill._panel.linear.promises import AtlasPromises
from crossfill._panel.validation import root_mean_square
from crossfill._stats.quantiles import quantiles

# A sample with gaps is fitted with this small a ridge, which settles what its genes leave open.
_RIDGE = 1e-10
_MOST_LEVERAGE = 1 - 1e-6  # A gene of more leverage cannot be predicted from the others.


def fit_least_squares(
    features: Array, panel: Array, values: Array, bounds: Range, link: Link
) -> tuple[Predictor, AtlasPromises, LinearErrors]:
    """Returns the model that predicts F F[panel]⁺ y, judged on some samples' panel `values`."""
    basis, scales, axes = np.linalg.svd(features[panel], full_matrices=False)
    seen = scales > UNSEEN
    basis, scales, axes = np.ascontiguousarray(basis.T[seen]), scales[seen], axes[seen]
    if len(scales) < features.shape[1]:
        warn(
            f"the panel's {len(panel):,} genes determine only {len(scales)} of the "
            f"{features.shape[1]} features. Measure more, or lower the rank."
        )
    covariance = PanelCovariance(basis, scales**2, _RIDGE * scales.max(initial=UNSEEN) ** 2)
    slopes = linalg.outer(features, axes / scales[:, None]) if len(scales) else features[:, :0]
    genes, rank = slopes.shape
    reader = PanelReader(link, np.zeros(len(panel)), np.ones(len(panel)), covariance)
    decoder = Decoder(np.ascontiguousarray(slopes.T), np.zeros(genes), np.ones(genes), bounds)

    # Leaving out one gene has a closed form, and its misses calibrate the intervals.
    read, spare = (
        reader.read(values, np.zeros(len(values), np.int64)),
        np.flatnonzero(covariance.leverages < _MOST_LEVERAGE),
    )
    misses = read.truth[:, spare] - covariance.from_the_others(read.z, read.coordinates, spare)
    room = np.sqrt(1 - covariance.leverages[spare])
    sizes, classes = np.sqrt(1 + (slopes**2).sum(axis=1)), np.zeros(genes, np.int64)
    known = np.ones((1, len(panel)), bool)
    errors = LinearErrors(
        sizes,
        classes,
        quantiles(misses * room)[None],
        sizes,
        np.zeros(1),
        known,
        HiddenErrors.none(),
    )
    residuals = sizes.copy()
    residuals[panel[spare]] = 1 / room
    residuals *= root_mean_square(misses * room)
    promises = AtlasPromises(
        residuals, np.ones(genes), np.zeros((rank, rank)), np.zeros(rank), 0.0, spare, None
    )
    return Predictor(reader, basis, decoder, decodes_panel=True), promises, errors
