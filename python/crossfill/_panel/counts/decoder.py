"""From a sample's scores to the rates of all its genes, and how a reference gives that map."""

from dataclasses import dataclass

import numpy as np

from crossfill._core import linalg
from crossfill._core.checks import Array
from crossfill._core.errors import InputError
from crossfill._core.linalg import reciprocal
from crossfill._native import native
from crossfill._panel.counts.groups import Cells
from crossfill._panel.counts.settings import SETTINGS
from crossfill._panel.moments import Atlas
from crossfill._storage.base import Lines, Storage
from crossfill._storage.compressed import compressed_lines

# The columns of the kernel's table.
COUNTS, PAIRS, DETECTED, DAMPED, SQUARES, HIGHEST_RATE, HIGHEST_COUNT, FRACTIONS = range(8)
_ROUNDING = 1e-5  # A variance below this share of a mean square is float32's round-off.
_GENES_PER_FACTOR = 1.2  # As many factors as genes would leave no noise to judge them by.


class NotCountsError(InputError):
    """The reference has a value that no count can have."""


@dataclass(frozen=True)
class Decoder:
    """A gene's damped rate is `typical` × exp(asinh(scores·slopes)), up to its ceiling."""

    slopes: Array
    typical: Array
    ceilings: Array  # The highest in the reference.

    @property
    def native(self) -> tuple[Array, Array, Array]:
        return self.slopes, self.typical, self.ceilings

    def of(self, genes: Array | slice) -> "Decoder":
        return Decoder(self.slopes[genes], self.typical[genes], self.ceilings[genes])

    def rate_sums(self, scores: Array, first: Array, second: Array) -> Array:
        """For each gene, Σ first × rate and Σ second × rate² over these samples."""
        return native.rate_sums(scores, first, second, self.native)


@dataclass(frozen=True)
class AtlasFactors:
    """What one pass over the reference found."""

    decoder: Decoder
    samples: int  # That have any count.
    means: Array  # Of each gene's count x,
    pairs: Array  # and of x (x − 1), which is the mean square of what x is a Poisson draw from.
    highest: Array
    has_fractions: bool
    scores: Array  # Of the sampled cells,
    sizes: Array  # whose sizes average about 1.


def _rates(lines: Lines, usual_total: float) -> tuple[Lines, Array, Array]:
    """Damped rates times the roots of their samples' weights; the sizes; and each gene's sums."""
    settings = SETTINGS
    rates, sizes, table = native.damped_rates(
        lines, usual_total, settings.half_weight, settings.rate_gain
    )
    if not np.isfinite(sizes).all():
        raise NotCountsError
    return Lines(lines.starts, lines.members, rates, lines.length), sizes, table


def _weights(sizes: Array) -> Array:
    return sizes / (sizes + SETTINGS.half_weight)


def _products(rates: Lines, directions: Array) -> Array:
    """AᵀA × directions, for the weighted rates A."""
    out = np.zeros(directions.shape)
    native.sparse_pass(rates, None, directions, None, out, 1.0, True)
    return out


def _moments(table: Array, weight: float) -> tuple[Array, Array]:
    """The mean and the deviation of each gene's damped rate."""
    means, squares = table[:, DAMPED] / weight, table[:, SQUARES] / weight
    variances = squares - means**2
    return means, np.sqrt(np.where(variances > _ROUNDING * squares, variances, 0))


def _whitener(covariance: Array) -> Array:
    """To uncorrelated combinations of unit variance, the largest first, without the null ones."""
    values, vectors = np.linalg.eigh(covariance)
    kept = values > _ROUNDING * max(values[-1], 0)
    return (vectors[:, kept] / np.sqrt(values[kept]))[:, ::-1]


class _Sample:
    """Some cells of the reference, as rates of the genes that most of them detect."""

    def __init__(self, cells: Cells, usual_total: float) -> None:
        rates, self.sizes, table = _rates(Lines.of(cells), usual_total)
        self.weight = _weights(self.sizes).sum()
        means, deviations = _moments(table, self.weight)
        if not (varying := np.count_nonzero(deviations)):
            raise InputError("no gene of the source varies across its samples.")
        by_detection = np.argsort(-table[:, DETECTED] * (deviations > 0), kind="stable")
        self.genes = np.sort(by_detection[: min(varying, SETTINGS.factor_genes)])
        self.means, self.deviations = means[self.genes], deviations[self.genes, None]
        self.rates = Lines.of(rates.to_scipy()[:, self.genes])

    def directions(self, seed: int) -> Array:
        """Weights of the genes that about span the leading factors of their correlations."""
        by_genes = int(len(self.genes) / _GENES_PER_FACTOR)
        rank = max(1, min(SETTINGS.rank, by_genes, len(self.sizes) // SETTINGS.group_samples))
        basis = np.random.default_rng(seed).standard_normal((len(self.genes), rank))
        for _ in range(SETTINGS.power_steps + 1):
            directions = basis / self.deviations
            covariances = _products(self.rates, directions) / self.weight
            covariances -= np.outer(self.means, self.means @ directions)
            basis = covariances / self.deviations
            basis = linalg.times(basis, _whitener(linalg.inner(basis, basis)))
        return basis / self.deviations

    def projected(self, directions: Array) -> Array:
        out = np.empty((len(self.sizes), directions.shape[1]))
        native.sparse_pass(self.rates, None, directions, out, None, 1.0, True)
        return out / np.sqrt(_weights(self.sizes))[:, None]


@dataclass
class _Sums:
    table: Array
    products: Array
    totals: Array  # The number of samples with counts, their weights' sum, and that of the squares.

    def __add__(self, other: "_Sums") -> "_Sums":
        table, highest = self.table + other.table, [HIGHEST_RATE, HIGHEST_COUNT]
        table[:, highest] = np.maximum(self.table[:, highest], other.table[:, highest])
        return _Sums(table, self.products + other.products, self.totals + other.totals)


def _sums(tile: Storage, job: tuple[int, float, Array]) -> _Sums:
    axis, usual_total, directions = job
    rates, sizes, table = _rates(compressed_lines(tile, axis), usual_total)
    weights = _weights(sizes)
    totals = np.array([np.count_nonzero(sizes), weights.sum(), weights @ weights])
    return _Sums(table, _products(rates, directions), totals)


def _shrunk(correlations: Array, samples: float) -> Array:
    """The genes' correlations with the factors, as the means of their posteriors.

    The prior variance is a factor's signal times a gene's strength. Both are estimated from how far
    the squared correlations exceed what sampling alone gives.
    """
    settings = SETTINGS
    excess = correlations**2 * np.float32(samples) - 1
    signals = np.maximum(excess[correlations.any(axis=1)].mean(axis=0), settings.least_signal)
    votes = (signals / (1 + signals)) ** 2  # A factor that is mostly noise says little of a gene.
    strengths = excess @ (votes / signals) + settings.strength_prior
    strengths /= votes.sum() + settings.strength_prior
    priors = np.outer(np.maximum(strengths, settings.least_strength), signals)
    return correlations * priors / (1 + priors)


def learn_atlas(reference: Atlas, cells: Cells, seed: int) -> AtlasFactors:
    """`cells` are some samples of the reference, each with a count. The rest are read once."""
    usual_total = float(np.mean(cells.sum(axis=1, dtype=np.float64)))
    sample = _Sample(cells, usual_total)
    directions = sample.directions(seed)
    everywhere = np.zeros((reference.shape[1], directions.shape[1]))
    everywhere[sample.genes] = directions
    job = reference.axis, usual_total, everywhere
    sums = reference.storage.sum_by(reference.axis, _sums, job)

    samples, weight, squares = sums.totals
    means, deviations = _moments(sums.table, weight)
    centres = means[sample.genes] @ directions
    covariances = sums.products / weight - np.outer(means, centres)
    whitener = _whitener(linalg.inner(directions, covariances[sample.genes]))
    correlations = linalg.times(covariances.astype(np.float32), whitener.astype(np.float32))
    correlations *= reciprocal(deviations).astype(np.float32)[:, None]
    slopes = _shrunk(correlations, weight**2 / squares)
    slopes *= (deviations * reciprocal(means)).astype(np.float32)[:, None]
    ceilings = sums.table[:, HIGHEST_RATE]
    return AtlasFactors(
        decoder=Decoder(slopes, means.astype(np.float32), ceilings.astype(np.float32)),
        samples=int(samples),
        means=sums.table[:, COUNTS] / samples,
        pairs=np.maximum(sums.table[:, PAIRS], 0) / samples,
        highest=sums.table[:, HIGHEST_COUNT],
        has_fractions=bool(sums.table[:, FRACTIONS].any()),
        scores=linalg.times(sample.projected(directions) - centres, whitener).astype(np.float32),
        sizes=sample.sizes,
    )
