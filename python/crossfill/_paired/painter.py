"""How the tiles of a paired model's results are made."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from crossfill._core import linalg
from crossfill._core.checks import Array
from crossfill._core.links import IDENTITY, Link
from crossfill._native import native
from crossfill._output.tiles import TILE
from crossfill._paired.calibration import Calibration
from crossfill._paired.cells import Cells
from crossfill._paired.exact_interval import ExactInterval
from crossfill._source.source import Source
from crossfill._stats.surface import Surface
from crossfill._storage.base import as_slice

_NONE = np.zeros(0, np.int64)


@dataclass(frozen=True)
class Edge:
    """All that a tile needs to know about its rows, or its columns."""

    lines: Array
    surface: Surface
    filler: Array | None  # The factor that fills the source's gaps.
    scales: Array | None  # Of calibrated intervals,
    kinds: Array | None  # with 1 for each line that is new.


@dataclass(frozen=True)
class TileWriter:
    """Paints one tile. It holds nothing that grows with the number of unmeasured lines."""

    kept: Cells | None = None  # Measurements that replace the estimates,
    mirrored: Cells | None = None  # and that replace those of their mirror images.
    widths: Array | None = None  # Of calibrated intervals, by the kinds of the row and the column.
    exact: tuple[ExactInterval, float] | None = None  # With the level.
    link: Link = IDENTITY  # The estimates are on its scale, but what is kept is not.

    def __call__(self, row: Edge, col: Edge, source: Array | None, outs: Sequence[Array]) -> None:
        self._estimate(row, col, source, outs)
        for out in outs:
            self.link.inverse(out)
        if self.kept:
            self.kept.paste(outs[0], row.lines, col.lines)

    def _estimate(self, row: Edge, col: Edge, source: Array | None, outs: Sequence[Array]) -> None:
        surface = row.surface.with_columns_of(col.surface)
        if source is not None and row.filler is not None and col.filler is not None:
            source = linalg.fill_gaps(source, row.filler, col.filler)
        if self.widths is not None:
            assert row.scales is not None and row.kinds is not None
            widths = row.scales, row.kinds, self.widths[:, col.kinds] * col.scales
            native.surface_block(surface, source, widths, outs)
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
        row: Edge,
        col: Edge,
        widths: tuple[Array, Array, Array],
        bounds: tuple[float, float],
        outs: Sequence[Array],
    ) -> None:
        """Centres the intervals of mirrored entries on their measurements."""
        if not self.mirrored:
            return
        known = np.full(outs[0].shape, np.nan)
        self.mirrored.paste(known.T, col.lines, row.lines)
        i, j = np.nonzero(~np.isnan(known))
        scales, kinds, by_col = widths
        middle, half = np.clip(known[i, j], *bounds), scales[i] * by_col[kinds[i], j]
        outs[0][i, j], outs[1][i, j] = np.clip([middle - half, middle + half], *bounds)


class PairedPainter:
    in_place = False

    def __init__(
        self,
        source: Source,
        surface: Surface,
        tile_writer: TileWriter,
        calibration: Calibration | None = None,
    ) -> None:
        self.source, self.surface, self.calibration = source, surface, calibration
        self.tile_writer = replace(tile_writer, link=source.link)
        self.inputs, self.longest = [source.storage] if source.storage else [], (TILE, TILE)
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

    def line_inputs(self, axis: int, lines: Array) -> Edge:
        at, calibration, spectrum = as_slice(lines), self.calibration, self.source.spectrum
        filler = None
        if self.reads_storage and spectrum.gaps:
            filler = spectrum.bases[axis][at] * (spectrum.values if axis else 1)
        return Edge(
            lines=lines,
            surface=self.surface.part(_NONE, lines) if axis else self.surface.part(lines, _NONE),
            filler=filler,
            scales=calibration.scales[axis][at] if calibration else None,
            kinds=calibration.unmeasured[axis][at].astype(np.int64) if calibration else None,
        )
