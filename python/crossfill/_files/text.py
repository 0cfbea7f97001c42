"""From a text file or a worksheet to rows of cells.

The csv module splits the text, not pandas, which pads a short line without a word and does not say
which line a cell came from.
"""

import codecs
import csv
import io
import re
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from crossfill._errors import InputError, optional, some, warn
from crossfill._files.access import check_archive, unpacked
from crossfill._files.cells import Row, is_missing, is_number, unguarded
from crossfill._machine import require_memory

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@dataclass
class Grid:
    name: str
    rows: Callable[[], Iterator[Row]]  # Those that are not blank, afresh at each call.
    separator: str = ""  # Empty where cells come ready split, and a row may end early.

    def label(self, cell: str) -> str:
        return unguarded(cell) if self.separator else cell.strip()


def decode(data: bytes, encoding: str | None, name: str) -> str:
    marked = next((codec for mark, codec in _MARKS if data.startswith(mark)), None)
    if not (marked or encoding) and 0 in data[:2] and data[:400].count(0) > len(data[:400]) / 4:
        marked = "utf-16-le" if data[1:400:2].count(0) > data[0:400:2].count(0) else "utf-16-be"
    try:
        text = data.decode(marked or encoding or "utf-8")
    except LookupError:
        raise InputError(f"there is no encoding {encoding!r}.") from None
    except UnicodeDecodeError as error:
        line, text = data.count(b"\n", 0, error.start) + 1, data.decode("cp1252", "replace")
        if b"\0" in data and not marked:
            text = "\0"
        elif marked or encoding or "\ufffd" in text:
            raise InputError(
                f"line {line} is not {error.encoding} text. Name its code page with encoding=."
            ) from None
        else:
            warn(
                f"{name}: line {line} is not UTF-8, so the file was read as Windows-1252. If "
                "labels look wrong, give encoding=."
            )
    if "\0" in text:
        raise InputError(
            "this is not text, and its name does not end like a format that crossfill reads."
        )
    return text.lstrip("\ufeff").rstrip("\x1a")


def _split(text: str, separator: str, skip: int) -> Iterator[Row]:
    def lines() -> Iterator[str]:
        for found in islice(re.finditer(r"[^\r\n]*(?:\r\n|\r|\n)|[^\r\n]+", text), skip, None):
            line = found[0]
            if line.startswith("#") and line.count('"') % 2:
                line = line.replace('"', "")  # A comment cannot open a quotation.
            yield line.strip().replace("\t", " ") + "\n" if separator == " " else line

    reader, line = csv.reader(lines(), delimiter=separator, skipinitialspace=True), 0
    try:
        for cells in reader:
            if reader.line_num - line > 20:
                raise csv.Error("a quotation that is never closed")
            if any(map(str.strip, cells)):
                yield line + 1 + skip, cells
            line = reader.line_num
    except csv.Error as error:
        raise InputError(f"line {line + 1 + skip} cannot be split into cells: {error}.") from None


def _separator(text: str) -> str:
    """The one that uncovers the most numbers."""
    if "!series_matrix_table_begin" in text and "\t" in text:
        return "\t"
    scores = {}
    for separator in "\t;,| ":
        try:
            rows = [
                cells for _, cells in islice(_split(text, separator, 0), 100) if cells[0][:1] != "#"
            ]
        except InputError:
            rows = []
        cells = [cell for row in rows for cell in row[1:100]]
        scores[separator] = (sum(is_missing(x) or is_number(x) for x in cells), bool(cells))
    spaced = scores.pop(" ")
    best = max(scores, key=scores.__getitem__)
    by_spaces = not scores[best][0] or (best == "," and spaced[0] > 1.5 * scores[best][0])
    return " " if spaced[0] and by_spaces else best


def text_grid(path: Path, encoding: str | None, separator: str | None) -> Grid:
    text = decode(unpacked(path), encoding, str(path))
    declared = re.match(r'"?sep=(.)"?[\t;, ]*[\r\n]', text, re.I)
    found = separator or (declared[1] if declared else _separator(text))
    return Grid(str(path), lambda: _split(text, found, bool(declared)), found)


def as_text(value: Any) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    return "" if value is None else str(value).removesuffix(" 00:00:00")


def sheet_grid(path: Path, sheet: str | int | None) -> Grid:
    openpyxl = optional("openpyxl", "formats")
    with path.open("rb") as file:
        content = io.BytesIO(file.read())
    with zipfile.ZipFile(content) as archive:
        check_archive(archive)
        book = openpyxl.load_workbook(content, read_only=True, data_only=True)
        sheets = {page.title: page for page in book.worksheets}
        shown = [page for page in book.worksheets if page.sheet_state == "visible"]
        page = (sheets | dict(enumerate(shown))).get(sheet or 0)
        if page is None:
            raise InputError(f"it has no sheet {sheet!r}, only {some(sheets, 20)}.")
        # Such a cell reads as empty, which would pass for a missing value.
        unsaved = rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>'
        if found := re.search(unsaved, archive.read(page._worksheet_path)):
            raise InputError(
                f"cell {found[1].decode()} is a formula with no saved value. Open the file in a "
                "spreadsheet and save it."
            )
    page.reset_dimensions()
    rows, size = [], 0
    for line, values in enumerate(page.iter_rows(values_only=True), 1):
        size += len(values)
        if line > 2**20 or size > 1000 * len(content.getbuffer()):
            raise InputError(
                f"line {line} lies far outside any table that a file this small holds."
            )
        require_memory(80 * size, "reading it")
        if any(value is not None for value in values) and any(
            map(str.strip, cells := list(map(as_text, values)))
        ):
            rows.append((line, cells))
    return Grid(str(path), lambda: iter(rows))
