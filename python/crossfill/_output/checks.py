"""Every check on `out=`."""

from typing import Any

import numpy as np

from crossfill import _checks
from crossfill._errors import InputError, size_text
from crossfill._storage.base import Storage


def check_output(out: Any, shape: tuple[int, int], inputs: list[Storage]) -> None:
    if isinstance(out, np.ndarray):
        _checks.output(out, shape, np.float64, np.float32)
        for storage in inputs:
            source = getattr(storage, "array", None)
            mapped = getattr(getattr(source, "base", None), "filename", None)
            same_file = mapped is not None and getattr(out, "filename", None) == mapped
            if isinstance(source, np.ndarray) and (same_file or np.may_share_memory(out, source)):
                raise InputError("out is the source, which the prediction reads.")
    elif not all(hasattr(out, name) for name in ("shape", "dtype", "__setitem__")):
        raise InputError(
            f"out must be an array, a memory map or a Zarr array, not {type(out).__name__}."
        )
    elif tuple(out.shape) != shape or out.dtype.kind != "f":
        raise InputError(
            f"out must be {size_text(shape)} floats, not {size_text(out.shape)} {out.dtype}."
        )
