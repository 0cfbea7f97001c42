"""Turns a grid of fields into a labelled matrix."""

import re
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from crossfill._core.errors import InputError, collected_warnings, some, warn
from crossfill._data import fields as text
from crossfill._data.headings import ANNOTATION, describes_genes
from crossfill._io.tables.body import BodyReader, IrregularTable, ParsedTable
from crossfill._io.tables.grid import Grid
from crossfill._io.tables.layout import Layout, find_layout
from crossfill._io.tables.long import is_long, read_long
from crossfill._io.tables.notices import NO_VALUES, refusal, report
from crossfill._io.tables.options import Options
from crossfill._io.tables.places import check_not_places


def _sorted_out(reader: BodyReader, parsed: ParsedTable) -> tuple[list[int], list[str]]:
    """Returns the columns that hold values, and the names of those that prove to be annotations."""
    counts = dict(zip(parsed.columns, (~np.isnan(parsed.values)).sum(axis=0), strict=True))
    counts |= {k: np.count_nonzero(~np.isnan(x)) for k, x in parsed.doubtful.items()}
    kept, notes = [], []
    for k in sorted(counts, key=lambda k: (parsed.words[k].line if k in parsed.words else 0, k)):
        name, words = reader.names[k], parsed.words.get(k)
        known = not reader.options.samples and ANNOTATION.fullmatch(name)
        if words and not known:
            mostly = counts[k] == 0 or (words.count > 3 * counts[k] and len(words.kinds) > 1)
            if not mostly or text.looks_measured(words.first):
                raise refusal(reader, parsed, k)
        if not name and counts[k] and not words:
            where = reader.where(reader.layout.header_line, k)
            raise InputError(f"{where}: the column has values but no label.")
        # Words beside "Start" and "End" show that they are annotations too.
        if words or (known and (parsed.words or describes_genes(name))):
            notes.append(name)
        elif name:
            kept.append(k)
    return kept, notes


def _refuse_if_long(reader: BodyReader, parsed: ParsedTable, kept: list[int]) -> None:
    """Refuses a table whose labels repeat beside a column of words that tells the repeats apart."""
    labels = parsed.labels
    if not parsed.words or reader.options.layout or len(set(labels)) > len(labels) / 2:
        return
    head = [fields for _, fields in reader.head]
    for k in sorted(parsed.words):
        pairs = {(fields[reader.columns.label], fields[k]) for fields in head}
        repeats = len({fields[k] for fields in head}) < len(head) or len(head) < len(labels)
        if len(kept) < 3 or (len(pairs) == len(head) and repeats and not reader.columns.is_settled):
            raise InputError(
                f"{reader.where(reader.layout.header_line, k)} may hold column labels, as in a "
                'long table. Name its three columns with long_columns=, or give layout="wide".'
            )


def _refuse_second_header(reader: BodyReader) -> None:
    """Refuses a table whose column labels repeat above a line of numbers with no label."""
    names = [reader.names[k] for k in reader.columns.data]
    line, fields = reader.head[0]
    if len(set(names)) < len(names) and not fields[reader.columns.label].strip():
        raise InputError(
            f"line {line} looks like a second header line, since the column labels repeat and it "
            "has no row label. Give each column one label, or leave lines out with skip=."
        )


def _wide(reader: BodyReader) -> Any:
    import pandas as pd

    parsed = reader.parse(list(reader.columns.data))
    kept, notes = _sorted_out(reader, parsed)
    if parsed.words and not kept:
        raise refusal(reader, parsed, min(parsed.words))
    if not (parsed.labels and kept):
        raise InputError(NO_VALUES)
    rows = len(parsed.labels) + sum(map(len, parsed.flagged.values())) + parsed.unlabelled
    if (declared := reader.layout.declared_rows) not in (None, rows):
        raise InputError(f"it declares {declared:,} rows, but has {rows:,}.")
    _refuse_if_long(reader, parsed, kept)
    _refuse_second_header(reader)
    report(reader, parsed, [reader.names[k] for k in kept], notes)
    values = parsed.values
    if kept != parsed.columns:
        by_column = dict(zip(parsed.columns, values.T, strict=True)) | parsed.doubtful
        values = np.array([by_column[k] for k in kept]).T
    if not reader.layout.labelled:
        return values
    index = pd.Index(parsed.labels, name=reader.names[reader.columns.label] or None)
    return pd.DataFrame(values, index, [reader.columns.data[k] for k in kept], copy=False)


def _read(grid: Grid, layout: Layout, options: Options, quickly: bool) -> Any:
    reader = BodyReader(grid, layout, options, quickly)
    table = read_long(reader) if is_long(reader) else _wide(reader)
    if not (isinstance(table, np.ndarray) or reader.columns.long or options.samples):
        check_not_places(table, grid.name)
    if reader.note:
        line, note = reader.note
        warn(f"{grid.name}: the text from line {line} on was left out: {some([note])}")
    if not isinstance(table, np.ndarray):
        for axis, labels in (("row", list(table.index)), ("column", list(table.columns))):
            text.point_out_dates(labels, axis, grid.name)
            if re.fullmatch(r"(grand )?totals?:?|sum|average", labels[-1], re.I):
                warn(
                    f"{grid.name}: the last {axis}, {labels[-1]!r}, looks like a total, but was "
                    "read as data."
                )
    return table


def read_table(grid: Grid, options: Options, has_header: bool = False) -> Any:
    """Returns a grid's table as a DataFrame. With `has_header`, its first row is the header."""
    if options.top or options.skipped:
        every = grid.rows
        grid = replace(
            grid,
            rows=lambda: (x for x in every() if x[0] > options.top and x[0] not in options.skipped),
        )
    layout = find_layout(grid, options, has_header)
    if layout.export:
        options = replace(options, missing=[*options.missing, *layout.export.gaps])
    # Only the slow reader knows line numbers, so it also words every error.
    table = None
    with suppress(IrregularTable, InputError), collected_warnings() as notices:
        table = _read(grid, layout, options, quickly=True)
    if table is None:
        return _read(grid, layout, options, quickly=False)
    for notice in notices:
        warn(notice)
    return table
