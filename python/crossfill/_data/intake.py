"""Reads, aligns and screens a target, for `fit`, `apply` and `evaluate` in both jobs.

A guard that needs only the measurements goes here, and then protects all of them.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from crossfill._core.checks import Array, Range
from crossfill._core.errors import warn
from crossfill._core.links import IDENTITY, Link
from crossfill._core.measured import Block, Entries
from crossfill._core.sampling import evenly
from crossfill._data.labels import Labels
from crossfill._data.panel import GLANCE_SAMPLES, Measurements, read_panel
from crossfill._data.screening import warn_of_spike
from crossfill._data.sections import places_of, sections_of
from crossfill._data.target import read_target
from crossfill._data.zeros import detections, joined_part, zero_filled

_FEWEST_JUDGED = 300  # Samples of each section that show which genes it has.


@dataclass(frozen=True)
class TargetSpec:
    """Holds what a target is read against. A source gives one, and so does a fitted panel model."""

    shape: tuple[int, int]
    labels: Labels
    new: int | None = None  # The axis of the samples, if the target's are new ones.
    link: Link = IDENTITY
    bounds: Range | None = None  # On the link's scale. None leaves them to the fit.


def _warn_of_breaches(slabs: Iterable[Array], bounds: Range, link: Link) -> None:
    low, high = link.inverse_range(bounds)
    if outside := sum(
        np.count_nonzero((x < bounds[0]) | (x > bounds[1])) for x in map(link.forward, slabs)
    ):
        warn(
            f"{outside:,} measured values lie outside the bounds [{low:g}, {high:g}]. "
            "Predictions stay inside, but `complete` keeps what was measured."
        )


def _screen(values: Array, ends: Range, slabs: Iterable[Array], spec: TargetSpec) -> None:
    """Refuses values that the link cannot take, and warns of broken bounds and of a spike.

    `values` is a sample of the measurements, and `ends` is the least and the greatest of all.
    `slabs` yields them all, and is read only if a bound is broken.
    """
    spec.link.check(ends[0], "the target")
    low, high = spec.link.forward_range(ends)
    if spec.bounds and (low < spec.bounds[0] or high > spec.bounds[1]):
        _warn_of_breaches(slabs, spec.bounds, spec.link)
    warn_of_spike(values, "the target")


def take_entries(target: Any, spec: TargetSpec) -> Block | Entries:
    """Returns a target of the source's own samples, after reading, aligning and screening it."""
    found = read_target(target, spec.shape, spec.labels)
    low, high = (float(end.reduce(found.values, axis=None)) for end in (np.fmin, np.fmax))
    _screen(found.values, (low, high), [found.values], spec)
    return found


def _warn_of_blanks(found: Measurements, axis: int) -> None:
    """Warns of samples that are all zero, which say nothing if no value can be lower."""
    empty = found.storage.totals.empty(found.axis)
    if found.low == 0 and len(blank := np.flatnonzero(found.blank & ~empty)):
        warn(
            f"{len(blank):,} samples are empty, with a zero for every gene of the panel: "
            f"{found.labels.name(axis, blank, 5)}. Nothing shows what they are, so do not trust "
            "their predictions. Leave them out of the target."
        )


def _without_joins(found: Measurements, spec: TargetSpec, axis: int) -> Measurements:
    """Returns the measurements with gaps for the genes that a section did not measure.

    Joining sections leaves such genes as zeros. If no sections are named, it only warns.
    """
    sections = found.sections
    share = max(GLANCE_SAMPLES // len(sections), _FEWEST_JUDGED)
    samples = np.sort(np.concatenate([evenly(x, share) for x in sections.members]))
    samples = samples[~found.blank[samples]]
    if not len(samples):
        return found
    values = found.compressed(samples)
    if len(sections) == 1:
        if part := joined_part(values, samples, found.labels, axis):
            names = spec.labels.name(1 - axis, found.panel[part[1]], 5)
            warn(
                f"{len(part[1]):,} genes are zero throughout the target's samples {part[0]}, but "
                f"common in the others: {names}. Joining sections whose panels differ leaves such "
                "zeros. Name each sample's section with batch=, and they are taken for gaps."
            )
        return found
    lacking = zero_filled(*detections(values, sections.codes[samples], len(sections)))
    for section in np.flatnonzero(lacking.any(axis=1)).tolist():
        lacking[section] &= found.never_seen(sections.members[section])
        if len(genes := found.panel[lacking[section]]):
            warn(
                f"{len(genes):,} genes are zero throughout {sections.called(section)}, but common "
                "in the others, so they were taken to be unmeasured there, and are predicted: "
                f"{spec.labels.name(1 - axis, genes, 5)}"
            )
    return found.lacking(lacking) if lacking.any() else found


def take_panel(
    target: Any, spec: TargetSpec, batch: Any = None, coordinates: Any = None
) -> Measurements:
    """Returns a target of new samples, after reading, aligning and screening it."""
    assert spec.new is not None
    axis = spec.new
    found = read_panel(target, axis, spec.shape[1 - axis], spec.labels)
    sections = sections_of(batch, found.labels, axis, len(found))
    places = places_of(coordinates, found.labels, axis, sections)
    found = replace(found, sections=sections, places=places)
    _screen(found.peek, (found.low, found.high), found.slabs(np.arange(len(found))), spec)
    _warn_of_blanks(found, axis)
    return _without_joins(found, spec, axis) if found.low == 0 else found
