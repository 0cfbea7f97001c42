"""Each kernel and each estimator in plain NumPy: slow, unchecked, and easy to read."""

from crossfill.reference.counts import fit_counts
from crossfill.reference.intervals import interval
from crossfill.reference.kernels import (
    g_optimal_design,
    gram_product,
    kronecker_gram,
    kronecker_rhs,
    leverages,
    predict_block,
    predict_entries,
    ridge_by_group,
)
from crossfill.reference.paired import fit
from crossfill.reference.panel import fit_panel
from crossfill.reference.panel_intervals import panel_interval
from crossfill.reference.panel_plans import panel_plan
from crossfill.reference.paper import decompose, least_squares, sample, transfer
from crossfill.reference.plans import average_plan, worst_case_plan

__all__ = [
    "average_plan",
    "decompose",
    "fit",
    "fit_counts",
    "fit_panel",
    "g_optimal_design",
    "gram_product",
    "interval",
    "kronecker_gram",
    "kronecker_rhs",
    "least_squares",
    "leverages",
    "panel_interval",
    "panel_plan",
    "predict_block",
    "predict_entries",
    "ridge_by_group",
    "sample",
    "transfer",
    "worst_case_plan",
]
