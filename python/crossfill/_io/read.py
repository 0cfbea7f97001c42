"""Defines `read`, the one reader for every format."""

from collections.abc import Collection, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from crossfill._core.errors import InputError
from crossfill._data.containers import is_instance, plain_matrix
from crossfill._data.screening import warn_of_spike
from crossfill._io.disk.reading import as_path, is_zarr, reading, sparing_arrow
from crossfill._io.formats import annotated, arrays, tenx
from crossfill._io.formats.gctx import read_gctx
from crossfill._io.formats.mtx import read_mtx
from crossfill._io.instruments import finding, folders
from crossfill._io.tables.decoding import with_text
from crossfill._io.tables.options import Options, coded
from crossfill._io.tables.parquet import parquet_grid, parts_of
from crossfill._io.tables.sheets import read_workbook
from crossfill._io.tables.table import read_table
from crossfill._io.tables.text import text_grid

_BY_ENDING = {".pq": "parquet", ".mm": "mtx", ".h5": "10x HDF5", ".hdf5": "10x HDF5"}
_BY_ENDING |= {
    f".{name}": name for name in ("parquet", "npy", "npz", "mtx", "h5ad", "zarr", "gctx")
}
_BY_ENDING |= dict.fromkeys((".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"), "workbook")
# Formats that are known but not read, and how to convert each.
_FOREIGN = {
    ".loom": ("Loom", "anndata.io.read_loom(path).write_h5ad(new_path)"),
    ".h5mu": ("MuData (h5mu)", 'mudata.read_h5mu(path)["rna"].write_h5ad(new_path)'),
    ".rds": ("R data (RDS)", "the R package anndataR or zellkonverter"),
    ".h5seurat": ("h5Seurat", 'SeuratDisk::Convert(path, dest = "h5ad") in R'),
}
_PACKED = (".gz", ".bz2", ".xz", ".zip")
_TABLE = {
    "decimal",
    "labels",
    "layout",
    "drop",
    "label_column",
    "prefix",
    "pattern",
    "long_columns",
}
_TAKES = {
    "text": _TABLE | {"skip", "encoding", "sep"},
    "workbook": _TABLE | {"skip", "sheet"},
    "parquet": _TABLE,
    "npz": {"layer"},
    "10x HDF5": {"layer"},
    "h5ad": {"layer", "backed"},
    "zarr": {"layer", "backed"},
}


def format_of(path: Path) -> str:
    name = Path(path.name.lower())
    kind = _BY_ENDING.get((Path(name.stem) if name.suffix in _PACKED else name).suffix, "text")
    if path.is_dir():
        if kind == "parquet" or is_zarr(path):
            return kind if kind == "parquet" else "zarr"
        if any(path.glob("*matrix.mtx*")):
            return "instrument" if finding.is_placed(path) else "10x"
        if finding.vendors_of(path) or finding.runs_within(path):
            return "instrument"
        return "parquet" if parts_of(path) else "10x"
    if name.suffix == ".xls" and path.is_file():  # Many programs give text this ending.
        with path.open("rb") as file:
            return kind if file.read(2) in (b"\xd0\xcf", b"PK") else "text"
    return kind


def options_for(path: Path) -> set[str]:
    return _TAKES.get(format_of(path), set()) | {"missing"}


def _with_gaps(found: Any, options: Options) -> Any:
    """Returns a matrix that was stored as numbers, with NaN for each gap code.

    A matrix that has such a code becomes dense.
    """
    if not options.codes:
        return found
    is_annotated = is_instance(found, "anndata", "AnnData")
    values = plain_matrix(found, "the matrix")
    if not (gaps := coded(values, options.codes)).any():
        return found
    values = np.where(gaps, np.nan, values)
    if is_annotated:
        found.X = values
        return found
    return arrays.frame(values, found.index, found.columns) if hasattr(found, "iloc") else values


def read(
    path: str | Path,
    *,
    sheet: str | int | None = None,
    layer: str | None = None,
    backed: bool = False,
    layout: str | None = None,
    labels: str | None = None,
    encoding: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    missing: Collection[str | float] | float = (),
    drop: Collection[str] = (),
    label_column: str | int | None = None,
    prefix: str | None = None,
    pattern: str | None = None,
    skip: int | Collection[int] = 0,
    long_columns: Sequence[str] | None = None,
) -> Any:
    r"""Reads a matrix from a file.

    Every option is worked out from the file where that is safe, and an error names the one that
    is needed.

    Parameters
    ----------
    path : str or Path
        Delimited text, which may be packed; a workbook; Parquet; npy, npz or mtx; GCT or GCTX;
        h5ad; Zarr; a 10x folder or HDF5 file; the output folder of Xenium, MERSCOPE, CosMx or
        Visium; or a SpatialData store.
    sheet : str or int, optional
        The worksheet. By default it is the first visible one that holds a table.
    layer : str, optional
        An AnnData layer or "raw", an array of an npz file, or a genome of an old 10x file.
    backed : bool
        Whether to leave the values of an h5ad or Zarr file on disk.
    layout : {"wide", "long"}, optional
        A long table has a row, a column and a value on each line.
    labels : {"both", "rows", "cols", "none"}, optional
        Which labels a table has.
    encoding : str, optional
        A text file's code page.
    sep : str, optional
        A text file's separator.
    decimal : {".", ","}, optional
        The decimal mark of numbers that are kept as text.
    missing : list
        More spellings of a gap. A number matches by value, in every format.
    drop : list of str
        Columns to leave out.
    label_column : str or int, optional
        The name or position of the column that labels the rows.
    prefix : str, optional
        Keep only the columns that start with this, and take it off their names.
    pattern : str, optional
        Keep only the columns that this regular expression finds. If it has a group, that is the
        column's name.
    skip : int or list of int
        How many lines to skip at the top, or which lines, counted from 1.
    long_columns : three str, optional
        The columns of a long table that hold the row, the column and the value. A name such as
        "Run+Channel" joins two columns into one label.

    Returns
    -------
    DataFrame, AnnData or array
        A DataFrame for a table, an AnnData for h5ad, 10x and instruments' files, and otherwise an
        array.

    Examples
    --------
    >>> import crossfill as cf
    >>> import tempfile
    >>> folder = tempfile.TemporaryDirectory()
    >>> with open(f"{folder.name}/a.csv", "w") as file:
    ...     print("gene,A,B,C\nTP53,1.5,-999,2", file=file)
    >>> cf.read(f"{folder.name}/a.csv", missing=[-999]).loc["TP53"].tolist()
    [1.5, nan, 2.0]
    >>> folder.cleanup()
    """
    path = as_path(path)
    given: dict[str, Any] = {"decimal": decimal, "labels": labels, "layout": layout}
    given |= {"label_column": label_column, "prefix": prefix, "pattern": pattern}
    options = Options(**given, missing=missing, drop=drop, skip=skip, long_columns=long_columns)
    given |= {"sheet": sheet or None, "layer": layer, "backed": backed or None, "sep": sep}
    given |= {"encoding": encoding, "drop": options.drop or None, "long_columns": long_columns}
    given |= {"skip": options.top or options.skipped or None}
    if sep is not None and not (isinstance(sep, str) and len(sep) == 1):
        raise InputError(f"sep must be one character, not {sep!r}.")
    with reading(path, "a file that crossfill reads"):
        kind = format_of(path)
        if foreign := _FOREIGN.get(path.suffix.lower()):
            raise InputError(
                f"{foreign[0]} files are not read. Convert it to h5ad, with {foreign[1]}."
            )
        has_options = any(x is not None for x in given.values())
        if kind == "text" and not has_options and folders.is_cosmx_matrix(path):
            kind = "CosMx"
        if kind == "text" and not has_options:
            finding.refuse_positions(path)
        if unused := {name for name, x in given.items() if x is not None} - options_for(path):
            raise InputError(f"{', '.join(sorted(unused))} does not apply to {kind} files.")
        if backed and options.codes:
            raise InputError(
                "gap codes cannot be replaced in values that backed=True leaves on disk."
            )
    table = partial(read_table, options=options)
    tables = {
        "text": lambda: with_text(path, encoding, lambda x: table(text_grid(x, sep, options.top))),
        "workbook": lambda: read_workbook(path, sheet, table),
        "parquet": lambda: table(parquet_grid(path, label_column), has_header=True),
    }
    matrices = {
        "npy": lambda: arrays.read_npy(path),
        "npz": lambda: arrays.read_npz(path, layer),
        "mtx": lambda: read_mtx(path),
        "10x": lambda: tenx.read_folder(path),
        "10x HDF5": lambda: tenx.read_h5(path, layer),
        "instrument": lambda: folders.read_folder(path),
        "CosMx": lambda: folders.read_cosmx_matrix(path),
        "gctx": lambda: read_gctx(path),
        "h5ad": lambda: annotated.read_h5ad(path, layer, backed),
        "zarr": lambda: annotated.read_zarr(path, layer, backed),
    }
    with reading(path, f"in {kind} format"), sparing_arrow():
        found = _with_gaps(matrices[kind](), options) if kind in matrices else tables[kind]()
        if kind in ("text", "CosMx", "10x", "10x HDF5"):
            finding.warn_of_places(path)
    if kind in tables:
        warn_of_spike(np.asarray(found), str(path))
    return found
