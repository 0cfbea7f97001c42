"""Holds the linear map from a sample's panel to all its genes."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from crossfill._core.checks import UNBOUNDED, Array, Range
from crossfill._core.linalg import reciprocal
from crossfill._core.links import Link
from crossfill._panel.algebra import OutputUnits, Standardised, product
from crossfill._panel.linear.covariance import PanelCovariance


@dataclass(frozen=True)
class SectionScaling:
    """Brings z from each sample's section to the fit's units. The tables are sections × genes."""

    offsets: Array
    gains: Array

    def applied(self, z: Array, sections: Array) -> Array:
        return (z - self.offsets[sections]) * self.gains[sections]

    def undone(self, z: Array, sections: Array, slots: Array) -> Array:
        """Returns these genes of the panel in their sections' own units."""
        return z / self.gains[:, slots][sections] + self.offsets[:, slots][sections]


@dataclass(frozen=True)
class PanelReader:
    """Turns a sample's panel into z: on the link's scale, less `centres`, over `scales`."""

    link: Link
    centres: Array
    scales: Array
    covariance: PanelCovariance  # Of z, to fill its gaps.
    sane: Range = UNBOUNDED  # A value outside this is a gap.
    scaling: SectionScaling | None = None  # If sections have units of their own.

    def read(self, values: Array, sections: Array) -> "PanelValues":
        z = Standardised(
            values, self.centres, reciprocal(self.scales), self.link, sane=self.sane
        ).array()
        z = self.scaling.applied(z, sections) if self.scaling else z
        if not np.isnan(z.max(initial=0)):
            return PanelValues(self, sections, z, None)
        gaps = np.isnan(z)
        self.covariance.fill_gaps(z)
        return PanelValues(self, sections, z, gaps)

    def undone(self, z: Array, sections: Array, slots: Array) -> Array:
        """Returns these genes' z on the link's scale, in their sections' own units."""
        z = self.scaling.undone(z, sections, slots) if self.scaling else z
        return self.centres[slots] + self.scales[slots] * z


@dataclass(frozen=True)
class PanelValues:
    """Holds some samples' standardised panel."""

    reader: PanelReader
    sections: Array  # Of each sample.
    z: Array  # With its gaps filled.
    gaps: Array | None

    @cached_property
    def coordinates(self) -> Array:
        return self.reader.covariance.coordinates(self.z)

    @cached_property
    def truth(self) -> Array:
        """Returns z with NaN in its gaps."""
        return self.z if self.gaps is None else np.where(self.gaps, np.nan, self.z)

    def from_the_others(self, slots: Array, bounds: Range) -> Array:
        """Returns the prediction of these panel genes from the others, on the link's scale."""
        reader, given = self.reader, (self.z, self.coordinates, slots)
        if reader.scaling is None:
            units = OutputUnits(reader.centres[slots], reader.scales[slots], bounds)
            return reader.covariance.from_the_others(*given, units)
        found = reader.undone(reader.covariance.from_the_others(*given), self.sections, slots)
        return np.clip(found, *bounds, out=found)

    def blind_to(self, slots: Array, folds: int) -> Iterator[tuple[slice, "PanelValues"]]:
        """Yields each fold of these genes, with values whose gaps were filled without its help.

        In a wide panel one gene adds next to nothing to a gap, so one fold does.
        """
        if self.gaps is None or self.reader.covariance.is_wide:
            yield slice(None), self
            return
        gappy = np.flatnonzero(self.gaps.any(axis=1))
        for fold in (slice(k, None, folds) for k in range(min(folds, len(slots)))):
            rows, z = self.truth[gappy], self.z.copy()
            rows[:, slots[fold]] = np.nan
            self.reader.covariance.fill_gaps(rows)
            z[gappy] = np.where(self.gaps[gappy], rows, z[gappy])
            yield fold, PanelValues(self.reader, self.sections, z, self.gaps)


@dataclass(frozen=True)
class Decoder:
    """Gives gene g the value centres[g] + scales[g] × scores·slopes[:, g], on the link's scale."""

    slopes: Array  # Components × genes.
    centres: Array
    scales: Array
    bounds: Range

    def of(self, genes: Array | slice) -> "Decoder":
        return Decoder(self.slopes[:, genes], self.centres[genes], self.scales[genes], self.bounds)

    def decode(self, scores: Array, out: Array | None = None) -> Array:
        """Returns the genes in float64, by arithmetic that is only as precise as the slopes."""
        out = np.empty((len(scores), len(self.centres))) if out is None else out
        units = OutputUnits(self.centres, self.scales, self.bounds)
        return product(scores, self.slopes, self.slopes.dtype, units, out)


@dataclass(frozen=True)
class Predictor:
    """Holds the whole map: a few scores from the panel, and every gene from the scores."""

    reader: PanelReader
    encoder: Array  # Components × panel genes.
    decoder: Decoder
    # Whether the decoder predicts the panel too, as least squares does. Otherwise each of its genes
    # is predicted from the others.
    decodes_panel: bool = False

    def scores(self, values: PanelValues) -> Array:
        out = np.empty((len(values.z), len(self.encoder)))
        return product(values.z, self.encoder.T, self.encoder.dtype, out=out)
