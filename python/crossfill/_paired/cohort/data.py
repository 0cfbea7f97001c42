"""Arranges the source and the measurements by gene, whichever axis the samples lie on.

A sample is a line of the axis that the groups label, and a gene is a line of the other.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from crossfill._core import linalg
from crossfill._core.checks import UNBOUNDED, Array
from crossfill._native import native
from crossfill._output.tiles import LONGEST, TILE
from crossfill._paired.cohort.settings import CompareSettings
from crossfill._paired.features import unit_map
from crossfill._paired.observations import Observations
from crossfill._paired.subset import saturated, source_entries
from crossfill._source.profile import ROUNDING
from crossfill._source.source import Source
from crossfill._storage.base import Lines, Sweep, spans

_PART_ENTRIES = 1 << 19  # Of the largest array that a part of the genes needs.


def _source_means(source: Source, axis: int, shares: Array) -> Array:
    """Returns each gene's source entries times `shares`, which has a row for each sample."""
    assert source.storage
    if not source.spectrum.gaps and source.sane == UNBOUNDED:
        return source.storage.sweep(Sweep(shares, axis == 0, want_y=True, want_z=False))[0]
    out = np.zeros((source.shape[1 - axis], shares.shape[1]))
    rows, cols = map(np.arange, source.shape)
    for across in spans(len(cols), LONGEST):
        for down in spans(len(rows), TILE // min(len(cols), LONGEST)):
            tile = np.clip(source.block(rows[down], cols[across]).astype(float), *source.sane)
            if axis:
                out[down] += tile @ shares[across]
            else:
                out[across] += tile.T @ shares[down]
    return out


def _standardised(values: Array) -> Array:
    return (values - values.mean()) / (values.std() if values.std() > ROUNDING else np.inf)


class Cohort:
    """Holds what the source says of every sample and gene, in units of its own deviation."""

    def __init__(self, source: Source, axis: int, codes: Array, settings: CompareSettings) -> None:
        self.source, self.axis, self.codes, self.settings = source, axis, codes, settings
        profile = source.profile
        samples, self.genes = profile.sides[axis], profile.sides[1 - axis]
        members = codes[:, None] == np.arange(codes.max() + 1)
        self.sizes = members.sum(axis=0)
        shares = members / self.sizes

        # A sample's features are its components of the source, and a mark of its group.
        self.count = count = min(settings.components, len(samples.scales))
        weights = unit_map(samples, np.diag(samples.scales[:count])).diagonal()
        components = (samples.basis[:, :count] - samples.centre[:count]) * weights
        self.features = np.hstack([components, members])
        self.first_mark, self._shares = count, shares
        deviation = profile.deviation or 1.0
        self._to_loadings = samples.scales[:count] * linalg.reciprocal(weights) / deviation

        self.spread = self.genes.spread + settings.spread_floor
        summaries = map(_standardised, (np.log(self.spread), self.genes.means))
        self.summaries = np.column_stack([np.ones(len(self.spread)), *summaries])

        self._unit = profile.unit * deviation
        if source.storage:
            means = _source_means(source, axis, shares) / self._unit
        else:
            means = np.zeros((len(self.spread), len(self.sizes)))
        self._centres = means @ self.sizes / self.sizes.sum()
        self.source_means = means - self._centres[:, None]  # By gene and group.

    @cached_property
    def feature_means(self) -> Array:
        """Returns the features' means in each group."""
        return self._shares.T @ self.features

    def add_sample_effects(self, readings: "Readings") -> None:
        """Adds features for what the other genes show of each sample, such as its loading.

        They are the sample's ridge coefficients on the genes' summaries, for what the source
        leaves. This needs gaps to fill, and a measurement of every sample.
        """
        if readings.members is None or len(readings.samples) < self.sizes.sum():
            return
        x, y = (
            values - readings.each(readings.sums(values) / readings.counts)
            for values in (readings.entries, readings.values)
        )
        left = (y - x * (x @ y) / (x @ x or 1.0)) / (y.std() or 1.0)
        summaries = self.summaries[readings.genes]
        width = summaries.shape[1]
        products = np.einsum("gi,gj->gij", summaries, summaries).reshape(len(summaries), -1)
        grams = (readings.sparse(None).T @ products).reshape(-1, width, width)
        moments = (readings.sparse(left).T @ summaries)[..., None]
        effects = np.zeros((len(self.codes), width))
        ridge = self.settings.effect_penalty * np.eye(width)
        effects[readings.samples] = np.linalg.solve(grams + ridge, moments)[..., 0]
        components, marks = np.hsplit(self.features, [self.count])
        self.features, self.first_mark = np.hstack([components, effects, marks]), self.count + width

    def contrast(self, sides: Array) -> Array:
        """Returns each group's weight in the difference between the means of two sides."""
        shares = sides * self.sizes
        return shares[0] / shares[0].sum() - shares[1] / shares[1].sum()

    def loadings(self, genes: Array | slice) -> Array:
        """Returns the coefficients on the samples' components that give these genes' source."""
        if not len(self.source.spectrum.values):  # Features alone do not pair the two axes.
            return np.zeros((len(self.spread[genes]), self.count))
        own = self.genes.basis[genes, : self.count]
        return np.pad(own, ((0, 0), (0, self.count - own.shape[1]))) * self._to_loadings

    @cached_property
    def bands(self) -> Array:
        """Returns a mask of the components in each band, with a column for each band."""
        return np.arange(self.count)[:, None] < np.array(self.settings.bands, int)

    def readings(self, observed: Observations, unit: float) -> "Readings":
        """Returns the observations gene by gene, with their values in this unit."""
        gene_axis = 1 - self.axis
        genes, samples = observed.lines[gene_axis], observed.lines[self.axis]
        entries = np.clip(source_entries(self.source, observed), *self.source.sane) / self._unit
        series = [observed.values / unit, entries, saturated(observed.weights)]
        counts, members = observed.counts(gene_axis), None
        if pattern := observed.pattern(gene_axis):
            members = pattern.members
            if pattern.numbers is not None:
                series = [x if x is None else x[pattern.numbers] for x in series]
        elif gene_axis:
            series = [x if x is None else x.reshape(observed.shape).T.ravel() for x in series]
        values, entries, weights = series
        assert values is not None and entries is not None
        entries -= np.repeat(self._centres[genes], counts)
        return Readings(genes, samples, counts, members, values, entries, weights)


@dataclass(frozen=True, eq=False)
class Readings:
    """Holds the observations of some genes, one gene after another."""

    genes: Array
    samples: Array  # All the measured ones.
    counts: Array  # Of each gene's observations.
    members: Array | None  # The slot of each observation's sample, unless every gene has them all.
    values: Array
    entries: Array  # The source's, less the gene's mean there.
    weights: Array | None

    @cached_property
    def starts(self) -> Array:
        return np.append(0, np.cumsum(self.counts))

    def each(self, by_gene: Array) -> Array:
        """Returns each gene's number at each of its observations."""
        return np.repeat(by_gene, self.counts)

    def sums(self, values: Array) -> Array:
        return np.add.reduceat(values, self.starts[:-1])

    def dot(self, values: Array | None, by_sample: Array) -> Array:
        """Returns Σ value·by_sample[sample] over each gene's observations.

        None stands for ones. Where every gene's sum is then the same, there is one row for all.
        """
        if self.members is None:
            if values is None:
                return by_sample.sum(axis=0, keepdims=True)
            return values.reshape(len(self.genes), -1) @ by_sample
        return self.sparse(values) @ by_sample

    def sparse(self, values: Array | None) -> Any:
        """Returns the values, or ones, as a SciPy array of genes by measured samples."""
        assert self.members is not None
        values = np.ones(len(self.values)) if values is None else values
        return Lines(self.starts, self.members, values, len(self.samples)).to_scipy()

    def grid(self, values: Array, slots: Array) -> Array:
        """Returns the values by gene and by these samples, with NaN where there are none."""
        if self.members is None:
            return values.reshape(len(self.genes), -1)[:, slots]
        lines = Lines(self.starts, self.members, values, len(self.samples))
        return native.sparse_block(lines, np.arange(len(self.genes)), slots, absent=np.nan)

    def take(self, slots: Array) -> "Readings":
        counts = self.counts[slots]
        at = np.arange(counts.sum()) + np.repeat(self.starts[1:][slots] - np.cumsum(counts), counts)
        return replace(
            self,
            genes=self.genes[slots],
            counts=counts,
            members=None if self.members is None else self.members[at],
            values=self.values[at],
            entries=self.entries[at],
            weights=None if self.weights is None else self.weights[at],
        )

    def parts(self, entries_per_gene: int) -> Iterator["Readings"]:
        """Yields a few genes at a time, for work that needs so many entries for each."""
        step = _PART_ENTRIES // max(entries_per_gene, len(self.values) // len(self.genes)) + 1
        return (self.take(np.arange(x.start, x.stop)) for x in spans(len(self.genes), step))
