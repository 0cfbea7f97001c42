"""From a grid of cells to a labelled matrix."""

import re
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from crossfill._core.errors import InputError, collected_warnings, size_text, some, warn
from crossfill._core.machine import require_memory
from crossfill._io.tables import cells as text
from crossfill._io.tables.body import BodyReader, Irregular, Parsed
from crossfill._io.tables.columns import ANNOTATION
from crossfill._io.tables.grid import Grid
from crossfill._io.tables.layout import Layout, find_layout, is_missing_or_number
from crossfill._io.tables.options import Options

_NO_VALUES = "the table has no values."


def _refusal(reader: BodyReader, parsed: Parsed, index: int) -> InputError:
    words = parsed.words[index]
    where, cell = reader.where(words.line, index), some([words.first.strip()])
    on_line = sum(other.line == words.line for other in parsed.words.values())
    is_early = words.line in (line for line, _ in reader.head[:5])
    if is_early and on_line == len(reader.columns.data) > 1 and words.count < len(parsed.labels):
        return InputError(
            f"{where}: {cell} starts what looks like a second header line. Leave out the header "
            f"lines that do not name the columns, as with skip=[{words.line}]."
        )
    advice = (
        "Mend it, name it in missing= if it marks a gap, or leave the column out with drop=. To "
        "keep only some columns, give prefix= or pattern=."
    )
    if text.is_number(words.first):
        advice = 'The file mixes decimal marks or separates thousands; give decimal="." or ",".'
    return InputError(f"{where}: {cell} is not a number. {advice}")


def _report(reader: BodyReader, parsed: Parsed, taken: list[str], notes: list[str]) -> None:
    """Says in one line what was taken and what was left, if that is not plain."""
    columns, left = reader.columns, []
    if names := columns.left + notes:
        left.append(f"annotation columns were left out: {some(names, 10)}")
    if parsed.rejected:
        left.append(
            f"{len(parsed.rejected):,} summary, control or decoy rows were left out: "
            f"{some(parsed.rejected)}"
        )
    if parsed.unlabelled:
        left.append(f"{parsed.unlabelled:,} rows with no label were left out")
    if not columns.long and (count := parsed.labels.count("NA")) > 1:
        left.append(f"{count:,} rows were kept with the label 'NA', which may mean a missing one")
    if columns.remark and (parsed.values == 0).any():
        left.append(columns.remark)
    if columns.origin:
        label = reader.names[columns.label]
        took = f"read as {columns.origin}, with rows from {label!r} and {len(taken):,} columns"
        left.insert(0, f"{took} ({some(taken)})" + "; 0 is a gap" * columns.zero_is_gap)
    if left:
        warn(f"{reader.grid.name}: {'; '.join(left)}")


def _sorted_out(reader: BodyReader, parsed: Parsed) -> tuple[list[int], list[str]]:
    """The columns that hold values, and the names of those that prove to be annotations."""
    counts = dict(zip(parsed.columns, (~np.isnan(parsed.values)).sum(axis=0), strict=True))
    counts |= {k: np.count_nonzero(~np.isnan(x)) for k, x in parsed.doubtful.items()}
    kept, notes = [], []
    for k in sorted(counts, key=lambda k: (parsed.words[k].line if k in parsed.words else 0, k)):
        name, words = reader.names[k], parsed.words.get(k)
        known = not reader.options.samples and ANNOTATION.fullmatch(name)
        if words and not known:
            mostly = counts[k] == 0 or (words.count > 3 * counts[k] and len(words.kinds) > 1)
            if not mostly or text.looks_measured(words.first):
                raise _refusal(reader, parsed, k)
        if not name and counts[k] and not words:
            where = reader.where(reader.layout.header_line, k)
            raise InputError(f"{where}: the column has values but no label.")
        # "Start" and "End" may be samples, unless words beside them mark annotations.
        if words or (known and (parsed.words or name.lower() not in ("start", "end", "stop"))):
            notes.append(name)
        elif name:
            kept.append(k)
    return kept, notes


def _refuse_if_long(reader: BodyReader, parsed: Parsed, kept: list[int]) -> None:
    """Labels that repeat, beside a column of words that tells the repeats apart."""
    labels = parsed.labels
    if not parsed.words or reader.options.layout or len(set(labels)) > len(labels) / 2:
        return
    head = [cells for _, cells in reader.head]
    for k in sorted(parsed.words):
        pairs = {(cells[reader.columns.label], cells[k]) for cells in head}
        repeats = len({cells[k] for cells in head}) < len(head) or len(head) < len(labels)
        if len(kept) < 3 or (len(pairs) == len(head) and repeats and not reader.columns.is_settled):
            raise InputError(
                f"{reader.where(reader.layout.header_line, k)} may hold column labels, as in a "
                'long table. Name its three columns with long_columns=, or give layout="wide".'
            )


def _refuse_second_header(reader: BodyReader) -> None:
    """Column labels that repeat, above a line of numbers with no label."""
    names = [reader.names[k] for k in reader.columns.data]
    line, cells = reader.head[0]
    if len(set(names)) < len(names) and not cells[reader.columns.label].strip():
        raise InputError(
            f"line {line} looks like a second header line, since the column labels repeat and it "
            "has no row label. Give each column one label, or leave lines out with skip=."
        )


def _wide(reader: BodyReader) -> Any:
    import pandas as pd

    parsed = reader.parse(list(reader.columns.data))
    kept, notes = _sorted_out(reader, parsed)
    if parsed.words and not kept:
        raise _refusal(reader, parsed, min(parsed.words))
    if not (parsed.labels and kept):
        raise InputError(_NO_VALUES)
    rows, declared = (
        len(parsed.labels) + len(parsed.rejected) + parsed.unlabelled,
        reader.layout.declared_rows,
    )
    if declared not in (None, rows):
        raise InputError(f"it declares {declared:,} rows, but has {rows:,}.")
    _refuse_if_long(reader, parsed, kept)
    _refuse_second_header(reader)
    _report(reader, parsed, [reader.names[k] for k in kept], notes)
    values = parsed.values
    if kept != parsed.columns:
        by_column = dict(zip(parsed.columns, values.T, strict=True)) | parsed.doubtful
        values = np.array([by_column[k] for k in kept]).T
    if not reader.layout.labelled:
        return values
    index = pd.Index(parsed.labels, name=reader.names[reader.columns.label] or None)
    return pd.DataFrame(values, index, [reader.columns.data[k] for k in kept], copy=False)


def _is_long(reader: BodyReader) -> bool:
    """Three columns, of which the first two repeat their labels or are named row and column."""
    data = list(reader.columns.data)
    if (
        len(data) != 2
        or not reader.layout.labelled
        or reader.layout.export
        or reader.options.samples
    ):
        return False
    second, third = (reader.names[k].lower() for k in data)
    if re.fullmatch("col(umn)?s?|j|variable|sample", second) and "val" in third:
        return True
    parsed = reader.parse([], data[0])
    count, rows, cols = len(parsed.labels), set(parsed.labels), set(parsed.keys)
    if len(cols) == count or ANNOTATION.fullmatch(second):
        return False
    if sum(map(is_missing_or_number, cols)) < len(cols) / 2:
        if len(rows) < count:
            return True
    elif len(rows) == count or len(cols) > 0.6 * count:
        return False
    raise InputError(
        f"{reader.where(reader.layout.header_line, data[0])} may hold column labels, with one "
        'value on each line, or be a column of the table. Say which with layout="long" or "wide".'
    )


def _long(reader: BodyReader) -> Any:
    """A repeated pair goes to a repeated row, which makes it a replicate."""
    import pandas as pd

    if len(reader.columns.data) != 2:
        raise InputError(
            "a long table has three columns: row, column and value. Name them with long_columns=."
        )
    reader.columns.long = True
    key, value = reader.columns.data
    parsed = reader.parse([value], key)
    if parsed.words:
        raise _refusal(reader, parsed, value)
    if not parsed.labels:
        raise InputError(_NO_VALUES)
    names = {cell: reader.grid.label(cell) for cell in set(parsed.keys)}
    if not all(names.values()):
        raise InputError("a value has no column label.")
    j, col_labels = pd.Index([names[cell] for cell in parsed.keys]).factorize()
    i, row_labels = pd.Index(parsed.labels).factorize()
    values = parsed.doubtful[value] if parsed.doubtful else parsed.values[:, 0]
    if reader.layout.export and reader.layout.export.repeats_values:
        firsts = np.unique(i * len(col_labels) + j, return_index=True)[1]
        i, j, values = i[firsts], j[firsts], values[firsts]
    repeat = pd.Series(i).groupby(i * len(col_labels) + j).cumcount().to_numpy()
    i, distinct = pd.factorize(repeat * len(row_labels) + i)
    shape = len(distinct), len(col_labels)
    require_memory(8.0 * shape[0] * shape[1], f"this long table, as a {size_text(shape)} matrix,")
    table = np.full(shape, np.nan)
    table[i, j] = values
    _report(reader, parsed, list(col_labels), [])
    index = row_labels[distinct % len(row_labels)].rename(
        reader.names[reader.columns.label] or None
    )
    return pd.DataFrame(table, index, col_labels, copy=False)


def _read(grid: Grid, layout: Layout, options: Options, quickly: bool) -> Any:
    reader = BodyReader(grid, layout, options, quickly)
    is_long = reader.columns.long or (
        options.layout == "long" if options.layout else _is_long(reader)
    )
    table = _long(reader) if is_long else _wide(reader)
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
    """With `has_header`, the grid's first row is known to be the header."""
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
    with suppress(Irregular, InputError), collected_warnings() as notices:
        table = _read(grid, layout, options, quickly=True)
    if table is None:
        return _read(grid, layout, options, quickly=False)
    for notice in notices:
        warn(notice)
    return table
