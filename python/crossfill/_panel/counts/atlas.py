"""From a reference of counts to all that the model keeps of it."""

import numpy as np

from crossfill._core.checks import Array
from crossfill._core.errors import InputError, warn
from crossfill._core.links import IDENTITY
from crossfill._core.sampling import evenly
from crossfill._data.labels import Labels
from crossfill._data.screening import tame_range
from crossfill._panel.counts.abundances import Baseline
from crossfill._panel.counts.calibration import AtlasFit
from crossfill._panel.counts.decoder import AtlasFactors, NotCountsError, learn_atlas
from crossfill._panel.counts.encoder import learn_encoder
from crossfill._panel.counts.groups import Cells
from crossfill._panel.counts.settings import SETTINGS
from crossfill._panel.moments import FEWEST_SAMPLES, Atlas
from crossfill._panel.screening import warn_of_joined_studies
from crossfill._storage.compressed import compressed
from crossfill._storage.derived import edited

_JOIN_GENES = 500  # Studies that lack genes lack many, so some of these show it.


def _sampled(reference: Atlas) -> tuple[Array, Cells]:
    """Some evenly spaced samples that have counts, and those counts."""
    count, genes = reference.shape
    samples = evenly(np.arange(count), SETTINGS.factor_samples)
    cells = compressed(reference.storage, reference.axis, samples, np.arange(genes))
    if not (cells.data.min(initial=0) >= 0 and np.isfinite(cells.data.max(initial=0))):
        raise NotCountsError
    cells = cells.astype(np.float32, copy=False)
    if not (filled := cells.sum(axis=1) > 0).all():
        samples, cells = samples[filled], cells[filled]
    if len(samples) < FEWEST_SAMPLES:
        raise InputError(
            f"the source has {len(samples)} samples with counts, and a fit for new ones needs "
            f"{FEWEST_SAMPLES}."
        )
    return samples, cells


def _tamed(reference: Atlas, atlas: AtlasFactors, labels: Labels) -> Atlas | None:
    """The reference with its wild counts clipped, if it has any."""
    if not (found := tame_range(0 * atlas.highest, atlas.highest, SETTINGS.wild_factor)):
        return None
    wild = np.flatnonzero(atlas.highest > found[1])
    warn(
        f"the source has counts as high as {atlas.highest.max():g}, in "
        f"{labels.name(1 - reference.axis, wild, 5)}, but no other passes {found[1]:g}. They are "
        "taken as that. If one is a code for a gap, leave its sample out."
    )
    rows, cols = map(np.arange, reference.storage.shape)
    return Atlas(edited(reference.storage, rows, cols, *found), reference.axis, IDENTITY)


def learn(reference: Atlas, panel: Array, labels: Labels, seed: int, only_whole: bool) -> AtlasFit:
    """`labels` are the reference's. It raises NotCountsError before it warns of anything."""
    samples, cells = _sampled(reference)
    atlas = learn_atlas(reference, cells, seed)
    if only_whole and atlas.has_fractions:
        raise NotCountsError
    if tamed := _tamed(reference, atlas, labels):
        samples, cells = _sampled(tamed)
        atlas = learn_atlas(tamed, cells, seed)
    if not atlas.decoder.typical[panel].any() or not cells[:, panel].count_nonzero():
        raise InputError("the source has no count of any gene of the panel.")
    genes = evenly(np.flatnonzero(atlas.means), _JOIN_GENES)
    warn_of_joined_studies(cells[:, genes], samples, genes, labels, reference.axis)
    encoder = learn_encoder(atlas, cells[:, panel])
    return AtlasFit(atlas.decoder, encoder, Baseline.of(atlas, encoder.anchors))
