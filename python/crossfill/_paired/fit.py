"""Fits a model to a source and some measurements of its own rows and columns."""

from functools import partial
from typing import Any

import numpy as np

from crossfill._core.checks import Range
from crossfill._core.errors import warn
from crossfill._core.measured import Block, Entries, count_measured, linked
from crossfill._data.screening import GLANCE, looks_like_counts, warn_of_counts
from crossfill._paired.default import check_memory, fit_default
from crossfill._paired.limits.settings import LimitSettings
from crossfill._paired.limits.signs import warn_of_censoring
from crossfill._paired.model import PairedFit
from crossfill._paired.name_check import misnamings
from crossfill._paired.noise.fit import fit_noisy
from crossfill._paired.noise.settings import NoiseSettings
from crossfill._paired.observations import Observations
from crossfill._paired.paper import fit_paper
from crossfill._paired.settings import Settings
from crossfill._paired.units.find import LineUnits
from crossfill._paired.units.fit import fit_in_best_units
from crossfill._paired.validation import PairedHeldOut
from crossfill._source.lazy_source import LazySource
from crossfill._stats.summary import no_help


def _warn_of_counts(lazy_source: LazySource, target: Block | Entries) -> None:
    """Warns if both matrices look like raw counts.

    A square source is spared: it is most often a network, whose hubs are what matters.
    """
    some_values = target.values.ravel()[:: target.values.size // GLANCE + 1]
    is_square = lazy_source.shape[0] == lazy_source.shape[1]
    if not is_square and looks_like_counts(some_values) and lazy_source.looks_like_counts():
        warn_of_counts("the data")


def _measured_shape(target: Block | Entries) -> tuple[int, int]:
    rows, cols = (int(np.count_nonzero(np.bincount(x))) for x in (target.rows, target.cols))
    return rows, cols


def _judged(fitted: PairedFit) -> PairedFit:
    """Returns the model, with a warning if its lines seem misnamed or its source does not help."""
    estimate, given = fitted.estimate, fitted.given
    if isinstance(held_out := estimate.validation, PairedHeldOut):
        estimate.misnamings = misnamings(held_out, fitted.observed, (given.rows, given.cols))
        # Without a partner to show, the names may well be right.
        doubts = [x.message(fitted.labels) for x in estimate.misnamings if len(x.lines)]
        if held_out.fails:
            doubts.append(no_help(held_out.verdicts))
        if doubts:
            warn(" Also, ".join(doubts))
    return fitted


def fit_paired(
    lazy_source: LazySource,
    given: Block | Entries,
    method: str,
    bounds: Range | None,
    limit: Any = None,
    errors: Entries | None = None,
) -> PairedFit:
    """Returns the paired model. `bounds` are on the link's scale; if None, the data choose them."""
    if method == "least_squares":
        plain, measured = lazy_source.as_given(), linked(given, lazy_source.link)
        return PairedFit(method, plain, fit_paper(plain, measured, bounds), given)
    _warn_of_counts(lazy_source, given)
    if limit is not None:  # A limit ties the lines to the units that they were given in.
        return _fit_by_default(lazy_source, given, bounds, None, None, limit)
    return fit_in_best_units(lazy_source, given, bounds, partial(_fit_by_default, errors=errors))


def _fit_by_default(
    lazy_source: LazySource,
    given: Block | Entries,
    bounds: Range | None,
    units: LineUnits | None,
    errors: Entries | None,
    limit: Any = None,
) -> PairedFit:
    measured = linked(given, lazy_source.link)
    check_memory(lazy_source.shape, _measured_shape(measured), count_measured(measured))
    prepared = lazy_source.prepared()
    if errors is not None:
        sizes = (units.divided(errors) if units else errors).values
        return _judged(fit_noisy(prepared, given, sizes, bounds, NoiseSettings()))
    observed = Observations.of(measured)
    if limit is None:
        estimate = fit_default(prepared, observed, bounds, Settings())
        warn_of_censoring(prepared, observed, estimate.surface)
        fitted = PairedFit("auto", prepared, estimate, given)
    else:  # These load SciPy's special functions, which would slow every import.
        from crossfill._paired.limits.fit import fit_with_limit
        from crossfill._paired.limits.model import CensoredFit

        estimate, unseen = fit_with_limit(prepared, observed, bounds, limit, LimitSettings())
        parts = "auto", prepared, estimate, given
        fitted = CensoredFit(*parts, unseen=unseen) if unseen else PairedFit(*parts)
    fitted.observed = observed  # Or it would sort them again.
    return _judged(fitted)
