"""Holds what a fit with a detection limit knows of the gaps, and gives their estimates."""

from dataclasses import dataclass

import numpy as np

from crossfill._core.checks import Array, Range
from crossfill._paired.limits.law import GapLaw
from crossfill._paired.limits.tail import Bend


@dataclass(frozen=True)
class Unseen:
    """Holds the gaps inside the measured lines, on the link's scale."""

    rows: Array  # Their positions in the source.
    cols: Array
    means: Array
    errors: Array  # The root mean square error to expect of each mean,
    rival_errors: Array  # and over all of them, of the rescaled source and of plain means.
    law: GapLaw  # In units of `unit`,
    bend: Bend  # as is this.
    unit: float

    def interval(self, at: Array, level: float, bounds: Range) -> Array:
        """Returns the two ends for some of the gaps.

        Nothing seen can say whether the law holds with its bend or without, so they cover both.
        """
        low, high = self.law[at].quantiles([(1 - level) / 2, (1 + level) / 2])
        return np.clip(np.array([low, self.bend(high)]) * self.unit, *bounds)
