"""Reads the argument `detection_limit`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from crossfill._core.checks import Array
from crossfill._core.errors import InputError, size_text
from crossfill._paired.limits.selection import Limit
from crossfill._source.source import Source

_FORMS = 'detection_limit must be "auto", a number, or one number for each feature'


def _numbers(option: Any) -> Array:
    try:
        found = np.asarray(option)
        if found.dtype.kind in "iufO" and found.ndim <= 1:
            return found.astype(float)
    except (TypeError, ValueError):
        pass
    shown = repr(option) if isinstance(option, str | bool) else f"this {type(option).__name__}"
    raise InputError(f"{_FORMS}, not {shown}.")


def _by_label(option: Any, source: Source) -> tuple[int, Array]:
    names, values = list(option.keys()), _numbers([x for _, x in option.items()])
    found = [source.labels.find(axis, names) for axis in (0, 1)]
    axis = int(np.count_nonzero(found[1] >= 0) > np.count_nonzero(found[0] >= 0))
    limits, known = np.full(source.shape[axis], np.nan), found[axis] >= 0
    limits[found[axis][known]] = values[known]
    return axis, limits


def _by_position(values: Array, source: Source) -> tuple[int | None, Array]:
    if not values.ndim:
        return None, values[None]
    # If either axis would do, the features are the rows, or the columns of an AnnData.
    for axis in (1, 0) if source.labels.annotations else (0, 1):
        if len(values) == source.shape[axis]:
            return axis, values
    raise InputError(
        f"detection_limit has {len(values):,} values, but the source is {size_text(source.shape)}. "
        "Give one for each of its rows or columns, or a Series that names the features."
    )


def read_limit(option: Any, source: Source, lines: tuple[Array, Array]) -> Limit | None:
    """Returns the measured lines' limits on the link's scale, or None if they are to be found."""
    if isinstance(option, str) and option == "auto":
        return None
    axis: int | None
    if hasattr(option, "items") and np.ndim(option) <= 1 and source.labels.rows is not None:
        axis, values = _by_label(option, source)
    elif isinstance(option, Mapping):
        raise InputError("the source has no labels, so give detection_limit as an array.")
    else:
        axis, values = _by_position(_numbers(option), source)
    values = values if axis is None else values[lines[axis]]
    if (lacking := ~np.isfinite(values)).any():
        if axis is None:
            raise InputError(f"{_FORMS}, not {values[0]}.")
        raise InputError(
            f"detection_limit has no finite value for {lacking.sum():,} measured features: "
            f'{source.labels.name(axis, lines[axis][lacking], 5)}. Give each one, or use "auto".'
        )
    source.link.check(values.min(), "detection_limit")
    return Limit(source.link.forward(values), 0.0, axis)
