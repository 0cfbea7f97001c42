"""States what a fitted model of either job can do, so that no higher layer asks for its job."""

from typing import Any, ClassVar, Protocol

from crossfill._core.checks import Array
from crossfill._data.groups import Groups
from crossfill._data.labels import Labels
from crossfill._output.painter import Painter
from crossfill._source.source import Source
from crossfill._stats.changes import Changes
from crossfill._stats.summary import Summary


class Fitted(Protocol):
    job: ClassVar[str]  # The name of its schema in a saved file.
    method: str

    @property
    def shape(self) -> tuple[int, int]: ...

    @property
    def labels(self) -> Labels:
        """Returns the labels of the results."""

    @property
    def rank(self) -> int: ...

    @property
    def core(self) -> Array | None: ...

    @property
    def source(self) -> Source | None:
        """Returns the decomposed source, or None if the method did not need it."""

    @property
    def new(self) -> int | None:
        """Returns the axis of the samples if they are new, or None in the paired job."""

    @property
    def measured_lines(self) -> tuple[Array, Array]: ...

    @property
    def places(self) -> Array | None:
        """Returns the rows' coordinates, if the fit was given any."""

    @property
    def mapped_rows(self) -> Array:
        """Returns the measured rows that one map can show, since sections would overlap."""

    def measured_block(self, rows: Array, cols: Array) -> Array:
        """Returns the measurements in these rows and columns, with NaN where there are none."""

    def painter(self, keep_measured: bool) -> Painter: ...

    def interval_painter(self, rows: Array, cols: Array, level: float) -> Painter: ...

    def entries(self, rows: Array, cols: Array) -> Array: ...

    def reliability(self, axis: int | None) -> Any:
        """Returns a table of how far to trust each line of an axis. With None, the job picks it."""

    def compare(self, axis: int, groups: Groups, level: float) -> list[Changes]:
        """Returns the changes of the other axis's lines, between groups of this axis's."""

    def sample_figures(self) -> dict[str, Array]:
        """Returns the columns that describe each new sample, if there are any."""

    def headline(self) -> Summary:
        """Returns the summary without the doubtful lines and the outlook, which take longer."""

    def summary(self) -> Summary: ...

    def held_out_examples(self) -> dict[str, Array]:
        """Returns a row of measurements and one of predictions for each kind of held-out entry."""

    def hidden_column(self, rows: Array, quantile: float) -> tuple[int, Array]:
        """Returns a measured column, and its predictions in these rows had it been hidden.

        A quantile of 0 asks for a column that is hard to predict, and 1 for an easy one.
        """
