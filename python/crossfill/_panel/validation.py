"""What tests on hidden genes say of a panel model, whichever kind it is."""

from dataclasses import dataclass, replace

import numpy as np

from crossfill._core import linalg
from crossfill._core.checks import Array
from crossfill._core.linalg import reciprocal
from crossfill._core.sampling import evenly
from crossfill._native import native
from crossfill._panel.settings import PanelSettings
from crossfill._stats.settings import EvidenceSettings

# The rows of a table of correlations, which has a column for each gene: with the prediction; the
# same once both have lost what depth explains; and with the sample's depth alone.
PLAIN, BEYOND_DEPTH, DEPTH_ALONE = range(3)
_MOST_EXPLAINED = 0.99  # Of a gene's variance, so that nothing grows without limit.
_EXAMPLES = 1500  # Enough for a picture.
_RATIO_STEPS = 8  # They bring the tried genes' mean promise to within 1% of its aim.
_RATIO_SPREAD = 0.3  # How far real correlations are thought to stray from expected ones, untested.


@dataclass(frozen=True)
class Validation:
    """What the tests on hidden genes say."""

    promises: Array  # The table of the correlations to expect.
    tried: Array  # The hidden panel genes,
    held_out: Array  # and their correlations.
    errors: Array  # The root mean square error on them, of the model and of each gene's centre.
    examples: Array  # Some of their measurements, and the predictions of those.
    shift: float
    fits: bool | None  # Whether the reference fits the target; None if that cannot be told.
    shares: dict[str, float]
    gain_from_doubling: float = np.nan  # The share by which correlations would rise.

    @property
    def correlations(self) -> Array:
        return self.promises[PLAIN]

    def odds(self) -> Array:
        """Each gene's variance that the panel explains, over the variance that it leaves."""
        explained = np.minimum(np.nan_to_num(self.correlations) ** 2, _MOST_EXPLAINED)
        return explained / (1 - explained)

    def untested(self) -> "Validation":
        """For samples that these tests say nothing about."""
        return replace(
            self,
            errors=np.full(2, np.nan),
            examples=self.examples[:, :0],
            fits=None,
            gain_from_doubling=np.nan,
            tried=self.tried[:0],
            held_out=self.held_out[:0],
        )


def _scaled(expected: Array, ratios: Array, typical: Array) -> Array:
    """A ratio above 1 scales the signal against the noise, so that no correlation passes 1.

    It is believed in full only of genes that promise as much as the typical tried one.
    """
    ratios, likeness = ratios[:, None], np.clip(expected * reciprocal(typical)[:, None], 0, 1)
    ratios = np.minimum(ratios, 1 + np.maximum(ratios - 1, 0) * likeness)
    return ratios * expected / np.sqrt(1 + np.maximum(ratios**2 - 1, 0) * expected**2)


def calibrated(expected: Array, tried: Array, found: Array, samples: int) -> Array:
    """A table of expected correlations, scaled to agree with those found for the tried genes."""
    known, own = ~np.isnan(found), expected[:, tried]
    due, real = (np.sum(x, axis=1, where=known) for x in (own, found))
    # Each found correlation has a sampling variance of about 1 / samples.
    prior = np.maximum(known.sum(axis=1), 1) / (samples * _RATIO_SPREAD**2)
    wanted = due * np.maximum((due * real + prior) / (due**2 + prior), 0)
    ratios, typical = np.ones(len(expected)), due * reciprocal(known.sum(axis=1))
    for _ in range(_RATIO_STEPS):
        reached = np.sum(_scaled(own, ratios, typical), axis=1, where=known)
        ratios *= np.where(reached, wanted * reciprocal(reached), 1)
    return _scaled(expected, ratios, typical)


def examples(truth: Array, predicted: Array) -> Array:
    chosen = evenly(np.flatnonzero(~np.isnan(truth)), _EXAMPLES)
    return np.array([truth.ravel()[chosen], predicted.ravel()[chosen]])


def root_mean_square(misses: Array) -> float:
    misses = misses[~np.isnan(misses)]
    return float(np.sqrt(np.mean(misses**2))) if len(misses) else np.nan


def reference_fits(
    gram: Array, z: Array, held_out: Array, seed: int, settings: PanelSettings
) -> bool | None:
    """Whether the panel's genes go together in the target as they do in the reference.

    Depth alone correlates all genes, so a held-out correlation above zero proves little. Mantel's
    test compares the two matrices of correlations, under shuffles of the genes.
    """
    shared = EvidenceSettings()
    genes = evenly(
        np.flatnonzero((gram.diagonal() > 0) & (np.ptp(z, axis=0) > 0)), shared.tested_lines
    )
    if len(genes) < shared.fewest_lines or len(z) < settings.fewest_samples:
        return None
    if not np.nansum(held_out) > settings.least_correlation * np.isfinite(held_out).sum():
        return False
    x = z[:, genes] - z[:, genes].mean(axis=0)
    x *= reciprocal(np.linalg.norm(x, axis=0))
    orders = np.tile(np.arange(len(genes)), (shared.shuffles + 1, 1))
    orders[1:] = np.random.default_rng(seed).permuted(orders[1:], axis=1)
    sums = np.array(native.shuffled_sums(gram[np.ix_(genes, genes)], linalg.inner(x, x), orders))
    if np.mean(sums >= sums[0]) <= shared.false_alarm:
        return True
    return None if np.nanmean(held_out) > settings.clear_correlation else False
