"""The formats that other libraries read."""

import io
import math
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from crossfill import _checks
from crossfill._errors import InputError, optional, size_text, some
from crossfill._files.access import check_archive, unpacked
from crossfill._files.layout import names_labels
from crossfill._files.table import ANNOTATION, Options, read_table
from crossfill._files.text import Grid, as_text, decode
from crossfill._inputs.source import check_shape
from crossfill._machine import require_memory, usable_memory
from crossfill._storage.sparse import Sparse

_MAPPED = 1 << 28  # Bytes from which an npy file is mapped rather than read.


def _matrix(array: Any) -> Any:
    check_shape(array.shape, "its array")
    _checks.real_dtype(array.dtype, "its array")
    if hasattr(array, "tocoo"):
        Sparse.of(array).canonical  # noqa: B018  (checks every index)
    return array


def _frame(values: Any, rows: Any, cols: Any) -> Any:
    import pandas as pd

    return pd.DataFrame(_checks.numeric(values, "its array", 2), list(rows), list(cols), copy=False)


def read_npy(path: Path) -> Any:
    array = _matrix(np.lib.format.open_memmap(path, "r"))
    return array if array.nbytes >= _MAPPED else np.array(array)


def read_member(archive: zipfile.ZipFile, name: str) -> Any:
    """One npy member, once its header is known to claim no more than the member holds."""
    with archive.open(name) as file:
        first = np.lib.format.read_magic(file) == (1, 0)
        header = (
            np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0
        )
        shape, _, dtype = header(file)
        if (
            math.prod(shape) * max(dtype.itemsize, 1)
            != archive.getinfo(name).file_size - file.tell()
        ):
            raise InputError(f"{name} claims to be {size_text(shape)}, which is not what it holds.")
    with archive.open(name) as file:
        return np.lib.format.read_array(file, allow_pickle=False)


def read_npz(path: Path, layer: str | None) -> Any:
    import scipy.sparse

    with zipfile.ZipFile(path) as archive:
        check_archive(archive)
        arrays = {
            name.removesuffix(".npy"): read_member(archive, name) for name in archive.namelist()
        }
    if {"format", "shape", "data"} <= arrays.keys():
        check_shape(tuple(arrays["shape"].tolist()), "its matrix")
        return _matrix(scipy.sparse.load_npz(path))
    if arrays.keys() == {"values", "row_labels", "col_labels"}:
        return _frame(
            arrays["values"], arrays["row_labels"].tolist(), arrays["col_labels"].tolist()
        )
    if layer in arrays or (layer is None and len(arrays) == 1):
        return _matrix(arrays[layer or next(iter(arrays))])
    raise InputError(f"it holds {some(arrays, 10) or 'nothing'}. Choose one with layer=.")


def read_mtx(path: Path) -> Any:
    import scipy.io
    import scipy.sparse

    data = unpacked(path)
    data = decode(data, None, str(path)).rstrip().encode() + b"\n"
    data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    m, n, count, _, field, _ = scipy.io.mminfo(io.BytesIO(data))
    check_shape((m, n), "its matrix")
    if not 0 <= count <= len(data):
        raise InputError(f"it declares {count:,} entries, but has only {len(data):,} bytes.")
    if field == "integer":  # SciPy would cut 1.5 to 1 without a word.
        data = (
            data[:200]
            .lower()
            .replace(b"integer", b"real", 1)
            .replace(b"matrixmarket", b"MatrixMarket", 1)
            + data[200:]
        )
    found = scipy.io.mmread(io.BytesIO(data))
    return _matrix(scipy.sparse.csr_array(found) if hasattr(found, "tocoo") else found)


def read_10x(folder: Path) -> Any:
    """Cells × genes. Genes are labelled by identifier, as their symbols repeat."""
    import pandas as pd

    def one(*endings: str) -> Path:
        found = [
            x for x in sorted(folder.iterdir()) if x.name.removesuffix(".gz").endswith(endings)
        ]
        if len({x.name.removesuffix(".gz") for x in found}) != 1:
            raise InputError(
                f"a 10x folder needs one {' or '.join(endings)}, and this has {len(found)}."
            )
        return found[0]

    matrix = read_mtx(one("matrix.mtx"))
    cells, genes = (
        pd.read_csv(io.BytesIO(unpacked(path)), sep="\t", header=None, dtype=str, na_filter=False)
        .set_index(0)
        .rename_axis(None)
        for path in (one("barcodes.tsv"), one("features.tsv", "genes.tsv"))
    )
    if matrix.shape != (len(genes), len(cells)):
        raise InputError(
            f"its matrix is {size_text(matrix.shape)}, but it lists {len(genes):,} genes and "
            f"{len(cells):,} cells."
        )
    genes = genes.iloc[:, :2].set_axis(["gene_symbols", "feature_types"][: genes.shape[1]], axis=1)
    values = matrix.T.tocsr() if hasattr(matrix, "tocsr") else matrix.T
    with _quiet():
        return optional("anndata", "formats").AnnData(values, obs=cells[[]], var=genes)


@contextmanager
def _quiet() -> Iterator[None]:
    """anndata warns of old layouts and repeated names; the second we report ourselves."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def _with_layer(data: Any, layer: str | None) -> Any:
    if layer == "raw" and layer not in data.layers and data.raw is not None:
        data = data.raw.to_adata()
    elif layer not in (None, "X"):
        if layer not in data.layers:
            raise InputError(f"it has no layer {layer!r}, only {some(['X', *data.layers], 10)}.")
        data = type(data)(data.layers[layer], obs=data.obs, var=data.var)
    if data.X is None:
        raise InputError(f"it has no X. Choose from {some(data.layers, 10)} with layer=.")
    _matrix(data.X)
    return data


def read_h5ad(path: Path, layer: str | None, backed: bool) -> Any:
    anndata, h5py = optional("anndata", "formats"), optional("h5py", "formats")
    sizes: dict[str, int] = {}
    with h5py.File(path, "r") as file:
        file.visititems(lambda name, item: sizes.update({name: getattr(item, "nbytes", 0)}))
    loaded = sum(size for name, size in sizes.items() if not (backed and name.split("/")[0] == "X"))
    require_memory(1.5 * loaded, "reading it", "" if backed else "Try backed=True.")
    with _quiet():
        return _with_layer(anndata.read_h5ad(path, backed="r" if backed else None), layer)


def read_zarr(path: Path, layer: str | None, backed: bool) -> Any:
    import pandas as pd

    stored = optional("zarr", "formats").open(path, mode="r")
    if not hasattr(stored, "dtype"):
        members = stored.members(max_depth=None)
        require_memory(1.5 * sum(getattr(item, "nbytes", 0) for _, item in members), "reading it")
        with _quiet():
            return _with_layer(optional("anndata", "formats").read_zarr(path), layer)
    labels = [_matrix(stored).attrs.get(name) for name in ("row_labels", "col_labels")]
    if None in labels:
        return stored
    if not backed and stored.nbytes < usable_memory() / 4:
        return _frame(stored[:], *labels)
    obs, var = (pd.DataFrame(index=list(map(str, names))) for names in labels)
    lazy = optional("dask.array", "dask").from_zarr(stored)
    return optional("anndata", "formats").AnnData(lazy, obs=obs, var=var)


def read_parquet(path: Path, options: Options) -> Any:
    import pandas as pd

    file = optional("pyarrow.parquet", "formats").ParquetFile(path, page_checksum_verification=True)
    with file:
        require_memory(24.0 * file.metadata.num_rows * file.metadata.num_columns, "reading it")
        frame = file.read().to_pandas()
    numeric = [dtype.kind in "iufb" for dtype in frame.dtypes]
    unindexed = isinstance(frame.index, pd.RangeIndex) and frame.index.equals(
        pd.RangeIndex(len(frame))
    )
    if unindexed and numeric and (not numeric[0] or names_labels(str(frame.columns[0]))):
        frame, numeric = frame.set_index(frame.columns[0]), numeric[1:]
    names = [as_text(name) for name in (frame.index.name, *frame.columns)]
    plain = not (options.drop or options.missing or options.layout == "long" or len(names) == 3)
    if plain and all(numeric) and frame.size and not any(map(ANNOTATION.fullmatch, names[1:])):
        index = pd.Index(list(map(as_text, frame.index)), name=frame.index.name)
        return pd.DataFrame(frame.to_numpy(float, na_value=np.nan), index, names[1:], copy=False)
    # Words, annotations and long tables follow the rules of every other table.
    body = frame.astype(object).where(frame.notna(), None).itertuples(name=None)
    rows = list(enumerate(chain([names], (list(map(as_text, row)) for row in body)), 1))
    options.labels, options.decimal = "both", options.decimal or "."
    return read_table(Grid(str(path), lambda: iter(rows)), options)
