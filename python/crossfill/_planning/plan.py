"""Which rows and columns to measure."""

from typing import Any

import numpy as np

from crossfill import _checks
from crossfill._checks import Array
from crossfill._errors import InputError, warn
from crossfill._planning.average import average
from crossfill._planning.request import Request
from crossfill._planning.result import Plan
from crossfill._planning.worst_case import sample, worst_case
from crossfill._runtime import serial_blas
from crossfill._spectral.decompose import Pending

METHODS = ("auto", "worst_case", "average", "sample")


@serial_blas
def plan(
    source: Any,
    n_rows: int | None,
    n_cols: int | None = None,
    *,
    method: str = "auto",
    rank: int | str = "auto",
    replicates: bool = False,
    seed: int = 0,
    include_rows: Any = None,
    include_cols: Any = None,
    exclude_rows: Any = None,
    exclude_cols: Any = None,
    include_row_labels: Any = None,
    include_col_labels: Any = None,
    exclude_row_labels: Any = None,
    exclude_col_labels: Any = None,
    merge_repeats: str | None = None,
) -> Plan:
    """Choose `n_rows` rows and `n_cols` columns of the target to measure; None means all.

    `"worst_case"` is an exact G-optimal plan, `"average"` aims at the mean error, and `"sample"`
    is the paper's independent draws, always with repeats. `"auto"` is `"worst_case"` if the
    features explain 99% of the source and its spectrum ends there, and `"average"` otherwise.
    Included lines count toward the budget. Excluded ones are never picked, but still predicted.
    """
    _checks.choice(method, "method", METHODS)
    if not isinstance(replicates, bool | np.bool_):
        raise InputError(f"replicates must be True or False, not {replicates!r}.")
    pending = Pending(source, rank, seed=seed, merge_repeats=merge_repeats)
    asked = (
        (n_rows, (include_rows, include_row_labels), (exclude_rows, exclude_row_labels)),
        (n_cols, (include_cols, include_col_labels), (exclude_cols, exclude_col_labels)),
    )
    repeats = bool(replicates) or method == "sample"
    requests = [
        Request.of(axis, pending.shape[axis], pending.labels, count, repeats, include, exclude)
        for axis, (count, include, exclude) in enumerate(asked)
    ]
    parts, rng = pending.decompose(), np.random.default_rng(seed)
    if method == "auto":
        method = "worst_case" if parts._is_exact else "average"

    def choose(axis: int, features: Array) -> tuple[Array, Array | None]:
        request, count = requests[axis], requests[axis].count
        if count is None:
            return np.flatnonzero(request.allowed), None
        if method == "average":
            return average(parts._profile.sides[axis], request, count, rng)
        if count < features.shape[1]:
            warn(
                f"{count} {('rows', 'columns')[axis]} cannot determine {features.shape[1]} "
                "features by least squares. Raise the budget or lower the rank."
            )
        if method == "sample":
            return sample(features, request, count, rng)
        return worst_case(features, request, count)

    rows, row_gains = choose(0, parts.row_features)
    cols, col_gains = choose(1, parts.col_features)
    return Plan(rows, cols, row_gains, col_gains, method, parts)
