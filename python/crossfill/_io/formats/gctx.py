"""Reads GCTX, which is GCT in HDF5."""

from pathlib import Path
from typing import Any

import numpy as np

from crossfill._core.errors import InputError, optional, size_text
from crossfill._core.machine import require_memory
from crossfill._io.formats.arrays import checked, frame

_MATRIX, _ROWS, _COLS = "0/DATA/0/matrix", "0/META/ROW/id", "0/META/COL/id"


def _labels(stored: Any) -> list[str]:
    values = stored.asstr("utf-8")[:] if stored.dtype.kind in "SO" else stored[:]
    return [str(x).strip() for x in values.ravel().tolist()]


def read_gctx(path: Path) -> Any:
    """Returns a DataFrame of rows × columns as GCT has them. The file stores its transpose."""
    with optional("h5py", "formats").File(path, "r") as file:
        if absent := [name for name in (_MATRIX, _ROWS, _COLS) if name not in file]:
            raise InputError(f"a GCTX file must hold {absent[0]}.")
        matrix, rows, cols = checked(file[_MATRIX]), _labels(file[_ROWS]), _labels(file[_COLS])
        if matrix.shape != (len(cols), len(rows)):
            raise InputError(
                f"its matrix is {size_text(matrix.shape[::-1])}, but it lists {len(rows):,} rows "
                f"and {len(cols):,} columns."
            )
        require_memory(8.0 * matrix.size, "reading it")
        return frame(matrix.astype(np.float64)[:].T, rows, cols)
