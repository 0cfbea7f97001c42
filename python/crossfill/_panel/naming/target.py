"""Compares a target's samples with the atlas, a section at a time and only when asked."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from crossfill._core.checks import Array, Range
from crossfill._core.progress import progress
from crossfill._core.sampling import evenly
from crossfill._data.panel import Measurements
from crossfill._panel.naming.atlas import KnownSamples
from crossfill._panel.naming.features import Features, sane_range
from crossfill._panel.naming.names import SectionNames
from crossfill._panel.naming.novelty import SectionNovelty
from crossfill._storage.base import spans

_READ_ENTRIES = 1 << 20  # Together, so that their features stay in the cache.
_LARGEST_COUNT = 1e12  # The kernels sum counts in float32.


@dataclass(frozen=True, eq=False)
class _Part:
    """Holds samples that share their units. None of them is blank."""

    samples: Array
    basis: Array | None  # The samples that give those units, or None for the earlier ones.


@dataclass(eq=False)
class Comparison:
    """Gives each new sample's novelty and type."""

    known: KnownSamples
    measurements: Measurements
    same_units: bool  # Whether the platform was said to be the atlas's.
    # The sections that the fit checked, kept for when their samples are judged.
    _checked: dict[_Part, SectionNovelty] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def _sane(self) -> Range:
        lows, highs = self.measurements.ranges
        low, high = sane_range(lows, highs, self.known.settings)
        return low, min(high, _LARGEST_COUNT) if self.known.features.is_counts else high

    def _typical(self, samples: Array) -> Array:
        return evenly(samples, self.known.settings.section_samples)

    @cached_property
    def _parts(self) -> list[_Part]:
        """Returns the sections, the largest first. The small ones go together, and last."""
        blank, fewest = self.measurements.blank, self.known.settings.fewest_samples
        if not len(filled := np.flatnonzero(~blank)):
            return []
        if self.known.earlier:
            return [_Part(filled, None)]
        sections = [x[~blank[x]] for x in self.measurements.sections.members]
        sections.sort(key=len, reverse=True)
        parts = [_Part(x, self._typical(x)) for x in sections if len(x) >= fewest]
        if len(small := np.concatenate([filled[:0], *sections[len(parts) :]])):
            parts.append(_Part(np.sort(small), self._typical(filled)))
        return parts

    def _read(self, features: Features, samples: Array) -> Any:
        return features.read(self.measurements, samples, self._sane)

    def _basis(self, part: _Part, features: Features, role: int) -> Any:
        if part.basis is None:
            return features.packed(self.known.earlier[role])
        return self._read(features, part.basis)

    def _slabs(self, part: _Part, features: Features, task: str) -> Iterator[tuple[Array, Any]]:
        with progress(task, len(part.samples), "sample") as advance:
            for span in spans(len(part.samples), max(1, _READ_ENTRIES // len(features.slots))):
                yield part.samples[span], self._read(features, part.samples[span])
                advance(span.stop - span.start)

    def _section_novelty(self, part: _Part) -> SectionNovelty:
        """Samples that do not give their own units join those that do, to form their own groups."""
        known, own = self.known, self._typical(part.samples)
        found = known.features.of(self._basis(part, known.features, 0))
        basis = len(found)
        if part.basis is None or not np.array_equal(own, part.basis):
            found = np.vstack([found, known.features.of(self._read(known.features, own))])
        return SectionNovelty.of(
            known.profiles,
            found,
            basis,
            is_counts=known.features.is_counts,
            same_units=self.same_units,
            settings=known.settings,
        )

    @cached_property
    def novel_share(self) -> float:
        """Returns the share of the samples that are in a sizeable group unlike the atlas."""
        settings = self.known.settings
        parts = [x for x in self._parts if len(x.samples) >= settings.fewest_checked]
        if not parts or self.known.samples < settings.fewest_checked:
            return 0.0
        checked, rest = parts[: settings.checked_sections], parts[settings.checked_sections :]
        sizes = [len(x.samples) for x in checked]
        self._checked = sections = {x: self._section_novelty(x) for x in checked}
        shares = [sections[x].novel_share() for x in checked]
        covered = sum(sizes) + sum(len(x.samples) for x in rest)
        return float(np.average(shares, weights=sizes) * covered / len(self.measurements))

    @cached_property
    def novelty(self) -> Array:
        """Returns each sample's novelty, or NaN for a blank one."""
        found, features = np.full(len(self.measurements), np.nan), self.known.features
        for part in self._parts:
            section = self._checked.get(part) or self._section_novelty(part)
            for samples, values in self._slabs(part, features, "Judging novelty"):
                found[samples] = section.of_samples(features.of(values))
        return np.minimum(found, 1)

    @cached_property
    def names(self) -> tuple[Array, Array]:
        """Returns each sample's likeliest type and its probability, or −1 and NaN if blank."""
        types, count = self.known.types, len(self.measurements)
        assert types is not None
        codes, probabilities = np.full(count, -1), np.full(count, np.nan)
        for part in self._parts:
            basis = self._basis(part, types.features, 1)
            section = SectionNames.of(types, basis, self.same_units, self.known.settings)
            for samples, values in self._slabs(part, types.features, "Naming"):
                found = section.of_samples(values)
                codes[samples], probabilities[samples] = found.argmax(axis=1), found.max(axis=1)
        return codes, probabilities

    def for_later(self, has_batch: bool) -> KnownSamples:
        """Returns what later samples are compared with. With no batch they take these units."""
        known = self.known
        if has_batch or not self._parts:
            return replace(known, earlier=())
        roles = [known.features, *([known.types.features] if known.types else [])]
        found = [self._basis(self._parts[0], x, role) for role, x in enumerate(roles)]
        if known.features.is_counts:
            found = [x.astype(np.float32).toarray() for x in found]
        return replace(known, earlier=tuple(found))
