"""These checks turn arguments into plain numbers and arrays, or say why they cannot."""

import math
import numbers
from collections.abc import Sequence
from decimal import Decimal
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from crossfill._core.errors import InputError, size_text, some

Array: TypeAlias = NDArray[Any]
Range: TypeAlias = tuple[float, float]

UNBOUNDED = (-np.inf, np.inf)
AXIS_NAMES = ("rows", "cols")  # As the arguments `new` and `axis` spell them.

_KINDS = {"c": "complex", "U": "text", "S": "text", "T": "text", "M": "date", "m": "time"}


def integer(value: Any, name: str, low: int, high: float = math.inf, why: str = "") -> int:
    if type(value) is int and low <= value <= high:
        return value
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputError(f"{name} must be an integer, not {some([value])}.")
    if not low <= int(value) <= high:
        span = f"at least {low}" if high == math.inf else f"between {low} and {high:,}"
        raise InputError(f"{name} must be {span}{why}, not {int(value):,}.")
    return int(value)


def real(value: Any, name: str, low: float, high: float = math.inf, closed: bool = False) -> float:
    """Returns a finite number between the limits, which it may equal only if `closed`."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        if math.isfinite(number) and (low <= number <= high if closed else low < number < high):
            return number
    span = f"in [{low:g}, {high:g}]" if closed else f"in ({low:g}, {high:g})"
    raise InputError(f"{name} must be a finite number {span}, not {some([value])}.")


def choice(value: Any, name: str, options: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{name} must be one of {some(options, 20)}, not {some([value])}.")
    return value


def switch(value: Any, name: str) -> bool | None:
    """Returns an argument that is True or False, or None if it is "auto"."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if not isinstance(value, str) or value != "auto":
        raise InputError(f'{name} must be "auto", True or False, not {value!r}.')
    return None


def seed(value: Any) -> int:
    return integer(value, "seed", 0)


def axis(value: Any, name: str) -> int:
    return AXIS_NAMES.index(choice(value, name, AXIS_NAMES))


def bounds(value: Any) -> Range | None:
    """Returns the argument `bounds` as (low, high), or None if it is "auto"."""
    if value is None:
        return UNBOUNDED
    if isinstance(value, str) and value == "auto":
        return None
    if not isinstance(value, tuple | list | np.ndarray) or len(value) != 2:
        raise InputError(f'bounds must be "auto", None or (low, high), not {some([value])}.')
    low, high = (
        open_end if end is None or end == open_end else real(end, "a bound", -np.inf)
        for end, open_end in zip(value, UNBOUNDED, strict=True)
    )
    if low > high:
        raise InputError(f"bounds must be (low, high), but {low:g} is above {high:g}.")
    return low, high


def real_dtype(dtype: np.dtype[Any], name: str) -> None:
    if dtype.kind not in "biuf":
        kind = _KINDS.get(dtype.kind, str(dtype))
        raise InputError(f"{name} holds {kind} values, but only real numbers can be used.")


def _from_objects(array: Array, name: str) -> Array:
    for where, item in np.ndenumerate(array):
        if item is not None and not isinstance(item, numbers.Real | np.bool_ | Decimal):
            kind = "text" if isinstance(item, str | bytes) else type(item).__name__
            at = f" at {where}" if where else ""
            raise InputError(f"{name} must hold real numbers, but has {kind} {some([item])}{at}.")
    try:
        return array.astype(np.float64)
    except OverflowError:
        raise InputError(f"{name} has a value too large for float64.") from None


def numeric(value: Any, name: str, ndim: int) -> Array:
    """Returns an array of real numbers that the kernels can read, copied only if they cannot.

    Masked values become NaN.
    """
    if isinstance(value, list | tuple) and any(map(np.ma.isMaskedArray, value)):
        value = [np.ma.filled(np.ma.asarray(item, float), np.nan) for item in value]
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths.") from None
    if array.ndim != ndim:
        found = size_text(array.shape) if array.ndim else f"a {type(value).__name__}"
        raise InputError(f"{name} must have {ndim} dimension{'s' * (ndim > 1)}, but is {found}.")
    if array.dtype.kind == "O":
        if np.ma.is_masked(value):
            array = np.where(np.ma.getmaskarray(value), np.nan, array)
        array = _from_objects(array, name)
    dtype = array.dtype
    real_dtype(dtype, name)
    if dtype.kind == "f" and dtype.itemsize not in (4, 8):
        with np.errstate(over="ignore"):  # Refused later, as infinite.
            array = array.astype(np.float32 if dtype.itemsize < 4 else np.float64)
    elif not (dtype.isnative and array.flags.aligned):
        array = array.astype(dtype.newbyteorder("="))
    if type(value) is not np.ndarray and np.ma.is_masked(value):
        array = np.where(np.ma.getmaskarray(value), np.nan, array)
    return array


def floating(value: Any, name: str, ndim: int) -> Array:
    array = numeric(value, name, ndim)
    return array if array.dtype.kind == "f" else array.astype(np.float64)


def finite(array: Array, name: str, allow_nan: bool = False) -> Array:
    if array.dtype.kind == "f":
        bad = np.isinf(array) if allow_nan else ~np.isfinite(array)
        if np.count_nonzero(bad):  # Quicker than `any` on a small array.
            where = tuple(int(i) for i in np.unravel_index(bad.argmax(), bad.shape))
            what = "NaN" if np.isnan(array[where]) else "an infinite value"
            raise InputError(f"{name} has {what} at {where if len(where) > 1 else where[0]}.")
    return array


def features(value: Any, name: str) -> Array:
    array = floating(value, name, 2)
    if array.shape[1] == 0:
        raise InputError(f"{name} needs at least one column, but is {size_text(array.shape)}.")
    return array


def indices(value: Any, name: str) -> Array:
    """Returns a vector of integers, in the type it came in. Its range is not checked."""
    if type(value) is np.ndarray and value.ndim == 1 and value.dtype is _INT64:
        return value if value.flags.aligned else value.copy()
    try:
        array = numeric(value, name, 1)
    except InputError as error:
        raise InputError(f"{error} It takes a list of integer positions, not labels.") from None
    if array.size == 0:
        return array.astype(np.int64)
    if array.dtype.kind not in "iu":
        hint = " Turn a mask into positions with np.flatnonzero." * (array.dtype.kind == "b")
        raise InputError(f"{name} must hold integer positions, not {array.dtype}.{hint}")
    return array


_INT64 = np.dtype(np.int64)


def positions(value: Any, length: int, axis: str, name: str) -> Array:
    """Returns indices into an axis, as int32 or int64.

    Negative ones are refused rather than wrapped.
    """
    array = indices(value, name)
    found = array if array.dtype == np.int32 else array.astype(np.int64, copy=False)
    # Read without its sign, a negative index is a huge one, so one pass finds both faults.
    limit = min(length, 2 ** (8 * found.itemsize - 1))
    if found.size and int(np.maximum.reduce(found.view(f"u{found.itemsize}"))) >= limit:
        bad = array[(array < 0) | (array >= length)][0]
        raise InputError(f"{name}: {axis} index {bad} is out of range for {length:,} {axis}s.")
    return found


def same_length(**vectors: Array | None) -> None:
    lengths = {name: len(vector) for name, vector in vectors.items() if vector is not None}
    if len(set(lengths.values())) > 1:
        found = ", ".join(f"{name} has {length:,}" for name, length in lengths.items())
        raise InputError(f"each entry needs one of everything, but {found}.")


def weights(value: Any) -> Array | None:
    if value is None:
        return None
    array = numeric(value, "weights", 1)
    if array.size and not 0 <= array.min() <= array.max() < np.inf:
        at = finite(array, "weights").argmin()
        raise InputError(f"weights cannot be negative, but weight {at} is {array[at]}.")
    return array


def output(out: Any, shape: tuple[int, ...], *dtypes: Any) -> Array:
    if not isinstance(out, np.ndarray):
        raise InputError(f"out must be a NumPy array, not a {type(out).__name__}.")
    if out.shape != shape:
        raise InputError(f"out is {size_text(out.shape)}, but the result is {size_text(shape)}.")
    if out.dtype not in dtypes:
        wanted = " or ".join(np.dtype(dtype).name for dtype in dtypes)
        raise InputError(f"out must be {wanted}, not {out.dtype}.")
    if not (out.flags.writeable and out.flags.aligned):
        raise InputError("out is read-only or unaligned.")
    if out.size and any(n > 1 and not step for n, step in zip(shape, out.strides, strict=True)):
        raise InputError("out is a broadcast view, whose entries share memory.")
    return out
