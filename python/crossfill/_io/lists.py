"""Reads a list of genes or other labels: plain text, a table, a workbook or a panel's JSON.

The source's own names show how a file is laid out. Whatever is not used is named.
"""

import csv
import json
import re
import zipfile
from collections.abc import Callable
from itertools import zip_longest
from pathlib import Path
from typing import Any, NamedTuple

from crossfill._core.errors import InputError, optional, some, warn
from crossfill._data.fields import as_text
from crossfill._data.gene_names import IDENTIFIER_HEADING, SYMBOL_HEADING, split_name
from crossfill._data.headings import names_labels
from crossfill._io.disk.reading import check_archive, reading
from crossfill._io.tables.decoding import with_text

_SEPARATORS = "\t,;| "  # A tie goes to the earlier.
_BETWEEN_NAMES = re.compile(r"^c\(|[\s,;|'\"\[\]()]+")  # Also in a list pasted from Python or R.
_WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods")
_PLAN_HEADINGS = {"axis", "label", "position"}  # They show one of crossfill's own plans.
_REMARK = re.compile(r"(?<=\S) +# .*")  # At the end of a line.
# A quoted field that runs over a line's end, as a spreadsheet writes it.
_QUOTED = re.compile(r'(?<![^\t,;|\r\n])"(?:[^"]|"")*"(?![^\t,;|\r\n])')
_Rows = list[list[str]]
_Known = Callable[[str], bool]  # Says whether the source has a name.


class Listed(NamedTuple):
    """Holds one entry of a list, with the identifier that stands beside it, if any."""

    name: str
    identifier: str = ""


def _is_identifier(field: str) -> bool:
    return bool(split_name(field)[0])


def _unused(path: Path, what: str, fields: list[str]) -> None:
    if fields := list(dict.fromkeys(filter(None, fields))):
        warn(f"{path}: {what}, so they were not used: {some(fields, 20)}")


def _from_json(path: Path, found: Any) -> list[Listed]:
    """Returns the genes of Xenium's gene_panel.json, or of a plain array."""
    if isinstance(found, list) and all(isinstance(x, str | int) for x in found):
        return [Listed(str(x)) for x in found]
    try:
        targets = [
            (x.get("descriptor", "gene"), x["data"].get("name") or "", x["data"].get("id") or "")
            for x in (target["type"] for target in found["payload"]["targets"])
        ]
    except (KeyError, TypeError, AttributeError):
        raise InputError(
            "this JSON is neither an array of names nor Xenium's gene_panel.json, whose genes lie "
            "in payload.targets. Give the genes as plain text."
        ) from None
    _unused(path, "some targets are not genes", [x for kind, x, _ in targets if kind != "gene"])
    return [Listed(str(x or key), str(key)) for kind, x, key in targets if kind == "gene"]


def _split(lines: list[str], known: _Known) -> _Rows:
    """Returns the lines' fields, under the separator that uncovers the most names."""

    def fields(line: str, separator: str) -> list[str]:
        if known(line.strip()):  # A label may hold a separator.
            return [line.strip()]
        line = " ".join(line.split()) if separator == " " else line.rstrip("\r\n")
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])

    present = [x for x in _SEPARATORS[:-1] if any(x in line for line in lines)] or ["\t"]
    tries = ([fields(line, x) for line in lines] for x in (*present, " "))
    return max(tries, key=lambda rows: sum(known(x.strip()) for row in rows for x in row))


def _workbook_rows(path: Path, known: _Known) -> _Rows:
    """Returns the sheet that has the most names."""
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            check_archive(archive)
    book = optional("python_calamine", "formats").CalamineWorkbook.from_path(str(path))
    sheets = {
        name: [[as_text(x, False) for x in row] for row in book.get_sheet_by_name(name).to_python()]
        for name in book.sheet_names
    }
    best = max(sheets, key=lambda name: sum(known(x) for row in sheets[name] for x in row))
    _unused(path, "it has more sheets", [x for x in sheets if x != best and sheets[x]])
    return sheets[best]


def _names_in(field: str, known: _Known) -> list[str]:
    """Returns the field, or its parts if it is no name itself and some of them are."""
    parts = [] if known(field) else [x for x in _BETWEEN_NAMES.split(field) if x]
    return parts if any(map(known, parts)) else [field] * bool(field)


def _heading_rank(field: str) -> int:
    """Returns how surely a heading stands over names, or 0. A plan's own `label` is surest."""
    field = field.lstrip("# ")
    if field == "label":
        return 3
    if SYMBOL_HEADING.fullmatch(field):
        return 2
    return int(bool(field) and (names_labels(field) or bool(IDENTIFIER_HEADING.fullmatch(field))))


def _header_line(rows: _Rows, known: _Known) -> int | None:
    """Returns which of the rows above the first name is a header, if one is."""
    is_name = (
        any(known(y) or _is_identifier(y) for x in row for y in _names_in(x, known)) for row in rows
    )
    above = rows[: next((k for k, x in enumerate(is_name) if x), 1)]
    scores = [(sum(map(_heading_rank, row)), len(row)) for row in above]
    return scores.index(max(scores)) if scores and max(scores)[0] else None


def _from_table(path: Path, header: list[str], rows: _Rows, known: _Known) -> list[Listed]:
    """Returns a gene for each row, or for each name if the columns are all lists of names."""
    columns = [list(x) for x in zip_longest(*rows, fillvalue="")]
    ranks = [_heading_rank(x) for x in header] + [0] * len(columns)
    hits = [sum(any(map(known, _names_in(x, known))) for x in column) for column in columns]
    keyed = [
        k for k, x in enumerate(columns) if 2 * sum(map(_is_identifier, x)) > sum(map(bool, x))
    ]
    named = [k for k in range(len(columns)) if k not in keyed and hits[k]]
    if not header and (len(keyed) > 1 or len(named) > 1 or not keyed):
        used = sorted(named + keyed) or [0]
        rest = [x for k, column in enumerate(columns) if k not in used for x in column]
        _unused(path, "some columns have no name that the source has", rest)
        fields = [columns[k][line] for line in range(len(rows)) for k in used]
        return [Listed(name) for x in fields for name in _names_in(x, known)]
    keyed = keyed or [k for k in named if header[k:] and IDENTIFIER_HEADING.fullmatch(header[k])]
    headed = [k for k in range(len(columns)) if ranks[k] > 1]
    at = max(named or headed or keyed or [0], key=lambda k: (ranks[k], hits[k]))
    key = max(keyed, key=lambda k: (hits[k], ranks[k]), default=None)
    others = [k for k in range(len(columns)) if k not in (at, key)]
    if header:  # Its other columns describe the genes, unless they name further ones.
        others = [k for k in others if hits[k] and not "".join(columns[k]).isdecimal()]
    if not _PLAN_HEADINGS.issubset(header):
        taken = {*columns[at], *(() if key is None else columns[key])}
        _unused(
            path, "it has more columns", [x for k in others for x in columns[k] if x not in taken]
        )
    found: list[Listed] = []
    for line, field in enumerate(columns[at]):
        identifier = "" if key is None else columns[key][line]
        if len(names := _names_in(field, known)) > 1 and not identifier:
            found += map(Listed, names)
        elif names or identifier:
            found.append(Listed(names[0] if len(names) == 1 else field or identifier, identifier))
        else:
            _unused(path, "a row has no name beside its other fields", rows[line])
    return found


def _from_rows(path: Path, rows: _Rows, known: _Known, axis: str) -> list[Listed]:
    rows = [fields for row in rows if any(fields := [x.strip() for x in row])]
    header: list[str] = []
    if (line := _header_line(rows, known)) is not None:
        _unused(path, "it has words above its header", [x for row in rows[:line] for x in row])
        header, rows = rows[line], rows[line + 1 :]
    if _PLAN_HEADINGS.issubset(header):
        at, sides = header.index("axis"), {"row", "column"}
        if {x for row in rows for x in row[at : at + 1]} == sides:
            rows = [row for row in rows if axis in row[at : at + 1]]
    is_table = len(rows) > 1 and len({len(row) for row in rows}) == 1
    if rows and (sum(map(bool, header)) > 1 or is_table):
        return _from_table(path, header if len(header) > 1 else [], rows, known)
    return [Listed(name) for row in rows for x in row for name in _names_in(x, known)]


def _from_text(path: Path, lines: list[str], known: _Known, axis: str) -> list[Listed]:
    text = "".join(lines).strip()
    if text.startswith(("{", "[")) and not known(text.splitlines()[0]):
        try:
            return _from_json(path, json.loads(text))
        except json.JSONDecodeError as error:
            if text[0] == "{" or ".json" in path.suffixes:
                raise InputError(f"it is not whole JSON: {error}.") from None
    lines = _QUOTED.sub(lambda x: re.sub("[\r\n]+", " ", x[0]), "".join(lines)).splitlines()
    is_note = [
        x.lstrip('"').startswith(("#", "sep="))
        and not known(x.strip())
        and not any(_heading_rank(y.strip()) for y in re.split("[\t,;]", x))
        for x in lines
    ]
    notes = [x.strip() for x, note in zip(lines, is_note, strict=True) if note]
    _unused(
        path,
        "some lines are comments",
        [x for x in notes if any(map(known, _names_in(x.lstrip("# "), known)))],
    )
    kept = [x for x, note in zip(lines, is_note, strict=True) if not note]
    kept = [x if known(x.strip()) or '"' in x else _REMARK.sub("", x) for x in kept]
    return _from_rows(path, _split(kept, known), known, axis)


def read_list(path: Path, known: _Known, axis: str) -> list[Listed]:
    """Returns a file's entries in order. `axis` is "row" or "column", for a plan that has both."""
    with reading(path, "a list of labels"):
        if path.suffix.lower() in _WORKBOOKS:
            found = _from_rows(path, _workbook_rows(path, known), known, axis)
        else:
            found = _from_text(path, with_text(path, None, lambda x: [*x.lines()]), known, axis)
    if not found:
        warn(f"{path}: it lists nothing.")
    return found
