"""Reads the text of a table's field as a number, a gap or a label."""

import re
from collections.abc import Iterable, Sequence
from datetime import date, datetime, time
from itertools import islice
from typing import Any, TypeAlias

from crossfill._core.errors import InputError, some, warn

Row: TypeAlias = tuple[int, list[str]]  # A line number, and the line's fields.

MISSING = frozenset(
    ["", "na", "nan", "-nan", "n/a", "n.a.", "#n/a", "#na", "<na>", "#nv", "null", "none"]
)
_MINUS = str.maketrans(dict.fromkeys("−–‐‑－", "-"))
_PLAIN = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity)", re.I | re.A)
_SPACED = re.compile(r"[+-]?\d{1,3}([ \u00a0\u202f\u2009'’]\d{3})+([.,]\d*)?")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1.234 and 1,234 read both ways.
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|mrz|mär|okt|dez)[a-z]?"
_DATE = re.compile(
    rf"\d\d?[-./ ] ?{_MONTH}([-./ ]\d{{2,4}})?|{_MONTH}[-/ ]\d\d"
    r"|\d{4}-\d\d-\d\d([ t][\d:]+)?|\d\d?[./]\d\d?[./]\d{2,4}",
    re.I,
)
LARGEST_EXACT = 2**53  # A float holds every integer up to this.
_ENOUGH_VOTES = 1000
_VOTERS = 200  # Fields of a row that vote on the decimal mark.
_FORMULA = re.compile(r"'*\s*[=+\-@]")


class StoredNumber(str):
    """Marks a number that a workbook or a Parquet file stored as one.

    No option for text applies.
    """


def as_text(value: Any, timed: bool) -> str:
    """Returns a stored value as a field. Midnight is spelt out only if other dates are `timed`."""
    if isinstance(value, float | int) and not isinstance(value, bool):
        is_whole = isinstance(value, int) or (value.is_integer() and abs(value) <= LARGEST_EXACT)
        return StoredNumber(int(value) if is_whole else value) if value == value else ""
    if isinstance(value, date):
        value = value if isinstance(value, datetime) else datetime.combine(value, time())
        return str(value) if timed else str(value).removesuffix(" 00:00:00")
    return "" if value is None else str(value)


def is_missing(field: str) -> bool:
    return field.strip().lower() in MISSING


def number(field: str, decimal: str, certain: bool = False) -> float | None:
    """Returns the number that a field spells, or None.

    1,234 counts as thousands only if the decimal mark is `certain`.
    """
    text = field.strip().translate(_MINUS)
    other = "." if decimal == "," else ","
    if _SPACED.fullmatch(text):
        text = re.sub(r"[^\d.,+-]", "", text)
    if other in text:
        if not _GROUPED[decimal].fullmatch(text) or (_EITHER.fullmatch(text) and not certain):
            return None
        text = text.replace(other, "")
    text = text.replace(decimal, ".")
    return float(text) if _PLAIN.fullmatch(text) else None


def is_number(field: str) -> bool:
    """Says whether a field is a number with either decimal mark."""
    return (
        bool(_PLAIN.fullmatch(field))
        or number(field, ".") is not None
        or number(field, ",") is not None
    )


def is_missing_or_number(field: str) -> bool:
    return is_missing(field) or is_number(field)


def looks_measured(field: str) -> bool:
    """Says whether a field is like 12%, <0.1 or $5: no plain number, but no annotation either."""
    quantity = r"[<>≤≥~$€£(]?\s*[-+−]?\d[\d.,]*\s*(%|\)|-|€| [a-zµ/]{1,6})?"
    return bool(re.fullmatch(quantity, field.strip(), re.I)) and not _DATE.fullmatch(field.strip())


def decimal_mark(rows: Iterable[Row], separator: str) -> str:
    """Returns the decimal mark, judged from the first numbers that can be read only one way."""
    rows = iter(rows)
    doubtful: dict[str, tuple[int, int, str]] = {}
    while batch := list(islice(rows, 50)):
        votes = {".": 0, ",": 0}
        for line, fields in batch:
            joined = "".join(fields[1:])
            for column, field in enumerate(
                fields[1:_VOTERS] if "." in joined or "," in joined else (), 2
            ):
                if isinstance(field, StoredNumber):
                    continue
                if _EITHER.fullmatch(text := field.strip().translate(_MINUS)):
                    doubtful.setdefault(text[-4], (line, column, field))
                elif _PLAIN.fullmatch(text):
                    votes["."] += "." in text
                elif "." in field or "," in field:
                    for mark in votes:
                        votes[mark] += number(field, mark) is not None
            if max(votes.values()) > _ENOUGH_VOTES:
                break
        if any(votes.values()):
            return "," if votes[","] > votes["."] else "."
    # Semicolons are what a spreadsheet writes where the comma is the decimal mark.
    usual, other = (",", ".") if separator == ";" else (".", ",")
    if other in doubtful:
        line, column, field = doubtful[other]
        raise InputError(
            f"line {line}, column {column}: the {other!r} in {field.strip()!r} may mark decimals "
            'or thousands. Give the decimal mark with decimal="." or ",".'
        )
    return usual


def guarded(label: str) -> str:
    """Returns a label that a spreadsheet will not run as a formula. `unguarded` undoes it."""
    return f"'{label}" if _FORMULA.match(label) else label


def unguarded(field: str) -> str:
    text = field.strip()
    if text[:1].isalnum():
        return text
    if quoted := re.fullmatch(r'="([^"]*)"', text):  # How spreadsheets are told to keep 007.
        return quoted[1]
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def point_out_dates(labels: Sequence[str], axis: str, name: str) -> None:
    """Warns of labels that look like dates, unless all do, which is then what was meant."""
    dates = [label for label in labels if _DATE.fullmatch(label)]
    if dates and len(dates) < len(labels):
        warn(
            f"{name}: {len(dates)} {axis} labels look like dates: {some(dates, 5)}. A spreadsheet "
            "may have made them from names such as SEPT2 or MARCH1."
        )
