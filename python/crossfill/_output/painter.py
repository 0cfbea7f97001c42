"""Defines what the output layer needs from a model."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

from crossfill._core.checks import Array
from crossfill._data.labels import Labels
from crossfill._storage.base import Storage


class Painter(Protocol):
    """Makes one or more matrices of one shape, a tile at a time.

    A tile is made from the `line_inputs` of its rows and columns, and from a block of the input:
    the source's entries in the paired job, and the samples' panel in the panel job.
    """

    @property
    def count(self) -> int:
        """Returns the number of matrices."""

    @property
    def labels(self) -> Labels:
        """Returns the labels of the results."""

    @property
    def in_place(self) -> bool:
        """Says whether tiles of either precision are written with no working copy."""

    @property
    def inputs(self) -> list[Storage]:
        """Returns every storage that is read while tiles are written."""

    @property
    def longest(self) -> tuple[int, int]:
        """Returns the most rows, and columns, that a tile may have."""

    @property
    def tile_writer(self) -> Callable[[Any, Any, Array | None, Sequence[Array]], None]:
        """Returns f(row inputs, column inputs, block, outs), which fills a tile of each matrix.

        The tiles are float64, unless it works in place.
        """

    def line_inputs(self, axis: int, lines: Array) -> Any:
        """Returns all that a tile needs to know about these rows, or columns."""

    def block(self, rows: Array, cols: Array) -> Array | None:
        """Returns the part of the input that this tile reads."""

    def lazy_blocks(self, rows: Array, cols: Array) -> Any:
        """Returns a Dask array whose chunks are the tiles' blocks, or None for other inputs."""
