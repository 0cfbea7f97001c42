"""Turns the labels that a user gives to `compare` into the contrasts to work out."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from crossfill._core.checks import Array
from crossfill._core.errors import InputError, some, warn
from crossfill._data.containers import is_instance
from crossfill._data.labels import AXES, Labels
from crossfill._data.sections import per_sample

FEWEST_MEMBERS = 3  # With fewer, a group shows next to nothing of how its samples scatter.


@dataclass(frozen=True)
class Groups:
    """Holds each sample's group, and says which groups are set against which."""

    codes: Array  # Each sample's group, numbered from 0, or −1 if it takes no part.
    names: list[Any]
    compared: list[int]
    against: int | None  # None sets each group against all the others.

    def sides(self, group: int) -> Array:
        """Returns two masks of the groups: this one, and those that it is set against."""
        each = np.arange(len(self.names))
        others = each != group if self.against is None else each == self.against
        return np.array([each == group, others])

    def without(self, lacking: Array, fault: str, advice: str) -> "Groups":
        """Returns the contrasts that remain if the marked groups cannot be compared.

        `fault` follows "the groups ... have". They still count among the rest of another group.
        """
        names = some([name for name, lacks in zip(self.names, lacking, strict=True) if lacks], 10)
        fact = f"the groups {names} have" if lacking.sum() > 1 else f"the group {names} has"
        fact += f" {fault}"
        kept = [k for k in self.compared if not lacking[self.sides(k)[0]].all()]
        kept = [k for k in kept if not lacking[self.sides(k)[1]].all()]
        if not kept:
            raise InputError(f"nothing can be compared, since {fact}. {advice}")
        if len(kept) < len(self.compared):
            warn(f"some groups were not compared, since {fact}. {advice}")
        return Groups(self.codes, self.names, kept, self.against)


def _fits(by: Any, labels: Labels, axis: int, count: int) -> bool:
    """Says whether `by` could label this axis."""
    index = labels[axis]
    if isinstance(by, str):
        columns = labels.annotations[axis].columns if labels.annotations else ()
        return by in columns or (index is not None and by in index.names)
    is_labelled = is_instance(by, "pandas", "Series") and index is not None
    if is_labelled and not is_instance(by.index, "pandas", "RangeIndex"):
        return bool(index.isin(by.index).all())
    return np.shape(by) == (count,)


def axis_of(by: Any, labels: Labels, shape: tuple[int, int]) -> int:
    """Returns the one axis that `by` can label, in a job where either might hold the samples."""
    found = [axis for axis in (0, 1) if _fits(by, labels, axis, shape[axis])]
    if len(found) == 2:
        raise InputError('by could label the rows or the columns. Pass axis="rows" or "cols".')
    if not found:
        raise InputError(
            f"by must have a label for each of the {shape[0]:,} rows or of the {shape[1]:,} "
            "columns, as an array, a Series or the name of a column of their annotations."
        )
    return found[0]


def groups_of(by: Any, against: Any, labels: Labels, axis: int, count: int) -> Groups:
    """Returns the groups along this axis, in the order of their categories or else sorted."""
    given = per_sample(by, "by", labels, axis, count)
    codes, found = given.where(given.astype(object) != "").factorize(sort=True)
    names = found.tolist()
    if len(names) < 2:
        raise InputError(f"by must name two groups or more, but it has {some(names) or 'none'}.")
    if given.dtype.kind == "f" and 2 * len(names) > count:
        raise InputError("by holds measurements, and not groups. Cut it into a few classes first.")
    if len(unlabelled := np.flatnonzero(codes < 0)):
        warn(
            f"{len(unlabelled):,} {AXES[axis]}s have no group, and take no part: "
            f"{labels.name(axis, unlabelled, 5)}"
        )
    texts, other = list(map(str, names)), None
    if against is not None:
        if against not in names and str(against) not in texts:
            raise InputError(f"against={against!r} is not a group. They are {some(names, 10)}.")
        other = names.index(against) if against in names else texts.index(str(against))
    groups = Groups(codes, names, [k for k in range(len(names)) if k != other], other)
    return groups.without(
        np.bincount(codes[codes >= 0]) < FEWEST_MEMBERS,
        f"fewer than {FEWEST_MEMBERS} {AXES[axis]}s",
        "Merge them with others.",
    )
