"""What the output layer needs from a model."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

from crossfill._core.checks import Array
from crossfill._data.labels import Labels
from crossfill._storage.base import Storage


class Painter(Protocol):
    """Makes one or more matrices of one shape, a tile at a time.

    A tile is made from the edges of its rows and of its columns, and from a block of the input:
    the source's entries in the paired job, and the samples' panel in the panel job.
    """

    count: int  # How many matrices.
    labels: Labels
    inputs: list[Storage]  # All that is read while tiles are written.
    longest: tuple[int, int]  # The most rows, and columns, that a tile may have.

    @property
    def brush(self) -> Callable[[Any, Any, Array | None, Sequence[Array]], None]:
        """brush(row edge, column edge, block, outs) fills a float64 tile of each matrix."""

    def edge(self, axis: int, lines: Array) -> Any:
        """All that a tile needs to know about these rows, or columns."""

    def block(self, rows: Array, cols: Array) -> Array | None:
        """The part of the input that this tile reads."""

    def lazy_blocks(self, rows: Array, cols: Array) -> Any:
        """If the input is a Dask array, one whose chunks are the tiles' blocks. Otherwise None."""
