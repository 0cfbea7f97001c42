"""Reads every form of target as a `Block` or as `Entries`."""

from copy import copy
from typing import Any

import numpy as np

from crossfill._core import checks
from crossfill._core.checks import Array
from crossfill._core.errors import InputError, infinity_at, size_text
from crossfill._core.machine import require_memory
from crossfill._core.measured import Block, Entries, as_entries, count_measured
from crossfill._data.align import align
from crossfill._data.containers import labelled_target, plain_matrix
from crossfill._data.labels import Labels

_FILLED = 1 / 3  # A block with more of its entries than this is smaller than a list of them.


def _shape_error(found: tuple[int, ...], shape: tuple[int, int]) -> InputError:
    advice = "Transpose it." if found == shape[::-1] else "Give a part of it with cf.Block."
    if len(found) == 2 and (found[0] == shape[0]) != (found[1] == shape[1]):
        advice += (
            f' If it holds new samples, pass new="{"cols" if found[0] == shape[0] else "rows"}".'
        )
    return InputError(
        f"the target is {size_text(found)}, but the source is {size_text(shape)}. {advice}"
    )


def _measured_part(values: Array, rows: Array, cols: Array, labels: Labels) -> Block:
    """Returns the block of the lines that have a position and a value, found a slab at a time."""
    in_row, in_col = np.zeros(len(rows), bool), np.zeros(len(cols), bool)
    step = max(1, 2**22 // max(1, len(cols)))
    for at in range(0, len(rows), step):
        slab = values[at : at + step]
        if np.isinf(slab).any():
            i, j = np.nonzero(np.isinf(slab))
            raise InputError(infinity_at("the target", labels.describe(at + i, j)))
        seen = ~np.isnan(slab) & (cols >= 0) & (rows[at : at + step, None] >= 0)
        in_row[at : at + step] = seen.any(axis=1)
        in_col |= seen.any(axis=0)
    if not (in_row.all() and in_col.all()):
        require_memory(2.0 * values.itemsize * in_row.sum() * in_col.sum(), "the measured block")
        values = values[np.ix_(in_row, in_col)]
    return Block(values, rows[in_row], cols[in_col])


def _by_position(target: Any, shape: tuple[int, int], labels: Labels) -> Block | Entries:
    if isinstance(target, Entries) and target.shape not in (None, shape):
        raise _shape_error(target.shape or (), shape)
    if isinstance(target, Block | Entries):
        return target
    matrix, own = labelled_target(target, labels)
    if own.rows is not None:
        values = plain_matrix(matrix, "the target")
        if not values.size:
            return Block(np.zeros((0, 0)), [], [])
        rows, cols, turned = align(labels, own, shape)
        return _measured_part(
            values.T if turned else values, rows, cols, own.turned() if turned else own
        )
    if hasattr(target, "tocoo"):
        raise InputError(
            "a sparse target is ambiguous: its zeros may be measured or not. List what was "
            "measured with cf.Entries(rows, cols, values)."
        )
    values = plain_matrix(matrix, "the target")
    if values.shape != shape:
        raise _shape_error(values.shape, shape)
    return _measured_part(values, np.arange(shape[0]), np.arange(shape[1]), labels)


def read_target(target: Any, shape: tuple[int, int], labels: Labels) -> Block | Entries:
    """Returns a copy of the target, with float64 values and int64 positions that are in range.

    Only a block that is well filled keeps its gaps.
    """
    found = _by_position(target, shape, labels)
    checks.positions(found.rows, shape[0], "row", "the target")
    checks.positions(found.cols, shape[1], "column", "the target")
    count = count_measured(found)
    listed = isinstance(found, Entries) or count < _FILLED * found.values.size
    size = 56.0 * count if listed else 8.0 * found.values.size
    require_memory(size, f"a copy of the target's {count:,} values")
    found = as_entries(found) if listed else found
    if not found.values.size:
        raise InputError("nothing is measured in the target: it is empty, or every value is NaN.")
    found = copy(found)  # Already checked, so not built again.
    found.rows, found.cols = found.rows.astype(np.int64), found.cols.astype(np.int64)
    found.values = found.values.astype(np.float64, order="C")
    if isinstance(found, Entries) and found.weights is not None:
        found.weights = found.weights.astype(np.float64)
    return found
