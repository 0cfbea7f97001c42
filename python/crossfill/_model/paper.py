"""`method="least_squares"`: the paper's estimator alone."""

from dataclasses import replace

from crossfill import _linalg
from crossfill._blas import serial_blas
from crossfill._checks import Array
from crossfill._containers import Block, Entries, without_gaps
from crossfill._errors import warn
from crossfill._model import least_squares
from crossfill._model.cells import Cells
from crossfill._model.estimate import Estimate
from crossfill._model.paper_core import PaperCore
from crossfill._model.sample import Sample
from crossfill._model.surface import Surface
from crossfill._model.trend import Trend
from crossfill._model.validation import HeldOut
from crossfill._settings import Settings
from crossfill._source.source import Source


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
    surface = Surface.plain(u, _linalg.outer(v, core))
    surface = replace(surface, bounds=bounds) if bounds else surface
    return Estimate(surface, "the paper's core", core, determined)


def hold_out_paper(source: Source, cells: Cells, bounds: tuple[float, float]) -> HeldOut:
    unit = _linalg.power_of_two(_linalg.peak(cells.values))
    settings = Settings(trend_penalties=(), bands=(), products=False, paper_offset=False)
    sample = Sample.of(source, cells, unit, settings)
    paper, line = PaperCore(sample), Trend(sample).held_out(line_only=True)
    held_out = paper.held_out().clip(bounds[0] / unit, bounds[1] / unit)
    return HeldOut(sample, cells.lines, held_out, line, unit, min(paper.spare) > 0)
