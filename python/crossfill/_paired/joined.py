"""Joins the features of all the terms, so that each component is held only once."""

import numpy as np

from crossfill._core.checks import Array
from crossfill._paired.features import LineFeatures, straight_weights
from crossfill._paired.trend import Trend

_ONE, _OFFSET, _FIRST_COMPONENT = range(3)


class JoinedFeatures:
    """Describes one axis's features: a one, the trend's offset, centred components and curves.

    Times `expansion`, they give the regressions' sets, the trend's features and the paper's, side
    by side. Those are nearly twice as wide, as each of them repeats the components.
    """

    def __init__(
        self, axis: int, features: LineFeatures, trend: Trend, paper_rank: int, measured: Array
    ) -> None:
        side, settings = features.side, features.settings
        weights = straight_weights(side, settings)
        self.count = max(len(weights), trend.components, paper_rank)
        self.basis, self.centre = side.basis[:, : self.count], side.centre[: self.count]
        if self.basis.strides[1] != self.basis.itemsize:
            self.basis = np.ascontiguousarray(self.basis)
        self.offsets, self.measured = trend.offsets(axis, slice(None)), measured.astype(np.int64)
        self.curves, self.direction_floor = features.curves, settings.direction_floor
        if self.curves:
            self.summaries, self.pattern = features.summaries, features.pattern
        first_curve = _FIRST_COMPONENT + self.count
        curves = features.curves.whiten.shape[1] if features.curves else 0
        # Each of these columns picks one joined feature.
        picks = np.eye(first_curve + curves)
        one, centred = picks[:, [_ONE]], picks[:, _FIRST_COMPONENT:first_curve]
        components = centred + one * side.centre[: self.count]
        parts = [settings.intercept * one, centred[:, : len(weights)] * weights]
        if features.curves:
            parts += [settings.intercept * one, picks[:, first_curve:]]
        parts += [one, picks[:, [_OFFSET]], components[:, : trend.components]]
        self.expansion = np.hstack([*parts, components[:, :paper_rank]])

    def coefficients(self, on_sets: Array) -> Array:
        """Returns coefficients on the regressions' sets as coefficients on these features."""
        return on_sets @ self.expansion[:, : on_sets.shape[1]].T
