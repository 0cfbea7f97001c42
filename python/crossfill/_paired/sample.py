"""The cells that a fit is tuned and judged on, beside what the source says of them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from crossfill._core.checks import Array
from crossfill._core.sampling import evenly
from crossfill._paired.cells import Cells
from crossfill._paired.settings import Settings
from crossfill._source.source import Source
from crossfill._storage.base import spans

_READ_CELLS = 1 << 22  # Cells whose positions are spelt out together, to bound the memory.


def by_spread(source: Source, axis: int, lines: Array) -> Array:
    """The order of these lines from the most variable down.

    Folds, landmarks and thinning all follow it, so none depends on the order the lines came in.
    """
    return np.argsort(-source.profile.sides[axis].spread[lines], kind="stable")


def tuning_shape(cells: Cells, rank: int, settings: Settings) -> tuple[int, int]:
    """How many rows and columns hold about `tuning_cells`. The longer axis gives up lines first."""
    density = len(cells) / cells.shape[0] / cells.shape[1]
    area = settings.tuning_cells / density
    least = max(settings.least_cells_in_line / density, settings.lines_per_feature * rank)
    short = min(min(cells.shape), np.sqrt(area))
    wanted = (short, area / short) if cells.shape[0] <= cells.shape[1] else (area / short, short)
    rows, cols = (min(n, round(max(k, least))) for n, k in zip(cells.shape, wanted, strict=True))
    return rows, cols


def thinned(source: Source, cells: Cells, settings: Settings) -> Cells:
    counts = tuning_shape(cells, source.rank, settings)
    if counts == cells.shape:
        return cells
    kept = []
    for axis, count in enumerate(counts):
        order = by_spread(source, axis, cells.lines[axis])
        spread = source.profile.sides[axis].spread[cells.lines[axis]]
        outliers = min(int(np.count_nonzero(spread > settings.outlier_spread)), count // 2)
        kept.append(
            np.sort(np.append(order[:outliers], evenly(order[outliers:], count - outliers)))
        )
    found = cells.within(*kept)
    return found if len(found) else cells  # The chosen lines may cross only in gaps.


def source_entries(source: Source, cells: Cells) -> Array:
    """The source's entry at each cell, as it is stored; zeros if there are only features."""
    if source.storage is None:
        return np.zeros(len(cells))
    if cells.gaps is None:
        return np.ascontiguousarray(source.block(*cells.lines), np.float64).ravel()
    out = np.empty(len(cells))
    for span in spans(len(cells), _READ_CELLS):
        out[span] = source.entries(*cells.positions(span))
    return out


@dataclass(frozen=True, eq=False)
class Sample:
    source: Source
    cells: Cells  # In the fit's unit, which keeps squares in range.
    entries: Array  # The source's, at each cell.
    settings: Settings

    @classmethod
    def of(cls, source: Source, cells: Cells, unit: float, settings: Settings) -> "Sample":
        tuning = thinned(source, cells, settings).scaled(1 / unit)
        return cls(source, tuning, source_entries(source, tuning), settings)

    def source_block(self, rows: Array, cols: Array) -> Array:
        """The source's entries at these slots. Reading them again can cost a whole pass."""
        if self.cells.gaps is None:
            return self.entries.reshape(self.cells.shape)[np.ix_(rows, cols)]
        found = self.source.block(self.cells.lines[0][rows], self.cells.lines[1][cols])
        return found.astype(np.float64)

    def line_weights(self, axis: int, lines: Array) -> Array:
        """Lines that vary more count for less. The weights of the sample's own lines average 1."""
        spread, settings = self.source.profile.sides[axis].spread, self.settings
        own, wanted = (
            (spread[at] + settings.weight_floor) ** -settings.weight_power
            for at in (self.cells.lines[axis], lines)
        )
        return wanted / own.mean()

    @cached_property
    def weights(self) -> Array:
        """Of each cell in a held-out error."""
        found = levelled(self.cells.weights)
        return np.ones(len(self.cells)) if found is None else found


def levelled(weights: Array | None) -> Array | None:
    """Replicates cannot average away what the model misses, so their weight levels off at 2."""
    return None if weights is None else 2 * weights / (1 + weights)
