"""Finds how an instrument's table is spelled, since a spreadsheet may have saved it again."""

import csv
import re
from dataclasses import dataclass
from itertools import islice, pairwise
from pathlib import Path

from crossfill._io.disk.reading import opened
from crossfill._io.tables.decoding import marked_encoding

_HEAD = 1 << 21  # Bytes. A header of every gene takes a tenth of this.
_SAMPLE = 1 << 16  # Characters below the header that show the decimal mark.


@dataclass(frozen=True)
class Dialect:
    encoding: str
    separator: str
    decimal: str
    skip: int  # Lines above the header.
    lines: list[list[str]]  # The fields of the first two lines below those.


def decoded(text: bytes) -> str:
    """Returns bytes as UTF-8, or as Windows-1252 if they are not."""
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("cp1252", "replace")


def _is_above_header(line: str, below: str) -> bool:
    """Says whether a line is blank, a title, a comment, or Excel's "sep=;"."""
    if line.startswith("# "):  # NumPy marks a header so, and then numbers follow.
        return not re.fullmatch(r"[^#,;\t|]*[,;\t|][\d\s,;|.eE+-]*\d\s*", below)
    return bool(re.fullmatch(r'[\s,;]*|"?sep=.*|[^,;\t|]+[\s,;]*', line))


def dialect_of(path: Path) -> Dialect:
    with opened(path) as file:
        start = file.read(_HEAD)
    encoding = (marked_encoding(start, None) or "utf-8").removesuffix("-sig")
    if encoding != "utf-8":
        start = start.decode(encoding, "replace").encode()
    lines = [decoded(x).lstrip("\ufeff") for x in start.splitlines()] or [""]
    pairs = enumerate(pairwise([*lines, ""]))
    skip = next((k for k, (line, below) in pairs if not _is_above_header(line, below)), 0)
    separator = max(",;\t|", key=lines[skip].count)
    body = "\n".join(lines[skip + 1 :])[:_SAMPLE]
    commas, points = (len(re.findall(rf"\d{mark}\d", body)) for mark in (",", r"\."))
    decimal = "," if separator != "," and commas > points else "."
    try:
        rows = filter(None, csv.reader(lines[skip:], delimiter=separator))
        fields = [[x.strip() for x in row] for row in islice(rows, 2)]
    except csv.Error:  # It is no instrument's table.
        fields = []
    return Dialect(encoding, separator, decimal, skip, fields)
