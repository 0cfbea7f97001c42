"""Keeps the hidden values from lying deeper than the histogram of the seen ones allows.

The rows' errors are symmetric, so they overshoot where an instrument's values pile up on a floor.
The histogram shows such a pile: it is tall at the limit for the mass that is hidden. Its logarithm
is continued as a parabola, and the model's depths are drawn in to that law, rank for rank.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from crossfill._core.checks import Array
from crossfill._paired.limits.settings import LimitSettings

_DEEPER = np.geomspace(0.98, 0.002, 30)  # The shares of the hidden values that lie below the knots.
_DEEPEST = 3.5  # Softnesses under the limit. One stray value there must not stand for all.
_SHAPES = 3000  # Normal laws that are tried, from an exponential tail to one that rises.


@dataclass(frozen=True)
class Bend:
    """Maps values through a broken line, which has a slope of 1 above its knots."""

    before: Array  # Ascending. With no knots, the values stay as they are.
    after: Array

    def __call__(self, values: Array) -> Array:
        if not len(self.before):
            return values
        # Under the last knot, depths keep the ratio that they have there.
        ratio = (self.after[-1] - self.after[0]) / (self.before[-1] - self.before[0])
        under, over = (
            np.minimum(values - self.before[0], 0),
            np.maximum(values - self.before[-1], 0),
        )
        return np.interp(values, self.before, self.after) + ratio * under + over


STRAIGHT = Bend(np.zeros(0), np.zeros(0))


def fit_bend(values: Array, anchor: float, settings: LimitSettings) -> Bend:
    """Returns the bend, from the seen values and a draw of each gap. It starts at `anchor`."""
    depths, window = anchor - values[values < anchor], settings.window
    hidden = len(depths) / len(values)
    if not window or len(depths) < settings.fewest_in_tail or hidden * (1 + window) >= 1:
        return STRAIGHT
    near, far = np.quantile(values, hidden * (1 + window * np.array([0.5, 1]))) - anchor
    if near <= 0:
        return STRAIGHT
    # A normal law with this share under the anchor spaces those two quantiles in a known ratio.
    shares = np.geomspace(1e-30, 0.99 / (1 + window), _SHAPES)
    z = ndtri(np.outer([1, 1 + window / 2, 1 + window], shares))
    best = np.argmin(np.abs((z[2] - z[0]) / (z[1] - z[0]) - far / near))
    allowed = (z[0, best] - ndtri(shares[best] * _DEEPER)) * far / (z[2, best] - z[0, best])
    own = np.quantile(depths, 1 - _DEEPER)
    before, after = (anchor - np.append(0, x)[::-1] for x in (own, np.minimum(own, allowed)))
    return Bend(before, after)


def with_soft_limit(bend: Bend, seen: Array, draws: Array, limit: float, softness: float) -> Bend:
    """Returns the bend, drawn in further by the values that a soft limit let through.

    Each of those stands for as many hidden values as its odds of going unseen. They show the hidden
    ones' law, if they reach deep enough. So they are not believed until their odds add up to half
    of the `draws` under the limit, and are wholly believed at all of them.
    """
    seen, draws = np.sort(seen[seen < limit])[::-1], draws[draws < limit]
    if not (len(bend.before) and len(seen) and len(draws)):
        return bend
    odds = np.cumsum(1 / ndtr(np.maximum((seen - limit) / softness, -_DEEPEST)) - 1)
    shown, own = np.interp((1 - _DEEPER) * odds[-1], odds, seen), np.quantile(draws, _DEEPER)
    trust = np.clip(2 * odds[-1] / len(draws) - 1, 0, 1)
    drawn = bend(own) + trust * np.maximum(shown - bend(own), 0)
    before, after = (np.append(limit, x)[::-1] for x in (own, drawn))
    return Bend(before, after)
