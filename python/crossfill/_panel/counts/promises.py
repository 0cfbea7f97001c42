"""Works out each gene's correlation from the model, and predicts the hidden genes that test it."""

import numpy as np

from crossfill._core.checks import Array
from crossfill._core.linalg import reciprocal
from crossfill._core.sampling import evenly
from crossfill._native import native
from crossfill._panel.counts.decoder import Decoder
from crossfill._panel.counts.encoder import FactorModel
from crossfill._panel.counts.settings import CountSettings
from crossfill._panel.counts.shares import HiddenGenes
from crossfill._panel.validation import HeldOut, correlation_table, found_count_correlations
from crossfill._stats.settings import EvidenceSettings


def held_out(
    hidden: HiddenGenes, rates: Array, genes: Array, abundances: Array, means: Array
) -> HeldOut:
    """Returns the hidden genes' predictions, from their means of size × rate as genes × cells.

    `abundances` and `means` are what every gene would have, had none been measured.
    """
    truth = hidden.truth.T
    return HeldOut(
        samples=hidden.samples,
        genes=genes,
        truth=truth,
        predicted=rates.T * abundances[genes].astype(np.float32),
        means=means[genes],
        correlations=found_count_correlations(rates.T, truth, hidden.totals),
        patterns=np.sqrt(truth * reciprocal(hidden.totals)[:, None]),
    )


def platform_factors(means: Array, panel: Array, measured: Array, shift: float) -> Array:
    """Returns the factor by which each gene's mean would differ, were this platform to measure it.

    It is a power of the mean, fitted on the panel. Another platform often sees a gene that is rare
    in the atlas far better than a common one, and how well it can be predicted depends on that.
    """
    used = (means[panel] > 0) & (measured > 0)
    x, y = np.log(means[panel[used]]), np.log(measured[used] / means[panel[used]])
    factors = np.ones(len(means))
    if len(x) >= EvidenceSettings.fewest_lines and np.ptp(x):
        within = np.log(np.clip(means, np.exp(x.min()), np.exp(x.max())))
        factors = np.exp(shift * np.polyval(np.polyfit(x, y, 1), within))
    factors[panel[used]] = np.exp(y)
    return factors


def expected_correlations(
    decoder: Decoder,
    scores: Array,
    sizes: Array,
    abundances: Array,
    means: Array,
    dispersions: Array,
    samples: int,
) -> Array:
    """Returns the table of correlations, were the model right, on so many of these cells."""
    chosen = evenly(np.argsort(sizes, kind="stable"), samples + 2)
    chosen = chosen[1:-1] if len(chosen) > samples else chosen  # Without the extremes.
    usual = sizes[chosen].mean()
    found = native.expected_correlations(
        scores=scores[chosen],
        sizes=sizes[chosen] / usual,
        decoder=decoder,
        abundances=abundances * usual,
        averages=means,
        dispersions=np.log1p(dispersions),  # What it would add to a lognormal variable's logarithm.
    )
    return correlation_table(**found)


def as_hidden(
    expected: Array,
    hidden: HiddenGenes,
    shares: Array,
    panel: Array,
    means: Array,
    relative_squares: Array,
    settings: CountSettings,
) -> Array:
    """Returns the table with the panel's genes as the others predict them.

    Their own counts would flatter them. `relative_squares` has each gene's mean of x (x − 1), over
    its squared mean.
    """
    scores, sizes = hidden.candidates.blended(shares)
    genes, found = panel[hidden.slots], np.empty((len(expected), len(hidden.slots)))
    for fold in range(scores.shape[1]):
        at = np.flatnonzero(hidden.folds == fold)
        decoder, own = hidden.decoder.of(at), genes[at]
        rates, squares = decoder.moments(scores[:, fold], sizes[:, fold])
        dispersions = relative_squares[own] * rates**2 * reciprocal(squares) - 1
        found[:, at] = expected_correlations(
            decoder,
            scores[:, fold],
            sizes[:, fold],
            abundances=means[own] * reciprocal(rates),
            means=means[own],
            dispersions=np.maximum(dispersions, settings.least_dispersion),
            samples=settings.promise_samples,
        )
    expected, ratios = (
        expected.copy(),
        found.sum(axis=1) * reciprocal(expected[:, genes].sum(axis=1)),
    )
    expected[:, panel] *= np.clip(ratios, 0, 1)[:, None]
    expected[:, genes] = found
    return expected


def gain_from_doubling(model: FactorModel) -> float:
    """Returns the share by which correlations would rise, were the panel's information doubled."""
    used = np.flatnonzero(model.loadings.any(axis=1))
    if len(used) < 2 * EvidenceSettings.fewest_lines:
        return np.nan
    values, vectors = np.linalg.eigh(model.information(used))
    squares = (model.loadings[used] @ vectors) ** 2
    values = np.maximum(values, 0)
    now, then = (np.sqrt(squares @ (x / (1 + x))).sum() for x in (values, 2 * values))
    return float(then / now - 1) if now else np.nan
