"""Defines `write`, the one writer for every format."""

import csv
import gzip
import io
import re
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from crossfill._core import checks
from crossfill._core.checks import Array
from crossfill._core.errors import InputError, optional, size_text, some
from crossfill._data.containers import in_memory, is_instance, is_sparse, labelled, plain_matrix
from crossfill._data.fields import LARGEST_EXACT, guarded
from crossfill._data.source import as_storage, check_shape
from crossfill._io.disk.groups import is_among_tables, member_format, needs_named_axes
from crossfill._io.disk.reading import as_path, sparing_arrow
from crossfill._io.disk.writing import EagerFile, atomic, syncing
from crossfill._io.formats.slabs import SLAB, Slabs, write_npy
from crossfill._io.formats.write_annotated import write_annotated
from crossfill._io.read_back import check_labels, check_table
from crossfill._storage.lazy_files import read_lazily
from crossfill._storage.places import overlap
from crossfill._storage.stores import check_readable, current_client

_LONGEST_FIELD = 32_767  # Characters, in a worksheet.
_BUFFER = 1 << 20  # Bytes that repay a call to the system.
_NOT_IN_XML = re.compile("[\0-\x08\x0b-\x1f\ufffe\uffff]")


@contextmanager
def _bytes_file(path: Path) -> Iterator[Any]:
    with io.BufferedWriter(EagerFile(path), _BUFFER) as file:
        if path.suffix.lower() != ".gz":
            yield file
            return
        with gzip.GzipFile("", "wb", 4, file, 0) as packed:
            yield packed


def _separator(path: Path) -> str:
    return "," if ending(path) == ".csv" else "\t"


def write_rows(path: Path, rows: Iterable[list[Any]]) -> None:
    """Writes a CSV, TSV or xlsx file, in which no text can run as a formula."""
    if ending(path) == ".xlsx":
        return _write_sheet(path, rows)
    with _bytes_file(path) as raw, io.TextIOWrapper(raw, "utf-8", newline="") as file:
        writer = csv.writer(file, delimiter=_separator(path), lineterminator="\r\n")
        for row in rows:
            writer.writerow([guarded(field) if type(field) is str else field for field in row])
    return None


def _write_sheet(path: Path, rows: Iterable[list[Any]]) -> None:
    openpyxl = optional("openpyxl", "formats")
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()

    def field(value: Any) -> Any:
        if not isinstance(value, str | float):
            return value
        if isinstance(value, str) and (len(value) > _LONGEST_FIELD or _NOT_IN_XML.search(value)):
            raise InputError(
                f"a spreadsheet cannot hold the characters or length of {some([value])}."
            )
        made = openpyxl.cell.WriteOnlyCell(sheet, str(value))  # openpyxl would drop a digit.
        made.data_type = "n" if isinstance(value, float) and np.isfinite(value) else "s"
        return made

    try:
        for row in rows:
            sheet.append([field(value) for value in row])
    finally:
        book.save(path)  # Also after a failure, as only this removes its temporary files.


def _npy(path: Path, matrix: Slabs) -> None:
    with syncing(path), path.open("wb") as file:
        write_npy(file, matrix)


def _npz(path: Path, matrix: Slabs) -> None:
    with zipfile.ZipFile(path, "w") as archive:
        with archive.open("values.npy", "w", force_zip64=True) as file:
            write_npy(file, matrix)
        for axis, name in enumerate(
            ("row_labels", "col_labels") if matrix.labels.rows is not None else ()
        ):
            with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                np.lib.format.write_array(file, np.array(matrix.names(axis)))


@sparing_arrow()
def _parquet(path: Path, matrix: Slabs) -> None:
    import pandas as pd
    import pyarrow as arrow
    from pyarrow import parquet

    index, names = pd.Index(matrix.names(0), name=matrix.corner() or None), matrix.names(1)
    if len(set(names)) < len(names):
        raise InputError("Parquet cannot hold repeated column labels. Write a CSV file instead.")

    def table(span: slice, slab: Array) -> Any:
        frame = pd.DataFrame(slab, index[span], names)
        return arrow.Table.from_pandas(frame, preserve_index=True, nthreads=1)

    schema = table(slice(1), np.zeros((1, len(names)), matrix.dtype)).schema
    with parquet.ParquetWriter(path, schema, write_page_checksum=True) as writer:
        for span, slab in matrix:
            writer.write_table(table(span, slab))


def _zarr(path: Path, matrix: Slabs) -> None:
    if matrix.labels.annotations or is_among_tables(path):
        return write_annotated(path, matrix)
    chunks = (min(matrix.shape[0], max(1, SLAB // matrix.shape[1])), matrix.shape[1])
    options: dict[str, Any] = {"zarr_format": member_format(path) or 3}
    if needs_named_axes(path):
        axes = [f"{path.stem}_{axis}" for axis in ("row", "col")]
        if options["zarr_format"] == 2:
            options |= {"attributes": {"_ARRAY_DIMENSIONS": axes}, "fill_value": None}
        else:
            options["dimension_names"] = axes
    stored = optional("zarr", "formats").create_array(
        path, shape=matrix.shape, chunks=chunks, dtype=matrix.dtype, **options
    )
    if matrix.labels.rows is not None:
        stored.attrs.update(row_labels=matrix.names(0), col_labels=matrix.names(1))
    return matrix.fill(stored)


def _formatted(slab: Array) -> Iterator[bytes | memoryview]:
    """Yields each row's numbers between commas, with the fewest digits that keep every bit.

    orjson formats them several times faster than Arrow, and needs no pool of threads.
    """
    import orjson

    # A float32 is written as the float64 that equals it, since that is how it will be read.
    wider: Any = {"f": np.float64, "u": np.uint64}.get(slab.dtype.kind, np.int64)
    for row in slab:
        text = orjson.dumps(row := row.astype(wider, copy=False), option=orjson.OPT_SERIALIZE_NUMPY)
        if b"n" not in text:
            yield memoryview(text)[1:-1]
        elif not np.isinf(row).any():
            yield text[1:-1].replace(b"null", b"")
        else:  # JSON has no infinity.
            yield ",".join(map(repr, row.tolist())).replace("nan", "").encode()


def check_fits(path: Path, shape: tuple[int, int]) -> None:
    if ending(path) == ".xlsx" and (shape[0] >= 2**20 or shape[1] >= 2**14):
        raise InputError(f"a {size_text(shape)} matrix does not fit in a worksheet.")


def write_table(path: Path, matrix: Slabs) -> None:
    check_fits(path, matrix.shape)
    if ending(path) == ".xlsx":
        return write_rows(path, matrix.fields(None))
    separator, names = _separator(path), matrix.names(0)

    def quoted(label: str) -> str:
        label = guarded(label)
        return '"{}"'.format(label.replace('"', '""')) if needs_quotes(label) else label

    needs_quotes = re.compile(f'[{separator}"\r\n]').search
    with _bytes_file(path) as file:
        file.write(
            f"{separator.join(map(quoted, [matrix.corner(), *matrix.names(1)]))}\r\n".encode()
        )
        for span, slab in matrix:
            for name, numbers in zip(names[span], _formatted(slab), strict=True):
                file.write((quoted(name) + separator).encode())
                file.write(numbers if separator == "," else bytes(numbers).replace(b",", b"\t"))
                file.write(b"\r\n")
    return None


TABLES = (".csv", ".tsv", ".txt", ".xlsx")
_WRITERS = dict.fromkeys(TABLES, write_table) | {
    ".parquet": _parquet,
    ".npy": _npy,
    ".npz": _npz,
    ".h5ad": write_annotated,
    ".zarr": _zarr,
}
MATRICES = tuple(_WRITERS)


def ending(path: Path, allowed: Iterable[str] = (*MATRICES, ".mtx")) -> str:
    name = path.name.lower()
    kind = Path(name.removesuffix(".gz")).suffix
    if kind not in allowed or (name.endswith(".gz") and kind not in TABLES[:3]):
        raise InputError(
            f"{path}: the name must end in one of {', '.join(allowed)}; text may add .gz."
        )
    return kind


def _exact(values: Array) -> Array:
    if (
        values.dtype.kind in "iu"
        and max(int(values.max(initial=0)), -int(values.min(initial=0))) > LARGEST_EXACT
    ):
        raise InputError(
            "integers past 2⁵³ would not read back. An npy or npz file holds them, if the matrix "
            "has no other type."
        )
    return values


def write_slabs(path: Path, matrix: Slabs) -> None:
    """Writes a matrix to a draft path, and refuses whatever would not read back as it is."""
    kind = ending(path, MATRICES)
    if kind != ".npy":
        check_labels(matrix)
    if kind in (*TABLES, ".parquet"):
        rows = matrix.rows
        matrix = replace(matrix, rows=lambda span: _exact(rows(span)))
        check_table(path, matrix, _WRITERS[kind])
    _WRITERS[kind](path, matrix)


def _mtx(path: Path, values: Any) -> None:
    import scipy.io

    # It is read back as float64, and SciPy's search for symmetry wraps round in unsigned types.
    wider = np.float64 if values.dtype.kind == "f" else np.int64
    _exact(values.data if hasattr(values, "tocoo") else values)
    with path.open("wb") as file:
        scipy.io.mmwrite(file, values.astype(wider), symmetry="general")


def write(matrix: Any, path: str | Path) -> None:
    """Save a matrix in the format that the path's ending names.

    A matrix that would not read back as it is, is refused, and a failure changes nothing. Labels
    are written as text. npy and mtx files, and npz files of a sparse matrix, hold none.

    Parameters
    ----------
    matrix : matrix
        In any form that a source may have, but for `Entries`.
    path : str or Path
        It ends in csv, tsv or txt, which may add .gz; or in xlsx, parquet, npy, npz, mtx, h5ad or
        zarr.

    Returns
    -------
    None

    Examples
    --------
    >>> import crossfill as cf
    >>> import tempfile
    >>> folder = tempfile.TemporaryDirectory()
    >>> mrna, protein = cf.datasets.cptac()
    >>> cf.write(mrna, f"{folder.name}/a.csv")
    >>> cf.read(f"{folder.name}/a.csv").equals(mrna)
    True
    >>> folder.cleanup()
    """
    import scipy.sparse

    path = as_path(path)
    kind, (values, labels) = ending(path), labelled(matrix, "the matrix")
    if any(overlap(path, held) for held in (values, *read_lazily(matrix))):
        raise InputError(f"{path} holds data that this matrix reads. Choose another name.")
    if is_instance(matrix, "pandas", "DataFrame") and values.dtype.kind == "f":
        for _, column in matrix.select_dtypes("integer").items():  # They have become floats.
            _exact(column.dropna().to_numpy(getattr(column.dtype, "numpy_dtype", None)))
    if not hasattr(values, "shape") or isinstance(values, np.ndarray):
        values = checks.numeric(values, "the matrix", 2)
    shape = check_shape(values.shape, "the matrix")
    checks.real_dtype(values.dtype, "the matrix")
    is_annotated = is_instance(matrix, "anndata", "AnnData")
    stays_sparse = kind in (".mtx", ".npz", ".h5ad") or (kind == ".zarr" and is_annotated)
    if hasattr(values, "tocoo") or (stays_sparse and is_sparse(values)):
        values = in_memory(values)
        values = (
            values.copy() if values.format in ("csr", "csc") and stays_sparse else values.tocsr()
        )
    if hasattr(values, "__dask_graph__") and (client := current_client()):
        check_readable(values, client)
    sparse = values if hasattr(values, "tocoo") and stays_sparse else None
    on_disk = as_storage(values) if hasattr(values, "to_memory") else None

    def rows(span: slice) -> Array:
        if on_disk:
            return on_disk.block(np.arange(shape[0])[span], np.arange(shape[1]))
        return plain_matrix(values[span], "the matrix")

    slabs = Slabs(shape, values.dtype, labels, rows)
    with atomic(path) as draft:
        if kind == ".h5ad" or (kind == ".zarr" and is_annotated):
            check_labels(slabs)
            write_annotated(draft, slabs, sparse, matrix if is_annotated else None)
        elif kind == ".mtx":
            _mtx(draft, plain_matrix(values, "the matrix") if sparse is None else sparse)
        elif sparse is not None:
            with draft.open("wb") as file:
                scipy.sparse.save_npz(file, sparse)
        else:
            write_slabs(draft, slabs)
