"""What a panel's values show before any fit: a wild value, or a probe that is dead."""

from dataclasses import dataclass

import numpy as np

from crossfill._core.checks import UNBOUNDED, Array
from crossfill._core.errors import warn
from crossfill._core.linalg import reciprocal
from crossfill._core.links import IDENTITY
from crossfill._core.sampling import evenly
from crossfill._data.labels import Labels
from crossfill._data.screening import SOURCE_WILD_FACTOR, sane_source_range, tame_range
from crossfill._panel.algebra import Standardised, product
from crossfill._panel.moments import Atlas, Moments
from crossfill._panel.screening import warn_of_joined_studies
from crossfill._storage.compressed import compressed
from crossfill._storage.derived import edited, linked

_WILD_FACTOR = 10  # A wild value lies this many times the others' range away from them.
_REACH = 3  # Standard deviations about a reference's mean, within which no value is wild.
_CONVINCING = 10  # A gene that should have been detected this often is not constant by chance.
_JOIN_SAMPLES, _JOIN_GENES = 2000, 250  # Studies that lack genes lack many, so these show it.


@dataclass(frozen=True)
class PanelMoments(Moments):
    correlations: Array  # Panel genes × all genes.

    @classmethod
    def with_panel(cls, atlas: Atlas, moments: Moments, panel: Array) -> "PanelMoments":
        factors = reciprocal(moments.deviations * np.sqrt(moments.counts))
        values = atlas.raw_block(*map(np.arange, atlas.shape))
        x = Standardised(values, moments.means, factors, atlas.link, gap=0).array()
        return cls(**vars(moments), correlations=product(x[:, panel].T, x))


def tamed(atlas: Atlas, labels: Labels) -> tuple[Atlas, Moments]:
    """Returns the atlas with its wild values clipped, as the paired job has it, and its moments."""
    moments = Moments.of(atlas)
    if tame_range(moments.least, moments.greatest, SOURCE_WILD_FACTOR) is None:
        return atlas, moments
    storage = linked(atlas.storage, atlas.link)
    rows, cols = map(np.arange, storage.shape)
    storage = edited(storage, rows, cols, *sane_source_range(storage, labels))
    atlas = Atlas(storage, atlas.axis, IDENTITY)
    return atlas, Moments.of(atlas)


def sane_range(values: Array, moments: Moments, panel: Array) -> tuple[float, float]:
    """Outside this, a value of the panel is taken for a gap. `values` are samples × its genes."""
    reach = _REACH * moments.deviations[panel]
    foretold = moments.means[panel] - reach, moments.means[panel] + reach
    measured = values[~np.isnan(values)]
    every = np.concatenate([measured, *foretold])
    low, high = float(every.min()), float(every.max())
    found = tame_range(every, every, _WILD_FACTOR)
    # Values that are more common than the rest are the data itself.
    if found and np.mean((measured < found[0]) | (measured > found[1])) < 0.5:
        low, high = found
    margin = _WILD_FACTOR * (high - low)
    return (low - margin, high + margin) if margin else UNBOUNDED


def dead_probes(values: Array, moments: Moments, panel: Array) -> Array:
    """The slots of the genes that are constant in the target, though they should vary."""
    expected = np.count_nonzero(~np.isnan(values), axis=0) * moments.detected[panel]
    is_constant = np.fmin.reduce(values, axis=0) == np.fmax.reduce(values, axis=0)
    varies = moments.deviations[panel] > 0
    dead = is_constant & varies & (expected > _CONVINCING)
    return np.flatnonzero(dead & (varies & ~is_constant).any())


def warn_of_make_up(name: str, other: str) -> None:
    warn(
        f"{name}'s means differ from those of {other} much as another mix of cell types would, but "
        "the difference was taken for a platform's, and removed. If the platform is the same, pass "
        'platform="same" to keep it. platform="other" confirms that it is not.'
    )


def warn_of_joins(reference: Atlas, panel: Array, labels: Labels) -> None:
    count, width = reference.shape
    samples = evenly(np.arange(count), _JOIN_SAMPLES)
    genes = np.union1d(evenly(panel, _JOIN_GENES), evenly(np.arange(width), _JOIN_GENES))
    cells = compressed(reference.storage, reference.axis, samples, genes)
    warn_of_joined_studies(cells, samples, genes, labels, reference.axis)
