"""Measures how much each line of the target resembles each line of the source."""

from dataclasses import dataclass

import numpy as np

from crossfill._core.checks import Array

_MOST_DEVIATIONS = 3.0  # An entry counts for no more, so that one spike makes no resemblance.
_FLAT = 1e-5  # Variation below this share of the values is round-off in single precision.


def _standardise(x: Array, present: Array | None, axis: int, floor: Array | float) -> None:
    """Gives the entries a mean of 0 and a deviation of 1 along this axis, and leaves gaps at 0."""
    counts = x.shape[axis] if present is None else np.maximum(present.sum(axis, keepdims=True), 1)
    x -= x.sum(axis, keepdims=True) / counts
    if present is not None:
        x *= present
    squares = np.expand_dims(np.einsum("ij,ij->i" if axis else "ij,ij->j", x, x), axis)
    deviations = np.sqrt(squares / counts)
    x /= np.where(deviations > floor, deviations, np.inf)


@dataclass(frozen=True)
class Patterns:
    """Holds what sets each line apart from the others, as a row of length 1, or of zeros.

    Levels and units are removed on both axes, since all lines share those whatever their names.
    """

    values: Array
    present: Array | None  # 1 where there is a value and 0 in a gap, or None if there is no gap.

    @classmethod
    def of(cls, lines: Array) -> "Patterns":
        present = None
        if (gaps := np.isnan(lines)).any():
            lines, present = np.where(gaps, 0, lines), (~gaps).astype(np.float32)
        peaks = np.maximum(lines.max(axis=1), -lines.min(axis=1))[:, None]
        x = np.empty(lines.shape, np.float32)
        np.divide(lines, np.where(peaks > 0, peaks, 1), out=x, casting="same_kind")
        _standardise(x, present, 1, _FLAT)
        varies = x.any(axis=1, keepdims=True)
        _standardise(x, present, 0, _FLAT)
        np.clip(x, -_MOST_DEVIATIONS, _MOST_DEVIATIONS, out=x)
        lengths = np.sqrt(np.einsum("ij,ij->i", x, x))[:, None]
        x /= np.where(varies & (lengths > 0), lengths, np.inf)
        return cls(x, present)

    def __getitem__(self, lines: Array) -> "Patterns":
        return Patterns(self.values[lines], None if self.present is None else self.present[lines])

    def against(self, whole: "Patterns") -> Array:
        """Returns each line's cosine, where it has values, with each of some complete lines."""
        found = self.values @ whole.values.T
        if self.present is None:
            return found
        return found / np.sqrt(self.present @ (whole.values**2).T + _FLAT)

    def beside(self, whole: "Patterns") -> Array:
        """Returns the diagonal of `against`."""
        found = np.einsum("ij,ij->i", self.values, whole.values)
        if self.present is None:
            return found
        return found / np.sqrt(np.einsum("ij,ij->i", self.present, whole.values**2) + _FLAT)
