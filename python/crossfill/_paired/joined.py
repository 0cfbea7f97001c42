"""Joins the features of all the terms, so that each component is held only once."""

import numpy as np

from crossfill._core.checks import Array
from crossfill._paired.features import LineFeatures, straight_weights
from crossfill._paired.trend import Trend

_ONE, _OFFSET, _FIRST_COMPONENT = range(3)


class JoinedFeatures:
    """Makes one axis's features: a one, the trend's offset, the centred components and the curves.

    Times `expansion`, they give the regressions' sets, the trend's features and the paper's, side
    by side. Those are nearly twice as wide, as each of them repeats the components.
    """

    def __init__(self, axis: int, features: LineFeatures, trend: Trend, paper_rank: int) -> None:
        self.axis, self.features, self.trend = axis, features, trend
        side, settings = features.side, features.settings
        weights = straight_weights(side, settings)
        self.count = max(len(weights), trend.components, paper_rank)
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

    def __call__(self, lines: Array | slice) -> Array:
        side, first_curve = self.features.side, _FIRST_COMPONENT + self.count
        offsets = self.trend.offsets(self.axis, lines)
        out = np.empty((len(offsets), len(self.expansion)))
        out[:, _ONE], out[:, _OFFSET] = 1, offsets
        centred = out[:, _FIRST_COMPONENT:first_curve]
        np.subtract(side.basis[lines, : self.count], side.centre[: self.count], out=centred)
        if self.features.curves:
            self.features.curves(self.features.points(lines), out[:, first_curve:])
        return out

    def coefficients(self, on_sets: Array) -> Array:
        """Returns coefficients on the regressions' sets as coefficients on these features."""
        return on_sets @ self.expansion[:, : on_sets.shape[1]].T
