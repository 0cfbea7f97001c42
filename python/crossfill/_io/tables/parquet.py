"""Parquet files and folders as grids, so that they follow the rules of every other table."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from crossfill._core.errors import InputError, some
from crossfill._core.machine import require_memory
from crossfill._data.headings import names_labels
from crossfill._io.tables.cells import Row, as_text
from crossfill._io.tables.grid import Body, Grid, Order


def parts_of(folder: Path) -> list[Path]:
    """In the order of their numbers, in which part 10 follows part 9."""
    found = [
        x for x in folder.rglob("*") if x.suffix in (".parquet", ".pq") and x.name[0] not in "._"
    ]
    return sorted(found, key=lambda x: re.sub(r"\d+", lambda n: n[0].zfill(20), str(x)))


def _frame(path: Path) -> Any:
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
    # Only a folder that is read by its name gets the columns that its subfolders stand for.
    is_flat = all(part == path or part.parent == path for part in parts)
    given = list(map(str, parts)) if is_flat else path
    table = parquet.read_table(
        given, partitioning=None if is_flat else "hive", page_checksum_verification=True
    )
    return table.to_pandas()


def _texts(values: Any) -> list[str]:
    times = values.dropna() if values.dtype.kind == "M" else None
    timed = times is not None and any(x != x.normalize() for x in times)
    return ["" if gap else as_text(x, timed) for x, gap in zip(values, values.isna(), strict=True)]


def parquet_grid(path: Path) -> Grid:
    """Its first row is the header, and its first column the index."""
    frame = _frame(path)
    frame = frame.rename_axis(None) if frame.index.name == "__null_dask_index__" else frame
    is_counted = frame.index.name is None and np.array_equal(frame.index, range(len(frame)))
    if is_counted and frame.shape[1] and str(frame.columns[0]).lower() != "index":
        first = frame.columns[0]
        if frame[first].dtype.kind not in "iufb" or names_labels(str(first)):
            frame = frame.set_index(first)
    header = [as_text(name, False) for name in (frame.index.name, *frame.columns)]
    index = frame.index.to_flat_index()
    is_numeric = [False, *(dtype.kind in "iufb" for dtype in frame.dtypes)]
    words = {
        k: _texts(frame.iloc[:, k - 1] if k else index) for k, x in enumerate(is_numeric) if not x
    }
    places = np.cumsum(is_numeric) - 1
    values = frame.loc[:, is_numeric[1:]].to_numpy(float, na_value=np.nan)

    def cell(k: int, i: int) -> str:
        return words[k][i] if k in words else as_text(values[i, places[k]].item(), False)

    def rows() -> Iterator[Row]:
        yield 1, header
        for i in range(len(frame)):
            yield i + 2, [cell(k, i) for k in range(len(header))]

    def quickly(order: Order) -> Body | None:
        if not all(is_numeric[k] for k in order.numeric):
            return None
        kept = range(order.first_line - 2, len(frame))
        text = [[cell(k, i) for i in kept] for k in order.text]
        return Body(values[kept.start :, places[order.numeric]], text)

    return Grid(str(path), rows, quickly=quickly)
