"""States what `evaluate` needs from a job, and reads its budgets."""

import numbers
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Protocol

import numpy as np

from crossfill._core import checks
from crossfill._core.checks import Array
from crossfill._core.errors import InputError
from crossfill._core.links import Link
from crossfill._core.measured import Block, Entries, as_entries, averaged
from crossfill._data.labels import Labels


def listed(value: Any, name: str) -> list[Any]:
    items = list(value) if np.iterable(value) and not isinstance(value, str) else [value]
    if not items:
        raise InputError(f"{name} is empty.")
    return items


def budget_sides(budget: Any) -> list[Any]:
    sides = listed(budget, "a budget")
    if len(sides) > 2:
        raise InputError(f"a budget is a number or (rows, columns), not {budget!r}.")
    return sides


def line_count(side: Any, length: int) -> int:
    """Returns how many lines one side of a budget means: a count, a share, or None for all."""
    if side is None:
        return length
    if isinstance(side, numbers.Integral):
        return checks.integer(side, "a budget's count", 1, length)
    share = checks.real(side, "a budget's share", 0, 1, closed=True)
    return max(1, round(checks.real(share, "a budget's share", 0) * length))


def table_of(entries: Entries, shape: tuple[int, ...]) -> Array:
    table = np.full(shape, np.nan)
    table[entries.rows, entries.cols] = entries.values
    return table


@dataclass
class Draw:
    """Holds the measurements of one trial, on the link's scale."""

    block: Block
    share: float  # Of what could have been measured.

    @cached_property
    def entries(self) -> Entries:
        return averaged(as_entries(self.block))

    def table(self, shape: tuple[int, ...]) -> Array:
        return table_of(self.entries, shape)


class Rehearsal(Protocol):
    methods: ClassVar[tuple[str, ...]]
    default_methods: ClassVar[tuple[str, ...]]
    plans: ClassVar[tuple[str, ...]]

    link: Link
    labels: Labels
    truth: Array  # Of a result's shape and on the link's scale, with NaN where it is not known.

    @property
    def new(self) -> int | None:
        """Returns the axis of the samples if they are new, or None in the paired job."""

    def counts(self, budget: Any) -> tuple[int, int]:
        """Returns how many rows and columns a budget measures."""

    def draw(
        self, how: str, counts: tuple[int, int], seed: list[int], noise: float, replicates: bool
    ) -> Draw: ...

    def predict(self, method: str, draw: Draw) -> Array:
        """Returns the estimate by one of `methods`, in the truth's shape and on its scale."""
