"""Holds the options of `read` that say how to read a table."""

import numbers
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from crossfill._core import checks
from crossfill._core.checks import Array
from crossfill._core.errors import InputError, some
from crossfill._data.fields import number


def _listed(value: Any, name: str) -> list[Any]:
    if isinstance(value, str | numbers.Real):
        return [value]
    if not np.iterable(value):
        raise InputError(f"{name} must be text or a list, not {some([value])}.")
    return list(value)


@dataclass
class Options:
    decimal: str | None = None
    labels: str | None = None
    layout: str | None = None
    missing: Any = ()
    drop: Any = ()
    label_column: str | int | None = None
    prefix: str | None = None
    pattern: str | None = None
    skip: Any = 0  # A number of lines at the top, or a list of lines, which count from 1.
    long_columns: Any = None

    def __post_init__(self) -> None:
        choices = {"layout": ["wide", "long"], "labels": ["both", "rows", "cols", "none"]}
        for name, allowed in (choices | {"decimal": [".", ","]}).items():
            if getattr(self, name) is not None:
                checks.choice(getattr(self, name), name, allowed)
        self.missing = list(map(str, _listed(self.missing, "missing")))
        for code in self.missing:
            if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", code):
                raise InputError(f"the gap code {code!r} can be read in two ways. Give a number.")
        self.drop = list(map(str, _listed(self.drop, "drop")))
        if not isinstance(self.label_column, str | None):
            self.label_column = checks.integer(self.label_column, "label_column", 0)
        is_count = not np.iterable(self.skip)
        self.top = checks.integer(self.skip, "skip", 0) if is_count else 0
        self.skipped = {
            checks.integer(x, "a line to skip", 1) for x in (() if is_count else self.skip)
        }
        if self.long_columns is not None:
            self.long_columns = _listed(self.long_columns, "long_columns")
            if len(set(self.long_columns)) != 3 or len(self.long_columns) != 3:
                raise InputError("long_columns must name three columns: row, column and value.")
        self.samples = self._samples()

    def _samples(self) -> re.Pattern[str] | None:
        if self.prefix is not None and self.pattern is not None:
            raise InputError("give prefix or pattern, not both.")
        try:
            if self.prefix is not None:
                return re.compile(rf"^{re.escape(self.prefix)}\s*(.*)")
            return None if self.pattern is None else re.compile(self.pattern)
        except (re.error, TypeError) as error:
            raise InputError(f"the prefix or the pattern cannot be used: {error}.") from None

    @property
    def codes(self) -> list[float]:
        """Returns the gap codes that are numbers, which match however a file spells them."""
        found = (number(text, mark) for text in self.missing for mark in ".,")
        return sorted({value for value in found if value is not None})


def coded(values: Array, codes: list[float]) -> Array:
    """Returns a mask of the values that are gap codes, also if they were once stored as float32."""
    with np.errstate(over="ignore"):
        return np.isin(values, [*codes, *np.array(codes, np.float32).tolist()])
