"""States what `evaluate` needs from a job, and reads its budgets."""

import numbers
from collections.abc import Callable, Iterable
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

LEVEL = 0.9  # Of the intervals that are scored.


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


@dataclass(frozen=True)
class Selection:
    """Holds what a design measures: some rows × columns, or those of their crossings in a mask."""

    rows: Array  # A repeat is a replicate.
    cols: Array
    mask: Array | None = None
    share: float | None = None  # That was asked for, if the real one varies about it by chance.

    @classmethod
    def of_mask(cls, mask: Array, share: float | None = None) -> "Selection":
        return cls(np.arange(len(mask)), np.arange(mask.shape[1]), mask, share)

    def is_like(self, other: "Selection") -> bool:
        return all(map(np.array_equal, vars(self).values(), vars(other).values()))

    @property
    def line_counts(self) -> tuple[int, int]:
        if self.mask is None:
            return len(self.rows), len(self.cols)
        return int(self.mask.any(axis=1).sum()), int(self.mask.any(axis=0).sum())

    @property
    def entries(self) -> int:
        return len(self.rows) * len(self.cols) if self.mask is None else int(self.mask.sum())


@dataclass(frozen=True)
class Outcome:
    """Holds a method's estimate on the link's scale, and a way to get its intervals' two ends."""

    estimate: Array
    intervals: Callable[[], Iterable[Array]] | None = None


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

    def generator(self, seed: list[int], counts: tuple[int, int]) -> np.random.Generator:
        """Returns the source of one trial's random choices."""

    def choose(
        self, how: str, counts: tuple[int, int], replicates: bool, rng: np.random.Generator
    ) -> Selection:
        """Returns what one of `plans` measures."""

    def draw(self, selection: Selection, noise: float, rng: np.random.Generator) -> Draw: ...

    def predict(self, method: str, draw: Draw) -> Outcome:
        """Returns what one of `methods` gives, in the truth's shape and on its scale."""
