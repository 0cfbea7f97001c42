"""Reads the standard errors of a target, and finds the one that belongs to each measurement."""

from numbers import Real
from typing import Any

import numpy as np

from crossfill._core import checks
from crossfill._core.checks import Array
from crossfill._core.errors import InputError, collected_warnings, size_text, warn
from crossfill._core.measured import Block, Entries, as_entries
from crossfill._data.containers import labelled
from crossfill._data.labels import Labels
from crossfill._data.target import read_target

_NAME = "standard_errors"
_RULE = "A standard error is finite and not negative, and 0 means that the value is exact."


def _is_flat(values: Any) -> bool:
    return not len(values) or not np.ndim(values[0])


def _in_layout_of(target: Any, errors: Any, shape: tuple[int, int], labels: Labels) -> Any:
    """Gives a bare array the target's own labels or positions, if it has the target's shape."""
    if not isinstance(errors, np.ndarray | list | tuple):
        return errors
    values = checks.numeric(errors, _NAME, 1 if _is_flat(errors) else 2)
    found: Any
    if isinstance(target, Block | Entries):
        if values.shape != target.values.shape:
            return errors
        if np.isinf(values).any():
            raise InputError(f"{_NAME} has an infinite value. {_RULE}")
        if isinstance(target, Entries):
            return Entries(target.rows, target.cols, values)
        found = Block(values, target.rows, target.cols)
        in_order = all((x == np.arange(len(x))).all() for x in (target.rows, target.cols))
    else:
        import pandas as pd

        own = labelled(target, "the target")[1]
        if own.rows is None or values.shape != (len(own.rows), len(own.cols)):
            return errors
        found = pd.DataFrame(values, own.rows, own.cols)
        in_order = labels.rows is None or all(own[k].equals(labels[k]) for k in (0, 1))
    if values.shape == shape and not in_order:
        raise InputError(
            f"{_NAME} is a bare {size_text(shape)} array, so its lines may be in the source's "
            "order or in the target's, which differ. Give it in the same form as the target."
        )
    return found


def _reworded(message: str) -> str:
    """Returns what was said of a target as said of its errors, without advice on new samples."""
    for advice in ("If these are new samples", "If it holds new samples"):
        message = message.partition(advice)[0].rstrip()
    if "an infinite value" in message:
        message = f"{message.partition(' If it is')[0]} {_RULE} Make a useless value a gap."
    if message.startswith("nothing is measured"):
        return f"{_NAME} is empty, or every value is NaN. Each measured value needs one."
    return f"in {_NAME}, " + message.replace("the target", "the table").replace("Target", "Table")


def _read(errors: Any, shape: tuple[int, int], labels: Labels) -> Block | Entries:
    try:
        with collected_warnings() as said:
            found = read_target(errors, shape, labels)
    except InputError as error:
        raise InputError(_reworded(str(error))) from None
    for message in said:
        warn(_reworded(message))
    return found


def _matched(measured: Entries, errors: Entries, width: int, labels: Labels) -> Array:
    """Returns each measurement's error, or NaN. Replicates are paired in the order they come in."""
    wanted, keys = (x.rows * width + x.cols for x in (measured, errors))
    ours, theirs = (np.argsort(x, kind="stable") for x in (wanted, keys))
    wanted, keys = wanted[ours], keys[theirs]
    first, start = np.searchsorted(wanted, wanted), np.searchsorted(keys, wanted)
    replicates = np.searchsorted(wanted, wanted, side="right") - first
    counts = np.searchsorted(keys, wanted, side="right") - start
    if len(odd := np.flatnonzero((counts > 1) & (counts != replicates))):
        at = ours[odd[:1]]
        raise InputError(
            f"{_NAME} has {counts[odd[0]]} values at "
            f"{labels.describe(measured.rows[at], measured.cols[at])}, where the target has "
            f"{replicates[odd[0]]}. Give one for each replicate that was measured, or one for all."
        )
    places = start + (np.arange(len(wanted)) - first) * (counts > 1)
    found = np.full(len(wanted), np.nan)
    found[ours[counts > 0]] = errors.values[theirs[places[counts > 0]]]
    return found


def read_standard_errors(
    errors: Any, target: Any, given: Block | Entries, shape: tuple[int, int], labels: Labels
) -> Entries:
    """Returns the standard error of each of `as_entries(given)`, which was read from `target`."""
    if any(isinstance(x, Entries) and x.weights is not None for x in (given, errors)):
        raise InputError(
            f"weights and {_NAME} both say how precise a value is. Leave the weights out."
        )
    measured = as_entries(given)
    if isinstance(errors, np.ndarray) and not errors.ndim:
        errors = errors.item()
    if isinstance(errors, str | bool | np.bool_):
        raise InputError(f"{_NAME} must be a number, or a matrix like the target, not {errors!r}.")
    if isinstance(errors, Real):
        if not 0 <= float(errors) < np.inf:
            raise InputError(f"{_NAME} is {errors}. {_RULE}")
        return Entries(measured.rows, measured.cols, np.full(len(measured.rows), float(errors)))
    read = _read(_in_layout_of(target, errors, shape, labels), shape, labels)
    if (
        isinstance(read, Block)
        and isinstance(given, Block)
        and np.array_equal(read.rows, given.rows)
        and np.array_equal(read.cols, given.cols)
    ):
        found = read.values[~np.isnan(given.values)]
    else:
        found = _matched(measured, as_entries(read), shape[1], labels)
    advice = "Check that its labels are the target's, or make those values gaps in the target."
    for bad, fault, way_out in (
        (found < 0, "negative", _RULE),
        (np.isnan(found), "missing", advice),
    ):
        if bad.any():
            at = np.flatnonzero(bad)[:1]
            raise InputError(
                f"{_NAME} is {fault} for {bad.sum():,} of the {len(bad):,} measured values, first "
                f"at {labels.describe(measured.rows[at], measured.cols[at])}. {way_out}"
            )
    return Entries(measured.rows, measured.cols, found)
