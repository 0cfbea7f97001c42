"""Runs one method on one draw, and scores what it gives."""

import time
from copy import deepcopy
from typing import Any

import numpy as np

from crossfill._api.model import Model
from crossfill._core.checks import Array
from crossfill._core.errors import InputError, collected_warnings, size_text, some
from crossfill._data.containers import labelled, plain_matrix
from crossfill._data.labels import Labels, positions_of
from crossfill._evaluation.rehearsal import LEVEL, Draw, Outcome, Rehearsal
from crossfill._source.lazy_source import LazySource
from crossfill._stats.scores import correlations


def own_copy(source: Any, lazy_source: LazySource) -> Any:
    """Returns the source as a user's function gets it, to change as it likes.

    A copy of a store on disk would still write to that store, so one is read into memory.
    """
    if lazy_source.given and (hasattr(source, "store") or getattr(source, "isbacked", False)):
        values = np.array(lazy_source.given.block(*map(np.arange, lazy_source.shape)))
        return lazy_source.labels.wrap(values, None, None)
    return deepcopy(source)


def _in_order(found: Any, labels: Labels, shape: tuple[int, ...], name: str) -> Array:
    """Returns a method's result in the truth's order, by its labels if it has the truth's."""
    matrix, own = labelled(found, f"the result of {name}")
    values = plain_matrix(matrix, f"the result of {name}")
    if values.shape != shape:
        raise InputError(f"{name} returned {size_text(values.shape)}, not {size_text(shape)}.")
    if own.rows is None or labels.rows is None:
        return values
    for axis, word in enumerate(("row", "column")):
        if own[axis].equals(labels[axis]) or not own[axis].is_unique:
            continue
        at = positions_of(own[axis], labels[axis])
        if (at >= 0).all():
            values = values.take(at, axis)
        elif (at >= 0).any():
            raise InputError(f"the result of {name} lacks the {word}s {some(labels[axis][at < 0])}")
    return values


def _outcome_of(result: Any, rehearsal: Rehearsal, name: str) -> Outcome:
    """Returns what a user's function gave, which is on the input's scale, on the link's."""

    def linked(matrix: Any) -> Array:
        values = _in_order(matrix, rehearsal.labels, rehearsal.truth.shape, name)
        return rehearsal.link.forward(np.maximum(values, rehearsal.link.least))

    if isinstance(result, Model):
        return Outcome(
            linked(result.predict()), lambda: map(linked, result.predict_interval(level=LEVEL))
        )
    if (
        isinstance(result, tuple)
        and len(result) == 3
        and all(len(np.shape(x)) == 2 for x in result)
    ):
        return Outcome(linked(result[0]), lambda: map(linked, result[1:]))
    return Outcome(linked(result))


def _scores(
    rehearsal: Rehearsal, outcome: Outcome, draw: Draw, score: str, notes: list[str]
) -> dict[str, float]:
    """Returns the scores, and adds a note of any entries that leave one of them NaN."""
    estimate, truth, entries = (
        np.array(outcome.estimate, float),
        rehearsal.truth.copy(),
        draw.entries,
    )
    if score == "hidden":
        truth[entries.rows, entries.cols] = np.nan
    elif score == "completed":
        estimate[entries.rows, entries.cols] = entries.values
    is_scored = ~np.isnan(truth)
    if not is_scored.any():
        return {}
    if lacking := np.count_nonzero(~np.isfinite(estimate[is_scored])):
        notes.append(f"it left {lacking:,} of the scored entries NaN or infinite.")
        return {}
    squares = (estimate - truth)[is_scored] ** 2
    found = {"mean_squared_error": squares.mean(), "max_squared_error": squares.max()}
    if rehearsal.new is not None:
        by_gene = correlations(*(x.T if rehearsal.new else x for x in (estimate, truth)))
        by_gene = by_gene[~np.isnan(by_gene)]
        found["correlation"] = by_gene.mean() if len(by_gene) else np.nan
    if score == "completed":  # A value that is kept needs no interval.
        is_scored[entries.rows, entries.cols] = False
    if outcome.intervals and is_scored.any():
        low, high = (x[is_scored] for x in outcome.intervals())
        if lacking := np.count_nonzero(~(low <= high)):
            notes.append(f"{lacking:,} of its intervals are NaN, or end below their start.")
        else:
            found["coverage"] = np.mean((low <= truth[is_scored]) & (truth[is_scored] <= high))
            found["width"] = np.mean(high - low)
    return found


def run_trial(
    rehearsal: Rehearsal, source: Any, method: Any, name: str, draw: Draw, score: str
) -> dict[str, Any]:
    """Returns the method's scores, its time and its warnings. `source` is its own copy."""
    if not isinstance(method, str):
        values = rehearsal.link.inverse(draw.table(rehearsal.truth.shape))
        target = rehearsal.labels.wrap(values, None, None)
    start = time.perf_counter()
    with collected_warnings() as notes:
        try:
            result = (
                rehearsal.predict(method, draw)
                if isinstance(method, str)
                else method(source, target)
            )
        except Exception as error:  # One method's failure must not cost the other rows.
            return {"warning": f"it raised {type(error).__name__}: {error}"}
        outcome = result if isinstance(result, Outcome) else _outcome_of(result, rehearsal, name)
    seconds = time.perf_counter() - start
    with collected_warnings():  # A want of intervals shows in their width.
        found = _scores(rehearsal, outcome, draw, score, notes)
    return found | {"seconds": seconds, "warning": " ".join(notes)}
