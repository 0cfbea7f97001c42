"""Reads workbooks as grids, through calamine."""

import re
import zipfile
from collections.abc import Callable
from datetime import datetime, time
from pathlib import Path, PurePosixPath
from typing import Any
from xml.etree import ElementTree

from crossfill._core.errors import InputError, optional, some, warn
from crossfill._core.machine import require_memory
from crossfill._data.fields import StoredNumber, as_text, is_number
from crossfill._io.disk.reading import check_archive
from crossfill._io.tables.grid import Grid

_FIELDS_PER_BYTE = 1000  # No real sheet spans more fields than this for each byte of its file.
_FEW_NUMBERS = (
    0.2  # A sheet with a smaller share of numbers among its fields is a cover or a legend.
)
_FILLED = re.compile(rb'<c r="([A-Z]+)(\d+)"[^>]*(?<!/)>')
_FORMULA = rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f[^<]*(?:</f>)?'
_UNSAVED = re.compile(_FORMULA + rb"(?:<v ?/>|<v></v>)?</c>")
_SAVED = re.compile(_FORMULA + rb"<v>([^<]*)</v>")
_ERROR = re.compile(rb'<c r="(\w+)"[^>]*t="e"[^>]*>(?:<f[^<]*(?:</f>)?)?<v>(#(?!N/A)[^<]*)</v>')


def _sheet_xml(archive: zipfile.ZipFile, book: bytes, name: str) -> bytes:
    sheet = next(
        x for x in ElementTree.fromstring(book).iterfind(".//{*}sheet") if x.get("name") == name
    )
    key = next(value for attribute, value in sheet.items() if attribute.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(link.attrib["Target"] for link in links if link.get("Id") == key)
    return archive.read(str(PurePosixPath("/xl", target))[1:])


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**k for k, letter in enumerate(letters[::-1]))


def _inspect(path: Path, name: str) -> dict[tuple[int, int], str]:
    """Returns an xlsx sheet's fields that hold errors, and refuses what calamine would misread."""
    if not zipfile.is_zipfile(path):
        return {}
    with zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            return {}
        book = archive.read("xl/workbook.xml")
        xml = _sheet_xml(archive, book, name)
    # With no saved value a formula reads as a gap. Some writers save a 0 for every formula.
    saved = _SAVED.findall(xml) if re.search(rb'fullCalcOnLoad="(1|true)"', book) else []
    placeholders = saved if all(value == b"0" for _, value in saved) else []
    if unsaved := _UNSAVED.findall(xml) or [field for field, _ in placeholders]:
        raise InputError(
            f"cell {unsaved[0].decode()} is a formula with no saved value. Open the file in a "
            "spreadsheet and save it."
        )
    if fields := _FILLED.findall(xml):
        lines = max(int(line) for _, line in fields)
        area = lines * max(map(_column_number, {letters for letters, _ in fields}))
        if area > _FIELDS_PER_BYTE * path.stat().st_size:
            raise InputError(
                f"line {lines} lies far outside any table that a file this small holds."
            )
        require_memory(80.0 * area, "reading it")
    errors = ((field.rstrip(b"0123456789"), field, text) for field, text in _ERROR.findall(xml))
    return {(int(field[len(x) :]), _column_number(x)): text.decode() for x, field, text in errors}


def _grid(path: Path, book: Any, name: str) -> Grid:
    errors = _inspect(path, name)
    values = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
    timed = any(type(x) is datetime and x.time() != time() for row in values for x in row)
    table = [[as_text(x, timed) for x in row] for row in values]
    for (line, column), text in errors.items():
        if line <= len(table) and column <= len(table[line - 1]):
            table[line - 1][column - 1] = text
    rows = [(line, fields) for line, fields in enumerate(table, 1) if any(map(str.strip, fields))]
    return Grid(str(path), lambda: iter(rows))


def _is_cover(grid: Grid) -> bool:
    fields = [field for _, row in grid.rows() for field in row if field]
    return sum(isinstance(x, StoredNumber) or is_number(x) for x in fields) <= _FEW_NUMBERS * len(
        fields
    )


def read_workbook(path: Path, sheet: str | int | None, read: Callable[[Grid], Any]) -> Any:
    """Returns the table on a given sheet, or on the first visible one that is not just words."""
    calamine = optional("python_calamine", "formats")
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            check_archive(archive)
    with path.open("rb") as file:
        book = calamine.CalamineWorkbook.from_filelike(file)
    pages = [x for x in book.sheets_metadata if x.typ == calamine.SheetTypeEnum.WorkSheet]
    shown = [x.name for x in pages if x.visible == calamine.SheetVisibleEnum.Visible]
    known: dict[Any, str] = {x.name: x.name for x in pages} | dict(enumerate(shown))
    if (sheet or 0) not in known:
        raise InputError(f"it has no sheet {sheet!r}, only {some((x.name for x in pages), 20)}.")
    if sheet is not None or len(pages) == 1:
        return read(_grid(path, book, known[sheet or 0]))
    others = f"Its sheets are {some([x.name for x in pages], 20)}; choose one with sheet=."
    for name in shown:
        grid = _grid(path, book, name)
        try:
            table = read(grid)
        except InputError as error:
            if _is_cover(grid):
                continue
            raise InputError(f"sheet {name!r}: {error} {others}") from None
        warn(f"{path}: the first table is on the sheet {name!r}, which was read. {others}")
        return table
    raise InputError(f"no sheet holds a table of numbers. {others}")
