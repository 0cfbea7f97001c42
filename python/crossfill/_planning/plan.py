"""Which rows and columns to measure."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from crossfill import _checks, kernels
from crossfill._checks import Array
from crossfill._runtime import serial_blas
from crossfill._spectral.decompose import decompose


@dataclass(frozen=True)
class Plan:
    rows: Array
    cols: Array
    row_labels: Any
    col_labels: Any


@serial_blas
def plan(
    source: Any,
    n_rows: int,
    n_cols: int | None = None,
    *,
    method: str = "sample",
    rank: int | str = "auto",
    seed: int = 0,
) -> Plan:
    """Independent draws from the G-optimal designs of the row and column features."""
    _checks.choice(method, "method", ["sample"])
    parts, rng = decompose(source, rank, seed=seed), np.random.default_rng(seed)

    def draw(features: Array, count: int, name: str) -> Array:
        weights = kernels.g_optimal_design(features).weights
        return rng.choice(len(features), _checks.integer(count, name, 1), p=weights)

    rows = draw(parts.row_features, n_rows, "n_rows")
    cols = (
        np.arange(parts.shape[1]) if n_cols is None else draw(parts.col_features, n_cols, "n_cols")
    )
    return Plan(rows, cols, parts._labels.at(0, rows), parts._labels.at(1, cols))
