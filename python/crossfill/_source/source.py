"""Defines a source as the planner and the estimators see it: entries, labels and a spectrum."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from crossfill._core import linalg
from crossfill._core.checks import UNBOUNDED, Array
from crossfill._core.links import IDENTITY, Link
from crossfill._data.labels import Labels
from crossfill._source.complete import FilledGaps
from crossfill._source.profile import Profile
from crossfill._storage.base import Storage

_EXACT_SHARE = 0.01  # Features that leave less of the variance than this are the whole source.


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Holds orthonormal bases for the rows and the columns. Components past the ranks are rough."""

    bases: tuple[Array, Array]
    ranks: tuple[int, int]
    values: Array  # Empty for features that came without a source.
    distinct: bool = True  # The rank was given, or the spectrum really ends there.
    gaps: FilledGaps | None = None

    def features(self, axis: int) -> Array:
        return self.bases[axis][:, : self.ranks[axis]]


@dataclass(frozen=True, eq=False)
class Cleaning:
    """Records what a spectrum leaves out of its source, so as not to mislead the default fit."""

    varying: tuple[Array, Array]  # Masks of the lines that are neither constant nor empty.
    sane: tuple[float, float] = UNBOUNDED  # A wild value is clipped to this range.
    alters: bool = False  # Whether the spectrum then differs from that of the source as given.
    energies: tuple[Array, Array] | None = None  # Of the lines, over σ₁², if cleaning changed them.


@dataclass(eq=False)
class Source:
    spectrum: Spectrum
    labels: Labels = field(default_factory=Labels)
    storage: Storage | None = None
    seed: int = 0
    # Only a source that is prepared for the default method has a cleaning, and spare components.
    cleaning: Cleaning | None = None
    prepared: "Source | None" = None  # Kept for the next default fit, if this one is not that.
    link: Link = IDENTITY  # The storage has what was given, after this.

    @property
    def shape(self) -> tuple[int, int]:
        rows, cols = map(len, self.spectrum.bases)
        return rows, cols

    @property
    def rank(self) -> int:
        return max(self.spectrum.ranks)

    @property
    def features(self) -> tuple[Array, Array]:
        """Returns the paper's U and V."""
        return self.spectrum.features(0), self.spectrum.features(1)

    @property
    def sane(self) -> tuple[float, float]:
        return self.cleaning.sane if self.cleaning else UNBOUNDED

    def empty(self, axis: int) -> Array:
        """Returns the positions of the lines that have no data."""
        gaps = self.spectrum.gaps
        return gaps.empty[axis] if gaps else np.zeros(0, np.int64)

    def incoherence(self, axis: int) -> float:
        x = self.spectrum.features(axis)
        return float(np.einsum("ij,ij->i", x, x).max() * len(x) / x.shape[1])

    @cached_property
    def profile(self) -> Profile:
        spectrum = self.spectrum
        if not len(spectrum.values):
            return Profile.without_source(spectrum.bases)
        if spectrum.gaps:
            energies = spectrum.gaps.energies
        elif self.cleaning and self.cleaning.energies:
            energies = self.cleaning.energies
        elif self.storage:
            energies = self.storage.totals.energies(spectrum.values[0])
        else:  # A saved least-squares model can do without its source.
            energies = np.zeros(self.shape[0]), np.zeros(self.shape[1])
        return Profile.of(spectrum.bases, spectrum.values, energies, self.varying)

    @property
    def varying(self) -> tuple[Array, Array]:
        if self.cleaning:
            return self.cleaning.varying
        return np.ones(self.shape[0], bool), np.ones(self.shape[1], bool)

    @property
    def is_exact(self) -> bool:
        """Says whether the source is its features and little else, as the paper assumes."""
        if not (self.spectrum.distinct and self.profile.variance):
            return self.spectrum.distinct
        return self.profile.unexplained(self.rank) < _EXACT_SHARE * self.profile.variance

    def entries(self, rows: Array, cols: Array) -> Array:
        """Returns the entries at these positions. Missing ones are filled from the spectrum."""
        assert self.storage
        found = self.storage.entries(rows, cols)
        if self.spectrum.gaps:
            at, (u, v) = np.isnan(found), self.spectrum.bases
            found[at] = linalg.row_dots(u, v, rows[at], cols[at], np.diag(self.spectrum.values))
        return found

    def block(self, rows: Array, cols: Array) -> Array:
        assert self.storage
        found, (u, v) = self.storage.block(rows, cols), self.spectrum.bases
        if not self.spectrum.gaps:
            return found
        return linalg.fill_gaps(found, u[rows], v[cols] * self.spectrum.values)

    def lowered(self, rank: int) -> "Source":
        """Returns the same source, with fewer of its components as the paper's features."""
        rows, cols = (min(rank, own) for own in self.spectrum.ranks)
        spectrum = replace(self.spectrum, ranks=(rows, cols), distinct=True)
        return replace(
            self, spectrum=spectrum, prepared=self.prepared and self.prepared.lowered(rank)
        )
