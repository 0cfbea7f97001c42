"""The one way in for a target. `fit`, `apply` and `evaluate` all take it, in both jobs.

A guard that needs only the measurements goes in `take_target`, and then protects all of them.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from crossfill._core.checks import Array, Range
from crossfill._core.errors import warn
from crossfill._core.links import IDENTITY, Link
from crossfill._core.measured import Block, Entries
from crossfill._data.labels import Labels
from crossfill._data.panel import Measurements, read_panel
from crossfill._data.screening import warn_of_spike
from crossfill._data.target import read_target


@dataclass(frozen=True)
class Frame:
    """What a target is read against. A source gives one, and so does a fitted panel model."""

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


def take_target(target: Any, frame: Frame) -> Block | Entries | Measurements:
    """Read, aligned and screened. It is `Measurements` if the samples are new."""
    found: Block | Entries | Measurements
    slabs: Iterable[Array]
    if frame.new is None:
        found = read_target(target, frame.shape, frame.labels)
        glance, slabs = found.values, [found.values]
        low, high = (float(end.reduce(glance, axis=None)) for end in (np.fmin, np.fmax))
    else:
        found = read_panel(target, frame.new, frame.shape[1 - frame.new], frame.labels)
        glance, slabs, low, high = found.glance, found.slabs(), found.low, found.high
    frame.link.check(low, "the target")
    low, high = frame.link.forward_range((low, high))
    if frame.bounds and (low < frame.bounds[0] or high > frame.bounds[1]):
        _warn_of_breaches(slabs, frame.bounds, frame.link)
    warn_of_spike(glance, "the target")
    return found
