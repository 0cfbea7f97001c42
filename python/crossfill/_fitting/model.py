"""A fitted model."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from crossfill import _checks, _linalg
from crossfill._checks import Array
from crossfill._errors import InputError, size_text
from crossfill._fitting import scattered
from crossfill._fitting.estimators import Estimate, validate_least_squares
from crossfill._fitting.exact_interval import ExactInterval
from crossfill._fitting.holdout import Region
from crossfill._fitting.render import Bound, KeepMeasured, is_one_tile, render
from crossfill._fitting.summary import REGIONS, RIVALS, Summary
from crossfill._fitting.validation import Validation
from crossfill._inputs.containers import Block, Entries, as_entries, averaged
from crossfill._runtime import serial_blas
from crossfill._spectral.decomposition import Decomposition


@dataclass(eq=False, repr=False)
class Model:
    """An estimate of the target, kept factored. Make one with `crossfill.fit`.

    `rows` and `cols` are positions, and None means all. Labels go through `row_labels` and
    `col_labels`.
    """

    __module__ = "crossfill"

    method: str
    decomposition: Decomposition
    _estimate: Estimate
    _target: Block | Entries

    @property
    def shape(self) -> tuple[int, int]:
        return self.decomposition.shape

    @property
    def rank(self) -> int:
        return self.decomposition.rank

    @property
    def core(self) -> Array | None:
        """Θ in U Θ Vᵀ for least squares; None for the default method, which has more parts."""
        return self._estimate.core

    def _select(self, positions: tuple[Any, Any], labels: tuple[Any, Any]) -> tuple[Array, Array]:
        chosen = (
            self.decomposition._labels.select(axis, length, positions[axis], labels[axis], name)
            for axis, (length, name) in enumerate(zip(self.shape, ("rows", "cols"), strict=True))
        )
        rows, cols = (
            np.arange(n) if x is None else x for x, n in zip(chosen, self.shape, strict=True)
        )
        return rows, cols

    def _render(self, at: tuple[Array, Array], finishes: list[Any], outs: Any) -> list[Any]:
        return render(self.decomposition, self._estimate.surface, *at, finishes, outs)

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
        parts, terms = self.decomposition, self._estimate.surface.terms
        whole = rows is cols is row_labels is col_labels is out is None
        if whole and self.core is not None and is_one_tile(parts):
            return parts._labels.wrap(_linalg.outer(terms[0].left, terms[0].right), None, None)
        at = self._select((rows, cols), (row_labels, col_labels))
        return self._render(at, [None], None if out is None else [out])[0]

    def complete(self, *, out: Any = None) -> Any:
        """The whole matrix: measured values (the mean of replicates), and estimates elsewhere."""
        at, finish = (
            self._select((None, None), (None, None)),
            KeepMeasured(averaged(as_entries(self._target))),
        )
        return self._render(at, [finish], None if out is None else [out])[0]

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
        return scattered.predict(self.decomposition, self._estimate.surface, i, j)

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
        low, high = self._render(at, [Bound(self._intervals, level, sign) for sign in (-1, 1)], out)
        return low, high

    @cached_property
    def _intervals(self) -> Any:
        if self.core is None:
            return self._validation.calibration
        return ExactInterval(self.decomposition, self._target, *self._noise)

    @cached_property
    def _validation(self) -> Validation:
        return self._estimate.validation or validate_least_squares(
            self.decomposition, as_entries(self._target)
        )

    @cached_property
    def _noise(self) -> tuple[float, int]:
        """σ̂, and for least squares its degrees of freedom."""
        if self.core is None:
            return float(np.fmin.reduce(self._validation.errors[:, 0])), 0
        given = as_entries(self._target)
        errors = given.values - self.predict_entries(given.rows, given.cols)
        errors = errors if given.weights is None else errors * np.sqrt(given.weights)
        freedom, unit = len(errors) - self._estimate.determined, _linalg.peak(errors) or 1.0
        return float(np.linalg.norm(errors / unit) * unit / np.sqrt(freedom or np.nan)), freedom

    @serial_blas
    def summary(self) -> Summary:
        """What was fitted, and its held-out error beside that of two simple rivals."""
        target, validation = self._target, self._validation
        return Summary(
            method=self.method,
            description=self._estimate.description,
            shape=self.shape,
            measured_shape=(len(np.unique(target.rows)), len(np.unique(target.cols))),
            measurements=target.values.size,
            rank=self.rank,
            noise=self._noise[0],
            incoherence=self.decomposition.incoherence,
            held_out={
                name: dict(
                    zip(RIVALS, validation.errors[Region[name.upper()]].tolist(), strict=True)
                )
                for name in REGIONS
            },
            source_helps=validation.source_helps,
        )

    def save(self, path: str | Path, *, include_source: bool = True) -> None:
        """For `crossfill.load`. A source that is left out must be given again there."""
        from crossfill._files.saved import save  # The one import that runs upward.

        save(self, path, include_source)

    def __repr__(self) -> str:
        return f"<crossfill.Model: {self.method}, {size_text(self.shape)}, rank {self.rank}>"
