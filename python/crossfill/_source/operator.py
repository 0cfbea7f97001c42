"""Presents a complete source to the solver as a shape and a product."""

from collections.abc import Callable
from typing import Any

import numpy as np

from crossfill._core import linalg
from crossfill._core.checks import Array
from crossfill._core.errors import InputError
from crossfill._native import native
from crossfill._storage.base import Storage, Sweep
from crossfill._storage.dense import Dense

_THINNING = 8  # A sample has one line in this many, so that solving it costs half a pass.
_MOST_SAMPLED = 1 << 26  # Entries of a sample, however large a mapped source is.
_FEWEST_SAMPLED = 500  # Lines. Fewer say too little to be worth starting from.


class FoundGaps(Exception):
    """Signals that the source turned out to have missing entries."""


def checked_unit(peak: float) -> float:
    if peak == np.inf:
        raise InputError("the source has an infinite value.")
    if not peak:
        raise InputError("the source has no features: every value is zero or missing.")
    if not 1e-290 < peak < 1e290:
        raise InputError(f"the source's values reach {peak:.1e}. Rescale it to within 1e±290.")
    return linalg.power_of_two(peak)


class Operator:
    """Multiplies by A = source / unit, which is transposed if need be so that it is tall."""

    def __init__(
        self, storage: Storage, advance: Callable[[int], object] = lambda steps: None
    ) -> None:
        self.storage, self.advance = storage, advance
        self.turned = storage.shape[0] < storage.shape[1]
        self.short, self.long = sorted(storage.shape)
        self.unit, self.passes, self.is_checked = 1.0, 0.0, False
        self._repeated: Callable[[Sweep], tuple[Any, Any]] | None = None
        stored = np.finfo(storage.dtype if storage.dtype.kind == "f" else np.float64).eps
        # Singular values below this share of the first are round-off.
        self.rounding = max(linalg.EPS * max(self.long, 32), min(float(stored), 2.0**-23))

    def sampled(self) -> "Operator | None":
        """Returns an operator with about the same AᵀA from far fewer lines.

        It returns None unless this is an array that has many.

        Lines are drawn in proportion to their energy, so that a few large ones are not missed.
        """
        if not isinstance(self.storage, Dense) or self.long < _THINNING * _FEWEST_SAMPLED:
            return None
        unit = checked_unit(self.storage.totals.peak)
        count = min(self.long // _THINNING, _MOST_SAMPLED // self.short)
        energies = self.storage.totals.energies(unit)[self.turned]
        marks = (np.arange(count) + 0.5) * (energies.sum() / count)
        lines, draws = np.unique(np.searchsorted(np.cumsum(energies), marks), return_counts=True)
        array = self.storage.array.T if self.turned else self.storage.array
        factors = np.sqrt(draws / energies[lines]) / unit
        sample = np.empty((len(lines), self.short), np.float32)
        native.gather_rows(array, rows=lines, factors=factors, out=sample)
        found = Operator(Dense(sample))
        found.turned, found.short, found.long = False, self.short, len(lines)
        return found

    def expect_many_passes(self) -> None:
        """Lets the storage make a copy that is quicker to read, which ends with this operator."""
        self._repeated = self._repeated or self.storage.repeated_sweep(self.turned)

    def _sweep(self, x: Array, single: bool, back: bool, share: float = 1.0) -> Array:
        single = single and 1e-15 < self.unit < 1e15
        job = Sweep(x / self.unit, self.turned, 1 / self.unit, single, not back, back)
        with np.errstate(all="ignore"):
            found = (self._repeated or self.storage.sweep)(job)[back]
        self.passes += share
        self.advance(1)
        return found

    def times(self, x: Array, single: bool) -> Array:
        """Returns A X."""
        return self._sweep(x, single, False)

    def gram_times(self, x: Array, single: bool, share: float = 1.0) -> Array:
        """Returns AᵀA X, and counts this share of a pass. The first call also checks the values."""
        z = self._sweep(x, single, True, share)
        was_checked, self.is_checked = self.is_checked or self.passes > 1, True
        if was_checked or 1e-18 < np.abs(z).max() < 1e18:
            return z
        self.unit = checked_unit(self.storage.totals.peak)
        if self.storage.totals.missing:
            raise FoundGaps
        return self._sweep(x, single, True, share)
