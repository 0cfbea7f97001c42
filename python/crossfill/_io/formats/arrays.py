"""Reads NumPy's formats."""

import math
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from crossfill._core import checks
from crossfill._core.errors import InputError, size_text, some
from crossfill._data.source import check_shape
from crossfill._io.disk.reading import check_archive
from crossfill._storage.sparse import Sparse

_MAPPED = 1 << 28  # Bytes from which an npy file is mapped rather than read.


def checked(array: Any) -> Any:
    check_shape(array.shape, "its array")
    checks.real_dtype(array.dtype, "its array")
    if hasattr(array, "tocoo"):
        Sparse.of(array).canonical  # noqa: B018  (checks every index)
    return array


def frame(values: Any, rows: Any, cols: Any) -> Any:
    import pandas as pd

    return pd.DataFrame(checks.numeric(values, "its array", 2), list(rows), list(cols), copy=False)


def read_npy(path: Path) -> Any:
    array = checked(np.lib.format.open_memmap(path, "r"))
    return array if array.nbytes >= _MAPPED else np.array(array)


def read_member(archive: zipfile.ZipFile, name: str) -> Any:
    """Returns one npy member, after checking that its header claims no more than it holds."""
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
        return checked(scipy.sparse.load_npz(path))
    if arrays.keys() == {"values", "row_labels", "col_labels"}:
        return frame(arrays["values"], arrays["row_labels"].tolist(), arrays["col_labels"].tolist())
    if layer in arrays or (layer is None and len(arrays) == 1):
        return checked(arrays[layer or next(iter(arrays))])
    raise InputError(f"it holds {some(arrays, 10) or 'nothing'}. Choose one with layer=.")
