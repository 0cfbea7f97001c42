"""Reads each new sample's section, and its coordinates in that section."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from crossfill._core import checks
from crossfill._core.checks import Array
from crossfill._core.errors import InputError, size_text, some, warn
from crossfill._data.containers import is_instance
from crossfill._data.fields_of_view import on_the_slide
from crossfill._data.labels import Labels


@dataclass(frozen=True, eq=False)
class Sections:
    """Holds each sample's section, and the sections' names."""

    codes: Array  # Each sample's section, numbered from 0.
    names: tuple[str, ...]

    @classmethod
    def one(cls, samples: int) -> "Sections":
        return cls(np.zeros(samples, np.int64), ("",))

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def members(self) -> list[Array]:
        """Returns the positions of each section's samples, in ascending order."""
        order = np.argsort(self.codes, kind="stable")
        return np.split(order, np.cumsum(np.bincount(self.codes))[:-1])

    @property
    def largest(self) -> int:
        return int(np.bincount(self.codes).argmax())

    def called(self, section: int) -> str:
        """Returns the words by which a message names this section."""
        return "the target" if len(self) == 1 else f"section {self.names[section]!r}"


def _in_order(given: Any, index: Any, name: str) -> Any:
    """Returns a labelled Series or DataFrame in the samples' order, and anything else as it is."""
    is_labelled = any(is_instance(given, "pandas", kind) for kind in ("Series", "DataFrame"))
    if not is_labelled or index is None or given.index.equals(index):
        return given
    if given.index.is_unique and index.isin(given.index).all():
        return given.loc[index]
    if is_instance(given.index, "pandas", "RangeIndex"):
        return given
    raise InputError(
        f"{name} is labelled {some(given.index)}, but the samples are {some(index)}. Give one item "
        "for each of them, or a plain array in their order."
    )


def per_sample(given: Any, name: str, labels: Labels, axis: int, count: int) -> Any:
    """Returns a Series with an item for each sample, from an annotation's name or an array."""
    import pandas as pd

    index = labels[axis]
    if isinstance(given, str):
        notes = labels.annotations[axis] if labels.annotations else pd.DataFrame()
        if given in notes:
            return notes[given]
        if index is not None and given in index.names:
            return pd.Series(index.get_level_values(given))
        found = f"They have {some(notes.columns, 10)}." if len(notes.columns) else "They have none."
        raise InputError(
            f"{name}={given!r} names no column of the samples' annotations. {found} "
            "An array with one item for each sample does as well."
        )
    given = _in_order(given, index, name)
    if np.shape(given) != (count,):
        raise InputError(
            f"{name} must be a column's name, or have one item for each of the {count:,} samples, "
            f"but it is {size_text(np.shape(given))}."
        )
    return pd.Series(given)


def sections_of(batch: Any, labels: Labels, axis: int, count: int) -> Sections:
    if batch is None:
        return Sections.one(count)
    codes, names = per_sample(batch, "batch", labels, axis, count).factorize()
    if len(missing := np.flatnonzero(codes < 0)):
        raise InputError(
            f"batch has no section for {len(missing):,} samples: {labels.name(axis, missing, 5)}. "
            "Name one for them, or leave them out."
        )
    return Sections(codes.astype(np.int64), tuple(map(str, names)))


def _checked_places(given: Any, labels: Labels, axis: int, count: int) -> Array:
    places = checks.numeric(
        np.asarray(_in_order(given, labels[axis], "coordinates")), "coordinates", 2
    )
    if len(places) != count or not 1 <= places.shape[1] <= 3:
        raise InputError(
            f"coordinates must have up to 3 numbers for each of the {count:,} samples, but are "
            f"{size_text(places.shape)}."
        )
    places = np.array(places, float)
    has_any = np.isfinite(places).any(axis=0)  # A flat section may have an empty third column.
    return places[:, has_any] if has_any.any() else places


def places_of(coordinates: Any, labels: Labels, axis: int, sections: Sections) -> Array | None:
    """Returns samples × coordinates, with NaN for a sample that lacks them, or None if unused."""
    places = _given_places(coordinates, labels, axis, len(sections.codes))
    if places is None or not labels.annotations:
        return places
    is_chosen = not (isinstance(coordinates, str) and coordinates == "auto")
    notes = labels.annotations[axis]
    return on_the_slide(places, labels.embeddings[axis], notes, sections.members, is_chosen)


def _given_places(coordinates: Any, labels: Labels, axis: int, count: int) -> Array | None:
    own = labels.embeddings[axis]
    if not isinstance(coordinates, str):
        return None if coordinates is None else _checked_places(coordinates, labels, axis, count)
    if coordinates != "auto":
        if coordinates not in own:
            raise InputError(
                f"coordinates={coordinates!r} is not in the target's obsm, which has "
                f'{some(own, 10) or "nothing"}. It may also be an array, "auto" or None.'
            )
        return _checked_places(own[coordinates], labels, axis, count)
    try:
        return _checked_places(own["spatial"], labels, axis, count) if "spatial" in own else None
    except InputError as error:  # They were not asked for, so the fit goes on without them.
        warn(f'obsm["spatial"] was not used: {error}')
        return None
