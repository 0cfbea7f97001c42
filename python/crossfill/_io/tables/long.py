"""Long tables, which have a row, a column and a value on each line."""

import re
from collections import defaultdict
from typing import Any

import numpy as np

from crossfill._core.checks import Array
from crossfill._core.errors import InputError, size_text, some
from crossfill._core.machine import require_memory
from crossfill._data.cells import is_missing_or_number, is_number
from crossfill._data.headings import ANNOTATION
from crossfill._io.tables.body import BodyReader, Parsed
from crossfill._io.tables.notices import NO_VALUES, refusal, report

_REPLICATE = re.compile(
    r"(.*[\W_]|tech|bio)?rep(licate|eat|etition)?s?([\W_]?(id|n[or]|num\w*))?", re.I
)
_MOST_CLASHES = 10_000  # Lines among which to look for the column that tells them apart.


def is_long(reader: BodyReader) -> bool:
    """Three columns, of which the first two repeat their labels or are named row and column."""
    if reader.columns.long or reader.options.layout:
        return reader.columns.long or reader.options.layout == "long"
    data, layout = list(reader.columns.data), reader.layout
    if len(data) != 2 or not layout.labelled or layout.export or reader.options.samples:
        return False
    second, third = (reader.names[k].lower() for k in data)
    if re.fullmatch("col(umn)?s?|j|variable|sample", second) and "val" in third:
        return True
    parsed = reader.parse([], data[:1])
    count, rows, cols = len(parsed.labels), set(parsed.labels), set(parsed.keys[data[0]])
    if len(cols) == count or ANNOTATION.fullmatch(second):
        return False
    if sum(map(is_missing_or_number, cols)) < len(cols) / 2:
        if len(rows) < count:
            return True
    elif len(rows) == count or len(cols) > 0.6 * count:
        return False
    raise InputError(
        f"{reader.where(layout.header_line, data[0])} may hold column labels, with one "
        'value on each line, or be a column of the table. Say which with layout="long" or "wide".'
    )


def _labels(reader: BodyReader, parsed: Parsed, key: int) -> tuple[Any, Any]:
    """Each line's row and column."""
    import pandas as pd

    def texts(k: int) -> Any:
        names = {cell: reader.grid.label(cell) for cell in set(parsed.keys[k])}
        return pd.Series([names[cell] for cell in parsed.keys[k]], dtype=object)

    rows, cols = pd.Series(parsed.labels, dtype=object), texts(key)
    if (cols == "").any():
        raise InputError("a value has no column label.")
    for k in reader.columns.joined[0]:
        rows += "_" + texts(k)
    for k in reader.columns.joined[1]:
        cols += "_" + texts(k)
    if reader.columns.qualifier is not None:
        more = texts(reader.columns.qualifier)
        # A qualifier that the rows already stand for tells no columns apart.
        if more.groupby(rows).nunique().max() > 1:
            cols = cols.where(more.groupby(cols).transform("nunique") == 1, cols + "_" + more)
    return rows, cols


def _telling_columns(reader: BodyReader, pairs: Array, values: Array, used: set[int]) -> list[int]:
    """The other columns that tell apart some lines of one pair, the likeliest part of a key
    first."""
    others = [k for k in range(len(reader.names)) if k not in used]
    if not others:
        return []
    repeated = np.flatnonzero(np.bincount(pairs)[pairs] > 1)
    lines = repeated[np.argsort(pairs[repeated], kind="stable")[:_MOST_CLASHES]]
    cells = reader.parse([], [*list(reader.columns.data)[:1], *others]).keys
    ranks = {}
    for k in others:
        column, seen = [cells[k][i] for i in lines], defaultdict(set)
        for i, cell in zip(lines, column, strict=True):
            seen[pairs[i], cell].add(str(values[i]))
        is_measured = any("." in cell and is_number(cell) for cell in column)
        counts_lines = len(set(cells[k])) == len(pairs) and all(map(str.isdecimal, column))
        if len(seen) > len(set(pairs[lines])) and not (is_measured or counts_lines):
            ranks[k] = sum(len(x) - 1 for x in seen.values()), len(set(column))
    return sorted(ranks, key=ranks.__getitem__)


def _check_key(reader: BodyReader, lines: Any, used: set[int]) -> None:
    """Lines of one row and column that differ are replicates, unless a column tells them apart."""
    pairs = lines.groupby(["row", "col"], sort=False)
    clashes = lines[pairs["value"].transform("nunique") > 1]
    if clashes.empty:
        return
    telling = _telling_columns(reader, pairs.ngroup().to_numpy(), lines["value"].to_numpy(), used)
    names, export = [reader.names[k] for k in telling], reader.layout.export
    are_replicates = any(x in reader.options.drop for x in names) or (
        _REPLICATE.fullmatch(names[0]) if names else not (export and export.repeats_values)
    )
    if are_replicates:
        return
    row, col, _ = clashes.iloc[0]
    clash = f"lines for the row {row!r} and the column {col!r} differ in value"
    if not names:
        raise InputError(f"{clash}, and no other column tells them apart.")
    key = [reader.names[k] for k in (reader.columns.label, *reader.columns.data)]
    key = list(map(str, reader.options.long_columns or key))
    raise InputError(
        f"{clash}. The column {some(names[:1])} tells them apart. Join it to the row or the "
        f"column, as with long_columns={[key[0], f'{key[1]}+{names[0]}', key[2]]}, or give "
        f"drop={names[:1]} to keep such lines as replicates."
    )


def read_long(reader: BodyReader) -> Any:
    """A pair that is truly repeated goes to a repeated row, which makes it a replicate."""
    import pandas as pd

    columns, export = reader.columns, reader.layout.export
    if len(columns.data) != 2:
        raise InputError(
            "a long table has three columns: row, column and value. Name them with long_columns=."
        )
    columns.long = True
    key, value = columns.data
    keys = [key, *columns.joined[0], *columns.joined[1]]
    keys += [] if columns.qualifier is None else [columns.qualifier]
    parsed = reader.parse([value], keys)
    if parsed.words:
        raise refusal(reader, parsed, value)
    if not parsed.labels:
        raise InputError(NO_VALUES)
    rows, cols = _labels(reader, parsed, key)
    values = parsed.doubtful[value] if parsed.doubtful else parsed.values[:, 0]
    lines = pd.DataFrame({"row": rows, "col": cols, "value": values})
    _check_key(reader, lines, {columns.label, value, *keys})
    (i, row_labels), (j, col_labels) = (pd.Index(x.tolist()).factorize() for x in (rows, cols))
    pairs = pd.Series(i * len(col_labels) + j)
    if export and export.repeats_values:
        is_new = ~lines.duplicated() & (lines["value"].notna() | _has_no_value(pairs, values))
        i, j, values, pairs = (x[is_new.to_numpy()] for x in (i, j, values, pairs))
    repeat = pairs.groupby(pairs).cumcount().to_numpy()
    i, distinct = pd.factorize(repeat * len(row_labels) + i)
    shape = len(distinct), len(col_labels)
    require_memory(8.0 * shape[0] * shape[1], f"this long table, as a {size_text(shape)} matrix,")
    table = np.full(shape, np.nan)
    table[i, j] = values
    report(reader, parsed, list(col_labels), [])
    index = row_labels[distinct % len(row_labels)].rename(reader.names[columns.label] or None)
    return pd.DataFrame(table, index, col_labels, copy=False)


def _has_no_value(pairs: Any, values: Array) -> Any:
    return ~pairs.isin(pairs[~np.isnan(values)])
