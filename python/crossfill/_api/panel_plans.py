"""Presents a plan for new samples, and what it promises."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from crossfill._api.plans import Plan
from crossfill._core import checks
from crossfill._core.blas import serial_blas
from crossfill._core.checks import Array
from crossfill._core.display import Chart, Pairs, literal, named
from crossfill._data.labels import Labels
from crossfill._panel.plan import PanelChoice
from crossfill._panel.settings import PanelPlanSettings
from crossfill._panel.types import confusions
from crossfill._source.decomposition import Decomposition
from crossfill._source.lazy_source import LazySource

_NAMED_CURVES = 8  # Of the types that are recalled least. More would hide the chart.
_LISTED_TYPES = 30  # Likewise in print.


class PanelPlan(Plan):
    """Holds a panel of genes for new samples. It picks none of the source's samples."""

    _lazy_source: LazySource
    _axis: int  # Of the samples.
    _choice: PanelChoice

    def __init__(self, lazy_source: LazySource, axis: int, choice: PanelChoice) -> None:
        picks, gains = choice.picks, choice.gains
        genes, samples = ("row", "col") if axis else ("col", "row")
        vars(self).update({f"{genes}s": picks, f"{genes}_gains": gains, f"{samples}s": picks[:0]})
        vars(self).update({f"{samples}_gains": None, "method": "average"})
        vars(self).update(_lazy_source=lazy_source, _axis=axis, _choice=choice)

    @cached_property
    def decomposition(self) -> Decomposition:
        """Decompose the source on first use, since the plan itself needs no decomposition."""
        return Decomposition(self._lazy_source.as_given())

    @property
    def _labels(self) -> Labels:
        return self._lazy_source.labels

    @property
    def _picks(self) -> Array:
        return self.rows if self._axis else self.cols

    @property
    def _source_shape(self) -> tuple[int, int]:
        return self._lazy_source.shape

    def _measured(self, shape: tuple[int, int]) -> Array:
        found = np.zeros(shape, bool)
        (found if self._axis else found.T)[self._picks] = True
        return found

    def _efficiency(self, axis: int) -> float:
        return 1.0 if axis == self._axis else super()._efficiency(axis)

    def _sizes(self, steps: int) -> Array:
        shares = np.linspace(1, 0, checks.integer(steps, "steps", 1, 1000))
        return np.unique(np.round(len(self._picks) ** shares).astype(np.int64))

    @serial_blas
    def _confusions(self, sizes: Array) -> Array:
        labelled = self._choice.labelled
        assert labelled
        return confusions(labelled.values.astype(float), labelled.codes, sizes)

    def recall_by_budget(self, steps: int = 12) -> Any:
        import pandas as pd

        if (labelled := self._choice.labelled) is None:
            return super().recall_by_budget(steps)
        sizes = self._sizes(steps)
        recalls = self._confusions(sizes).diagonal(axis1=1, axis2=2)
        index = pd.Index(sizes, name="n_rows" if self._axis else "n_cols")
        return pd.DataFrame(recalls, index, labelled.names, copy=True)

    def table(self) -> Any:
        picks, choice, (identifiers, symbols) = super().table(), self._choice, self._names
        sheet = picks[[]].assign(
            rank=picks.order,
            identifier=identifiers,
            symbol=symbols,
            mean_count=choice.means,
            detected_share=choice.detected,
            marks=choice.labelled.marks if choice.labelled else "",
        )
        return sheet.join(picks)

    @cached_property
    def _names(self) -> tuple[list[str], list[str]]:
        """Returns the picks' identifiers and their symbols."""
        if self._labels.rows is None:
            return [""] * len(self._picks), [""] * len(self._picks)
        names = self._labels.names(1 - self._axis)
        return list(names.identifiers[self._picks]), list(names.symbols[self._picks])

    @cached_property
    def _tried(self) -> dict[int, tuple[float, float]]:
        return {}

    @serial_blas
    def _expected(self, size: int) -> tuple[float, float]:
        """Returns the other genes' mean correlation and squared error, from the first picks."""
        if size not in self._tried:
            self._tried[size] = self._choice.trial.expected(size)
        return self._tried[size]

    def correlation_by_budget(self, steps: int = 12) -> Any:
        import pandas as pd

        sizes = self._sizes(steps)
        found = [self._expected(size) for size in sizes.tolist()]
        table = pd.DataFrame(found, columns=["correlation", "mean_variance"])
        # A fit can always leave a gene unused, so a larger panel is never worse.
        table = table.assign(
            correlation=table.correlation.cummax(), mean_variance=table.mean_variance.cummin()
        )
        table.insert(0, "n_rows" if self._axis else "n_cols", sizes)
        return table

    def variance_by_budget(self, steps: int = 12) -> Any:
        return self.correlation_by_budget(steps)

    def _budget_chart(self) -> Chart:
        table = self.correlation_by_budget()
        chart = Chart(
            title="Correlation against panel size",
            x_label="Genes in the panel",
            y_label="Expected correlation of the other genes",
            x=table.iloc[:, 0],
            curves={"correlation": (table.correlation, "ko-")},
        )
        if self._choice.labelled is None:
            return chart
        recalls = self.recall_by_budget()
        for k, name in enumerate(recalls.iloc[-1].sort_values(kind="stable").index):
            # matplotlib leaves a name that starts with an underscore out of the legend.
            label, style = (literal(name), "-") if k < _NAMED_CURVES else (f"_{k}", "0.8")
            chart.curves[label] = recalls[name], style
        y_label = "Other genes' correlation; each type's recall"
        return replace(chart, title="What a panel of each size gives", y_label=y_label)

    def _pictures(self) -> list[tuple[str, dict[str, Any], str]]:
        return [("budget", {}, "What a smaller panel would give.")]

    def _picked(self) -> dict[str, list[str]]:
        (names,) = super()._picked().values()
        return {"Genes": [x or name for x, name in zip(self._names[1], names, strict=True)]}

    @cached_property
    def _by_budget(self) -> tuple[Array, Array]:
        """Returns the sizes of a quarter, half and all of the panel, and the confusions at each."""
        sizes = np.unique(np.ceil(len(self._picks) * np.array([0.25, 0.5, 1])).astype(np.int64))
        return sizes, self._confusions(sizes)

    def _confused(self) -> Pairs:
        if (labelled := self._choice.labelled) is None:
            return []
        table, bar = self._by_budget[1][-1], PanelPlanSettings.confused_recall
        recalls, others = table.diagonal(), table - np.diag(table.diagonal())
        worst = [k for k in np.argsort(recalls, kind="stable") if recalls[k] < bar]
        pairs = [
            f"{labelled.names[k]} ({recalls[k]:.0%}, taken for "
            f"{labelled.names[others[k].argmax()]})"
            for k in worst[:_NAMED_CURVES]
        ]
        more = f"; and {len(worst) - len(pairs):,} more" * (len(worst) > len(pairs))
        none = f"None. Every type is recalled at least {bar:.0%} of the time."
        return [("Still confused", f"{'; '.join(pairs)}{more}." if pairs else none)]

    def _budget_table(self) -> list[list[str]]:
        """Returns a header, the expected correlation, and each type's recall from the worst up."""
        if (labelled := self._choice.labelled) is None:
            return []
        sizes, tables = self._by_budget
        recalls = tables.diagonal(axis1=1, axis2=2).T
        expected = [self._expected(size)[0] for size in sizes.tolist()]
        order = np.argsort(recalls[:, -1], kind="stable")[:_LISTED_TYPES]
        return [
            ["Genes in the panel", *(f"{size:,}" for size in sizes)],
            ["Expected correlation", *(f"{x:.2f}" for x in expected)],
            *([f"Recall of {labelled.names[k]}", *(f"{x:.0%}" for x in recalls[k])] for k in order),
        ]

    def _answers(self) -> Pairs:
        picks, genes = self._picks, self._lazy_source.shape[1 - self._axis]
        half = self._expected(len(picks) // 2)[0]
        whole = max(half, self._expected(len(picks))[0])
        quality = (
            f"The other genes should correlate {whole:.2f} with their predictions on average, and "
            "less on another platform."
        )
        return [
            ("Measure", f"A panel of {len(picks):,} of {genes:,} genes, in every new sample."),
            ("Genes", named(self._picked()["Genes"][:20])),
            ("How good is it?", quality),
            *self._confused(),
            ("Would more help?", f"The first half of the panel alone would give {half:.2f}."),
        ]

    def _details(self) -> Pairs:
        choice = self._choice
        found = [("Method", f"greedy picks on {choice.factors} shared factors")]
        limit = f"No gene was picked whose mean is above {choice.ceiling:.3g}."
        return found + [("Ceiling", limit)] * bool(np.isfinite(choice.ceiling))
