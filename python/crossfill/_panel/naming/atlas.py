"""Learns what a model keeps of its atlas, to compare new samples with."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from crossfill._core.checks import UNBOUNDED, Array
from crossfill._core.links import Link
from crossfill._core.sampling import evenly
from crossfill._data.panel import Measurements
from crossfill._panel.algebra import ColumnMoments
from crossfill._panel.moments import Atlas
from crossfill._panel.naming.features import Features, sane_range, varying_slots
from crossfill._panel.naming.names import TypeModel
from crossfill._panel.naming.profiles import Cloud, Profiles
from crossfill._panel.naming.settings import NamingSettings
from crossfill._panel.types import Types
from crossfill._storage.compressed import compressed

_DEPTH_SAMPLES = 200  # They show how deep the target is.


@dataclass(frozen=True)
class KnownSamples:
    """Holds the atlas's anchors, and its types if it was given any."""

    features: Features
    profiles: Profiles
    samples: int  # That the anchors were made from.
    types: TypeModel | None
    settings: NamingSettings
    # After `apply` with no batch: dense values of the first samples, whose units the later share.
    # They are on the genes of `features`, and then on those of the types' features.
    earlier: tuple[Array, ...] = ()


@dataclass(frozen=True)
class _AtlasReader:
    atlas: Atlas
    measurements: Measurements
    link: Link
    is_counts: bool
    settings: NamingSettings

    def values(self, samples: Array, slots: Array) -> Any:
        """Returns these samples as `Features.read` would, with any wild value clipped."""
        atlas, genes = self.atlas, self.measurements.panel[slots]
        if self.is_counts:
            counts = compressed(atlas.storage, atlas.axis, samples, genes).astype(np.float32)
            counts.data = np.maximum(np.nan_to_num(counts.data), 0)
            if atlas.link != self.link:  # The storage has applied it.
                counts.data = self.link.inverse(counts.data.astype(float))
            return counts
        values = self.link.inverse(atlas.block(samples, genes))
        found = ColumnMoments.of(values)
        seen = found.counts > 0
        if not seen.any():
            return values
        sane = sane_range(found.least[seen], found.greatest[seen], self.settings)
        return values if sane == UNBOUNDED else np.clip(values, *sane)

    def features(self, slots: Array, values: Any) -> Features:
        if not self.is_counts:
            return Features(slots, None, 0.0, self.link)
        samples = evenly(np.arange(len(self.measurements)), _DEPTH_SAMPLES)
        target = self.measurements.compressed(samples)[:, slots]
        return Features.of_counts(slots, values, target, self.link, self.settings)

    def types(self, types: Types) -> TypeModel:
        slots = varying_slots(self.measurements, self.settings.naming_genes, self.is_counts)
        samples = types.labelled(self.settings.atlas_samples)
        values = self.values(samples, slots)
        features = self.features(slots, values)
        return TypeModel.of(values, types.codes[samples], types.values, features, self.settings)


def learn_samples(
    atlas: Atlas,
    measurements: Measurements,
    types: Types | None,
    *,
    link: Link,
    is_counts: bool,
    counts: Any = None,
) -> KnownSamples:
    """Returns what is kept. `counts` is the panel in a sample of the atlas, if already read."""
    settings = NamingSettings()
    reader = _AtlasReader(atlas, measurements, link, is_counts, settings)
    slots = varying_slots(measurements, settings.novelty_genes, is_counts)
    if counts is None:
        values = reader.values(evenly(np.arange(atlas.shape[0]), settings.atlas_samples), slots)
    else:
        values = counts if len(slots) == counts.shape[1] else counts[:, slots]
    features = reader.features(slots, values)
    profiles = Cloud.of(features.of(values), settings.anchors, settings).profiles
    return KnownSamples(
        features, profiles, values.shape[0], reader.types(types) if types else None, settings
    )
