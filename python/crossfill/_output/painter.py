"""What the output layer needs from a model."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

from crossfill._checks import Array
from crossfill._inputs.labels import Labels
from crossfill._storage.base import Storage


class Painter(Protocol):
    """Makes one or more matrices of one shape, a tile at a time."""

    count: int  # How many matrices.
    labels: Labels
    reads_storage: bool  # Whether a tile needs its block of `storage`.
    inputs: list[Storage]  # All that is read while tiles are written.
    longest: tuple[int, int]  # The most rows, and columns, that a tile may have.

    @property
    def storage(self) -> Storage | None:
        """A matrix of the same shape."""

    @property
    def brush(self) -> Callable[[Any, Any, Array | None, Sequence[Array]], None]:
        """brush(row edge, column edge, block, outs) fills a float64 tile of each matrix."""

    def lazy(self, rows: Array, cols: Array) -> list[Any] | None:
        """The matrices as Dask arrays, if the input is one."""

    def edge(self, axis: int, lines: Array) -> Any:
        """All that a tile needs to know about these rows, or columns."""
