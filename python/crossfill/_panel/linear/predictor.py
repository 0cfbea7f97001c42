"""From a sample's panel to all its genes: encoders give a few scores, and a decoder the genes."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from crossfill._core import linalg
from crossfill._core.checks import UNBOUNDED, Array, Range
from crossfill._core.linalg import reciprocal
from crossfill._core.links import Link
from crossfill._panel.algebra import Standardised
from crossfill._panel.linear.candidates import filled


@dataclass(frozen=True)
class Adjustment:
    """Brings z from each sample's section to the fit's units. The tables are sections × genes."""

    offsets: Array
    gains: Array
    sections: Array  # Of each sample.

    def of(self, samples: Array) -> "Adjustment":
        return Adjustment(self.offsets, self.gains, self.sections[samples])

    def __call__(self, z: Array) -> Array:
        return (z - self.offsets[self.sections]) * self.gains[self.sections]

    def undone(self, z: Array, slots: Array) -> Array:
        """For these genes of the panel."""
        return z / self.gains[:, slots][self.sections] + self.offsets[:, slots][self.sections]


@dataclass(frozen=True)
class Standardiser:
    """z is a sample's panel on the link's scale, less `centres`, over `scales`."""

    link: Link
    centres: Array
    scales: Array
    precision: Array  # Of z, to fill its gaps.
    sane: Range = UNBOUNDED  # A value outside this is a gap.

    def __call__(self, values: Array, adjustment: Adjustment | None = None) -> Array:
        z = Standardised(
            values, self.centres, reciprocal(self.scales), self.link, sane=self.sane
        ).array()
        return filled(adjustment(z) if adjustment else z, self.precision)


class Encoder(Protocol):
    def scores(self, z: Array) -> Array:
        """Samples × the decoder's rank, already times this encoder's share."""


@dataclass(frozen=True)
class Ridge:
    left: Array

    def scores(self, z: Array) -> Array:
        return linalg.times(z, self.left) if self.left.size else np.zeros((len(z), 0))


@dataclass(frozen=True)
class Decoder:
    """On the link's scale, gene g is [1, scores]·right[g], held within the bounds."""

    right: Array
    bounds: Range
    link: Link


@dataclass(frozen=True)
class Predictor:
    panel: Array
    standardised: Standardiser
    encoders: tuple[Encoder, ...]
    decoder: Decoder
    own: Array  # A panel gene is predicted by z·own instead, which need not be of low rank.

    @property
    def genes(self) -> int:
        return len(self.decoder.right)

    @property
    def rank(self) -> int:
        return self.decoder.right.shape[1] - 1

    def scores(self, z: Array) -> Array:
        """A one, and then the sum of the encoders' scores."""
        out = np.zeros((len(z), 1 + self.rank))
        out[:, 0] = 1
        for encoder in self.encoders:
            out[:, 1:] += encoder.scores(z)
        return out

    def of_panel(self, z: Array, slots: Array, adjustment: Adjustment | None) -> Array:
        """On the link's scale."""
        units = self.standardised
        found = linalg.times(z, self.own[:, slots])
        found = adjustment.undone(found, slots) if adjustment else found
        found = found * units.scales[slots] + units.centres[slots]
        return np.clip(found, *self.decoder.bounds, out=found)
