"""Holds what is asked of one axis of a plan."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from crossfill._core import checks
from crossfill._core.checks import Array
from crossfill._core.errors import InputError, some
from crossfill._data.labels import AXES, Labels

MOST_REPLICATED = 1_000_000


@dataclass
class AxisBudget:
    count: int | None  # None for every line that is allowed.
    included: Array
    allowed: Array  # A mask.
    replicates: bool

    @classmethod
    def of(
        cls,
        axis: int,
        length: int,
        labels: Labels,
        count: Any,
        replicates: bool,
        include: tuple[Any, Any],
        exclude: tuple[Any, Any],
    ) -> "AxisBudget":
        """Returns one axis's checked budget. `include` and `exclude` are (positions, labels)."""
        word, suffix = AXES[axis], ("rows", "cols")[axis]
        included, excluded = (
            np.zeros(0, np.int64) if found is None else found
            for found in (
                labels.select(axis, length, *include, f"include_{suffix}"),
                labels.select(axis, length, *exclude, f"exclude_{suffix}"),
            )
        )
        allowed = np.ones(length, bool)
        allowed[excluded] = False
        if not allowed[included].all():
            both = included[~allowed[included]]
            shown = both if labels[axis] is None else labels[axis][both]
            raise InputError(f"{word}s {some(shown)} are both included and excluded.")
        if not allowed.any():
            raise InputError(f"every {word} is excluded.")
        if not replicates:
            included = np.array(list(dict.fromkeys(included.tolist())), np.int64)
        if count is not None:
            most = MOST_REPLICATED if replicates else int(allowed.sum())
            why = "" if replicates else f", the {word}s available without replicates"
            count = checks.integer(count, f"n_{suffix}", 1, most, why)
            if count < len(included):
                raise InputError(
                    f"n_{suffix} is {count}, but must cover the {len(included)} included {word}s."
                )
        return cls(count, included, allowed, replicates)

    def without(self, idle: Array) -> "AxisBudget":
        """Returns the budget with the `idle` lines excluded.

        Lines that are included, or are needed for the count, stay allowed.
        """
        allowed = self.allowed & ~idle
        allowed[self.included] = True
        needed = 1 if self.replicates else self.count or 0
        allowed[np.flatnonzero(self.allowed & ~allowed)[: max(0, needed - allowed.sum())]] = True
        return replace(self, allowed=allowed)

    def room(self, pool: Array) -> Array:
        """Returns how many times each line of the pool may be picked, included ones counted."""
        return self.allowed[pool] * (MOST_REPLICATED if self.replicates else 1)


@dataclass(frozen=True)
class Picks:
    """Holds the candidates that `native.pick_greedily` took, in order, and the gain of each."""

    slots: Array
    gains: Array


def top(values: Array, count: int) -> Array:
    """Returns the positions of the `count` largest values, ascending; ties go to the earlier."""
    if count >= len(values):
        return np.arange(len(values))
    bar = np.partition(values, -count)[-count]
    above = np.flatnonzero(values > bar)
    return np.union1d(above, np.flatnonzero(values == bar)[: count - len(above)])
