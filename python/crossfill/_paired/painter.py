"""Makes the tiles of a paired model's results."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from crossfill._core import linalg
from crossfill._core.checks import Array
from crossfill._core.links import IDENTITY, Link
from crossfill._native import native
from crossfill._output.tiles import LONGEST, TILE
from crossfill._paired.calibration import PairedCalibration
from crossfill._paired.exact_interval import ExactInterval
from crossfill._paired.observations import Observations
from crossfill._source.source import Source
from crossfill._stats.surface import Surface
from crossfill._storage.base import as_slice

_NONE = np.zeros(0, np.int64)


@dataclass(frozen=True)
class TileAxis:
    """Holds all that a tile needs to know about its rows, or its columns."""

    lines: Array
    surface: Surface
    filler: Array | None  # The factor that fills the source's gaps.
    scales: Array | None  # Of calibrated intervals,
    kinds: Array | None  # with 1 for each line that is new.


@dataclass(frozen=True)
class HalfWidths:
    """Holds the half-widths of a tile's intervals, each a row's scale times a column's width."""

    row_scales: Array
    row_is_new: Array  # 1 or 0, as 64-bit integers.
    in_measured_rows: Array  # Each column's width there,
    in_new_rows: Array  # and there.

    def at(self, rows: Array, cols: Array) -> Array:
        by_col = np.where(
            self.row_is_new[rows], self.in_new_rows[cols], self.in_measured_rows[cols]
        )
        return self.row_scales[rows] * by_col


@dataclass(frozen=True)
class TileWriter:
    """Paints one tile. It holds nothing that grows with the number of unmeasured lines."""

    kept: Observations | None = None  # Measurements that replace the estimates,
    mirrored: Observations | None = None  # and that replace those of their mirror images.
    widths: Array | None = None  # Of calibrated intervals, by the kinds of the row and the column.
    exact: tuple[ExactInterval, float] | None = None  # With the level.
    link: Link = IDENTITY  # The estimates are on its scale, but what is kept is not.

    def __call__(
        self, row: TileAxis, col: TileAxis, source: Array | None, outs: Sequence[Array]
    ) -> None:
        self._estimate(row, col, source, outs)
        for out in outs:
            self.link.inverse(out)
        if self.kept:
            self.kept.paste(outs[0], row.lines, col.lines)

    def _estimate(
        self, row: TileAxis, col: TileAxis, source: Array | None, outs: Sequence[Array]
    ) -> None:
        surface = row.surface.with_columns_of(col.surface)
        if source is not None and row.filler is not None and col.filler is not None:
            source = linalg.fill_gaps(source, row.filler, col.filler)
        if self.widths is not None:
            assert row.scales is not None and row.kinds is not None
            in_measured_rows, in_new_rows = (
                by_kind[col.kinds] * col.scales for by_kind in self.widths
            )
            widths = HalfWidths(row.scales, row.kinds, in_measured_rows, in_new_rows)
            native.surface_intervals(
                surface, source=source, widths=widths, low=outs[0], high=outs[1]
            )
            self._mirror_ends(row, col, widths, surface.bounds, outs)
            return
        surface.block(source, outs[0])
        if self.mirrored:
            self.mirrored.paste(outs[0].T, col.lines, row.lines)
            np.clip(outs[0], *surface.bounds, out=outs[0])
        if self.exact:
            half = self.exact[0].half_widths(row.lines, col.lines, self.exact[1])
            np.clip(outs[0] + half, *surface.bounds, out=outs[1])
            np.clip(outs[0] - half, *surface.bounds, out=outs[0])

    def _mirror_ends(
        self,
        row: TileAxis,
        col: TileAxis,
        widths: HalfWidths,
        bounds: tuple[float, float],
        outs: Sequence[Array],
    ) -> None:
        """Centres the intervals of mirrored entries on their measurements."""
        if not self.mirrored:
            return
        known = np.full(outs[0].shape, np.nan)
        self.mirrored.paste(known.T, col.lines, row.lines)
        i, j = np.nonzero(~np.isnan(known))
        middle, half = np.clip(known[i, j], *bounds), widths.at(i, j)
        outs[0][i, j], outs[1][i, j] = np.clip([middle - half, middle + half], *bounds)


class PairedPainter:
    in_place = False

    def __init__(
        self,
        source: Source,
        surface: Surface,
        tile_writer: TileWriter,
        calibration: PairedCalibration | None = None,
    ) -> None:
        self.source, self.surface, self.calibration = source, surface, calibration
        self.tile_writer = replace(tile_writer, link=source.link)
        self.inputs, self.longest = [source.storage] if source.storage else [], (TILE, LONGEST)
        self.storage, self.labels = source.storage, source.labels
        self.reads_storage = surface.source_term is not None
        self.count = 2 if tile_writer.exact or tile_writer.widths is not None else 1

    def block(self, rows: Array, cols: Array) -> Array | None:
        return self.storage.block(rows, cols) if self.storage and self.reads_storage else None

    def lazy_blocks(self, rows: Array, cols: Array) -> Any:
        if self.storage is None or self.storage.lazy is None:
            return None
        import dask.array as da

        blocks = self.storage.lazy[as_slice(rows)][:, as_slice(cols)]
        if self.reads_storage:
            return blocks
        return da.broadcast_to(np.float64(0), blocks.shape, chunks=blocks.chunks)

    def line_inputs(self, axis: int, lines: Array) -> TileAxis:
        at, calibration, spectrum = as_slice(lines), self.calibration, self.source.spectrum
        filler = None
        if self.reads_storage and spectrum.gaps:
            filler = spectrum.bases[axis][at] * (spectrum.values if axis else 1)
        return TileAxis(
            lines=lines,
            surface=self.surface.part(_NONE, lines) if axis else self.surface.part(lines, _NONE),
            filler=filler,
            scales=calibration.scales[axis][at] if calibration else None,
            kinds=calibration.unmeasured[axis][at].astype(np.int64) if calibration else None,
        )
