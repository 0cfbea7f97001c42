"""Reads an instrument's tables, which have a line for each cell. Names are always read as text."""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from crossfill._core.errors import InputError, some, warn
from crossfill._core.machine import require_memory
from crossfill._core.progress import progress
from crossfill._data.containers import arrow_frame
from crossfill._data.fields import is_number
from crossfill._data.headings import names_labels
from crossfill._io.disk.reading import opened
from crossfill._io.instruments.dialects import Dialect, decoded, dialect_of
from crossfill._io.instruments.metadata import storable
from crossfill._io.instruments.vendors import FIRST_COLUMN, Vendor
from crossfill._io.tables.arrow_text import ROOM_TO_PARSE
from crossfill._io.tables.parquet import read_parquet
from crossfill._storage.compressed import without_zeros

_BLOCK = 1 << 23  # Bytes of a matrix that are parsed together, and then made sparse.


@dataclass(frozen=True)
class CountMatrix:
    counts: Any  # Sparse, as cells × genes.
    genes: list[str]
    keys: Any  # By which the cells are joined to their metadata,
    names: Any  # and by which users know them.


def has_places(path: Path, vendor: Vendor) -> bool:
    """Says whether a table has the columns in which this vendor gives places."""
    from pyarrow import parquet

    if path.suffix == ".parquet":
        return {*vendor.place} <= {*parquet.read_schema(path).names}
    return path.is_file() and any({*vendor.place} <= {*x} for x in dialect_of(path).lines[:1])


def key_columns(vendor: Vendor, columns: list[str]) -> list[str]:
    for key in vendor.keys:
        if key == FIRST_COLUMN or {*key} <= {*columns}:
            return columns[:1] if key == FIRST_COLUMN else list(key)
    raise InputError(
        f"it has no column {some(vendor.keys[0])} to name its cells, only {some(columns, 8)}."
    )


def _as_text(column: Any) -> Any:
    if column.isna().any() or column.isin(["", b""]).any():
        raise InputError(f"a line has no name in the column {column.name!r}.")
    column = column.astype(np.int64) if column.dtype.kind == "f" else column
    texts = column.map(lambda x: decoded(x) if isinstance(x, bytes) else str(x)).astype(object)
    if len(texts) and all(re.fullmatch(r"\d+\.0", x) for x in texts):  # So pandas writes floats.
        return texts.str.removesuffix(".0")
    return texts


def joined_keys(table: Any, columns: list[str]) -> Any:
    import pandas as pd

    keys = pd.Index(
        ["_".join(x) for x in zip(*(_as_text(table[k]) for k in columns), strict=True)],
        dtype=object,
    )
    if not keys.is_unique:
        raise InputError(
            f"{' and '.join(columns) or 'its first column'} must name each cell once, but "
            f"{some(keys[keys.duplicated()].unique())} repeat."
        )
    return keys


def _refuse_repeats(names: list[str]) -> None:
    if repeats := [x for x, count in Counter(names).items() if x and count > 1]:
        raise InputError(f"its columns repeat: {some(repeats)}.")


def _csv_options(
    dialect: Dialect, header: list[str], skip: int, types: dict[str, Any], **parsing: Any
) -> dict[str, Any]:
    from pyarrow import csv

    require_memory(ROOM_TO_PARSE, "reading it")
    return {
        "read_options": csv.ReadOptions(
            column_names=header,
            skip_rows=dialect.skip + skip,
            block_size=_BLOCK,
            use_threads=False,
            encoding=dialect.encoding,
        ),
        "parse_options": csv.ParseOptions(delimiter=dialect.separator, **parsing),
        "convert_options": csv.ConvertOptions(column_types=types, decimal_point=dialect.decimal),
    }


def _text_cells(path: Path, vendor: Vendor) -> tuple[Any, list[str]]:
    """Returns an Arrow table whose columns are numbered, and their names."""
    import pyarrow
    from pyarrow import csv

    dialect = dialect_of(path)
    header, skip = next(iter(dialect.lines), []), 1
    if not header:
        raise InputError("the file is empty.")
    if len(header) == len(vendor.header) and all(map(is_number, header[1:])):
        header, skip = list(vendor.header), 0
    texts = {str(header.index(x)): pyarrow.binary() for x in key_columns(vendor, header)}
    numbers = list(map(str, range(len(header))))
    options = _csv_options(dialect, numbers, skip, texts, newlines_in_values=True)
    with opened(path) as file:
        return csv.read_csv(file, **options), header


def read_cells(path: Path, vendor: Vendor) -> Any:
    """Returns a DataFrame of the cells' metadata, labelled by their keys."""
    import pyarrow

    if ".parquet" in path.suffixes:
        with opened(path) as file:
            table = arrow_frame(read_parquet(pyarrow.BufferReader(file.read())))
        table = table.reset_index(drop=table.index.name in (None, *table))
        names = list(map(str, table))
    else:
        found, names = _text_cells(path, vendor)
        table = arrow_frame(found)
    keys = key_columns(vendor, names)
    own = [*keys, *vendor.place, vendor.in_tissue, vendor.own_names, vendor.total]
    _refuse_repeats([x for x in names if x in (*keys, *vendor.place)])
    key_table = table.iloc[:, [names.index(x) for x in keys]].set_axis(keys, axis=1)
    table.index = joined_keys(key_table, keys)
    # A key of one column is now the index. R leaves a column of row numbers with no name.
    return storable(table, ["" if [x] == keys else x for x in names], own, path)


def read_matrix(path: Path, vendor: Vendor) -> CountMatrix:
    import pandas as pd
    import pyarrow
    from pyarrow import csv
    from scipy.sparse import csr_matrix, vstack

    dialect = dialect_of(path)
    if len(lines := dialect.lines) < 2:
        raise InputError("it has no cells.")
    header, keys = lines[0], key_columns(vendor, lines[0])
    _refuse_repeats([x or "a column with no name" for x in header])
    words = [x for x, text in zip(*lines, strict=False) if names_labels(x) and not is_number(text)]
    texts = [x for x in header if x in (*keys, *words, vendor.own_names, "")]
    controls = [x for x in header if re.fullmatch(vendor.controls, x)]
    genes = [x for x in header if x not in texts and not re.fullmatch(vendor.controls, x)]
    if not genes:
        raise InputError(
            f"it has no genes, only {some(header)}. Commas, semicolons or tabs must separate them."
        )
    types = dict.fromkeys(header, pyarrow.float32()) | dict.fromkeys(texts, pyarrow.string())
    parts, names, stored = [], [], 0
    with opened(path) as file, progress("Reading", unit="cell") as advance:
        for batch in csv.open_csv(file, **_csv_options(dialect, header, 1, types)):
            block = np.asarray(batch.select(genes).to_tensor(null_to_nan=True))
            if not np.isfinite(block).all():
                gene = genes[np.flatnonzero(~np.isfinite(block).all(axis=0))[0]]
                raise InputError(f"a cell has no count of {gene!r}.")
            parts.append(without_zeros(block))
            names.append(arrow_frame(batch.select(texts)))
            advance(len(block))
            require_memory(ROOM_TO_PARSE + 16.0 * (stored := stored + parts[-1].nnz), "reading it")
    counts, table = csr_matrix(vstack(parts, format="csr")), pd.concat(names, ignore_index=True)

    left = [f"{len(controls):,} control probes were left out: {some(controls)}"] * bool(controls)
    if vendor.no_cell and not (is_cell := table[vendor.no_cell[0]] != vendor.no_cell[1]).all():
        left.append(
            f"{np.count_nonzero(~is_cell):,} rows whose {' is '.join(vendor.no_cell)} were left "
            "out, since they pool unassigned transcripts and are no cells"
        )
        counts, table = counts[is_cell.to_numpy()], table[is_cell]
    if left:
        warn(f"{path}: {'; '.join(left)}.")
    if table.empty:
        raise InputError("it has no cells.")
    found = joined_keys(table, keys)
    has_names = vendor.own_names and vendor.own_names in table
    return CountMatrix(
        counts, genes, found, joined_keys(table, [vendor.own_names]) if has_names else found
    )
