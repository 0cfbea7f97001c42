"""Makes a source ready for the default method.

One wild value, or many constant lines, can take over a spectrum. So the value is clipped and the
lines are set aside before the rank is chosen. The paper's method sees the source as it was given.
"""

from dataclasses import replace

import numpy as np

from crossfill._core import linalg
from crossfill._core.checks import UNBOUNDED, Array
from crossfill._core.errors import some, warn
from crossfill._data.labels import AXES, Labels
from crossfill._data.screening import sane_source_range
from crossfill._source.incomplete import with_average_lines
from crossfill._source.operator import checked_unit
from crossfill._source.solve import SolverOptions, solve
from crossfill._source.source import Cleaning, Source, Spectrum
from crossfill._storage.base import Storage
from crossfill._storage.derived import edited
from crossfill._storage.totals import Totals

_FEWEST_LINES = 4  # With fewer than this left, a line is too large a part to set aside.


def warn_of_empty_lines(source: Source) -> None:
    for axis, word in enumerate(AXES):
        if len(lines := source.empty(axis)):
            shown = lines if source.labels[axis] is None else source.labels[axis][lines]
            warn(
                f"{len(lines):,} {word}s of the source have no data, and are treated as the "
                f"average {word}: {some(shown, 10)}"
            )


def _varying(totals: Totals) -> tuple[Array, Array]:
    rows, cols = (~(totals.empty(axis) | totals.constant(axis)) for axis in (0, 1))
    if min(rows.sum(), cols.sum()) < _FEWEST_LINES:
        return np.ones_like(rows), np.ones_like(cols)
    return rows, cols


def _spread_out(values: Array, kept: Array) -> Array:
    """Returns the values of the kept lines, with zeros for the others."""
    out = np.zeros((len(kept), *values.shape[1:]))
    out[kept] = values
    return out


def _restored(
    part: Spectrum, energies: tuple[Array, Array], kept: tuple[Array, Array], totals: Totals
) -> Spectrum:
    """Returns the spectrum of some lines, extended to all. A constant line has features of zero."""
    u, v = map(_spread_out, part.bases, kept)
    if not totals.missing:
        return replace(part, bases=(u, v))
    scales = part.values / part.values[0]
    leftovers = [
        np.maximum(energy - linalg.mapped_norms(basis, np.diag(scales)), 0)
        for energy, basis in zip(energies, (u, v), strict=True)
    ]
    seen = ~totals.empty(0), ~totals.empty(1)
    u, scales, v, gaps = with_average_lines(u, scales, v, seen, leftovers)
    return replace(part, bases=(u, v), values=scales * part.values[0], gaps=gaps)


def prepare(storage: Storage, labels: Labels, rank: int, solver_options: SolverOptions) -> Source:
    """Returns the cleaned source with spare components.

    A `rank` of 0 is chosen from the spectrum.
    """
    totals = storage.totals
    checked_unit(totals.peak)
    sane, varying = sane_source_range(storage, labels), _varying(totals)
    has_constants = any((~varying[k] & totals.constant(k) & ~totals.zero(k)).any() for k in (0, 1))
    # Lines of zeros leave the spectrum of a complete source as it is.
    has_idle = totals.missing and not (varying[0].all() and varying[1].all())
    lines = np.flatnonzero(varying[0]), np.flatnonzero(varying[1])

    def as_given() -> Source:
        spectrum = solve(storage, rank, solver_options, True)
        return Source(spectrum, labels, storage, solver_options.seed, Cleaning(varying))

    if not (sane != UNBOUNDED or has_constants or has_idle) or rank > min(map(len, lines)):
        return as_given()
    tamed = edited(storage, *lines, *sane)
    if not tamed.totals.peak:
        return as_given()
    part = solve(tamed, rank, solver_options, True)
    energies = part.gaps.energies if part.gaps else tamed.totals.energies(part.values[0])
    whole = _spread_out(energies[0], varying[0]), _spread_out(energies[1], varying[1])
    cleaning = Cleaning(varying, sane, sane != UNBOUNDED or has_constants, whole)
    spectrum = _restored(part, whole, varying, totals)
    source = Source(spectrum, labels, storage, solver_options.seed, cleaning)
    if source.is_exact and has_constants and sane == UNBOUNDED:
        # Then the constants are one more exact component, which the paper's core needs.
        return as_given()
    return source
