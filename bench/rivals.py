"""The nearest published methods, as functions for `crossfill.evaluate`."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy import ndarray as Array


@dataclass
class Learner:
    """LEARNER from `learner-py`, with its penalties and step tuned on held-out lines.

    Its own cross-validation hides scattered entries, which says little about new lines. It has no
    offset or slope, so it gets the source rescaled to the target.
    """

    rank: int

    def _fit(
        self, source: Array, target: Array, penalty: float, balance: float, step: float
    ) -> Array:
        import pylearner

        found = pylearner.learner(
            source, target, r=self.rank, lambda1=penalty, lambda2=balance, step_size=step
        )
        return found["learner_estimate"]

    def __call__(self, source: Array, target: Array) -> Array:
        seen = ~np.isnan(target)
        source = np.polyval(np.polyfit(source[seen], target[seen], 1), source)
        training = target.copy()
        for lines in (training, training.T):
            measured = np.flatnonzero(~np.isnan(lines).all(axis=1))
            if len(measured) < len(lines):
                lines[measured[::5]] = np.nan
        held_out = seen & np.isnan(training)

        def error(setting: tuple[float, float, float]) -> float:
            squares = (self._fit(source, training, *setting) - target)[held_out] ** 2
            return np.nan_to_num(squares.mean(), nan=np.inf)

        return self._fit(
            source, target, *min(product((1, 100, 1e4), (1,), (3e-3, 3e-2)), key=error)
        )


def _extend(source: Array, measured: Array, rows: Array) -> Array:
    """Every row from the measured ones, by ridge regression learnt across the source's columns."""
    centred = source - source.mean(axis=1, keepdims=True)
    left, values, right = np.linalg.svd(centred[rows], full_matrices=False)
    projected = centred @ right.T

    def left_out_error(penalty: float) -> float:
        kept = values**2 / (values**2 + penalty)
        leverage = kept @ right**2 + 1 / source.shape[1]
        return np.mean(((centred - projected * kept @ right) / (1 - leverage)) ** 2)

    penalty = min((np.mean(values**2) + 1e-12) * np.logspace(-3, 3, 7), key=left_out_error)
    # The target's level may differ from the source's, so it is matched on the measured rows.
    slope, offset = np.polyfit(source[rows].mean(axis=1), measured.mean(axis=1), 1)
    means = offset + slope * source.mean(axis=1, keepdims=True)
    out = means + projected * (values / (values**2 + penalty)) @ (left.T @ (measured - means[rows]))
    out[rows] = measured
    return out


def panel_ridge(source: Array, target: Array) -> Array:
    """Unmeasured genes from measured ones, as L1000 panels do; then the same for columns."""
    seen = ~np.isnan(target)
    rows, cols = np.flatnonzero(seen.any(axis=1)), np.flatnonzero(seen.any(axis=0))
    block = target[np.ix_(rows, cols)]
    block = np.where(np.isnan(block), np.nanmean(block, axis=1, keepdims=True), block)
    return _extend(source.T, _extend(source, block, rows).T, cols).T
