"""Chooses the subset of the observations on which a fit is tuned and judged."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from crossfill._core.checks import Array
from crossfill._core.sampling import evenly
from crossfill._paired.observations import Observations
from crossfill._paired.settings import Settings
from crossfill._source.source import Source
from crossfill._storage.base import spans

_READ_ENTRIES = 1 << 22  # Observations whose positions are spelt out together, to bound the memory.


def by_spread(source: Source, axis: int, lines: Array) -> Array:
    """Returns the order of these lines from the most variable down.

    Folds, landmarks and thinning all follow it, so none depends on the order the lines came in.
    """
    return np.argsort(-source.profile.sides[axis].spread[lines], kind="stable")


def tuning_shape(observed: Observations, rank: int, settings: Settings) -> tuple[int, int]:
    """Returns how many rows and columns hold about `tuning_observations`.

    The longer axis gives up lines first.
    """
    density = len(observed) / observed.shape[0] / observed.shape[1]
    area = settings.tuning_observations / density
    least = max(settings.fewest_in_line / density, settings.lines_per_feature * rank)
    short = min(min(observed.shape), np.sqrt(area))
    wanted = (
        (short, area / short) if observed.shape[0] <= observed.shape[1] else (area / short, short)
    )
    rows, cols = (min(n, round(max(k, least))) for n, k in zip(observed.shape, wanted, strict=True))
    return rows, cols


def thinned(source: Source, observed: Observations, settings: Settings) -> Observations:
    counts = tuning_shape(observed, source.rank, settings)
    if counts == observed.shape:
        return observed
    kept = []
    for axis, count in enumerate(counts):
        order = by_spread(source, axis, observed.lines[axis])
        spread = source.profile.sides[axis].spread[observed.lines[axis]]
        outliers = min(int(np.count_nonzero(spread > settings.outlier_spread)), count // 2)
        kept.append(
            np.sort(np.append(order[:outliers], evenly(order[outliers:], count - outliers)))
        )
    found = observed.within(*kept)
    return found if len(found) else observed  # The chosen lines may cross only in gaps.


def source_entries(source: Source, observed: Observations) -> Array:
    """Returns the source's entry at each observation, or zeros if there are only features."""
    if source.storage is None:
        return np.zeros(len(observed))
    if observed.gaps is None:
        return np.ascontiguousarray(source.block(*observed.lines), np.float64).ravel()
    out = np.empty(len(observed))
    for span in spans(len(observed), _READ_ENTRIES):
        out[span] = source.entries(*observed.positions(span))
    return out


@dataclass(frozen=True, eq=False)
class TuningSubset:
    """Holds the observations that tune a fit, beside the source's entries there."""

    source: Source
    observed: Observations  # In the fit's unit, which keeps squares in range.
    entries: Array  # The source's, at each observation.
    settings: Settings

    @classmethod
    def of(
        cls, source: Source, observed: Observations, unit: float, settings: Settings
    ) -> "TuningSubset":
        tuning = thinned(source, observed, settings).scaled(1 / unit)
        return cls(source, tuning, source_entries(source, tuning), settings)

    def source_block(self, rows: Array, cols: Array) -> Array:
        """Returns the source's entries at these slots.

        A complete block keeps its own, since reading them again can cost a whole pass.
        """
        if self.observed.gaps is None:
            return self.entries.reshape(self.observed.shape)[np.ix_(rows, cols)]
        found = self.source.block(self.observed.lines[0][rows], self.observed.lines[1][cols])
        return found.astype(np.float64)

    def line_weights(self, axis: int, lines: Array) -> Array:
        """Returns these lines' weights, in proportion to (spread + floor)^−power.

        The weights of the subset's own lines average 1.
        """
        spread, settings = self.source.profile.sides[axis].spread, self.settings
        own, wanted = (
            (spread[at] + settings.weight_floor) ** -settings.weight_power
            for at in (self.observed.lines[axis], lines)
        )
        return wanted / own.mean()

    @cached_property
    def weights(self) -> Array:
        """Returns each observation's weight in a held-out error."""
        found = saturated(self.observed.weights)
        return np.ones(len(self.observed)) if found is None else found


def saturated(weights: Array | None) -> Array | None:
    """Returns 2w / (1 + w), since replicates cannot average away what the model misses."""
    return None if weights is None else 2 * weights / (1 + weights)
