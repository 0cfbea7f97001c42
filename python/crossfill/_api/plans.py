"""Defines `Plan`, which says what to measure and what that promises."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from crossfill._core import checks
from crossfill._core.blas import serial_blas
from crossfill._core.checks import Array
from crossfill._core.display import Chart, Pairs, as_lines, html_table, named
from crossfill._core.errors import InputError, size_text
from crossfill._core.machine import require_memory
from crossfill._data.labels import Labels
from crossfill._paired.least_squares import MarginalDesign
from crossfill._source.decomposition import Decomposition, source_of


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """Says what to measure: included lines, then the most useful first. Make one with
    `crossfill.plan`.

    Attributes
    ----------
    rows, cols : array
        The positions picked. A plan for new samples picks none on their axis.
    row_labels, col_labels : Index or None
        Their labels.
    row_gains, col_gains : array or None
        For "average", the share of the expected error that each pick removes, and otherwise its
        rise in the log determinant. An axis that is measured whole has none.
    shape : {"block", "cross"}
        Whether to measure where the rows and columns meet, or each of them whole.
    method : str
        The method that was used.
    decomposition : Decomposition
        Pass it to `fit` to save decomposing the source again.
    efficiency, row_efficiency, col_efficiency : float
        The least possible worst variance of least squares, over this plan's.

    Examples
    --------
    >>> import crossfill as cf
    >>> mrna, protein = cf.datasets.cptac()
    >>> plan = cf.plan(mrna, 150, 48)
    >>> protein.loc[plan.row_labels, plan.col_labels].shape
    (150, 48)
    """

    __module__ = "crossfill"

    rows: Array
    cols: Array
    row_gains: Array | None
    col_gains: Array | None
    method: str
    decomposition: Decomposition
    _is_for_least_squares: bool = False  # Only then does its efficiency describe the user's fit.
    shape: ClassVar[str] = "block"

    @property
    def _labels(self) -> Labels:
        return source_of(self.decomposition).labels

    @property
    def row_labels(self) -> Any:
        return self._labels.at(0, self.rows)

    @property
    def col_labels(self) -> Any:
        return self._labels.at(1, self.cols)

    @property
    def _source_shape(self) -> tuple[int, int]:
        return self.decomposition.shape

    def _measured(self, shape: tuple[int, int]) -> Array:
        found = np.zeros(shape, bool)
        found[np.ix_(self.rows, self.cols)] = True
        return found

    def mask(self) -> Any:
        """Returns a matrix of the source's shape that is True where the plan measures.

        A panel's genes are True in every sample. These are the source's samples, so for a table of
        other samples, select the plan's `row_labels` or `col_labels` instead.

        Returns
        -------
        DataFrame or array
            It is a DataFrame with the source's labels, if the source has any.

        Examples
        --------
        >>> import crossfill as cf
        >>> mrna, protein = cf.datasets.cptac()
        >>> plan = cf.plan(mrna, 75, 5, shape="cross")
        >>> int(protein.where(plan.mask()).count().sum())
        14250
        """
        shape, labels = self._source_shape, self._labels
        require_memory(shape[0] * shape[1], "this mask", "Use the plan's rows and cols instead.")
        return Labels(labels.rows, labels.cols).wrap(self._measured(shape), None, None)

    def _entries(self, rows: Any, cols: Any) -> Any:
        """Returns how many measurements so many rows and columns make."""
        return rows * cols

    def _entry_variances(self, rows: Array, cols: Array) -> Array:
        """Returns the worst and the mean variance of least squares, for each pair of counts."""
        found = [
            {count: self._variances(axis, count) for count in set(sizes)}
            for axis, sizes in enumerate((rows, cols))
        ]
        return np.transpose([found[0][a] * found[1][b] for a, b in zip(rows, cols, strict=True)])

    def _side(self, axis: int) -> tuple[Array, Array, bool]:
        parts = self.decomposition
        if axis:
            return parts.col_features, self.cols, self.col_gains is not None
        return parts.row_features, self.rows, self.row_gains is not None

    def _variances(self, axis: int, count: int) -> Array:
        """Returns the worst and the mean leverage under the first `count` picks."""
        features, picks, _ = self._side(axis)
        leverages = MarginalDesign.of(features, picks[:count]).leverages(features)
        return np.array([leverages.max(), leverages.mean()])

    @serial_blas
    def _efficiency(self, axis: int) -> float:
        features, picks, _ = self._side(axis)
        return min(
            1.0, float(features.shape[1] / len(picks) / self._variances(axis, len(picks))[0])
        )

    @cached_property
    def row_efficiency(self) -> float:
        """Returns the Kiefer–Wolfowitz bound on the worst variance over the plan's own.

        1 is unbeatable.
        """
        return self._efficiency(0)

    @cached_property
    def col_efficiency(self) -> float:
        return self._efficiency(1)

    @property
    def efficiency(self) -> float:
        """Returns the product of the efficiencies of the axes that were chosen."""
        rows = self.row_efficiency if self.row_gains is not None else 1.0
        return rows * (self.col_efficiency if self.col_gains is not None else 1.0)

    @serial_blas
    def variance_by_budget(self, steps: int = 12) -> Any:
        """Returns what least squares would have after the plan's first picks.

        For new samples, it is the same as `correlation_by_budget`.

        Parameters
        ----------
        steps : int
            The most budgets to list.

        Returns
        -------
        DataFrame
            Variances in units of the noise's, beside the paper's rates. Those have unspecified
            constants, so compare their trend and not their height.

        Examples
        --------
        >>> import crossfill as cf
        >>> mrna, protein = cf.datasets.cptac()
        >>> plan = cf.plan(mrna, 150, 48)
        >>> len(plan.variance_by_budget(steps=4))
        4
        """
        import pandas as pd

        parts, sides = self.decomposition, [self._side(axis) for axis in (0, 1)]
        shares = np.linspace(1, 0, checks.integer(steps, "steps", 1, 1000))[::-1]
        counts = []
        for features, picks, chosen in sides:
            least = min(features.shape[1], len(picks)) if chosen else len(picks)
            counts.append(np.round(least * (len(picks) / least) ** shares).astype(np.int64))
        rows, cols = np.unique(counts, axis=1)
        worst, mean = self._entry_variances(rows, cols)
        bound = sides[0][0].shape[1] * sides[1][0].shape[1] / self._entries(rows, cols)
        active = bound * np.log(sum(parts.shape))
        return pd.DataFrame(
            {
                "n_rows": rows,
                "n_cols": cols,
                "worst_variance": worst,
                "mean_variance": mean,
                "lower_bound_rate": bound,
                "active_rate": active,
                "passive_rate": active * np.prod(parts.incoherence),
            }
        )

    def correlation_by_budget(self, steps: int = 12) -> Any:
        """Returns the correlation to expect in new samples from the first genes of the panel.

        Parameters
        ----------
        steps : int
            The most budgets to list.

        Returns
        -------
        DataFrame
            For each size, the other genes' mean `correlation`, and the `mean_variance` that is left
            as a share. Both are for the atlas's own platform.

        Examples
        --------
        >>> import crossfill as cf
        >>> mrna, protein = cf.datasets.cptac()
        >>> plan = cf.plan(mrna, 20, new="cols")
        >>> plan.correlation_by_budget().correlation.is_monotonic_increasing
        True
        """
        raise InputError("only a plan for new samples has this curve. See variance_by_budget.")

    def recall_by_budget(self, steps: int = 12) -> Any:
        """Returns how well the panel's first genes tell the types apart, if it has `groups`.

        Parameters
        ----------
        steps : int
            The most budgets to list.

        Returns
        -------
        DataFrame
            A row for each size of panel, and a column for each type. It holds the share of the
            type's held-out samples that a linear classifier gives that type, on the source's own
            platform.

        Examples
        --------
        >>> import crossfill as cf
        >>> atlas, _ = cf.simulate.tissue(500, 10, 200, types=3)
        >>> cf.plan(atlas, None, 20, new="rows", groups="cell_type").recall_by_budget(2).shape
        (2, 3)
        """
        raise InputError("only a plan for new samples that was given groups has recalls.")

    def table(self) -> Any:
        """Returns the picks, most useful first. For new samples it is an order sheet.

        Returns
        -------
        DataFrame
            Each pick's `axis`, `order`, `label`, `position` and `gain`. A panel also has each
            gene's `rank`, `identifier`, `symbol` and `mean_count`, the `detected_share` of samples,
            and the type that it `marks`. What the source does not tell is left empty.

        Examples
        --------
        >>> import crossfill as cf
        >>> atlas, _ = cf.simulate.tissue(500, 10, 200, types=3)
        >>> cf.plan(atlas, None, 20, new="rows", groups="cell_type").table().shape
        (20, 11)
        """
        import pandas as pd

        sides = (
            ("row", self.rows, self.row_labels, self.row_gains),
            ("column", self.cols, self.col_labels, self.col_gains),
        )
        picks = [
            (
                axis,
                k + 1,
                str(at if labels is None else labels[k]),
                at,
                np.nan if gains is None else gains[k],
            )
            for axis, lines, labels, gains in sides
            for k, at in enumerate(lines.tolist())
        ]
        return pd.DataFrame(picks, columns=["axis", "order", "label", "position", "gain"])

    def _budget_chart(self) -> Chart:
        table = self.variance_by_budget().replace(np.inf, np.nan)
        curves = {
            "worst entry": (table.worst_variance, "o-"),
            "mean": (table.mean_variance, "o-"),
            "bound on the worst": (table.lower_bound_rate, "k:"),
        }
        labels = "Error against budget", "Entries measured", "Variance / noise variance"
        return Chart(
            *labels, self._entries(table.n_rows, table.n_cols), curves, is_logarithmic=True
        )

    def _pictures(self) -> list[tuple[str, dict[str, Any], str]]:
        """Returns a report's pictures, each as a function of `plot`, its options and a caption."""
        picks = [
            ("picks", {"axis": axis}, "The picks, among all candidates.")
            for axis, gains in (("rows", self.row_gains), ("cols", self.col_gains))
            if gains is not None
        ]
        return [
            ("layout", {}, "What is measured, with the picked lines first."),
            *picks,
            ("budget", {}, "What stopping after the first picks would cost least squares."),
            ("spectrum", {}, "How much each pattern in the source matters."),
        ]

    def _picked(self) -> dict[str, list[str]]:
        """Returns the names of the picks, on each axis that was chosen."""
        sides = (
            ("Rows", self.rows, self.row_labels, self.row_gains),
            ("Columns", self.cols, self.col_labels, self.col_gains),
        )
        return {
            word: [str(name) for name in (picks if labels is None else labels)]
            for word, picks, labels, gains in sides
            if gains is not None
        }

    def _size(self) -> str:
        return f"{len(self.rows):,} rows × {len(self.cols):,} columns"

    def _answers(self) -> Pairs:
        share = self._entries(len(self.rows), len(self.cols)) / np.prod(self._source_shape)
        size = f"{self._size()}, which is {share:.1%} of the entries."
        found = [("Measure", size), *((word, named(x[:20])) for word, x in self._picked().items())]
        outlook = "The summary of the fit will say, as will evaluate on a pilot."
        return [*found, ("Would more help?", outlook)]

    def _details(self) -> Pairs:
        parts, size = self.decomposition, size_text((len(self.rows), len(self.cols)))
        size = size if self.shape == "block" else f"a {self.shape}"
        found = [
            ("Method", f"{self.method}; {size} of {size_text(parts.shape)}, rank {parts.rank}")
        ]
        if self._is_for_least_squares:
            found += [
                ("Efficiency", f"{self.efficiency:.1%}, for the worst entry of least squares")
            ]
        return found

    def _budget_table(self) -> list[list[str]]:
        return []

    def _budget_html(self) -> str:
        rows = self._budget_table()
        return html_table(rows[1:], rows[0]) if rows else ""

    def __repr__(self) -> str:
        rows = [
            f"{head[:50]:<50}" + "".join(f"{x:>10}" for x in row)
            for head, *row in self._budget_table()
        ]
        return "\n".join(as_lines(self._answers() + self._details()) + rows)

    def _repr_html_(self) -> str:
        return html_table(self._answers() + self._details()) + self._budget_html()
