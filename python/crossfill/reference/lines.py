"""Describes each row, or each column, of a source as the default methods see it."""

from dataclasses import dataclass

import numpy as np

from crossfill._core.checks import Array
from crossfill._paired.settings import Settings
from crossfill.reference.common import evenly
from crossfill.reference.fit_kernels import bumps

COMPONENTS = 32  # As many as the library's decomposition keeps.
_INDEPENDENT = 1e-8  # A landmark that adds less than this share to the others is a duplicate.


def _unit_rows(x: Array) -> Array:
    """Returns x centred, and scaled so that the rows' mean squared length is 1."""
    x = x - x.mean(axis=0)
    return x / np.sqrt((x**2).sum(axis=1).mean())


@dataclass
class AxisProfile:
    """Describes the rows of a source. For its columns, give the transpose."""

    scores: Array  # The left singular vectors, times the singular values.
    across: Array  # The right singular vectors.
    means: Array  # Each line's mean, less the mean of all.
    spread: Array  # Mean squared deviation from the row and column means, over its average.
    deviation: float  # The root of that average.
    settings: Settings

    @classmethod
    def of(cls, source: Array, settings: Settings) -> "AxisProfile":
        u, values, vt = np.linalg.svd(source, full_matrices=False)
        scores, across = (u * values)[:, :COMPONENTS], vt[:COMPONENTS].T
        smooth = scores @ across.T
        means = smooth.mean(axis=1) - smooth.mean()
        pattern = smooth - smooth.mean(axis=0) - means[:, None]
        spread = (pattern**2 + (source - smooth) ** 2).mean(axis=1)
        return cls(scores, across, means, spread / spread.mean(), spread.mean() ** 0.5, settings)

    def part(self, rank: int) -> Array:
        """Returns the source's best approximation of this rank."""
        return self.scores[:, :rank] @ self.across[:, :rank].T

    def by_spread(self, lines: Array) -> Array:
        """Returns the order of these lines from the most variable down."""
        return np.argsort(-self.spread[lines], kind="stable")

    def weights(self, measured: Array) -> Array:
        """Returns the measured lines' weights, (spread + floor)^−power over its mean."""
        found = (self.spread[measured] + self.settings.weight_floor) ** -self.settings.weight_power
        return found / found.mean()

    def straight(self) -> Array:
        """Returns each line's linear features: an intercept and the components."""
        x = _unit_rows(self.scores[:, : self.settings.components])
        return np.column_stack([np.full(len(x), self.settings.intercept), x])

    def curved(self, measured: Array) -> Array:
        """Returns an intercept, and Nyström features of each line's mean, spread and direction."""
        settings = self.settings
        pattern = self.part(settings.components)
        pattern = _unit_rows(pattern - pattern.mean(axis=1, keepdims=True))
        pattern /= np.sqrt((pattern**2).sum(axis=1, keepdims=True) + settings.direction_floor)
        summaries = np.column_stack([self.means, np.log(self.spread + settings.log_floor)])
        summaries = (summaries - summaries.mean(axis=0)) / summaries.std(axis=0)
        points = np.hstack([settings.summary_weight * summaries, pattern])

        chosen = evenly(measured[self.by_spread(measured)], settings.landmarks)
        width = np.sqrt(2 * points[chosen].var(axis=0).sum())
        kernel = bumps(points, points[chosen], width)
        values, vectors = np.linalg.eigh(kernel[chosen])
        kept = values > _INDEPENDENT * values[-1]
        x = (kernel - kernel[chosen].mean(axis=0)) @ vectors[:, kept] / np.sqrt(values[kept])
        x /= np.sqrt((x[chosen] ** 2).sum(axis=1).mean())
        return np.column_stack([np.full(len(x), settings.intercept), x])
