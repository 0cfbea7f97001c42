"""Reads the designs that a user brings: functions, fixed plans and masks."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from crossfill._api.plans import Plan
from crossfill._core import checks
from crossfill._core.checks import Array
from crossfill._core.errors import InputError, size_text, some
from crossfill._data.containers import is_instance
from crossfill._data.labels import AXES, Labels, positions_of
from crossfill._evaluation.rehearsal import Selection, listed

_SLACK = 4.0  # Deviations by which a mask of independent draws may pass its budget by chance.


def _is_one(design: Any) -> bool:
    return (
        isinstance(design, str | Plan) or callable(design) or len(getattr(design, "shape", ())) == 2
    )


def named_designs(plans: Any, built_in: tuple[str, ...]) -> dict[str, Any]:
    """Returns each design by its name. One that is not in a dict is named for what it is."""
    if not isinstance(plans, Mapping):
        items = [plans] if _is_one(plans) else listed(plans, "plans")
        plans = {}
        for item in items:
            kind = "plan" if isinstance(item, Plan) else "mask"
            name = item if isinstance(item, str) else getattr(item, "__name__", kind)
            if name in plans and not isinstance(item, str):
                raise InputError(f"two plans would be called {name!r}. Name them with a dict.")
            plans[name] = item
    for design in listed(plans.values(), "plans"):
        if isinstance(design, str):
            checks.choice(design, "a plan that is not a function, a Plan or a mask", built_in)
    return dict(plans)


def _mask(given: Any, name: str, shape: tuple[int, ...], labels: Labels) -> Array:
    """Returns a mask in the results' order. A labelled one measures no line that it lacks."""
    try:
        mask = given.toarray() if hasattr(given, "tocoo") else np.asarray(given)
    except ValueError:
        mask = np.array(None)
    if mask.dtype != bool or mask.ndim != 2:
        raise InputError(
            f"the plan {name} must be a Plan, (rows, cols) or a matrix of True and False, but "
            f"it is a {type(given).__name__} of {mask.dtype}. For a table with gaps, give "
            "table.notna()."
        )
    is_labelled = is_instance(given, "pandas", "DataFrame") and labels.rows is not None
    if is_labelled and not all(x.equals(labels[k]) for k, x in enumerate(given.axes)):
        at = [positions_of(labels[axis], own) for axis, own in enumerate(given.axes)]
        for axis in (k for k in (0, 1) if (at[k] < 0).any()):
            absent = some(given.axes[axis][at[axis] < 0])
            raise InputError(f"the mask {name} has {AXES[axis]}s that the data lack: {absent}")
        found = np.zeros(shape, bool)
        np.logical_or.at(found, np.ix_(*at), mask)
        return found
    if mask.shape != shape:
        raise InputError(f"the mask {name} is {size_text(mask.shape)}, not {size_text(shape)}.")
    return mask.copy()


def selection_of(
    design: Any, name: str, shape: tuple[int, ...], labels: Labels, new: int | None
) -> Selection:
    """Returns what a Plan, a mask or a pair of (rows, cols) measures. None is all of an axis."""
    if isinstance(design, Plan):
        for axis in (k for k in (0, 1) if k != new):
            own = design._labels[axis]
            is_other = own is not None and labels.rows is not None and not own.equals(labels[axis])
            if design._source_shape[axis] != shape[axis] or is_other:
                raise InputError(f"the plan {name} was made for a source with other {AXES[axis]}s.")
        if design.shape == "cross":
            return Selection.of_mask(np.asarray(design.mask()))
        design = tuple(None if k == new else x for k, x in enumerate((design.rows, design.cols)))
    if not (isinstance(design, tuple) and len(design) == 2):
        return Selection.of_mask(_mask(design, name, shape, labels))
    rows, cols = (
        np.arange(length) if x is None else checks.positions(x, length, word, f"the plan {name}")
        for x, length, word in zip(design, shape, AXES, strict=True)
    )
    return Selection(rows, cols)


def check_budget(found: Selection, name: str, counts: tuple[int, int]) -> None:
    """Refuses more lines than the budget has, or a mask of more entries that is not its cross."""
    if (mask := found.mask) is None:
        is_within, spent = (
            all(np.less_equal(found.line_counts, counts)),
            size_text(found.line_counts),
        )
    else:
        budget, whole = counts[0] * counts[1], (mask.all(axis=1), mask.all(axis=0))
        is_cross = (mask == (np.logical_or.outer(*whole))).all() and all(x.any() for x in whole)
        is_within = bool(is_cross and all(np.less_equal([x.sum() for x in whole], counts)))
        is_within |= found.entries <= budget + _SLACK * np.sqrt(budget * (1 - budget / mask.size))
        spent = f"{found.entries:,} entries"
    if not is_within:
        raise InputError(
            f"the plan {name} measures {spent}, past its budget of {size_text(counts)}."
        )
