"""Defines `Decomposition`, the public face of a decomposed source."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from crossfill._core import checks, linalg
from crossfill._core.blas import serial_blas
from crossfill._core.checks import Array
from crossfill._core.errors import InputError, size_text, warn
from crossfill._data.containers import frame_values, is_instance
from crossfill._data.labels import Labels
from crossfill._source.source import Source, Spectrum


@dataclass(frozen=True, eq=False, repr=False)
class Decomposition:
    """Orthonormal row and column features. Pass it in place of the source to reuse them.

    Make one with `crossfill.decompose` or `Decomposition.from_features`. It refers to the source
    without copying it, so leave the source unchanged while it is in use.

    Attributes
    ----------
    row_features, col_features : array
        U and V.
    singular_values : array
        In descending order.
    rank : int
        The number of features.
    shape : (int, int)
        That of the source.
    row_labels, col_labels : Index or None
        Those of the source.
    incoherence : (float, float)
        How unevenly the rows, and the columns, matter. It is 1 if all matter equally.
    empty_rows, empty_cols : array
        The positions of lines with no data.

    Examples
    --------
    >>> import crossfill as cf
    >>> source, truth = cf.simulate.transfer(60, 40, 3)
    >>> cf.decompose(source, 2).row_features.shape
    (60, 2)
    """

    __module__ = "crossfill"

    _source: Source

    @classmethod
    @serial_blas
    def from_features(cls, row_features: Any, col_features: Any) -> "Decomposition":
        """Features from anywhere else, replaced by an orthonormal basis if they are not one.

        The two ranks may differ. Two DataFrames give the labels through their indexes.

        Parameters
        ----------
        row_features : array
            U, with a row for each row of the matrix.
        col_features : array
            V, with a row for each column of the matrix.

        Returns
        -------
        Decomposition
            It has no source, so fits use the features alone.

        Examples
        --------
        >>> import numpy as np
        >>> import crossfill as cf
        >>> u, v = np.eye(3, 2), np.eye(2)
        >>> cf.Decomposition.from_features(u, v).shape
        (3, 2)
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
        return cls(Source(Spectrum((u, v), (u.shape[1], v.shape[1]), np.zeros(0)), labels))

    @property
    def row_features(self) -> Array:
        return self._source.spectrum.features(0)

    @property
    def col_features(self) -> Array:
        return self._source.spectrum.features(1)

    @property
    def singular_values(self) -> Array:
        """Returns the singular values, descending.

        Features that came without a source have none.
        """
        return self._source.spectrum.values[: self.rank]

    @property
    def rank(self) -> int:
        """Returns the number of features; the larger, if rows and columns differ."""
        return self._source.rank

    @property
    def shape(self) -> tuple[int, int]:
        return self._source.shape

    @property
    def row_labels(self) -> Any:
        return self._source.labels.rows

    @property
    def col_labels(self) -> Any:
        return self._source.labels.cols

    @property
    def incoherence(self) -> tuple[float, float]:
        """Returns μ = m·maxᵢ‖uᵢ‖²/d for rows and columns: 1 if all matter equally, up to m/d."""
        return self._source.incoherence(0), self._source.incoherence(1)

    @property
    def empty_rows(self) -> Array:
        """Returns the positions of rows with no data. They have the average row's features."""
        return self._source.empty(0)

    @property
    def empty_cols(self) -> Array:
        return self._source.empty(1)

    def __repr__(self) -> str:
        return f"<crossfill.Decomposition: {size_text(self.shape)}, rank {self.rank}>"


def source_of(decomposition: Decomposition) -> Source:
    return decomposition._source


def _orthonormal(features: Any, name: str) -> Array:
    x = checks.finite(checks.features(features, name), name)
    if linalg.peak(x) <= 1 + 1e-12:
        basis = x.astype(np.float64, order="C")
        if np.abs(basis.T @ basis - np.eye(x.shape[1])).max() < 1e-12:
            return basis
    basis = linalg.column_space(x)
    if not basis.size:
        raise InputError(f"{name} has no row that is not zero.")
    if basis.shape[1] < x.shape[1]:
        warn(f"{name} spans only {basis.shape[1]} of its {x.shape[1]} dimensions.")
    return basis
