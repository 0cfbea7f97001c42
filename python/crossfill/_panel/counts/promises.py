"""What to expect of each gene: worked out from the model, and scaled to what hidden genes do."""

from dataclasses import dataclass

import numpy as np

from crossfill._core.checks import Array
from crossfill._core.linalg import reciprocal
from crossfill._core.sampling import evenly
from crossfill._native import native
from crossfill._panel import validation as account
from crossfill._panel.counts.decoder import Decoder
from crossfill._panel.counts.encoder import ENCODERS, Ridge
from crossfill._panel.counts.groups import Cells
from crossfill._panel.counts.settings import SETTINGS
from crossfill._panel.counts.shares import Trial
from crossfill._panel.settings import PanelSettings
from crossfill._panel.validation import Validation
from crossfill._stats.scores import correlations
from crossfill._stats.settings import EvidenceSettings

_DEPTH_TERMS = 3  # A trend in depth is a parabola in the logarithm of the panel's total.
_TESTED_SAMPLES = 500  # For whether the reference fits. It is clear long before.


@dataclass(frozen=True)
class Outcome:
    """Of a trial. Both arrays are samples × hidden genes."""

    truth: Array
    predicted: Array  # At the levels that the genes would have, had they never been measured.
    correlations: Array  # A table of the three kinds.

    @classmethod
    def of(cls, trial: Trial, shares: Array, levels: Array) -> "Outcome":
        """`levels` are the panel's."""
        truth, means = trial.truth.T, trial.equations(shares)[1].T
        known, totals = np.nan_to_num(truth), trial.totals.astype(np.float32)[:, None]
        others = totals - known

        def at_level(values: Array) -> Array:
            """At the gene's measured level, which a correlation should not depend on."""
            factors = known.sum(axis=0) * reciprocal(np.sum(values, axis=0, where=~np.isnan(truth)))
            return values * factors.astype(np.float32)

        scaled, usual = at_level(means), np.median(totals)
        trend = np.linalg.qr(np.vander(np.log1p(trial.totals), _DEPTH_TERMS))[0].astype(np.float32)

        def beyond_depth(values: Array) -> Array:
            rates = np.log1p(values * usual / np.maximum(others + values, 1))
            return rates - trend @ (trend.T @ rates)

        gaps, logs = truth - known, np.log1p(truth)
        found = [
            correlations(np.log1p(scaled), logs),
            correlations(
                beyond_depth(scaled), beyond_depth(np.where(np.isnan(truth), scaled, truth)) + gaps
            ),
            correlations(np.log1p(at_level(others)), logs),
        ]
        found[1][np.isnan(found[0])] = np.nan
        return cls(truth, means * levels[trial.slots].astype(np.float32), np.array(found))


def _mean_correlations(outcomes: list[Outcome]) -> Array:
    """Within sections, so that a difference between them is not taken for a prediction."""
    found = np.array([x.correlations for x in outcomes])
    weights = ~np.isnan(found) * np.array([len(x.truth) for x in outcomes])[:, None, None]
    total = weights.sum(axis=0)
    return np.where(total, np.nansum(found * weights, axis=0) * reciprocal(total), np.nan)


def seen_levels(means: Array, panel: Array, measured: Array, shift: float) -> Array:
    """The factor by which each gene's mean would differ, were this platform to measure it.

    Another platform often sees a gene that is rare in the reference far better than a common one,
    and how well it can be predicted depends on that.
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
    decoder: Decoder, scores: Array, sizes: Array, levels: Array, means: Array, dispersions: Array
) -> Array:
    """The table of three kinds, were the model right about these samples."""
    chosen = evenly(np.argsort(sizes, kind="stable"), SETTINGS.promise_samples + 2)
    chosen = chosen[1:-1] if len(chosen) > SETTINGS.promise_samples else chosen  # No extremes.
    usual = sizes[chosen].mean()
    # On the log scale, a dispersion adds about what it would to a lognormal variable.
    table = np.array([levels * usual, means, np.log1p(dispersions)])
    return native.expected_correlations(
        scores[chosen], sizes[chosen] / usual, decoder.native, table
    )


def as_hidden(expected: Array, trial: Trial, shares: Array, panel: Array, moments: Array) -> Array:
    """The table with the panel's genes as the others predict them. Their own counts flatter them.

    `moments` has each gene's mean, and its counts' mean square over its squared mean, past Poisson.
    """
    scores, sizes = trial.candidates.blended(shares)
    found = np.empty((len(expected), len(trial.slots)))
    for fold in range(scores.shape[1]):
        hidden = np.flatnonzero(trial.folds == fold)
        decoder, own_sizes = trial.decoder.of(hidden), sizes[:, fold]
        means, breadths = moments[:, panel[trial.slots[hidden]]]
        weights = own_sizes / len(own_sizes)
        rates, squares = decoder.rate_sums(scores[:, fold], weights, weights * own_sizes)
        dispersions = breadths * rates**2 * reciprocal(squares) - 1
        found[:, hidden] = expected_correlations(
            decoder,
            scores[:, fold],
            own_sizes,
            means * reciprocal(rates),
            means,
            np.maximum(dispersions, SETTINGS.least_dispersion),
        )
    tried, expected = panel[trial.slots], expected.copy()
    ratios = found.sum(axis=1) * reciprocal(expected[:, tried].sum(axis=1))
    expected[:, panel] *= np.clip(ratios, 0, 1)[:, None]
    expected[:, tried] = found
    return expected


def _reference_fits(ridge: Ridge, cells: Cells, held_out: Array, seed: int) -> bool | None:
    genes = evenly(np.flatnonzero(ridge.loadings.any(axis=1)), EvidenceSettings.tested_lines)
    rows = evenly(np.arange(cells.shape[0]), _TESTED_SAMPLES)
    roots = np.sqrt(np.nan_to_num(cells[rows][:, genes].toarray().astype(float)))
    roots *= reciprocal(np.linalg.norm(roots, axis=1, keepdims=True))
    loadings = ridge.loadings[genes].astype(float)
    return account.reference_fits(loadings @ loadings.T, roots, held_out, seed, PanelSettings())


def gain_from_doubling(ridge: Ridge) -> float:
    """Of correlations, were each gene of the panel joined by another as informative."""
    used = np.flatnonzero(ridge.loadings.any(axis=1))
    if len(used) < 2 * EvidenceSettings.fewest_lines:
        return np.nan
    values, vectors = np.linalg.eigh(ridge.information(used))
    squares = (ridge.loadings[used] @ vectors) ** 2
    values = np.maximum(values, 0)
    now, then = (np.sqrt(squares @ (x / (1 + x))).sum() for x in (values, 2 * values))
    return float(then / now - 1) if now else np.nan


@dataclass(frozen=True)
class Evidence:
    """All that judges a fit."""

    expected: Array  # The table of correlations, before any test.
    means: Array  # Of each gene, were it not measured.
    tried: Array  # The hidden genes.
    outcomes: list[Outcome]

    def account(
        self, ridge: Ridge, cells: Cells, shares: Array, shift: float, seed: int
    ) -> Validation:
        """`cells` are some of the largest section's."""
        promises, held_out, errors = self.expected, np.zeros(0), np.full(2, np.nan)
        examples, fits = np.zeros((2, 0)), None
        if self.outcomes:
            truth = np.vstack([x.truth for x in self.outcomes])
            predicted = np.vstack([x.predicted for x in self.outcomes])
            found = _mean_correlations(self.outcomes)
            promises = account.calibrated(self.expected, self.tried, found, len(truth))
            promises[:, self.tried] = np.where(np.isnan(found), promises[:, self.tried], found)
            held_out, examples = found[account.PLAIN], account.examples(truth, predicted)
            misses = truth - predicted, truth - self.means[self.tried]
            errors = np.array([account.root_mean_square(x) for x in misses])
            fits = _reference_fits(ridge, cells, held_out, seed)
        return Validation(
            promises=promises,
            tried=self.tried,
            held_out=held_out,
            errors=errors,
            examples=examples.astype(float),
            shift=shift,
            fits=fits,
            shares=dict(zip(ENCODERS, shares.tolist(), strict=False)),
            gain_from_doubling=gain_from_doubling(ridge),
        )
