"""Defines a grid, which gives rows of fields from wherever a table is kept."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass

from crossfill._core.checks import Array
from crossfill._core.errors import InputError
from crossfill._data.fields import LARGEST_EXACT, Row, StoredNumber, unguarded


@dataclass(frozen=True)
class ParseRequest:
    """Says what to parse of a table's body. Columns are counted as the file has them."""

    first_line: int
    width: int
    numeric: list[int]
    text: list[int]
    blank: list[int]  # These must be empty.
    decimal: str
    gaps: Collection[str]
    end_mark: str  # If not empty, the body ends at a line that starts with this.


@dataclass
class ParsedColumns:
    """Holds a fast parser's answer to a `ParseRequest`."""

    values: Array  # Of the numeric columns.
    text: list[list[str]]  # Of each text column.


@dataclass
class Grid:
    """Gives a table's rows as fields of text, and perhaps a fast parser for its body."""

    name: str
    rows: Callable[[], Iterator[Row]]  # Those that are not blank, afresh at each call.
    separator: str = ""  # Empty where fields come ready split, and a row may end early.
    # A library's parse of the whole body. It gives None if anything in it is irregular.
    quickly: Callable[[ParseRequest], ParsedColumns | None] | None = None

    def label(self, field: str) -> str:
        if (
            isinstance(field, StoredNumber)
            and not field.isdecimal()
            and float(field) > LARGEST_EXACT
        ):
            raise InputError(
                f"the label {field} is stored as a floating-point number, which has lost its last "
                "digits. Export the table again, with its labels as text."
            )
        return unguarded(field) if self.separator else field.strip()
