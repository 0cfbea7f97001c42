"""The public face of a fitted model."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from crossfill import _checks
from crossfill._blas import serial_blas
from crossfill._checks import Array
from crossfill._errors import InputError, size_text
from crossfill._files.saved import read_model, save_model
from crossfill._model.paired import Paired
from crossfill._model.summary import Summary
from crossfill._output.tiles import render
from crossfill._panel.model import Panel
from crossfill._source.public import Decomposition


@dataclass(eq=False, repr=False)
class Model:
    """An estimate of the target, kept factored. Make one with `crossfill.fit`.

    `rows` and `cols` are positions, and None means all. Labels go through `row_labels` and
    `col_labels`.
    """

    __module__ = "crossfill"

    _fit: Paired | Panel

    @property
    def method(self) -> str:
        return self._fit.method

    @cached_property
    def decomposition(self) -> Decomposition | None:
        """None for the default method on new samples, which needs no decomposition."""
        return Decomposition(self._fit.source) if self._fit.source else None

    @property
    def shape(self) -> tuple[int, int]:
        return self._fit.shape

    @property
    def rank(self) -> int:
        return self._fit.rank

    @property
    def core(self) -> Array | None:
        """Θ in U Θ Vᵀ for least squares; None for the default method, which has more parts."""
        return self._fit.core

    def _select(self, positions: tuple[Any, Any], labels: tuple[Any, Any]) -> tuple[Array, Array]:
        chosen = (
            self._fit.labels.select(axis, length, positions[axis], labels[axis], name)
            for axis, (length, name) in enumerate(zip(self.shape, ("rows", "cols"), strict=True))
        )
        rows, cols = (
            np.arange(n) if x is None else x for x, n in zip(chosen, self.shape, strict=True)
        )
        return rows, cols

    def predict(
        self,
        rows: ArrayLike | None = None,
        cols: ArrayLike | None = None,
        *,
        row_labels: Any = None,
        col_labels: Any = None,
        out: Any = None,
    ) -> Any:
        """The model's estimate of the block rows × cols, measured entries too.

        With `out`, an array, a memory map or a Zarr array, it is written there a tile at a time.
        """
        whole = rows is cols is row_labels is col_labels is out is None
        if whole and (found := self._fit.at_once()) is not None:
            return self._fit.labels.wrap(found, None, None)
        at = self._select((rows, cols), (row_labels, col_labels))
        return render(self._fit.painter(False), *at, None if out is None else [out])[0]

    def complete(self, *, out: Any = None) -> Any:
        """The whole matrix: measured values (the mean of replicates), and estimates elsewhere."""
        at = self._select((None, None), (None, None))
        return render(self._fit.painter(True), *at, None if out is None else [out])[0]

    def predict_entries(
        self,
        rows: ArrayLike | None = None,
        cols: ArrayLike | None = None,
        *,
        row_labels: Any = None,
        col_labels: Any = None,
    ) -> Array:
        """One value for each (row, column) pair."""
        if (rows is None and row_labels is None) or (cols is None and col_labels is None):
            raise InputError("predict_entries needs a row and a column for each entry.")
        i, j = self._select((rows, cols), (row_labels, col_labels))
        _checks.same_length(rows=i, cols=j)
        return self._fit.entries(i, j)

    @serial_blas
    def predict_interval(
        self,
        rows: ArrayLike | None = None,
        cols: ArrayLike | None = None,
        *,
        level: float = 0.9,
        row_labels: Any = None,
        col_labels: Any = None,
        out: tuple[Any, Any] | None = None,
    ) -> tuple[Any, Any]:
        """(low, high) for the block rows × cols.

        For least squares it is the exact interval for the noise-free entry, if the paper's model
        holds with Gaussian noise. For the default method it is for a new measurement, calibrated
        on held-out rows and columns.
        """
        level = _checks.real(level, "level", 0, 1)
        at = self._select((rows, cols), (row_labels, col_labels))
        if out is not None and not (isinstance(out, tuple | list) and len(out) == 2):
            raise InputError("out must be a pair of arrays, for the low and the high ends.")
        low, high = render(self._fit.interval_painter(*at, level), *at, out)
        return low, high

    def apply(self, target: Any) -> "Model":
        """A model of further samples that were measured on the same panel, with no refit."""
        return Model(self._fit.apply(target))

    @serial_blas
    def reliability(self, axis: str | None = None) -> Any:
        """A DataFrame with a line for each row, or with `axis="cols"` for each column.

        `expected_error` is the root mean square error to expect on the line's entries that were not
        measured, and `measured` counts those that were.
        """
        return self._fit.reliability(axis)

    @serial_blas
    def summary(self) -> Summary:
        """What was fitted, and the error to expect beside that of two simple rivals."""
        return self._fit.summary()

    def save(self, path: str | Path, *, include_source: bool = True) -> None:
        """For `crossfill.load`. A source that is left out must be given again there."""
        save_model(self._fit, path, include_source)

    def __repr__(self) -> str:
        return f"<crossfill.Model: {self.method}, {size_text(self.shape)}, rank {self.rank}>"


def fit_of(model: Model) -> Paired | Panel:
    return model._fit


def load(path: str | Path, *, source: Any = None, merge_repeats: str | None = None) -> Model:
    """A saved model. One that was saved without its source needs it again, and checks it."""
    return Model(read_model(path, source, merge_repeats))
