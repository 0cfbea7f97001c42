"""Gives the law of a value, once it is known to have gone unseen.

Beforehand the value y is centre + deviation·ε, where ε is a mixture of centred normal laws. It goes
unseen with the chance lost + (1 − lost)·Φ((limit − y) / softness). `reference.limits` integrates
that product on a grid.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri

from crossfill._core.checks import Array
from crossfill._storage.base import spans

TINY = 1e-300  # Keeps a chance that underflows from being divided by.
_FAR = 12.0  # Deviations. A limit farther below the centre than this is taken to be this far.
_NODES = 16  # A soft limit is taken for a mixture of this many hard ones.
_BATCH = 2048  # Gaps whose tables stay in cache together.
_TABLE = np.sinh(np.linspace(-4, 4, 2001))  # Where ε's distribution is tabulated, to invert it.


def normal_density(z: Array) -> Array:
    return np.exp(-0.5 * z * z) / np.sqrt(2 * np.pi)


@dataclass(frozen=True)
class GapLaw:
    """Holds the law of each gap's value."""

    centres: Array
    deviations: Array
    limits: Array
    lost: Array  # The chance of going unseen whatever the value.
    softness: float  # 0 for a hard limit.
    scales: Array  # The deviations of ε's parts,
    shares: Array  # and their shares.

    def __getitem__(self, at: Array | slice) -> "GapLaw":
        names = "centres", "deviations", "limits", "lost"
        return replace(self, **{name: getattr(self, name)[at] for name in names})

    @property
    def _depths(self) -> Array:
        """Returns each limit less its centre."""
        return np.maximum(
            self.limits - self.centres, -_FAR * np.hypot(self.deviations, self.softness)
        )

    def parts(self) -> tuple[Array, Array, Array]:
        """Returns each part's variance without and with the limit's blur, and the limit's z."""
        own = np.square(self.scales[:, None] * self.deviations)
        blurred = own + self.softness**2
        return own, blurred, self._depths / np.sqrt(blurred)

    def below(self) -> Array:
        """Returns the chance that each value had of falling below its limit."""
        return self.shares @ ndtr(self.parts()[2])

    def moments(self) -> tuple[Array, Array]:
        """Returns each value's mean and variance."""
        own, blurred, z = self.parts()
        kept, under = 1 - self.lost, ndtr(z)
        pull = own / np.sqrt(blurred) * normal_density(z)
        total = self.lost + kept * (self.shares @ under) + TINY
        shift = -kept * (self.shares @ pull) / total
        second = self.lost * (self.shares @ own)
        second += kept * (self.shares @ (own * under - own * pull * z / np.sqrt(blurred)))
        return self._origins + shift, np.maximum(second / total - shift**2, 0)

    @property
    def _origins(self) -> Array:
        """Returns the centres, but moved down where they are too far above their limits."""
        return np.where(self.lost > 0, self.centres, self.limits - self._depths)

    def quantiles(self, levels: Sequence[Array | float]) -> Array:
        """Returns a row of quantiles for each level, which is one number or one for each gap.

        With u the value's rank under ε's law, and hard limits at the ranks gₖ with weights wₖ, the
        distribution is in proportion to lost·u + (1 − lost)·Σ wₖ min(u, gₖ). That is concave, so
        its inverse is the greatest of its pieces' inverses.
        """
        table = self.shares @ ndtr(_TABLE / self.scales[:, None])
        blur, weights = np.zeros(1), np.ones(1)
        if self.softness:
            ends = ndtr(np.sqrt(3) * ndtri(np.linspace(0, 1, _NODES + 1)))
            weights = np.diff(ends)
            blur = -np.diff(normal_density(ndtri(ends))) / weights
        ahead = np.append(np.cumsum(weights[::-1])[::-1], 0)
        out = np.empty((len(levels), len(self.centres)))
        for span in spans(len(self.centres), _BATCH):
            law = self[span]
            z = (law._depths + self.softness * blur[:, None]) / law.deviations
            kept, passed = 1 - law.lost, np.zeros((len(ahead), z.shape[1]))
            np.cumsum(weights[:, None] * np.interp(z, _TABLE, table) * kept, axis=0, out=passed[1:])
            slopes = 1 / (law.lost + kept * ahead[:, None] + TINY)
            for row, level in zip(out, levels, strict=True):
                wanted = np.broadcast_to(level, row.shape)[span] * (law.lost + passed[-1])
                ranks = ((wanted - passed) * slopes).max(axis=0)
                row[span] = law._origins + law.deviations * np.interp(ranks, table, _TABLE)
        return out
