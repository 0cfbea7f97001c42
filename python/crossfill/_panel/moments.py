"""Shows the atlas as samples × genes, and takes each gene's moments in one pass over it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from crossfill._core.checks import Array
from crossfill._core.errors import InputError
from crossfill._core.linalg import reciprocal
from crossfill._core.links import Link
from crossfill._native import native
from crossfill._panel.algebra import ColumnMoments, Standardised
from crossfill._source.lazy_source import LazySource
from crossfill._storage.base import Storage
from crossfill._storage.dense import Dense
from crossfill._storage.sparse import Sparse

_LARGEST = 1e100  # Squares of larger values, or of smaller ones than its inverse, are unsafe.
FEWEST_SAMPLES = 4  # Fewer leave nothing to learn from once some are held out.


@dataclass(frozen=True)
class Atlas:
    """Shows the panel job's source as samples × genes, however it is stored."""

    storage: Storage
    axis: int  # Of its samples.
    link: Link  # Its values pass through this as they are read.

    @property
    def shape(self) -> tuple[int, int]:
        return self.storage.shape[self.axis], self.storage.shape[1 - self.axis]

    @property
    def array(self) -> Array | None:
        """Returns all the values before the link, if they are one array that needs no reading."""
        if not isinstance(self.storage, Dense):
            return None
        return self.storage.array.T if self.axis else self.storage.array

    def raw_block(self, samples: Array, genes: Array) -> Array:
        """Returns these values before the link, in any real type, and perhaps as a view."""
        if self.axis:
            return self.storage.block(genes, samples).T
        return self.storage.block(samples, genes)

    def block(self, samples: Array, genes: Array) -> Array:
        """Returns these values on the link's scale, as a new float64 array."""
        return Standardised.linked(self.raw_block(samples, genes), self.link).array()


def atlas_of(lazy_source: LazySource) -> Atlas:
    assert lazy_source.new is not None
    if lazy_source.given is None:
        raise InputError(
            "features alone do not say how genes vary across samples. Give the source itself, or "
            'fit with method="least_squares".'
        )
    return Atlas(lazy_source.given, lazy_source.new, lazy_source.unapplied)


def _tile_moments(tile: Storage, job: tuple[int, Link]) -> ColumnMoments:
    """Returns the moments of a tile of whole samples."""
    axis, link = job
    if isinstance(tile, Sparse):
        found = ColumnMoments(**native.sparse_moments(samples=tile.along(axis), link=link))
        if np.isnan(found.means).any():
            tile.line_totals(1.0)  # It explains that a sparse matrix cannot have gaps.
        return found
    part = Atlas(tile, axis, link)
    return ColumnMoments.of(part.raw_block(*map(np.arange, part.shape)), link)


@dataclass(frozen=True)
class Moments:
    """Holds each gene's moments in the atlas, on the link's scale."""

    samples: int
    means: Array  # A gene that has no values gets the average mean.
    deviations: Array  # Zero for a gene that is constant, or has no values.
    detected: Array  # The share of samples in which a gene is not zero.
    counts: Array  # Of each gene's values.
    least: Array  # Each gene's least value, or zero if that is less,
    greatest: Array  # and likewise its greatest.

    @property
    def has_negatives(self) -> bool:
        return bool(self.least.min() < 0)

    @property
    def empty(self) -> Array:
        return self.counts == 0

    @classmethod
    def of(cls, atlas: Atlas) -> "Moments":
        if (samples := atlas.shape[0]) < FEWEST_SAMPLES:
            raise InputError(
                f"the source has {samples} samples, and a fit for new ones needs {FEWEST_SAMPLES}."
            )
        with np.errstate(over="ignore", invalid="ignore"):
            if atlas.array is None:
                found = atlas.storage.sum_by(atlas.axis, _tile_moments, (atlas.axis, atlas.link))
            else:
                found = ColumnMoments.of(atlas.array, atlas.link)
        least, greatest = np.minimum(found.least, 0), np.maximum(found.greatest, 0)
        atlas.link.check(least.min(), "the source")
        if not (size := max(-least.min(), greatest.max())) < _LARGEST or 0 < size < 1 / _LARGEST:
            raise InputError("the source has an infinite value, or its values pass 1e±100.")
        if not (deviations := found.deviations()).any():
            raise InputError("no gene of the source varies across its samples.")
        means = np.where(found.counts, found.means, found.means[found.counts > 0].mean())
        detected = found.detected / np.maximum(found.counts, 1)
        return cls(samples, means, deviations, detected, found.counts, least, greatest)

    @cached_property
    def unit_factors(self) -> Array:
        """Returns the factor that gives each centred gene a length of 1 over the atlas."""
        return reciprocal(self.deviations * np.sqrt(self.counts))

    def with_constant(self, genes: Array, values: Array) -> "Moments":
        """Returns the moments as if these genes had these values in every sample."""
        means, deviations = self.means.copy(), self.deviations.copy()
        means[genes], deviations[genes] = values, 0
        return replace(self, means=means, deviations=deviations)

    def standardised(self, values: Array, genes: Array) -> Array:
        return (values - self.means[genes]) * reciprocal(self.deviations[genes])
