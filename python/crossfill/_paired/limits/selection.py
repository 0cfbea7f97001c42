"""Estimates the limit and its softness by maximum likelihood, given each entry's prediction.

A seen value y counts by Φ((y − limit) / softness), and a gap by its chance of going unseen.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_ndtr, ndtr

from crossfill._core.checks import Array
from crossfill._paired.limits.law import TINY, GapLaw, normal_density

_LEAST_SOFTNESS = 1e-4  # The values have a deviation of 1.


@dataclass(frozen=True)
class Limit:
    """Holds one limit, or one for each line of an axis."""

    values: Array
    softness: float
    axis: int | None = None

    def at(self, places: tuple[Array, Array]) -> Array:
        return self.values[self.lines(places)]

    def lines(self, places: tuple[Array, Array]) -> Array:
        return np.zeros(len(places[0]), np.intp) if self.axis is None else places[self.axis]


@dataclass(frozen=True)
class Evidence:
    """Holds some seen values and some gaps. Each stands for `weights` entries of its kind."""

    values: Array
    seen_at: tuple[Array, Array]
    law: GapLaw
    gaps_at: tuple[Array, Array]
    weights: tuple[float, float] = (1.0, 1.0)

    def under(self, limit: Limit) -> GapLaw:
        return replace(self.law, limits=limit.at(self.gaps_at), softness=limit.softness)

    def likelihood(self, limit: Limit) -> float:
        """Returns the log-likelihood, at the rate of random loss that suits this limit best."""
        below = self.under(limit).below()
        lost = self.law.lost
        rate = self.loss_rate(below)
        found = (
            self.weights[1] * np.log(lost + (1 - lost) * (rate + (1 - rate) * below) + TINY).sum()
        )
        found += self.weights[0] * len(self.values) * np.log1p(-rate)
        if limit.softness:
            z = (self.values - limit.at(self.seen_at)) / limit.softness
            found += self.weights[0] * log_ndtr(z[z < 5]).sum()
        return float(found)

    def loss_rate(self, below: Array) -> float:
        """Returns the likeliest rate of random loss, beyond the law's own, by bisection."""
        spared = (1 - self.law.lost) * (1 - below)
        seen = len(self.values) * self.weights[0] / self.weights[1]
        low, high = np.log(1e-5), 0.0
        for _ in range(12):
            middle = (low + high) / 2
            kept = -np.expm1(middle)
            rises = np.sum(spared / (1 - kept * spared)) > seen / kept
            low, high = (middle, high) if rises else (low, middle)
        return float(np.exp(low))

    def improved(self, limit: Limit, moves: bool = True) -> Limit:
        """Returns a soft limit after one step of Gauss and Newton on it and its log softness."""
        law, softness = self.under(limit), limit.softness
        _, blurred, z = law.parts()
        below = law.shares @ ndtr(z)
        lost = law.lost + (1 - law.lost) * self.loss_rate(below)
        density = normal_density(z) / np.sqrt(blurred) * (1 - lost) / (lost + (1 - lost) * below)
        # Derivatives by the limit, in units of the softness, and by the log softness.
        in_gaps = softness * (law.shares @ density)
        by_softness = -(softness**2) * (law.shares @ (density * z / np.sqrt(blurred)))
        z = (self.values - limit.at(self.seen_at)) / softness
        near = np.flatnonzero(z < 5)
        z = z[near]
        hazard = np.exp(-0.5 * z * z - log_ndtr(z)) / np.sqrt(2 * np.pi)
        lines = np.append(limit.lines(self.gaps_at), limit.lines(self.seen_at)[near])
        a, b = np.append(in_gaps, -hazard), np.append(by_softness, -hazard * z)
        w = np.repeat(self.weights[::-1], (len(in_gaps), len(z)))
        slope, curve, cross = (np.bincount(lines, w * a * x, len(limit.values)) for x in (1, a, b))
        held = curve + 1 if moves else curve + np.inf  # The 1 holds back a line that says little.
        widen = (w @ b - np.sum(cross * slope / held)) / (w @ b**2 - np.sum(cross**2 / held) + 1)
        widen = np.clip(widen, -0.7, 0.7)
        values = limit.values + softness * np.clip((slope - cross * widen) / held, -1, 1)
        return Limit(values, max(softness * float(np.exp(widen)), _LEAST_SOFTNESS), limit.axis)
