"""Learns all that the model of counts keeps of its atlas."""

from dataclasses import dataclass

import numpy as np

from crossfill._core.checks import Array
from crossfill._core.errors import InputError, warn
from crossfill._core.linalg import reciprocal
from crossfill._core.links import IDENTITY
from crossfill._core.sampling import evenly
from crossfill._data.labels import Labels
from crossfill._data.screening import tame_range
from crossfill._panel.counts.decoder import AtlasFactors, Decoder, check_counts, learn_factors
from crossfill._panel.counts.encoder import Encoder, learn_encoder
from crossfill._panel.counts.groups import SparseCounts
from crossfill._panel.counts.settings import CountSettings
from crossfill._panel.moments import FEWEST_SAMPLES, Atlas
from crossfill._panel.screening import warn_of_joined_studies
from crossfill._storage.compressed import compressed
from crossfill._storage.derived import edited

_JOIN_GENES = 500  # Studies that lack genes lack many, so some of these show it.


@dataclass(frozen=True)
class AtlasFit:
    """Holds all that the atlas gives."""

    decoder: Decoder
    encoder: Encoder
    samples: int
    abundances: Array  # A gene's mean count, over its mean of size × rate at the anchors.
    dispersions: Array  # Of its counts about that.
    support: Array | None  # How many cells detect each gene. Files before version 4 lack it.

    @property
    def settings(self) -> CountSettings:
        return self.encoder.settings

    @classmethod
    def of(cls, factors: AtlasFactors, encoder: Encoder) -> "AtlasFit":
        anchors, settings, samples = encoder.anchors, encoder.settings, factors.samples
        rates, squares = factors.decoder.rate_sums(
            anchors.scores, *anchors.shares * anchors.sizes.T
        )
        abundances = factors.sums.counts / samples * reciprocal(rates)
        # A rare gene has too few pairs of counts in one cell to show its own dispersion.
        found, due = np.maximum(factors.sums.pairs, 0), samples * abundances**2 * squares
        prior = settings.dispersion_prior
        typical = np.sum(found / (due + prior)) / np.sum(due / (due + prior))
        dispersions = np.maximum(
            (found + prior * typical) / (due + prior) - 1, settings.least_dispersion
        )
        return cls(
            factors.decoder,
            encoder,
            samples,
            abundances,
            dispersions,
            factors.sums.detected.astype(np.int64),
        )


def _sampled(atlas: Atlas, settings: CountSettings) -> tuple[Array, SparseCounts]:
    """Returns some evenly spaced cells that have counts, and those counts."""
    count, genes = atlas.shape
    samples = evenly(np.arange(count), settings.factor_samples)
    counts = compressed(atlas.storage, atlas.axis, samples, np.arange(genes))
    check_counts(np.array([counts.data.min(initial=0), counts.data.max(initial=0)]))
    counts = counts.astype(np.float32, copy=False)
    if not (filled := counts.sum(axis=1) > 0).all():
        samples, counts = samples[filled], counts[filled]
    if len(samples) < FEWEST_SAMPLES:
        raise InputError(
            f"the source has {len(samples)} samples with counts, and a fit for new ones needs "
            f"{FEWEST_SAMPLES}."
        )
    return samples, counts


def _tamed(atlas: Atlas, highest: Array, labels: Labels, factor: float) -> Atlas | None:
    """Returns the atlas with its wild counts clipped, or None if it has none."""
    if not (found := tame_range(0 * highest, highest, factor)):
        return None
    warn(
        f"the source has counts as high as {highest.max():g}, in "
        f"{labels.name(1 - atlas.axis, np.flatnonzero(highest > found[1]), 5)}, but no other "
        f"passes {found[1]:g}. They are taken as that. If one is a code for a gap, leave its "
        "sample out."
    )
    rows, cols = map(np.arange, atlas.storage.shape)
    return Atlas(edited(atlas.storage, rows, cols, *found), atlas.axis, IDENTITY)


def learn_atlas(
    atlas: Atlas, panel: Array, labels: Labels, seed: int, settings: CountSettings
) -> tuple[AtlasFit, SparseCounts]:
    """Returns the atlas's fit, and the panel's counts in the cells that it sampled.

    If it raises NotCountsError, it has not yet warned of anything.
    """
    samples, counts = _sampled(atlas, settings)
    factors = learn_factors(atlas, counts, seed, settings)
    if tamed := _tamed(atlas, factors.sums.highest_counts, labels, settings.wild_factor):
        samples, counts = _sampled(tamed, settings)
        factors = learn_factors(tamed, counts, seed, settings)
    if not factors.decoder.typical[panel].any() or not counts[:, panel].count_nonzero():
        raise InputError("the source has no count of any gene of the panel.")
    genes = evenly(np.flatnonzero(factors.sums.counts), _JOIN_GENES)
    warn_of_joined_studies(counts[:, genes], samples, genes, labels, atlas.axis)
    counts = counts[:, panel]
    return AtlasFit.of(factors, learn_encoder(factors, counts, settings)), counts
