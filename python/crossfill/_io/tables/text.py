"""Reads delimited text as a grid.

The csv module splits the lines that show the layout, or an error.
"""

import csv
import re
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import islice

from crossfill._core.errors import InputError
from crossfill._data.fields import Row, is_missing, is_number
from crossfill._io.tables import arrow_text
from crossfill._io.tables.decoding import TextFile
from crossfill._io.tables.grid import Grid

_HEAD_LINES = 300
# The csv module's limit on a field can be raised only for the whole process. No label or number is
# this long, so longer fields are cut instead.
_LONGEST_FIELD = 100_000
_MOST_LINES_IN_FIELD = 20


def _mended(line: str, separator: str) -> str:
    if line.startswith("#") and line.count('"') % 2:
        line = line.replace('"', "")  # A comment cannot open a quotation.
    if len(line) > _LONGEST_FIELD:
        fields = line.split(separator)
        line = separator.join(x if len(x) < _LONGEST_FIELD else x[:99] + x[-9:] for x in fields)
    return line.strip().replace("\t", " ") + "\n" if separator == " " else line


def _split(lines: Iterable[str], separator: str, skip: int) -> Iterator[Row]:
    mended = (_mended(line, separator) for line in islice(lines, skip, None))
    reader, line = csv.reader(mended, delimiter=separator, skipinitialspace=True), 0
    try:
        for fields in reader:
            if reader.line_num - line > _MOST_LINES_IN_FIELD:
                raise csv.Error("a quotation that is never closed")
            if any(map(str.strip, fields)):
                yield line + 1 + skip, fields
            line = reader.line_num
    except csv.Error as error:
        raise InputError(f"line {line + 1 + skip} cannot be split into cells: {error}.") from None


def _separator(lines: list[str]) -> str:
    """Returns the separator that uncovers the most numbers."""
    if any(line.lower().startswith("!series_") and "\t" in line for line in lines):
        return "\t"
    scores = {}
    for separator in "\t;,| ":
        try:
            rows = [x for _, x in islice(_split(lines, separator, 0), 100) if x[0][:1] != "#"]
        except InputError:
            rows = []
        fields = [field for row in rows for field in row[1:100]]
        scores[separator] = (sum(is_missing(x) or is_number(x) for x in fields), bool(fields))
    # Lists such as 3;3;1 hold many numbers, but leave the lines of a tabbed table all alike.
    tabs = {line.count("\t") for line in lines[:100] if line.strip() and line[0] != "#"}
    if len(tabs) == 1 and min(tabs) > 1 and scores["\t"][0]:
        return "\t"
    spaced = scores.pop(" ")
    best = max(scores, key=scores.__getitem__)
    by_spaces = not scores[best][0] or (best == "," and spaced[0] > 1.5 * scores[best][0])
    return " " if spaced[0] and by_spaces else best


def text_grid(text: TextFile, separator: str | None, skip: int) -> Grid:
    """Returns the grid of a text file, without the first `skip` lines."""
    head = list(islice(text.lines(), skip, skip + _HEAD_LINES))
    declared = re.match(r'"?sep=(.)"?[\t;, ]*[\r\n]', "".join(head[:1]), re.I)
    found = separator or (declared[1] if declared else _separator(head))
    return Grid(
        name=str(text.path),
        rows=lambda: _split(text.lines(), found, skip + bool(declared)),
        separator=found,
        quickly=partial(arrow_text.parse, text, found),
    )
