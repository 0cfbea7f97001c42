"""Presents a plan that measures a few whole rows and a few whole columns."""

from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np
import scipy.linalg

from crossfill._api.plans import Plan
from crossfill._core import linalg
from crossfill._core.blas import serial_blas
from crossfill._core.checks import Array

_UNSEEN = 1e-12  # A direction with less information than this is not determined.
_ROWS_AT_ONCE = 256  # In the search for the worst entry.


def _spectrum(features: Array, picks: Array) -> tuple[Array, Array]:
    """Returns the share of each direction that the picks hold, and each line's squares on them."""
    chosen = features[picks]
    shares, turn = scipy.linalg.eigh(linalg.inner(chosen, chosen), linalg.inner(features, features))
    return shares, (features @ turn) ** 2


class CrossPlan(Plan):
    """Holds a plan whose rows are measured in every column, and whose columns in every row."""

    shape: ClassVar[str] = "cross"

    def _measured(self, shape: tuple[int, int]) -> Array:
        found = np.zeros(shape, bool)
        found[self.rows] = found[:, self.cols] = True
        return found

    def _entries(self, rows: Any, cols: Any) -> Any:
        m, n = self.decomposition.shape
        return rows * n + cols * m - rows * cols

    def _entry_variances(self, rows: Array, cols: Array) -> Array:
        """Returns the worst and the mean variance of least squares, for each pair of counts.

        With orthonormal features, the information is A⊗I + I⊗B − A⊗B, where A and B are the Gram
        matrices of the picks. Their eigenvectors make it diagonal.
        """
        parts, found = self.decomposition, np.full((2, len(rows)), np.inf)
        for k, (height, width) in enumerate(zip(rows, cols, strict=True)):
            a, u = _spectrum(parts.row_features, self.rows[:height])
            b, v = _spectrum(parts.col_features, self.cols[:width])
            if (information := a[:, None] + b - np.outer(a, b)).min() < _UNSEEN:
                continue
            left, worst = u @ (1 / information), 0.0
            bounds = left @ v.max(axis=0)
            order = np.argsort(-bounds)
            for start in range(0, len(order), _ROWS_AT_ONCE):
                if bounds[order[start]] <= worst:
                    break
                worst = max(worst, (left[order[start : start + _ROWS_AT_ONCE]] @ v.T).max())
            found[:, k] = worst, left.mean(axis=0) @ v.mean(axis=0)
        return found

    @property
    @serial_blas
    def efficiency(self) -> float:
        parts, counts = self.decomposition, np.array([[len(self.rows)], [len(self.cols)]])
        unknowns = parts.row_features.shape[1] * parts.col_features.shape[1]
        best = unknowns / self._entries(len(self.rows), len(self.cols))
        return min(1.0, float(best / self._entry_variances(*counts)[0, 0]))

    def _size(self) -> str:
        rows, cols = (
            f"{len(x):,} whole {word}" + "s" * (len(x) > 1)
            for x, word in ((self.rows, "row"), (self.cols, "column"))
        )
        return f"A cross of {rows} and {cols}"

    def _sheet(self) -> Iterator[list[Any]]:
        """Yields a sheet of every line, which is empty where to measure and has NA elsewhere."""
        rows, cols = (
            list(map(str, range(length) if names is None else names))
            for names, length in zip(
                (self._labels.rows, self._labels.cols), self.decomposition.shape, strict=True
            )
        )
        whole_rows, whole_cols = set(self.rows.tolist()), set(self.cols.tolist())
        partial = [None if k in whole_cols else "NA" for k in range(len(cols))]
        yield ["", *cols]
        for k, name in enumerate(rows):
            yield [name, *([None] * len(cols) if k in whole_rows else partial)]
