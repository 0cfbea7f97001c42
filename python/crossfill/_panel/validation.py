"""Judges a panel model on genes that were hidden from it, whichever estimator it has."""

from dataclasses import dataclass

import numpy as np

from crossfill._core import linalg
from crossfill._core.checks import Array
from crossfill._core.linalg import reciprocal
from crossfill._core.sampling import evenly
from crossfill._native import native
from crossfill._stats.settings import EvidenceSettings

# The rows of a table of correlations, which has a column for each gene.
PLAIN, BEYOND_DEPTH, DEPTH_ALONE = range(3)

TESTED_SECTIONS = 8  # Genes are hidden in up to this many sections. Each costs about as much.
FEWEST_SAMPLES = 10  # With fewer, the target's correlations cannot judge the atlas.
LEAST_CORRELATION = 0.02  # An atlas that gives less is of no use,
_CLEAR_CORRELATION = 0.5  # and with more than this, a failed test is too weak to warn on.
_MOST_EXPLAINED = 0.99  # Of a gene's variance, so that nothing grows without limit.
_EXAMPLES = 1500  # Enough for a picture.
_RATIO_STEPS = 8  # They bring the hidden genes' mean promise to within 1% of its aim.
_HALF_SUPPORT = 2.0  # A gene that so few of the atlas's samples detect keeps half of its promise.
_RATIO_SPREAD = 0.3  # How far real correlations are thought to stray from expected ones, untested.


def correlation_table(plain: Array, beyond_depth: Array, depth_alone: Array, **_: Array) -> Array:
    """Returns the three kinds of correlation as the rows of one table."""
    return np.array([plain, beyond_depth, depth_alone])


def found_correlations(predicted: Array, truth: Array, totals: Array, weights: Array) -> Array:
    """Returns the table of correlations of these samples × genes, with NaN where truth is constant.

    A sample's depth is its total over the rest of the panel: totals − weights × truth. Beyond
    depth, the prediction and the truth have each lost their least-squares parabola in it.
    """
    depths = np.broadcast_to(totals[:, None], truth.shape)
    return correlation_table(
        **native.agreement(predicted=predicted, truth=truth, depths=depths, own_weights=weights)
    )


def found_count_correlations(predicted: Array, truth: Array, totals: Array) -> Array:
    """Returns the same for counts, which are compared as log(1 + x).

    Depth multiplies counts. So they are brought to the median depth before the parabola is taken
    out, and that is in the logarithm of the depth.
    """
    known, no_weights = np.nan_to_num(truth), np.zeros(truth.shape[1])
    others = np.maximum(totals[:, None] - known, 0)
    logs, depths = np.log1p(truth), np.log1p(others)

    def at_measured_total(values: Array) -> Array:
        return values * (known.sum(axis=0) * reciprocal(values.sum(axis=0, where=~np.isnan(truth))))

    def at_median_depth(values: Array) -> Array:
        return np.log1p(values * np.median(totals) / np.maximum(others + values, 1))

    def agreement(x: Array, y: Array) -> dict[str, Array]:
        return native.agreement(predicted=x, truth=y, depths=depths, own_weights=no_weights)

    predicted = at_measured_total(predicted)
    plain = agreement(np.log1p(predicted), logs)["plain"]
    beyond = agreement(at_median_depth(predicted), at_median_depth(truth))["beyond_depth"]
    alone = agreement(np.log1p(at_measured_total(others)), logs)["plain"]
    return correlation_table(plain, np.where(np.isnan(plain), np.nan, beyond), alone)


def section_average(tables: list[Array], weights: list[float]) -> Array:
    """Returns the weighted mean of the sections' figures, without those that are NaN."""
    if len(tables) == 1:
        return tables[0]
    found = np.array(tables)
    shares = ~np.isnan(found) * np.reshape(weights, (-1,) + (1,) * (found.ndim - 1))
    total = shares.sum(axis=0)
    return np.where(total, np.nansum(found * shares, axis=0) * reciprocal(total), np.nan)


def tested_sections(sizes: Array, depths: Array) -> dict[int, float]:
    """Returns the sections in which genes are hidden, and the share of samples each stands for.

    Many sections are ranked by depth, and sampled evenly in proportion to their sizes.
    """
    if len(sizes) <= TESTED_SECTIONS:
        return dict(enumerate((sizes / sizes.sum()).tolist()))
    order = np.argsort(depths, kind="stable")
    places = (np.arange(TESTED_SECTIONS) + 0.5) / TESTED_SECTIONS * sizes.sum()
    chosen, hits = np.unique(
        order[np.searchsorted(sizes[order].cumsum(), places)], return_counts=True
    )
    return dict(zip(chosen.tolist(), (hits / TESTED_SECTIONS).tolist(), strict=True))


@dataclass(frozen=True)
class HeldOut:
    """Holds what some panel genes would have been predicted to be, had they been hidden.

    The matrices are samples × genes, on the model's scale.
    """

    samples: Array  # Their positions in the target, which all lie in one section's units.
    genes: Array  # Their positions in the atlas.
    truth: Array  # NaN is a gap.
    predicted: Array  # In the units that an unmeasured gene gets.
    means: Array  # What each gene would be predicted to be with no panel at all.
    correlations: Array  # The table of the three kinds.
    patterns: Array  # The truth on the scale on which the atlas's correlations are taken.


@dataclass(frozen=True)
class Evidence:
    """Holds all that an estimator offers to be judged by."""

    expected: Array  # Every gene's table of correlations, by the estimator's formula.
    held_out: list[HeldOut]  # For each tested section, with the same genes. It may be empty.
    atlas_correlations: Array | None  # Among the hidden genes, if the estimator knows them.
    shift: float  # From 0 on the atlas's platform to 1 on another.
    shares: dict[str, float]
    gain_from_doubling: float
    # The panel's own table of correlations, if each of its genes can be hidden cheaply.
    of_panel: Array | None = None
    support: Array | None = None  # How many of the atlas's samples detect each gene.
    mismatch: str = ""  # How a later batch is unlike the first, if it is.


@dataclass(frozen=True)
class Validation:
    """Holds what the hidden genes say of a model."""

    promises: Array  # Every gene's table of the correlations to expect, within a section.
    hidden_genes: Array
    hidden_correlations: Array
    errors: Array  # The root mean square error on them, of the model and of each gene's mean.
    examples: Array  # Some of their measurements, and the predictions of those.
    shift: float
    atlas_fits: bool | None  # None if that cannot be told.
    shares: dict[str, float]
    gain_from_doubling: float = np.nan  # The share by which correlations would rise.

    @classmethod
    def untested(cls, genes: int) -> "Validation":
        """Returns that of a model that has not been judged yet."""
        promises, none = np.full((3, genes), np.nan), np.zeros(0, np.int64)
        return cls(promises, none, np.zeros(0), np.full(2, np.nan), np.zeros((2, 0)), 0.0, None, {})

    @property
    def correlations(self) -> Array:
        return self.promises[PLAIN]

    def odds(self) -> Array:
        """Returns r² / (1 − r²): each gene's explained variance, over that which is left."""
        explained = np.minimum(np.nan_to_num(self.correlations) ** 2, _MOST_EXPLAINED)
        return explained / (1 - explained)


def _supported(expected: Array, support: Array | None) -> Array:
    """Returns the correlations, less of them for a gene that few of the atlas's samples detect.

    Such a gene's slopes are largely those of the samples that happened to show it. What it promises
    past depth is cut by the factor s / (s + 2), for a support of s, as far as it goes undetected.
    """
    found = expected.copy()
    if support is not None:
        kept = 1 - (1 - support / support.max()) * _HALF_SUPPORT / (support + _HALF_SUPPORT)
        plain = found[PLAIN] ** 2
        of_depth = np.fmin(np.nan_to_num(found[DEPTH_ALONE]) ** 2, plain)
        found[PLAIN] = np.sqrt(of_depth + kept**2 * (plain - of_depth))
        found[BEYOND_DEPTH] *= kept
    return found


def _scaled(expected: Array, ratios: Array, typical: Array) -> Array:
    """Returns the correlations times the ratios, in a way that none passes 1.

    A ratio k above 1 scales the signal against the noise: k r / √(1 + (k² − 1) r²). It is believed
    in full only of genes that promise as much as the typical hidden one.
    """
    found = expected * ratios[:, None]
    for kind in np.flatnonzero(ratios > 1):
        own = expected[kind]
        used = 1 + (ratios[kind] - 1) * np.clip(own * reciprocal(typical[kind]), 0, 1)
        found[kind] = used * own / np.sqrt(1 + (used**2 - 1) * own**2)
    return found


def _calibrated(expected: Array, hidden: Array, found: Array, samples: int) -> Array:
    """Returns a table of expected correlations, scaled to agree with those of the hidden genes."""
    known, own = ~np.isnan(found), expected[:, hidden]
    due, real = (np.sum(x, axis=1, where=known) for x in (own, found))
    # Each found correlation has a sampling variance of about 1 / samples.
    prior = np.maximum(known.sum(axis=1), 1) / (samples * _RATIO_SPREAD**2)
    wanted = due * np.maximum((due * real + prior) / (due**2 + prior), 0)
    ratios, typical = np.ones(len(expected)), due * reciprocal(known.sum(axis=1))
    for _ in range(_RATIO_STEPS):
        reached = np.sum(_scaled(own, ratios, typical), axis=1, where=known)
        ratios *= np.where(reached, wanted * reciprocal(reached), 1)
    return _scaled(expected, ratios, typical)


def root_mean_square(misses: Array) -> float:
    misses = misses[~np.isnan(misses)]
    return float(np.sqrt(np.mean(misses**2))) if len(misses) else np.nan


def _centred(values: Array) -> Array:
    """Returns each column less its mean, with zero in its gaps."""
    present = ~np.isnan(values)
    means = np.sum(values, axis=0, where=present) * reciprocal(present.sum(axis=0))
    varies = np.fmax.reduce(values, axis=0) > np.fmin.reduce(values, axis=0)
    return np.where(present & varies, values - means, 0).astype(float)


def _atlas_fits(evidence: Evidence, found: Array, seed: int) -> bool | None:
    """Says whether the hidden genes go together in the target as they do in the atlas.

    Depth alone correlates all genes, so a held-out correlation above zero proves little. Mantel's
    test compares the two matrices of correlations, under shuffles of the genes.
    """
    if (in_atlas := evidence.atlas_correlations) is None:
        return None
    settings, x = EvidenceSettings(), np.vstack([_centred(x.patterns) for x in evidence.held_out])
    genes = np.flatnonzero((in_atlas.diagonal() > 0) & x.any(axis=0))
    if len(genes) < settings.fewest_lines or len(x) < FEWEST_SAMPLES:
        return None
    if not np.nansum(found) > LEAST_CORRELATION * np.isfinite(found).sum():
        return False
    x = x[:, genes] / np.linalg.norm(x[:, genes], axis=0)
    orders = np.tile(np.arange(len(genes)), (settings.shuffles + 1, 1))
    orders[1:] = np.random.default_rng(seed).permuted(orders[1:], axis=1)
    sums = np.array(
        native.shuffled_sums(in_atlas[np.ix_(genes, genes)], linalg.inner(x, x), orders)
    )
    if np.mean(sums >= sums[0]) <= settings.false_alarm:
        return True
    return None if np.nanmean(found) > _CLEAR_CORRELATION else False


def validate(evidence: Evidence, panel: Array, seed: int) -> Validation:
    """Returns the promises, scaled to what the hidden genes reach, and the errors on those genes.

    Correlations are taken within sections, so that a difference between sections is not taken for
    a prediction. A panel gene that was hidden is promised what it reached.
    """
    parts, promises = evidence.held_out, _supported(evidence.expected, evidence.support)
    hidden, found = panel[:0], np.zeros((3, 0))
    errors, examples, atlas_fits = np.full(2, np.nan), np.zeros((2, 0)), None
    if parts:
        hidden = parts[0].genes
        found = section_average([x.correlations for x in parts], [len(x.samples) for x in parts])
        truth, predicted = (
            np.vstack([x.truth for x in parts]),
            np.vstack([x.predicted for x in parts]),
        )
        promises = _calibrated(promises, hidden, found, len(truth))
        promises[:, hidden] = np.where(np.isnan(found), promises[:, hidden], found)
        of_means = np.vstack([x.truth - x.means for x in parts])
        errors = np.array([root_mean_square(truth - predicted), root_mean_square(of_means)])
        shown = evenly(np.flatnonzero(~np.isnan(truth)), _EXAMPLES)
        examples = np.array([truth.ravel()[shown], predicted.ravel()[shown]], float)
        atlas_fits = _atlas_fits(evidence, found[PLAIN], seed)
    if (own := evidence.of_panel) is not None:
        promises[:, panel] = np.where(np.isnan(own), promises[:, panel], own)
    return Validation(
        promises=promises,
        hidden_genes=hidden,
        hidden_correlations=found[PLAIN],
        errors=errors,
        examples=examples,
        shift=evidence.shift,
        atlas_fits=atlas_fits,
        shares=evidence.shares,
        gain_from_doubling=evidence.gain_from_doubling,
    )
