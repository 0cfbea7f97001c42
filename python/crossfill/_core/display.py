"""Formats answers and tables, as text for a terminal and as HTML for a notebook or a report."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

WIDTH = 80  # Of a terminal.
_MARGIN = 19  # For the heads of the lines.

Pairs = list[tuple[str, str]]


@dataclass(frozen=True)
class Chart:
    """Holds curves against a budget, for `plot` to draw."""

    title: str
    x_label: str
    y_label: str
    x: Any
    curves: dict[str, tuple[Any, str]]  # The heights, and matplotlib's code for the line.
    is_logarithmic: bool = False


def line_words(new: int | None) -> tuple[str, str]:
    """Returns what to call the rows and the columns.

    `new` is the axis of the new samples, if any.
    """
    if new is None:
        return "rows", "columns"
    return ("genes", "samples") if new else ("samples", "genes")


def number(value: float) -> str:
    return "n/a" if math.isnan(value) else f"{value:.3g}"


def named(names: Sequence[str], room: int = WIDTH - _MARGIN) -> str:
    """Returns as many of the names as fit on a line, joined by commas."""
    text = ", ".join(names)
    while len(text) > room and len(names) > 1:
        names = names[:-1]
        text = ", ".join([*names, "..."])
    return text


def as_lines(pairs: Pairs) -> list[str]:
    wrapper = textwrap.TextWrapper(WIDTH, subsequent_indent=" " * _MARGIN, break_on_hyphens=False)
    return [line for head, text in pairs for line in wrapper.wrap(f"{head:<{_MARGIN}}{text}")]


def html_table(rows: Iterable[Sequence[object]], header: Sequence[str] = ()) -> str:
    """Returns an HTML table in which the first field of each row is its heading."""
    left = ' style="text-align: left"'
    top = "".join(f"<th{left}>{escape(name)}</th>" for name in header)
    body = "".join(
        f"<tr><th{left}>{escape(str(head))}</th>"
        + "".join(f"<td{left}>{escape(str(field))}</td>" for field in fields)
        + "</tr>"
        for head, *fields in rows
    )
    return (
        f"<table>{f'<thead><tr>{top}</tr></thead>' if header else ''}<tbody>{body}</tbody></table>"
    )


def literal(label: Any) -> str:
    """Returns a label as text that matplotlib will not read as mathematics."""
    return str(label).replace("$", r"\$")
