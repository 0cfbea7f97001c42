"""Learns from an atlas the map from a cell's scores to the rates of all its genes."""

from dataclasses import dataclass, replace

import numpy as np

from crossfill._core import linalg
from crossfill._core.checks import Array
from crossfill._core.errors import InputError
from crossfill._core.linalg import reciprocal
from crossfill._native import native
from crossfill._panel.counts.groups import SparseCounts
from crossfill._panel.counts.settings import CountSettings
from crossfill._panel.moments import Atlas
from crossfill._storage.base import Lines, Storage
from crossfill._storage.compressed import compressed_lines

_ROUNDING = 1e-5  # A variance below this share of a mean square is float32's round-off.


class NotCountsError(InputError):
    """Says what the atlas has that no count can have."""


def check_counts(values: Array) -> None:
    if np.isinf(values).any():
        raise InputError("the source has an infinite value.")
    if np.isnan(values).any():
        raise NotCountsError("the source has gaps (NaN)")
    if values.min(initial=0) < 0:
        raise NotCountsError("the source has negative values")


@dataclass(frozen=True)
class Decoder:
    """Gives a gene the rate (1 + min(typical × exp(asinh(scores·slopes)), ceiling))⁸ − 1."""

    slopes: Array
    typical: Array  # The mean damped rate in the atlas,
    ceilings: Array  # and the highest.

    def of(self, genes: Array | slice) -> "Decoder":
        return Decoder(self.slopes[genes], self.typical[genes], self.ceilings[genes])

    def rate_sums(self, scores: Array, first: Array, second: Array) -> tuple[Array, Array]:
        """Returns each gene's Σ first × rate and Σ second × rate², over these cells."""
        sums = native.rate_sums(scores=scores, first=first, second=second, decoder=self)
        return sums["rates"], sums["squares"]

    def moments(self, scores: Array, sizes: Array) -> tuple[Array, Array]:
        """Returns each gene's mean of size × rate over these cells, and that of its square."""
        return self.rate_sums(scores, sizes / len(sizes), sizes**2 / len(sizes))


@dataclass(frozen=True)
class GeneSums:
    """Holds each gene's sums over some cells, of its count x and its damped rate d."""

    counts: Array  # Σ x.
    pairs: Array  # Σ x (x − 1), which estimates the squares of what x is a Poisson draw from.
    detected: Array
    rates: Array  # Σ weight × d.
    rate_squares: Array
    highest_rates: Array
    highest_counts: Array

    def __add__(self, other: "GeneSums") -> "GeneSums":
        merged = {
            name: (np.maximum if name.startswith("highest") else np.add)(own, getattr(other, name))
            for name, own in vars(self).items()
        }
        return GeneSums(**merged)

    def rate_moments(self, weight: float) -> tuple[Array, Array]:
        """Returns the mean and the deviation of d, for cells whose weights have this sum."""
        means, squares = self.rates / weight, self.rate_squares / weight
        variances = squares - means**2
        return means, np.sqrt(np.where(variances > _ROUNDING * squares, variances, 0))


@dataclass(frozen=True)
class AtlasFactors:
    """Holds what one pass over the atlas found."""

    decoder: Decoder
    samples: int  # That have any count.
    sums: GeneSums
    scores: Array  # Of the sampled cells,
    sizes: Array  # whose sizes average about 1.


@dataclass(frozen=True)
class _DampedRates:
    """Holds (1 + gain × count / size)^⅛ − 1, times the root of each cell's weight."""

    rates: Lines
    sizes: Array
    weights: Array
    sums: GeneSums

    @classmethod
    def of(cls, counts: Lines, usual_total: float, settings: CountSettings) -> "_DampedRates":
        found = native.damped_rates(
            counts,
            usual_total=usual_total,
            half_weight=settings.half_weight,
            gain=settings.rate_gain,
        )
        if not np.isfinite(sizes := found["sizes"]).all():
            check_counts(counts.values)
            raise NotCountsError("the source has values too large for counts")
        weights = sizes / (sizes + settings.half_weight)
        return cls(
            replace(counts, values=found["rates"]), sizes, weights, GeneSums(**found["sums"])
        )

    def gram_times(self, directions: Array) -> Array:
        """Returns AᵀA × directions, where A is these weighted rates."""
        out = np.zeros(directions.shape)
        native.sparse_pass(
            self.rates, cuts=None, x=directions, y=None, z=out, factor=1.0, single=True
        )
        return out

    def times(self, directions: Array) -> Array:
        """Returns the rates, without their weights, times the directions."""
        out = np.empty((len(self.sizes), directions.shape[1]))
        native.sparse_pass(
            self.rates, cuts=None, x=directions, y=out, z=None, factor=1.0, single=True
        )
        return out / np.sqrt(self.weights)[:, None]


def _whitener(covariance: Array) -> Array:
    """Returns the map to uncorrelated combinations of unit variance, the largest first."""
    values, vectors = np.linalg.eigh(covariance)
    kept = values > _ROUNDING * max(values[-1], 0)
    return (vectors[:, kept] / np.sqrt(values[kept]))[:, ::-1]


def _leading_directions(
    sample: _DampedRates, seed: int, settings: CountSettings
) -> tuple[Array, _DampedRates, Array]:
    """Returns the most detected genes, the sample on those, and weights of them.

    The weights about span the leading factors of the genes' correlations, by power iteration.
    """
    weight = sample.weights.sum()
    means, deviations = sample.sums.rate_moments(weight)
    if not (varying := np.count_nonzero(deviations)):
        raise InputError("no gene of the source varies across its samples.")
    by_detection = np.argsort(-sample.sums.detected * (deviations > 0), kind="stable")
    genes = np.sort(by_detection[: min(varying, settings.factor_genes)])
    means, deviations = means[genes], deviations[genes, None]
    sample = replace(sample, rates=Lines.of(sample.rates.to_scipy()[:, genes]))

    by_genes = int(len(genes) / settings.genes_per_factor)
    rank = max(1, min(settings.rank, by_genes, len(sample.sizes) // settings.group_samples))
    basis = np.random.default_rng(seed).standard_normal((len(genes), rank))
    for _ in range(settings.power_steps + 1):
        directions = basis / deviations
        covariances = sample.gram_times(directions) / weight - np.outer(means, means @ directions)
        basis = covariances / deviations
        basis = linalg.times(basis, _whitener(linalg.inner(basis, basis)))
    return genes, sample, basis / deviations


@dataclass(frozen=True)
class _PassSums:
    genes: GeneSums
    products: Array  # AᵀA × directions.
    samples: int  # That have any count.
    weight: float  # The sum of their weights,
    weight_squares: float  # and of the squares of those.

    def __add__(self, other: "_PassSums") -> "_PassSums":
        return _PassSums(**{name: own + getattr(other, name) for name, own in vars(self).items()})


def _tile_sums(tile: Storage, job: tuple[int, float, Array, CountSettings]) -> _PassSums:
    axis, usual_total, directions, settings = job
    part = _DampedRates.of(compressed_lines(tile, axis), usual_total, settings)
    return _PassSums(
        genes=part.sums,
        products=part.gram_times(directions),
        samples=int(np.count_nonzero(part.sizes)),
        weight=part.weights.sum(),
        weight_squares=float(part.weights @ part.weights),
    )


def _shrunk(correlations: Array, samples: float, settings: CountSettings) -> Array:
    """Returns the posterior means of the genes' correlations with the factors: c v / (1 + v).

    The prior variance v is a factor's signal times a gene's strength, in units of the sampling
    variance. Both are estimated from how far samples × c² exceeds 1.
    """
    excess = correlations**2 * np.float32(samples) - 1
    signals = np.maximum(excess[correlations.any(axis=1)].mean(axis=0), settings.least_signal)
    votes = (signals / (1 + signals)) ** 2  # A factor that is mostly noise says little of a gene.
    strengths = excess @ (votes / signals) + settings.strength_prior
    strengths /= votes.sum() + settings.strength_prior
    priors = np.outer(np.maximum(strengths, settings.least_strength), signals)
    return correlations * priors / (1 + priors)


def learn_factors(
    atlas: Atlas, sampled: SparseCounts, seed: int, settings: CountSettings
) -> AtlasFactors:
    """Finds the factors on the sampled cells, and every gene's slopes in one pass over all."""
    usual_total = float(np.mean(sampled.sum(axis=1, dtype=np.float64)))
    sample = _DampedRates.of(Lines.of(sampled), usual_total, settings)
    genes, sample, directions = _leading_directions(sample, seed, settings)
    everywhere = np.zeros((atlas.shape[1], directions.shape[1]))
    everywhere[genes] = directions
    job = atlas.axis, usual_total, everywhere, settings
    sums: _PassSums = atlas.storage.sum_by(atlas.axis, _tile_sums, job)

    means, deviations = sums.genes.rate_moments(sums.weight)
    centres = means[genes] @ directions
    covariances = sums.products / sums.weight - np.outer(means, centres)
    whitener = _whitener(linalg.inner(directions, covariances[genes]))
    correlations = linalg.times(covariances.astype(np.float32), whitener.astype(np.float32))
    correlations *= reciprocal(deviations).astype(np.float32)[:, None]
    slopes = _shrunk(correlations, sums.weight**2 / sums.weight_squares, settings)
    slopes *= (deviations * reciprocal(means)).astype(np.float32)[:, None]
    return AtlasFactors(
        decoder=Decoder(
            slopes, means.astype(np.float32), sums.genes.highest_rates.astype(np.float32)
        ),
        samples=sums.samples,
        sums=sums.genes,
        scores=linalg.times(sample.times(directions) - centres, whitener).astype(np.float32),
        sizes=sample.sizes,
    )
