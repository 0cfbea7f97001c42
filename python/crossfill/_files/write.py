"""One writer for every format. Each takes a slab of rows at a time, so any size streams."""

import csv
import gzip
import io
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from crossfill import _checks
from crossfill._checks import Array
from crossfill._errors import InputError, optional, size_text, some
from crossfill._files.access import as_path, atomic
from crossfill._files.arrow_text import formatted, in_order
from crossfill._files.cells import guarded, is_number
from crossfill._files.layout import names_labels
from crossfill._inputs.containers import is_instance, labelled, plain_matrix
from crossfill._inputs.labels import Labels
from crossfill._inputs.source import check_shape
from crossfill._progress import progress
from crossfill._storage.base import spans

_SLAB = 1 << 22  # Entries.
_TEXT_PIECE = 1 << 16  # Entries that one thread formats at a time, which stay in its cache.


@dataclass
class Slabs:
    shape: tuple[int, int]
    dtype: np.dtype[Any]
    labels: Labels
    rows: Callable[[slice], Array]

    def __iter__(self) -> Iterator[tuple[slice, Array]]:
        step = max(1, _SLAB // self.shape[1])
        with progress("Writing", self.shape[0], "row") as advance:
            for at in range(0, self.shape[0], step):
                span = slice(at, min(at + step, self.shape[0]))
                yield span, np.ascontiguousarray(self.rows(span), self.dtype)
                advance(span.stop - at)

    def names(self, axis: int) -> list[str]:
        index = self.labels[axis]
        return list(map(str, range(self.shape[axis]) if index is None else index))

    def corner(self) -> str:
        """The name of the row labels, unless it would make numeric labels look like values."""
        name = str(getattr(self.labels.rows, "name", None) or "")
        numeric = any(map(is_number, self.names(1))) or all(map(is_number, self.names(0)))
        return "" if numeric and not names_labels(name) else name

    def cells(self, gap: Any) -> Iterator[list[Any]]:
        """The header, then each row after its label."""
        yield [self.corner(), *self.names(1)]
        names = self.names(0)
        for span, slab in self:
            values = slab.astype(np.uint8 if slab.dtype == bool else slab.dtype).astype(object)
            values[np.isnan(slab)] = gap
            yield from (
                [name, *row] for name, row in zip(names[span], values.tolist(), strict=True)
            )


@contextmanager
def _bytes_file(path: Path) -> Iterator[Any]:
    with path.open("wb") as file:
        if path.suffix.lower() != ".gz":
            yield file
            return
        with gzip.GzipFile("", "wb", 4, file, 0) as packed:
            yield packed


def _separator(path: Path) -> str:
    return "," if ending(path) == ".csv" else "\t"


def write_rows(path: Path, rows: Iterable[list[Any]]) -> None:
    """A CSV, TSV or xlsx file, in which no text can run as a formula."""
    if ending(path) == ".xlsx":
        return _write_sheet(path, rows)
    with _bytes_file(path) as raw, io.TextIOWrapper(raw, "utf-8", newline="") as file:
        writer = csv.writer(file, delimiter=_separator(path), lineterminator="\r\n")
        for row in rows:
            writer.writerow([guarded(cell) if type(cell) is str else cell for cell in row])
    return None


def _write_sheet(path: Path, rows: Iterable[list[Any]]) -> None:
    openpyxl = optional("openpyxl", "formats")
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()

    def cell(value: Any) -> Any:
        if not isinstance(value, str | float):
            return value
        if openpyxl.cell.cell.ILLEGAL_CHARACTERS_RE.search(str(value)):
            raise InputError(f"a spreadsheet cannot hold the control character in {some([value])}.")
        made = openpyxl.cell.WriteOnlyCell(sheet, str(value))  # openpyxl would drop a digit.
        made.data_type = "n" if isinstance(value, float) and np.isfinite(value) else "s"
        return made

    try:
        for row in rows:
            sheet.append([cell(value) for value in row])
    finally:
        book.save(path)  # Also after a failure, as only this removes its temporary files.


def write_npy(file: IO[bytes], matrix: Slabs) -> None:
    header = {"descr": matrix.dtype.str, "fortran_order": False, "shape": matrix.shape}
    np.lib.format.write_array_header_1_0(file, header)
    for _, slab in matrix:
        file.write(slab.data.cast("B"))


def _npy(path: Path, matrix: Slabs) -> None:
    with path.open("wb") as file:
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


def _parquet(path: Path, matrix: Slabs) -> None:
    import pandas as pd

    arrow, parquet = optional("pyarrow", "formats"), optional("pyarrow.parquet", "formats")
    index, names = pd.Index(matrix.names(0), name=matrix.corner() or None), matrix.names(1)
    if len(set(names)) < len(names):
        raise InputError("Parquet cannot hold repeated column labels. Write a CSV file instead.")

    def table(span: slice, slab: Array) -> Any:
        return arrow.Table.from_pandas(pd.DataFrame(slab, index[span], names), preserve_index=True)

    schema = table(slice(1), np.zeros((1, len(names)), matrix.dtype)).schema
    with parquet.ParquetWriter(path, schema, write_page_checksum=True) as writer:
        for span, slab in matrix:
            writer.write_table(table(span, slab))


def _annotated(values: Any, matrix: Slabs) -> Any:
    import pandas as pd

    if matrix.labels.annotations:
        return matrix.labels.annotated(values)
    obs, var = (pd.DataFrame(index=matrix.names(axis)) for axis in (0, 1))
    return optional("anndata", "formats").AnnData(values, obs=obs, var=var)


def _h5ad(path: Path, matrix: Slabs) -> None:
    _annotated(None, matrix).write_h5ad(path)
    with optional("h5py", "formats").File(path, "r+") as file:
        stored = file.create_dataset("X", matrix.shape, matrix.dtype)
        stored.attrs.update({"encoding-type": "array", "encoding-version": "0.2.0"})
        for span, slab in matrix:
            stored[span] = slab


def _zarr(path: Path, matrix: Slabs) -> None:
    chunks = (min(matrix.shape[0], max(1, _SLAB // matrix.shape[1])), matrix.shape[1])
    stored = optional("zarr", "formats").create_array(
        path, shape=matrix.shape, chunks=chunks, dtype=matrix.dtype
    )
    if matrix.labels.rows is not None:
        stored.attrs.update(row_labels=matrix.names(0), col_labels=matrix.names(1))
    for span, slab in matrix:
        stored[span] = slab


def _table(path: Path, matrix: Slabs) -> None:
    if ending(path) == ".xlsx" and (matrix.shape[0] >= 2**20 or matrix.shape[1] >= 2**14):
        raise InputError(f"a {size_text(matrix.shape)} matrix does not fit in a worksheet.")
    if ending(path) == ".xlsx":
        return write_rows(path, matrix.cells(None))
    separator, names = _separator(path), matrix.names(0)

    def quoted(label: str) -> str:
        label = guarded(label)
        is_plain = not any(mark in label for mark in (separator, '"', "\r", "\n"))
        return label if is_plain else '"{}"'.format(label.replace('"', '""'))

    def pieces() -> Iterator[tuple[list[str], Array]]:
        for span, slab in matrix:
            for part in spans(len(slab), max(1, _TEXT_PIECE // slab.shape[1])):
                yield list(map(quoted, names[span][part])), slab[part]

    with _bytes_file(path) as file:
        file.write(
            f"{separator.join(map(quoted, [matrix.corner(), *matrix.names(1)]))}\r\n".encode()
        )
        for lines in in_order(lambda piece: formatted(piece[0], piece[1], separator), pieces()):
            file.write(lines)
    return None


TABLES = (".csv", ".tsv", ".txt", ".xlsx")
_WRITERS = dict.fromkeys(TABLES, _table) | {
    ".parquet": _parquet,
    ".npy": _npy,
    ".npz": _npz,
    ".h5ad": _h5ad,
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


def write_slabs(path: Path, matrix: Slabs) -> None:
    _WRITERS[ending(path, MATRICES)](path, matrix)


def write(matrix: Any, path: str | Path) -> None:
    """Save a matrix in the format that the path's ending names. A failure changes nothing.

    npy and mtx files, and npz files of a sparse matrix, hold no labels.
    """
    import scipy.io
    import scipy.sparse

    path = as_path(path)
    kind, (values, labels) = ending(path), labelled(matrix, "the matrix")
    if not hasattr(values, "shape") or isinstance(values, np.ndarray):
        values = _checks.numeric(values, "the matrix", 2)
    shape = check_shape(values.shape, "the matrix")
    _checks.real_dtype(values.dtype, "the matrix")
    if sparse := hasattr(values, "tocoo"):
        values = values.tocsr()
    slabs = Slabs(
        shape, values.dtype, labels, lambda span: plain_matrix(values[span], "the matrix")
    )
    with atomic(path) as draft:
        if is_instance(matrix, "anndata", "AnnData") and kind in (".h5ad", ".zarr"):
            whole = matrix.to_memory() if matrix.isbacked else matrix.copy()  # Writing changes it.
            (whole.write_h5ad if kind == ".h5ad" else whole.write_zarr)(draft)
        elif kind == ".mtx" or (sparse and kind == ".npz"):
            with draft.open("wb") as file:
                save = scipy.io.mmwrite if kind == ".mtx" else scipy.sparse.save_npz
                save(file, values if sparse else plain_matrix(values, "the matrix"))
        elif sparse and kind == ".h5ad":
            _annotated(values, slabs).write_h5ad(draft)
        else:
            write_slabs(draft, slabs)
