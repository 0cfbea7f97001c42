"""The features that planning and fitting share."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from crossfill import _checks, _linalg
from crossfill._checks import Array
from crossfill._errors import InputError, size_text, warn
from crossfill._inputs.labels import Labels, frame_values, is_instance
from crossfill._runtime import serial_blas
from crossfill._spectral.profile import Profile
from crossfill._storage.base import Storage


@dataclass(frozen=True, eq=False, repr=False)
class Decomposition:
    """Orthonormal row and column features. Pass it in place of the source to reuse them.

    Make one with `crossfill.decompose` or `Decomposition.from_features`. It refers to the source
    without copying it, so leave the source unchanged while it is in use.
    """

    __module__ = "crossfill"

    # The bases may hold components past the rank, for the default estimator to draw on.
    _bases: tuple[Array, Array]
    _ranks: tuple[int, int]
    _values: Array
    _labels: Labels = field(default_factory=Labels)
    _source: Storage | None = None
    _distinct: bool = True  # The rank was given, or the spectrum really ends there.
    _energies: tuple[Array, Array] | None = None  # Of each row and column, over σ₁², if known.
    _empty: tuple[Array, Array] | None = None  # None unless the source has gaps.

    @classmethod
    @serial_blas
    def from_features(cls, row_features: Any, col_features: Any) -> "Decomposition":
        """Features from anywhere else, replaced by an orthonormal basis if they are not one.

        The two ranks may differ. Two DataFrames give the labels through their indexes.
        """
        given = {"row_features": row_features, "col_features": col_features}
        frames = [is_instance(x, "pandas", "DataFrame") for x in given.values()]
        if any(frames) and not (all(frames) and all(x.index.is_unique for x in given.values())):
            raise InputError("labelled features need two DataFrames, with no label repeated.")
        u, v = (
            _orthonormal(frame_values(x, name) if frames[0] else x, name)
            for name, x in given.items()
        )
        labels = Labels(row_features.index, col_features.index) if frames[0] else Labels()
        return cls((u, v), (u.shape[1], v.shape[1]), np.zeros(0), labels)

    @property
    def row_features(self) -> Array:
        return self._bases[0][:, : self._ranks[0]]

    @property
    def col_features(self) -> Array:
        return self._bases[1][:, : self._ranks[1]]

    @property
    def singular_values(self) -> Array:
        """Descending. Empty for features that came without a source."""
        return self._values[: self.rank]

    @property
    def rank(self) -> int:
        """The number of features; the larger, if rows and columns differ."""
        return max(self._ranks)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self._bases[0]), len(self._bases[1])

    @property
    def row_labels(self) -> Any:
        return self._labels.rows

    @property
    def col_labels(self) -> Any:
        return self._labels.cols

    @property
    def incoherence(self) -> tuple[float, float]:
        """μ = m·maxᵢ‖uᵢ‖²/d for rows and for columns: 1 if all matter equally, up to m/d."""
        row, col = (
            float(np.einsum("ij,ij->i", x, x).max() * len(x) / x.shape[1])
            for x in (self.row_features, self.col_features)
        )
        return row, col

    @property
    def empty_rows(self) -> Array:
        """Positions of the source's rows with no data. They have the average row's features."""
        return self._empty[0] if self._empty else np.zeros(0, np.int64)

    @property
    def empty_cols(self) -> Array:
        return self._empty[1] if self._empty else np.zeros(0, np.int64)

    @cached_property
    def _profile(self) -> Profile:
        if self._source is None:
            return Profile.without_source(self._bases)
        energies = self._energies or self._source.energies(1 / self._values[0])
        return Profile.of(self._bases, self._values, energies)

    @property
    def _is_exact(self) -> bool:
        """Whether the source is its features and next to nothing else, as the paper assumes."""
        return self._distinct and self._profile.unexplained(self.rank) < 0.01

    def _source_entries(self, rows: Array, cols: Array) -> Array:
        """Missing entries come from the decomposition, here and in `_source_block`."""
        assert self._source
        found = self._source.entries(rows, cols)
        if self._empty:
            gaps, (u, v) = np.isnan(found), self._bases
            found[gaps] = _linalg.row_dots(u, v, rows[gaps], cols[gaps], np.diag(self._values))
        return found

    def _source_block(self, rows: Array, cols: Array) -> Array:
        assert self._source
        found, (u, v) = self._source.block(rows, cols), self._bases
        return _linalg.fill_gaps(found, u[rows] * self._values, v[cols]) if self._empty else found

    def _truncated(self, rank: int) -> "Decomposition":
        u, v = self._bases
        if self._distinct and rank == u.shape[1] == v.shape[1] == self.rank:
            return self
        if rank > (most := max(basis.shape[1] for basis in self._bases)):
            raise InputError(
                f"rank {rank} is above this decomposition's {most}. Decompose the source again."
            )
        u, v = (basis[:, :rank] for basis in self._bases)
        return replace(
            self,
            _bases=(u, v),
            _ranks=(u.shape[1], v.shape[1]),
            _values=self._values[:rank],
            _distinct=True,
        )

    def __repr__(self) -> str:
        return f"<crossfill.Decomposition: {size_text(self.shape)}, rank {self.rank}>"


def _orthonormal(features: Any, name: str) -> Array:
    x = _checks.finite(_checks.features(features, name), name)
    if _linalg.peak(x) <= 1 + 1e-12:
        basis = x.astype(np.float64, order="C")
        if np.abs(basis.T @ basis - np.eye(x.shape[1])).max() < 1e-12:
            return basis
    basis = _linalg.column_space(x)
    if not basis.size:
        raise InputError(f"{name} has no row that is not zero.")
    if basis.shape[1] < x.shape[1]:
        warn(f"{name} spans only {basis.shape[1]} of its {x.shape[1]} dimensions.")
    return basis
