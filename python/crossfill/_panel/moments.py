"""All that a panel fit needs from its reference, in one pass over the samples."""

from dataclasses import dataclass, replace

import numpy as np

from crossfill._core import linalg
from crossfill._core.checks import Array
from crossfill._core.errors import InputError
from crossfill._core.linalg import reciprocal
from crossfill._core.links import Link
from crossfill._core.machine import require_memory
from crossfill._native import native
from crossfill._source.lazy_source import LazySource
from crossfill._storage.base import Storage
from crossfill._storage.sparse import Sparse

SUM, SQUARES, DETECTED, LEAST, GREATEST, PRODUCTS = range(6)  # The rows of the kernel's table.
_GLANCE = 32  # Samples that show whether a gene's mean dwarfs its variation.
_FAR = 100  # A mean of this many standard deviations is subtracted before anything is squared.
_ROUNDING = 1e-12  # A variance below this share of the mean square is round-off.
_LARGEST = 1e100  # Squares of larger values, or of smaller ones than its inverse, are unsafe.
FEWEST_SAMPLES = 4  # Fewer leave nothing to learn from once some are held out.


@dataclass(frozen=True)
class Atlas:
    """A source, seen as samples × genes."""

    storage: Storage
    axis: int  # Of its samples.
    link: Link  # Its values pass through this as they are read.

    @property
    def shape(self) -> tuple[int, int]:
        return self.storage.shape[self.axis], self.storage.shape[1 - self.axis]

    def block(self, samples: Array, genes: Array) -> Array:
        """A new float64 array."""
        found = (
            self.storage.block(genes, samples).T
            if self.axis
            else self.storage.block(samples, genes)
        )
        return self.link.forward(np.array(found, np.float64, order="C"))


def atlas_of(lazy_source: LazySource) -> Atlas:
    assert lazy_source.new is not None
    if lazy_source.given is None:
        raise InputError(
            "features alone do not say how genes vary across samples. Give the source itself, or "
            'fit with method="least_squares".'
        )
    return Atlas(lazy_source.given, lazy_source.new, lazy_source.unapplied)


@dataclass
class _Sums:
    table: Array
    counts: Array  # Of each gene's values that are not missing.

    def __add__(self, other: "_Sums") -> "_Sums":
        table = self.table + other.table
        table[LEAST] = np.minimum(self.table[LEAST], other.table[LEAST])
        table[GREATEST] = np.maximum(self.table[GREATEST], other.table[GREATEST])
        return _Sums(table, self.counts + other.counts)


def _sums(tile: Storage, job: tuple[int, Link, Array, Array]) -> _Sums:
    """Over a tile of whole samples, of the values less each gene's shift. A gap counts as zero."""
    axis, link, panel, shifts = job
    samples, genes = (part := Atlas(tile, axis, link)).shape
    table = np.zeros((PRODUCTS + len(panel), genes))
    if isinstance(tile, Sparse):
        native.sparse_moments(tile.along(axis), panel, link.code, table)
        if np.isnan(table[SUM]).any():
            tile.line_totals(1.0)  # It explains that a sparse matrix cannot have gaps.
        if shifts.any():
            table[PRODUCTS:] -= np.outer(table[SUM, panel], shifts)
            table[SQUARES] -= shifts * (2 * table[SUM] - samples * shifts)
            table[SUM] -= samples * shifts
            table[PRODUCTS:] -= np.outer(shifts[panel], table[SUM])
        return _Sums(table, np.full(genes, samples))
    x = part.block(np.arange(samples), np.arange(genes))
    gaps = np.isnan(x)
    counts = samples - np.count_nonzero(gaps, axis=0)
    table[DETECTED] = counts - np.count_nonzero(x == 0, axis=0)
    table[LEAST] = np.fmin.reduce(x, axis=0, initial=0)
    table[GREATEST] = np.fmax.reduce(x, axis=0, initial=0)
    x -= shifts
    x[gaps] = 0
    table[SUM], table[SQUARES] = x.sum(axis=0), np.einsum("ij,ij->j", x, x)
    if len(panel):
        table[PRODUCTS:] = linalg.inner(x, x[:, panel]).T
    return _Sums(table, counts)


def _first_shifts(reference: Atlas) -> Array:
    samples, genes = reference.shape
    x = reference.block(np.arange(min(samples, _GLANCE)), np.arange(genes))
    low, high = np.fmin.reduce(x, axis=0), np.fmax.reduce(x, axis=0)
    with np.errstate(invalid="ignore"):
        return np.where(np.abs(low) > _FAR * (high - low), low, 0)


def _checked(reference: Atlas, panel: Array, shifts: Array) -> _Sums:
    job = reference.axis, reference.link, panel, shifts
    with np.errstate(over="ignore", invalid="ignore"):
        sums = reference.storage.sum_by(reference.axis, _sums, job)
    reference.link.check(sums.table[LEAST].min(), "the source")
    if not (size := np.sqrt(sums.table[SQUARES].max())) < _LARGEST or 0 < size < 1 / _LARGEST:
        raise InputError("the source has an infinite value, or its values pass 1e±100.")
    return sums


@dataclass(frozen=True)
class Moments:
    samples: int
    means: Array  # Of each gene.
    deviations: Array  # Zero for a gene that is constant, or has no data.
    detected: Array  # The share of samples in which a gene is not zero.
    correlations: Array  # PanelModel genes × all genes. Those of a constant gene are zero.
    counts: Array  # Of each gene's values. One that has none gets the average mean.
    extremes: Array  # Each gene's least value and its greatest, with a zero among them.

    @property
    def has_negatives(self) -> bool:
        return bool(self.extremes[0].min() < 0)

    @property
    def empty(self) -> Array:
        return self.counts == 0

    @classmethod
    def of(cls, reference: Atlas, panel: Array) -> "Moments":
        samples, genes = reference.shape
        if samples < FEWEST_SAMPLES:
            raise InputError(
                f"the source has {samples} samples, and a fit for new ones needs {FEWEST_SAMPLES}."
            )
        require_memory(40.0 * len(panel) * genes, f"a panel of {len(panel):,} of {genes:,} genes")
        shifts = _first_shifts(reference)
        sums = _checked(reference, panel, shifts)
        counts = np.maximum(sums.counts, 1)
        if len(panel) and (sums.counts < samples).any():  # A gap must stand at its gene's mean.
            shifts = shifts + sums.table[SUM] / counts
            sums = _checked(reference, panel, shifts)
        means, squares = sums.table[SUM] / counts, sums.table[SQUARES] / counts
        variances = squares - means**2
        deviations = np.sqrt(np.where(variances > _ROUNDING * squares, variances, 0))
        if not deviations.any():
            raise InputError("no gene of the source varies across its samples.")
        inverse = reciprocal(deviations)
        correlations = sums.table[PRODUCTS:]
        correlations -= np.outer(sums.table[SUM, panel], means)
        correlations *= (inverse[panel] / np.sqrt(counts[panel]))[:, None]
        correlations *= inverse / np.sqrt(counts)
        means, empty = means + shifts, sums.counts == 0
        means[empty] = means[~empty].mean()
        detected, extremes = sums.table[DETECTED] / counts, sums.table[[LEAST, GREATEST]]
        return cls(samples, means, deviations, detected, correlations, sums.counts, extremes)

    def with_constant(self, panel: Array, slots: Array, values: Array) -> "Moments":
        """As if these genes of the panel had these values in every sample."""
        means, deviations = self.means.copy(), self.deviations.copy()
        means[panel[slots]], deviations[panel[slots]] = values, 0
        correlations = self.correlations.copy()
        correlations[slots] = correlations[:, panel[slots]] = 0
        return replace(self, means=means, deviations=deviations, correlations=correlations)

    def standardised(self, values: Array, genes: Array) -> Array:
        return (values - self.means[genes]) * reciprocal(self.deviations[genes])
