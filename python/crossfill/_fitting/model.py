"""A fitted model."""

from typing import Any

from numpy.typing import ArrayLike

from crossfill import _checks, kernels
from crossfill._checks import Array
from crossfill._spectral.decomposition import Decomposition


class Model:
    """The estimate U Θ Vᵀ, kept factored."""

    def __init__(self, parts: Decomposition, core: Array) -> None:
        self.decomposition, self.core = parts, core

    def predict(self, rows: ArrayLike | None = None, cols: ArrayLike | None = None) -> Any:
        """The block rows × cols; None means all."""
        parts = self.decomposition
        values = kernels.predict_block(
            parts.row_features, self.core, parts.col_features, rows, cols
        )
        i, j = (None if x is None else _checks.indices(x, "positions") for x in (rows, cols))
        return parts._labels.wrap(values, i, j)

    def predict_entries(self, rows: ArrayLike, cols: ArrayLike) -> Array:
        """One value for each (row, column) pair."""
        parts = self.decomposition
        return kernels.predict_entries(
            parts.row_features, self.core, parts.col_features, rows, cols
        )
