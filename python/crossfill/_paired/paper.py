"""Fits `method="least_squares"`, which is the paper's estimator alone."""

from dataclasses import replace

from crossfill._core import linalg
from crossfill._core.blas import serial_blas
from crossfill._core.checks import Array
from crossfill._core.errors import warn
from crossfill._core.measured import Block, Entries, without_gaps
from crossfill._paired import least_squares
from crossfill._paired.estimate import Estimate
from crossfill._paired.observations import Observations
from crossfill._paired.paper_core import PaperCore
from crossfill._paired.settings import Settings
from crossfill._paired.subset import TuningSubset
from crossfill._paired.trend import Trend
from crossfill._paired.validation import PairedHeldOut
from crossfill._source.source import Source
from crossfill._stats.surface import Surface


@serial_blas
def _solve_and_warn(u: Array, v: Array, target: Block | Entries) -> tuple[Array, int]:
    solution = least_squares.solve(u, v, target)
    for doubt in least_squares.doubts(u, v, solution):
        warn(doubt)
    return solution.core, solution.determined


def fit_paper(
    source: Source, target: Block | Entries, bounds: tuple[float, float] | None
) -> Estimate:
    (u, v), target = source.features, without_gaps(target)
    core = least_squares.plain_core(u, v, target)
    core, determined = _solve_and_warn(u, v, target) if core is None else (core, core.size)
    surface = Surface.plain(u, linalg.outer(v, core))
    surface = replace(surface, bounds=bounds) if bounds else surface
    return Estimate(surface, "the paper's core", core, determined)


def hold_out_paper(
    source: Source, observed: Observations, bounds: tuple[float, float]
) -> PairedHeldOut:
    unit = linalg.power_of_two(linalg.peak(observed.values))
    settings = Settings(trend_penalties=(), bands=(), products=False, paper_offset=False)
    subset = TuningSubset.of(source, observed, unit, settings)
    paper, line = PaperCore(subset), Trend(subset).line_held_out
    held_out = paper.held_out().clip(bounds[0] / unit, bounds[1] / unit)
    return PairedHeldOut(subset, observed.lines, held_out, line, unit, min(paper.spare) > 0)
