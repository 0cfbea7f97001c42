"""From a source and measurements to a model."""

from typing import Any

from crossfill import _checks
from crossfill._errors import warn
from crossfill._fitting import least_squares
from crossfill._fitting.model import Model
from crossfill._inputs.target import read_target
from crossfill._runtime import serial_blas
from crossfill._spectral.decompose import decompose


@serial_blas
def fit(
    source: Any,
    target: Any,
    *,
    method: str = "least_squares",
    rank: int | str = "auto",
    seed: int = 0,
) -> Model:
    """Least squares for the core."""
    _checks.choice(method, "method", ["least_squares"])
    parts = decompose(source, rank, seed=seed)
    u, v = parts.row_features, parts.col_features
    solution = least_squares.solve(u, v, read_target(target, parts.shape, parts._labels))
    for doubt in least_squares.doubts(u, v, solution):
        warn(doubt)
    return Model(parts, solution.core)
