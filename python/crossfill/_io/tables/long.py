"""Reads long tables, which have a row, a column and a value on each line."""

import re
from collections import defaultdict
from typing import Any

import numpy as np

from crossfill._core.checks import Array
from crossfill._core.errors import InputError, size_text, warn
from crossfill._core.machine import require_memory
from crossfill._data.fields import is_missing_or_number
from crossfill._data.headings import ANNOTATION
from crossfill._io.tables.body import BodyReader, ParsedTable
from crossfill._io.tables.notices import NO_VALUES, refusal, report

_REPLICATE = re.compile(
    r"(.*[\W_]|tech|bio)?rep(licate|eat|etition)?s?([\W_]?(id|n[or]|num\w*))?", re.I
)
_MOST_CLASHES = 10_000  # Lines among which to look for the column that tells them apart.
_COUNTS = re.compile(
    r"(.*[\W_]|mid|umi|exon|read|raw|n|num)?(counts?|umis?|reads|molecules|transcripts)([\W_].*)?",
    re.I,
)
_CELLS = re.compile(r"(cell|spot|bin|barcode)s?([\W_]?(id|name|barcode|index))?", re.I)
_LOW_COUNT = 3  # If no count is as low as this, it is unlikely that any was zero.
_FEWEST_LINES = 20  # In fewer, a lack of zeros shows nothing.


def is_long(reader: BodyReader) -> bool:
    """Says whether a table is long.

    It is if it has three columns, of which the first two repeat their labels or are named row and
    column.
    """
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


def _labels(reader: BodyReader, parsed: ParsedTable, key: int) -> tuple[Any, Any]:
    """Returns the row label and the column label of each line."""
    import pandas as pd

    def texts(k: int) -> Any:
        names = {field: reader.grid.label(field) for field in set(parsed.keys[k])}
        return pd.Series([names[field] for field in parsed.keys[k]], dtype=object)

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


def _telling(pairs: Array, values: Array, columns: dict[int, list[str]]) -> dict[int, Any]:
    """Returns a rank for each column that tells apart differing lines of one row and column.

    The lowest rank leaves the fewest such lines, and then has the fewest distinct fields.
    """
    import pandas as pd

    clashing = np.flatnonzero(pd.Series(values).groupby(pairs).transform("nunique") > 1)
    lines = clashing[np.argsort(pairs[clashing], kind="stable")[:_MOST_CLASHES]]
    ranks = {}
    for k, column in columns.items():
        fields, seen = [column[i] for i in lines], defaultdict(set)
        for i, field in zip(lines, fields, strict=True):
            seen[pairs[i], field].add(str(values[i]))
        kinds = len(set(column))
        is_measured = 2 * kinds > len(column) and all(map(is_missing_or_number, fields))
        if len(seen) > len(set(pairs[lines])) and not is_measured:
            ranks[k] = sum(len(x) - 1 for x in seen.values()), kinds
    return ranks


def _check_key(reader: BodyReader, lines: Any, used: set[int]) -> None:
    """Refuses differing lines of one row and column, if another column tells them apart.

    Otherwise they are replicates.
    """
    pairs, names = lines.groupby(["row", "col"], sort=False), reader.names
    clashes = lines[pairs["value"].transform("nunique") > 1]
    if clashes.empty:
        return
    row, col, _ = clashes.iloc[0]
    clash = f"lines for the row {row!r} and the column {col!r} differ in value"
    key, value = reader.columns.data
    others = [k for k in range(len(names)) if k not in used]
    fields = reader.parse([], [key, *others]).keys if others else {}
    pairs, values, are_replicates = pairs.ngroup(), lines["value"].to_numpy(), False
    while ranks := _telling(pairs.to_numpy(), values, {k: fields[k] for k in others}):
        order = {
            k: (not _REPLICATE.fullmatch(names[k]), rank, names[k] not in reader.options.drop)
            for k, rank in ranks.items()
        }
        name = names[best := min(order, key=order.__getitem__)]
        if not (_REPLICATE.fullmatch(name) or name in reader.options.drop):
            given = reader.options.long_columns or [
                names[k] for k in (reader.columns.label, key, value)
            ]
            raise InputError(
                f"{clash}. The column {name!r} tells them apart. Join it to the row, with "
                f"long_columns={[f'{given[0]}+{name}', *given[1:]]}; or to the column, as "
                f"'{given[1]}+{name}'; or give drop={[name]} to keep such lines as replicates."
            )
        pairs, are_replicates = pairs.groupby([pairs, np.array(fields[best])]).ngroup(), True
    if reader.layout.export and reader.layout.export.repeats_values and not are_replicates:
        raise InputError(f"{clash}, and no other column tells them apart.")


def _absent_value(
    reader: BodyReader, values: Array, shape: tuple[int, int], has_repeats: bool
) -> float:
    """Returns what a pair with no line stands for: 0 in a table of counts, and otherwise a gap.

    Such a table has whole numbers and no zeros, and its header names counts or cells.
    """
    absent, listed = shape[0] * shape[1] - len(values), values[~np.isnan(values)]
    is_settled = reader.layout.export or 0 in reader.options.codes
    if is_settled or not (absent and len(listed)) or listed.min() <= 0:
        return np.nan
    key, value = (reader.names[k] for k in reader.columns.data)
    label = reader.names[reader.columns.label]
    is_named = _COUNTS.fullmatch(value) or _CELLS.fullmatch(label) or _CELLS.fullmatch(key)
    is_whole = not (np.floor(listed) != listed).any()
    if is_named and is_whole and listed.min() <= _LOW_COUNT and not has_repeats:
        warn(
            f"{reader.grid.name}: it lists counts but no zeros, so the {absent:,} pairs that it "
            "lacks were read as zeros. If they were not measured, give missing=[0]."
        )
        return 0.0
    falls_from_one = is_whole and np.count_nonzero(listed == 1) > np.count_nonzero(listed == 2)
    if (is_named or falls_from_one) and len(listed) >= _FEWEST_LINES:
        warn(
            f"{reader.grid.name}: it has no zeros, and the {absent:,} pairs that it lacks were "
            "read as gaps. If they are zeros, fill them with .fillna(0). If not, give missing=[0]."
        )
    return np.nan


def read_long(reader: BodyReader) -> Any:
    """Returns a long table as a DataFrame.

    A pair that is truly repeated goes to a repeated row, which makes it a replicate.
    """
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
    columns.lost = sorted(reader.every_key - {*parsed.keys[key], ""})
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
    table = np.full(shape, _absent_value(reader, values, shape, bool(repeat.any())))
    table[i, j] = values
    report(reader, parsed, list(col_labels), [])
    index = row_labels[distinct % len(row_labels)].rename(reader.names[columns.label] or None)
    return pd.DataFrame(table, index, col_labels, copy=False)


def _has_no_value(pairs: Any, values: Array) -> Any:
    return ~pairs.isin(pairs[~np.isnan(values)])
