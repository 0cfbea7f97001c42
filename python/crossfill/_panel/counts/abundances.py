"""Each gene's level in a section, and how far its counts scatter about their means."""

from dataclasses import dataclass

import numpy as np

from crossfill._core.checks import Array
from crossfill._core.linalg import reciprocal
from crossfill._panel.counts.decoder import AtlasFactors, Decoder
from crossfill._panel.counts.encoder import Anchors
from crossfill._panel.counts.settings import SETTINGS
from crossfill._panel.counts.units import Units


@dataclass(frozen=True)
class Baseline:
    """The reference's counts, against the decoder's rates at the anchors."""

    samples: int
    levels: Array  # A gene's mean count, over its mean of size × rate.
    dispersions: Array  # Of its counts about that.

    @classmethod
    def of(cls, atlas: AtlasFactors, anchors: Anchors) -> "Baseline":
        weights = anchors.shares * anchors.sizes.T
        rates, squares = atlas.decoder.rate_sums(anchors.scores, *weights)
        levels = atlas.means * reciprocal(rates)
        # A rare gene has too few pairs of counts in one cell to show its own dispersion.
        found, due = atlas.samples * atlas.pairs, atlas.samples * levels**2 * squares
        prior = SETTINGS.dispersion_prior
        typical = np.sum(found / (due + prior)) / np.sum(due / (due + prior))
        ratios = (found + prior * typical) / (due + prior)
        return cls(atlas.samples, levels, np.maximum(ratios - 1, SETTINGS.least_dispersion))


@dataclass(frozen=True)
class Levels:
    levels: Array  # They multiply size × rate, to give the mean count that the section's mix has.
    means: Array  # That mean count,
    squares: Array  # and the mean square of the predictions.
    dispersions: Array  # Of the counts about the predictions.


def find_levels(
    decoder: Decoder,
    anchors: Anchors,
    baseline: Baseline,
    units: Units,
    scores: Array,
    sizes: Array,
) -> Levels:
    """`scores` and `sizes` are those of the samples that gave the units."""
    weights = units.mix * anchors.sizes.T
    due, due_squares = decoder.rate_sums(anchors.scores + units.leftover, *weights)
    found, squares = decoder.rate_sums(scores, sizes / len(sizes), sizes**2 / len(sizes))
    means = units.efficiency * baseline.levels * due
    levels = means * reciprocal(found)
    # What the predictions lack of the mix's variance is part of their error. Each mean square is
    # taken over its squared mean, as the levels differ.
    lacking = due_squares * reciprocal(due**2) * found**2 * reciprocal(squares)
    dispersions = np.maximum((1 + baseline.dispersions) * lacking - 1, SETTINGS.least_dispersion)
    return Levels(levels, means, levels**2 * squares, dispersions)
