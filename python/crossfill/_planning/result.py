"""A plan, and what it promises."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from crossfill import _checks
from crossfill._blas import serial_blas
from crossfill._checks import Array
from crossfill._errors import InputError, size_text, some
from crossfill._inputs.labels import Labels
from crossfill._model.least_squares import Margin
from crossfill._planning.panel import Factors
from crossfill._settings import PanelPlanSettings
from crossfill._source.decompose import Pending
from crossfill._source.public import Decomposition, source_of


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """Positions to measure: included lines first, then the most useful first.

    A gain is the rise in the log determinant of the information for "worst_case" and "sample", and
    the share of the expected error removed for "average". An axis that is measured whole has none.
    """

    __module__ = "crossfill"

    rows: Array
    cols: Array
    row_gains: Array | None
    col_gains: Array | None
    method: str
    decomposition: Decomposition

    @property
    def _labels(self) -> Labels:
        return source_of(self.decomposition).labels

    @property
    def row_labels(self) -> Any:
        return self._labels.at(0, self.rows)

    @property
    def col_labels(self) -> Any:
        return self._labels.at(1, self.cols)

    def _side(self, axis: int) -> tuple[Array, Array, bool]:
        parts = self.decomposition
        if axis:
            return parts.col_features, self.cols, self.col_gains is not None
        return parts.row_features, self.rows, self.row_gains is not None

    def _variances(self, axis: int, count: int) -> Array:
        """The worst and the mean leverage under the first `count` picks."""
        features, picks, _ = self._side(axis)
        leverages = Margin.of(features, picks[:count]).leverages(features)
        return np.array([leverages.max(), leverages.mean()])

    @serial_blas
    def _efficiency(self, axis: int) -> float:
        features, picks, _ = self._side(axis)
        return min(
            1.0, float(features.shape[1] / len(picks) / self._variances(axis, len(picks))[0])
        )

    @cached_property
    def row_efficiency(self) -> float:
        """The Kiefer–Wolfowitz bound on the worst variance over the plan's own: 1 is unbeatable."""
        return self._efficiency(0)

    @cached_property
    def col_efficiency(self) -> float:
        return self._efficiency(1)

    @property
    def efficiency(self) -> float:
        """The product of the efficiencies of the axes that were chosen."""
        rows = self.row_efficiency if self.row_gains is not None else 1.0
        return rows * (self.col_efficiency if self.col_gains is not None else 1.0)

    @serial_blas
    def variance_by_budget(self, steps: int = 12) -> Any:
        """A DataFrame of what the plan's first picks would give, at up to `steps` budgets.

        Variances are those of least squares, in units of the noise variance. The paper's rates
        have unspecified constants: compare their trend, not their height.
        """
        import pandas as pd

        parts, sides = self.decomposition, [self._side(axis) for axis in (0, 1)]
        shares = np.linspace(1, 0, _checks.integer(steps, "steps", 1, 1000))[::-1]
        counts = []
        for features, picks, chosen in sides:
            least = min(features.shape[1], len(picks)) if chosen else len(picks)
            counts.append(np.round(least * (len(picks) / least) ** shares).astype(np.int64))
        rows, cols = np.unique(counts, axis=1)
        found = [
            {count: self._variances(axis, count) for count in set(sizes)}
            for axis, sizes in enumerate((rows, cols))
        ]
        worst, mean = np.transpose(
            [found[0][a] * found[1][b] for a, b in zip(rows, cols, strict=True)]
        )
        bound = sides[0][0].shape[1] * sides[1][0].shape[1] / (rows * cols)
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
        """For new samples: a DataFrame of the correlation to expect from the first picks."""
        raise InputError("only a plan for new samples has this curve. See variance_by_budget.")

    def __repr__(self) -> str:
        parts = self.decomposition
        lines = [
            f"Plan ({self.method}): {size_text((len(self.rows), len(self.cols)))} of "
            f"{size_text(parts.shape)}, rank {parts.rank}, "
            f"worst-case efficiency {self.efficiency:.0%}"
        ]
        for name, picks, labels in (
            ("Rows", self.rows, self.row_labels),
            ("Columns", self.cols, self.col_labels),
        ):
            lines.append(f"{name:<9}{some(picks if labels is None else labels, 8)}")
        return "\n".join(lines)


class PanelPlan(Plan):
    """A panel of genes for new samples. It picks none of the source's samples."""

    _pending: Pending
    _axis: int  # Of the samples.
    _factors: Factors

    def __init__(
        self, pending: Pending, axis: int, picks: Array, gains: Array, factors: Factors
    ) -> None:
        genes, samples = ("row", "col") if axis else ("col", "row")
        vars(self).update({f"{genes}s": picks, f"{genes}_gains": gains, f"{samples}s": picks[:0]})
        vars(self).update({f"{samples}_gains": None, "method": "average"})
        vars(self).update(_pending=pending, _axis=axis, _factors=factors)

    @cached_property
    def decomposition(self) -> Decomposition:
        """The plan itself needs none, so it is made only when asked for."""
        return Decomposition(self._pending.as_given())

    @property
    def _labels(self) -> Labels:
        return self._pending.labels

    @property
    def _picks(self) -> Array:
        return self.rows if self._axis else self.cols

    def _efficiency(self, axis: int) -> float:
        return 1.0 if axis == self._axis else super()._efficiency(axis)

    @serial_blas
    def correlation_by_budget(self, steps: int = 12) -> Any:
        import pandas as pd

        shares = np.linspace(1, 0, _checks.integer(steps, "steps", 1, 1000))
        sizes = np.unique(np.round(len(self._picks) ** shares).astype(np.int64))
        found = [self._factors.expected(self._picks[:size], PanelPlanSettings()) for size in sizes]
        table = pd.DataFrame(found, columns=["correlation", "mean_variance"])
        table.insert(0, "n_rows" if self._axis else "n_cols", sizes)
        return table

    def variance_by_budget(self, steps: int = 12) -> Any:
        return self.correlation_by_budget(steps)

    def __repr__(self) -> str:
        picks, genes = self._picks, self._pending.shape[1 - self._axis]
        expected = self.correlation_by_budget(1).correlation.iloc[-1]
        return (
            f"Plan for new samples: a panel of {len(picks):,} of {genes:,} genes\n"
            f"Correlation to expect for the others, on the reference's platform: {expected:.2f}\n"
            f"Genes    {self._labels.name(1 - self._axis, picks, 8)}"
        )
