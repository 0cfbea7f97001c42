"""Describes each line by its place in the source's components and its likeness to landmarks."""

from dataclasses import dataclass

import numpy as np

from crossfill._core import linalg
from crossfill._core.checks import Array
from crossfill._core.sampling import evenly
from crossfill._native import native
from crossfill._paired.settings import Settings
from crossfill._paired.subset import by_spread
from crossfill._source.profile import ROUNDING, AxisProfile, Profile, matrix_root
from crossfill._source.source import Source

_INDEPENDENT = 1e-8  # A landmark that adds less than this share to the others is a duplicate.


@dataclass(frozen=True)
class NystromFeatures:
    """Computes Nyström features of the kernel exp(−distance / width).

    They are centred, and have a mean square of 1.
    """

    landmarks: Array
    width: float
    centre: Array
    whiten: Array

    @classmethod
    def through(cls, landmarks: Array) -> "NystromFeatures":
        width = np.sqrt(2 * landmarks.var(axis=0).sum())  # Their root mean square distance.
        width = width if width > ROUNDING else 1.0
        kernel = native.bumps(landmarks, landmarks, width=width)
        values, vectors = np.linalg.eigh(kernel)
        kept = values > _INDEPENDENT * values[-1]
        whiten = np.ascontiguousarray(vectors[:, kept] / np.sqrt(values[kept]))
        centre = kernel.mean(axis=0)
        variance = (((kernel - centre) @ whiten) ** 2).sum() / len(kernel)
        return cls(
            landmarks, width, centre, whiten * (variance**-0.5 if variance > ROUNDING else 0)
        )

    def __call__(self, points: Array) -> Array:
        near = native.bumps(points, self.landmarks, width=self.width)
        near -= self.centre
        return linalg.outer(near, self.whiten.T)


def unit_map(side: AxisProfile, turn: Array) -> Array:
    """Returns `turn`, scaled to give the centred basis's rows a mean square length of 1."""
    count = len(turn)
    variance = np.vdot(turn, side.covariance[:count, :count] @ turn)
    energy = np.vdot(turn, turn) / len(side.basis)
    return turn * variance**-0.5 if variance > ROUNDING**2 * energy else 0 * turn


def straight_weights(side: AxisProfile, settings: Settings) -> Array:
    return unit_map(side, np.diag(side.scales[: settings.components])).diagonal()


def straight(side: AxisProfile, lines: Array | slice, settings: Settings) -> Array:
    """Returns these lines' linear features.

    They are an intercept and then the centred components, weighted by their singular values.
    """
    count = settings.components
    x = side.basis[lines, :count] - side.centre[:count]
    out = np.empty((len(x), x.shape[1] + 1))
    out[:, 0] = settings.intercept
    np.multiply(x, straight_weights(side, settings), out=out[:, 1:])
    return out


def _standardised(values: Array, varying: Array) -> Array:
    deviation = values.std(where=varying)
    return (values - values.mean(where=varying)) / (deviation if deviation > ROUNDING else np.inf)


class LineFeatures:
    """Makes the sets of features of one axis's lines. Each set is a candidate of its own."""

    def __init__(self, source: Source, axis: int, measured: Array, settings: Settings) -> None:
        self.side, self.settings = source.profile.sides[axis], settings
        self.curves = None
        if settings.landmarks:
            log_spread = np.log(self.side.spread + settings.log_floor)
            summaries = [_standardised(v, self.side.varying) for v in (self.side.means, log_spread)]
            self.summaries = settings.summary_weight * np.column_stack(summaries)
            self.pattern = _pattern_map(source.profile, axis, settings.components)
            chosen = evenly(measured[by_spread(source, axis, measured)], settings.landmarks)
            self.curves = NystromFeatures.through(self.points(chosen))

    def points(self, lines: Array | slice) -> Array:
        """Returns each line's mean, its log spread, and the direction of its pattern of entries."""
        count = len(self.pattern)
        x = linalg.times(self.side.basis[lines, :count] - self.side.centre[:count], self.pattern)
        x /= np.sqrt(np.einsum("ij,ij->i", x, x) + self.settings.direction_floor)[:, None]
        return np.hstack([self.summaries[lines], x])

    def sets(self, lines: Array | slice) -> list[Array]:
        found = [straight(self.side, lines, self.settings)]
        if self.curves:
            found.append(np.hstack([found[0][:, :1], self.curves(self.points(lines))]))
        return found


def _pattern_map(profile: Profile, axis: int, count: int) -> Array:
    """Returns the map from the centred basis to a line's entries less their mean.

    The result is in orthonormal coordinates.
    """
    side, across = profile.sides[axis], profile.sides[1 - axis]
    turn = np.diag(side.scales[:count])
    if profile.deviation:
        turn = turn @ matrix_root(across.covariance[:count, :count])
    return unit_map(side, turn)
