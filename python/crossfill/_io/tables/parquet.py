"""Reads Parquet files and folders as grids, so that they follow the rules of every other table."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np

from crossfill._core.errors import InputError, some
from crossfill._core.machine import require_memory
from crossfill._data.containers import arrow_frame
from crossfill._data.fields import LARGEST_EXACT, Row, as_text
from crossfill._data.label_column import first_labels_rows
from crossfill._io.tables.grid import Grid, ParsedColumns, ParseRequest


def parts_of(folder: Path) -> list[Path]:
    """Returns a folder's Parquet files in numerical order, in which part 10 follows part 9."""
    found = [
        x for x in folder.rglob("*") if x.suffix in (".parquet", ".pq") and x.name[0] not in "._"
    ]
    return sorted(found, key=lambda x: re.sub(r"\d+", lambda n: n[0].zfill(20), str(x)))


def read_parquet(file: Any) -> Any:
    """Returns an Arrow table, read without threads, as Arrow aborts if it cannot start one."""
    from pyarrow import parquet

    with parquet.ParquetFile(file, pre_buffer=False, page_checksum_verification=True) as opened:
        return opened.read(use_threads=False)


def _with_folders(table: Any, folders: tuple[str, ...]) -> Any:
    """Returns the table with a column for each folder that is named key=value."""
    import pyarrow

    for folder in folders:
        name, is_key, field = map(unquote, folder.partition("="))
        if is_key and name not in table.column_names:
            table = table.append_column(name, pyarrow.repeat(field, len(table)))
    return table


def _frame(path: Path) -> Any:
    import pyarrow
    from pyarrow import parquet

    parts = parts_of(path) if path.is_dir() else [path]
    if not parts:
        raise InputError("the folder holds no Parquet file.")
    sizes = [parquet.read_metadata(part) for part in parts]
    for part, size in zip(parts, sizes, strict=True):
        if odd := set(size.schema.names) ^ set(sizes[0].schema.names):
            raise InputError(
                f"{part.name} and {parts[0].name} differ in their columns: {some(sorted(odd))}."
            )
    require_memory(24.0 * sum(x.num_rows * x.num_columns for x in sizes), "reading it")
    tables = [_with_folders(read_parquet(x), x.relative_to(path).parent.parts) for x in parts]
    return arrow_frame(pyarrow.concat_tables(tables, promote_options="permissive"))


def _texts(values: Any) -> list[str]:
    times = values.dropna() if values.dtype.kind == "M" else None
    timed = times is not None and any(x != x.normalize() for x in times)
    return ["" if gap else as_text(x, timed) for x, gap in zip(values, values.isna(), strict=True)]


def parquet_grid(path: Path, label_column: str | int | None) -> Grid:
    """Returns a grid whose first row is the file's header, and whose first column is its index."""
    frame = _frame(path)
    frame = frame.rename_axis(None) if frame.index.name == "__null_dask_index__" else frame
    is_counted = frame.index.name is None and np.array_equal(frame.index, range(len(frame)))
    is_first = (
        is_counted
        and frame.shape[1]
        and (label_column == frame.columns[0] or first_labels_rows(frame, str(path)))
    )
    if is_first:
        frame = frame.set_index(frame.columns[0])
    header = [as_text(name, False) for name in (frame.index.name, *frame.columns)]
    index = frame.index.to_flat_index()
    is_numeric = [False, *(dtype.kind in "iufb" for dtype in frame.dtypes)]
    words = {
        k: _texts(frame.iloc[:, k - 1] if k else index) for k, x in enumerate(is_numeric) if not x
    }
    places = np.cumsum(is_numeric) - 1
    values = frame.loc[:, is_numeric[1:]].to_numpy(float, na_value=np.nan)

    def field(k: int, i: int) -> str:
        if k in words:
            return words[k][i]
        value = values[i, places[k]].item()
        return as_text(frame.iat[i, k - 1].item() if abs(value) >= LARGEST_EXACT else value, False)

    def rows() -> Iterator[Row]:
        yield 1, header
        for i in range(len(frame)):
            yield i + 2, [field(k, i) for k in range(len(header))]

    def quickly(order: ParseRequest) -> ParsedColumns | None:
        if not all(is_numeric[k] for k in order.numeric):
            return None
        kept = range(order.first_line - 2, len(frame))
        text = [[field(k, i) for i in kept] for k in order.text]
        return ParsedColumns(values[kept.start :, places[order.numeric]], text)

    return Grid(str(path), rows, quickly=quickly)
