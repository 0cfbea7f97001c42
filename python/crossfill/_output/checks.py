"""Holds every check on the argument `out`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from crossfill._core import checks
from crossfill._core.errors import InputError, size_text
from crossfill._storage.base import Storage
from crossfill._storage.places import overlap


def _check_kind(out: Any, shape: tuple[int, int]) -> None:
    if isinstance(out, np.ndarray):
        checks.output(out, shape, np.float64, np.float32)
        if np.ma.is_masked(out):
            raise InputError("out has masked entries, which would hide the result.")
        return
    is_lazy = hasattr(out, "__dask_graph__")
    if is_lazy or not all(hasattr(out, name) for name in ("shape", "dtype", "__setitem__")):
        raise InputError(
            f"out must be an array, a memory map or a Zarr array, not {type(out).__name__}."
        )
    if tuple(out.shape) != shape or out.dtype.kind != "f" or out.dtype.itemsize < 4:
        raise InputError(
            f"out must be {size_text(shape)} floats, not {size_text(out.shape)} {out.dtype}."
        )
    if getattr(out, "read_only", False):
        raise InputError("out is read-only.")


def check_outputs(outs: Sequence[Any], shape: tuple[int, int], inputs: list[Storage]) -> None:
    for k, out in enumerate(outs):
        _check_kind(out, shape)
        if any(overlap(out, storage) for storage in inputs):
            raise InputError("out is the source, or other data that the model reads.")
        if any(overlap(out, earlier) or overlap(earlier, out) for earlier in outs[:k]):
            raise InputError("the two ends of the intervals need separate outputs.")


def precision(dtype: Any, outs: Sequence[Any]) -> np.dtype[Any]:
    """Returns the floating-point type of a result, from the argument `dtype`."""
    if dtype is None:
        return np.dtype(np.float64)
    try:
        found = np.dtype(dtype)
    except TypeError:
        found = np.dtype(object)
    if found not in (np.float32, np.float64):
        raise InputError(f"dtype must be float32 or float64, not {dtype!r}.")
    if other := [out.dtype for out in outs if out.dtype != found]:
        raise InputError(f"dtype is {found}, but out holds {other[0]}. Give only one of them.")
    return found
