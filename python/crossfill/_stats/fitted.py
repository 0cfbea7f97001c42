"""What a fitted model of either job can do. Nothing above this layer asks which job it has."""

from typing import Any, ClassVar, Protocol

from crossfill._core.checks import Array
from crossfill._data.labels import Labels
from crossfill._output.painter import Painter
from crossfill._source.source import Source
from crossfill._stats.summary import Summary


class Fitted(Protocol):
    job: ClassVar[str]  # The name of its schema in a saved file.
    method: str

    @property
    def shape(self) -> tuple[int, int]: ...

    @property
    def labels(self) -> Labels:
        """Of the results."""

    @property
    def rank(self) -> int: ...

    @property
    def core(self) -> Array | None: ...

    @property
    def source(self) -> Source | None:
        """The decomposed source, if the method needed that."""

    @property
    def new(self) -> int | None:
        """The axis of the samples, if they are not the source's."""

    @property
    def measured_lines(self) -> tuple[Array, Array]: ...

    @property
    def places(self) -> Array | None:
        """The rows' coordinates, if the fit was given any."""

    @property
    def mapped_rows(self) -> Array:
        """The measured rows that one map can show. Sections would lie over each other."""

    def measured_block(self, rows: Array, cols: Array) -> Array:
        """With NaN where nothing was measured."""

    def painter(self, keep_measured: bool) -> Painter: ...

    def interval_painter(self, rows: Array, cols: Array, level: float) -> Painter: ...

    def entries(self, rows: Array, cols: Array) -> Array: ...

    def reliability(self, axis: int | None) -> Any:
        """A table of one axis's lines. None is the job's own choice."""

    def summary(self) -> Summary: ...

    def held_out_examples(self) -> dict[str, Array]:
        """For each kind of held-out entry, a row of measurements and a row of their predictions."""

    def hidden_column(self, rows: Array, quantile: float) -> tuple[int, Array]:
        """A measured column, and its predictions in these rows as if it were not. A quantile of 0
        asks for one that is hard to predict, and 1 for an easy one."""
