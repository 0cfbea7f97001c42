"""Chooses which rows and columns to measure."""

from dataclasses import replace
from typing import Any

import numpy as np

from crossfill._api.cross_plans import CrossPlan
from crossfill._api.panel_plans import PanelPlan
from crossfill._api.plans import Plan
from crossfill._core import checks
from crossfill._core.blas import serial_blas
from crossfill._core.checks import AXIS_NAMES, Array
from crossfill._core.errors import InputError, some, warn
from crossfill._data.gene_names import is_control
from crossfill._data.labels import Labels
from crossfill._paired.average_plan import average
from crossfill._paired.worst_case_plan import sample, worst_case
from crossfill._panel.options import PanelOptions
from crossfill._panel.plan import choose_panel
from crossfill._source.decomposition import Decomposition
from crossfill._source.lazy_source import LazySource
from crossfill._source.source import Source
from crossfill._stats.budget import AxisBudget

METHODS = ("auto", "worst_case", "average", "sample")
SHAPES = {"block": Plan, "cross": CrossPlan}


def _check_cross(counts: tuple[Any, Any], new: str | None, repeats: bool) -> None:
    if new is not None:
        raise InputError(
            'shape="cross" measures some of the source\'s own samples whole, so it is not for new '
            "samples. Leave out shape to plan a panel, or leave out new."
        )
    if any(count is None for count in counts):
        raise InputError(
            "a cross needs both a number of rows and a number of columns, since all of either is "
            'the whole matrix. For whole lines of one axis alone, use shape="block".'
        )
    if repeats:
        raise InputError(
            'a cross picks each line once, so it takes neither replicates nor method="sample". Use '
            'shape="block" for those.'
        )


def _decomposed(lazy_source: LazySource, method: str) -> tuple[Source, str]:
    """Returns the source as the method needs it, and the method that "auto" stands for."""
    if method in ("worst_case", "sample"):
        return lazy_source.as_given(), method
    source = lazy_source.prepared()
    return source, "worst_case" if method == "auto" and source.is_exact else "average"


def _idle_lines(source: Source, axis: int, method: str) -> Array:
    """Marks the lines that are constant or empty, and so say nothing of the others."""
    assert source.storage
    totals = source.storage.totals
    idle = totals.constant(axis) | totals.empty(axis)
    if method == "worst_case":  # A constant is one of the paper's features, so one line may serve.
        idle[np.flatnonzero(totals.constant(axis) & ~totals.zero(axis))[:1]] = False
    return idle


def _only_genes(budget: AxisBudget, labels: Labels, axis: int) -> AxisBudget:
    """Returns the budget without the source's proteins and controls, but for those included."""
    if labels.rows is None:
        return budget
    names = labels.names(axis)
    others = budget.allowed & (~names.is_gene | np.array([is_control(x) for x in names.labels]))
    others[budget.included] = False
    if others.any():
        kinds = some(dict.fromkeys(x or "controls" for x in names.kinds[others]), 5)
        warn(
            f"{others.sum():,} of the source's features are not genes, but {kinds}, so they were "
            f"not picked: {some(names.labels[others], 5)}"
        )
    return replace(budget, allowed=budget.allowed & ~others)


def _for_new_samples(
    lazy_source: LazySource,
    axis: int,
    method: str,
    budgets: list[AxisBudget],
    options: PanelOptions,
) -> Plan:
    samples, genes = budgets[axis], budgets[1 - axis]
    if samples.count is not None or len(samples.included) or not samples.allowed.all():
        new, other = AXIS_NAMES[axis], AXIS_NAMES[1 - axis]
        raise InputError(
            f'with new="{new}" the {new} are samples that do not exist yet, so only {other} can '
            f"be chosen. Give their number as n_{other}."
        )
    if genes.count is None:
        raise InputError(f"say how many genes to measure, with n_{AXIS_NAMES[1 - axis]}.")
    if method not in ("auto", "average") or genes.replicates:
        raise InputError('a plan for new samples has the method "auto", and no replicates.')
    genes = _only_genes(genes, lazy_source.labels, 1 - axis)
    return PanelPlan(lazy_source, axis, choose_panel(lazy_source, genes, options))


@serial_blas
def plan(
    source: Any,
    n_rows: int | None,
    n_cols: int | None = None,
    *,
    shape: str = "block",
    method: str = "auto",
    rank: int | str = "auto",
    replicates: bool = False,
    seed: int = 0,
    include_rows: Any = None,
    include_cols: Any = None,
    exclude_rows: Any = None,
    exclude_cols: Any = None,
    include_row_labels: Any = None,
    include_col_labels: Any = None,
    exclude_row_labels: Any = None,
    exclude_col_labels: Any = None,
    merge_repeats: str | None = None,
    new: str | None = None,
    transform: str | None = None,
    counts: bool | str = "auto",
    groups: Any = None,
    ceiling: float | str | None = "auto",
) -> Plan:
    """Choose which rows and columns of the target to measure.

    Lines that are constant or empty in the source are picked only when no other is left. For new
    samples, the plan is a panel of genes, and genes that are seldom detected are never picked. Nor
    are proteins and controls.

    Parameters
    ----------
    source : matrix or Decomposition
        The complete matrix, in any form that `fit` takes.
    n_rows : int or None
        How many rows to measure. None means all.
    n_cols : int or None
        How many columns to measure. None means all.
    shape : {"block", "cross"}
        A block measures where the rows and the columns meet. A cross measures the rows whole and
        the columns whole, so an excluded line still has entries in it. It is for the paired job.
    method : {"auto", "average", "worst_case", "sample"}
        "average" aims at the mean error, "worst_case" is an exact G-optimal plan, and "sample" is
        the paper's independent draws. "auto" is "worst_case" if the source is its features and next
        to nothing else, and "average" otherwise.
    rank : int or "auto"
        The number of the source's components that least squares uses. "auto" is where the spectrum
        meets the noise.
    replicates : bool
        Whether a line may be picked more than once.
    seed : int
        The seed of every random choice. The same input and seed give the same bits.
    include_rows : sequence, optional
        Positions of rows that must be picked. They count toward the budget.
    include_cols : sequence, optional
        Positions of columns that must be picked. They count toward the budget.
    exclude_rows : sequence, optional
        Positions of rows that are never picked, but are still predicted.
    exclude_cols : sequence, optional
        Positions of columns that are never picked, but are still predicted.
    include_row_labels : sequence, optional
        Labels of rows that must be picked. They count toward the budget.
    include_col_labels : sequence, optional
        Labels of columns that must be picked. They count toward the budget.
    exclude_row_labels : sequence, optional
        Labels of rows that are never picked, but are still predicted.
    exclude_col_labels : sequence, optional
        Labels of columns that are never picked, but are still predicted.
    merge_repeats : {"mean", "sum"}, optional
        How to merge source lines that share a label. Without it they are refused.
    new : {"rows", "cols"}, optional
        The axis of the source that holds samples, if the target's samples are new ones.
    transform : "log1p", optional
        The plan works on log(1 + x).
    counts : "auto", True or False
        Whether a panel is planned for the model of raw counts. "auto" is as in `fit`.
    groups : str or array, optional
        The column of the source's `obs` that names each sample's type, or an array of those names.
        The panel then tells the types apart too, rare ones as well as common ones.
    ceiling : "auto", float or None
        The highest mean that a pick may have, since very abundant genes crowd an imaging assay.
        "auto" is the 99th percentile of the genes' means for counts, and otherwise no limit, as
        None is. An included gene is kept, with a warning if it is higher.

    Returns
    -------
    Plan
        The picks, most useful first.

    Examples
    --------
    >>> import crossfill as cf
    >>> mrna, protein = cf.datasets.cptac()
    >>> plan = cf.plan(mrna, 150, 48)
    >>> len(plan.rows), len(plan.cols)
    (150, 48)
    >>> len(cf.plan(mrna, 20, new="cols").row_labels)  # A panel for new samples.
    20
    """
    checks.choice(method, "method", METHODS)
    if not isinstance(replicates, bool | np.bool_):
        raise InputError(f"replicates must be True or False, not {replicates!r}.")
    repeats, is_for_least_squares = (
        bool(replicates) or method == "sample",
        method in ("worst_case", "sample"),
    )
    if checks.choice(shape, "shape", list(SHAPES)) == "cross":
        _check_cross((n_rows, n_cols), new, repeats)
    lazy_source = LazySource(
        source, rank, seed=seed, merge_repeats=merge_repeats, transform=transform, new=new
    )
    options = PanelOptions.resolve(lazy_source, counts=counts, groups=groups, ceiling=ceiling)
    asked = (
        (n_rows, (include_rows, include_row_labels), (exclude_rows, exclude_row_labels)),
        (n_cols, (include_cols, include_col_labels), (exclude_cols, exclude_col_labels)),
    )
    budgets = [
        AxisBudget.of(
            axis, lazy_source.shape[axis], lazy_source.labels, count, repeats, include, exclude
        )
        for axis, (count, include, exclude) in enumerate(asked)
    ]
    if (axis := lazy_source.new) is not None:
        return _for_new_samples(lazy_source, axis, method, budgets, options)
    decomposed, method = _decomposed(lazy_source, method)
    rng = np.random.default_rng(seed)

    def choose(axis: int, features: Array) -> tuple[Array, Array | None]:
        budget, count = budgets[axis], budgets[axis].count
        if count is None:
            return np.flatnonzero(budget.allowed), None
        if method != "sample" and decomposed.storage:
            budget = budget.without(_idle_lines(decomposed, axis, method))
        if method == "average":
            return average(decomposed.profile.sides[axis], budget, count)
        across = (budgets[1 - axis].count or 0) >= decomposed.features[1 - axis].shape[1]
        if count < features.shape[1] and not (shape == "cross" and across):
            warn(
                f"{count} {('rows', 'columns')[axis]} cannot determine {features.shape[1]} "
                "features by least squares. Raise the budget or lower the rank."
            )
        if method == "sample":
            return sample(features, budget, count, rng)
        return worst_case(features, budget, count)

    rows, row_gains = choose(0, decomposed.features[0])
    cols, col_gains = choose(1, decomposed.features[1])
    parts = Decomposition(decomposed)
    return SHAPES[shape](rows, cols, row_gains, col_gains, method, parts, is_for_least_squares)
