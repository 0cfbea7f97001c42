"""`transform="log1p"`: models work on log(1 + x), and their results return to the input's scale."""

from copy import copy
from typing import Any

import numpy as np

from crossfill import _checks
from crossfill._checks import Array
from crossfill._errors import InputError, warn
from crossfill._native import native

# Whole numbers that reach this high, and this many times their mean, look like raw counts.
_LEAST_PEAK, _LEAST_SKEW = 20, 4


def is_logged(transform: Any) -> bool:
    return transform is not None and bool(_checks.choice(transform, "transform", ["log1p"]))


def refuse_negative(least: float) -> None:
    if least < 0:
        raise InputError(
            f'transform="log1p" is for counts, but the data has the negative value {least:g}. '
            "Leave it out if the data is already on a log scale."
        )


def log1p(values: Any) -> Any:
    """Of an array, or of the entries that a sparse matrix stores."""
    if hasattr(values, "tocoo"):
        values = values.tocsr(copy=True)
        values.sum_duplicates()
        values.data = log1p(values.data)
        return values
    values = _checks.numeric(values, "the data", np.ndim(values))
    if values.dtype.kind in "if":
        refuse_negative(np.fmin.reduce(values, axis=None, initial=0))
    return np.log1p(values, dtype=np.float64)


def logged_target(target: Any) -> Any:
    """A Block or Entries, with the logarithms of its values."""
    found = copy(target)
    found.values = log1p(target.values)
    return found


def restore(values: Array) -> Array:
    """Undoes the transform in place."""
    native.undo_logarithms(np.atleast_2d(values))
    return values


def logged_bounds(bounds: tuple[float, float] | None) -> tuple[float, float] | None:
    if bounds is None:
        return None
    if bounds[1] <= -1:
        raise InputError(f'transform="log1p" gives nothing as low as the bound {bounds[1]:g}.')
    low, high = (float(np.log1p(end)) if end > -1 else -np.inf for end in bounds)
    return low, high


def looks_like_counts(values: Array) -> bool:
    """Judged on some of a matrix's values."""
    values = values[~np.isnan(values)]
    if not len(values) or values.min() < 0 or (values != np.round(values)).any():
        return False
    return bool(values.max() >= max(_LEAST_PEAK, _LEAST_SKEW * values.mean()))


def warn_of_counts(name: str) -> None:
    warn(
        f"{name} looks like raw counts, whose few large values dominate a fit. "
        'Pass transform="log1p".'
    )
