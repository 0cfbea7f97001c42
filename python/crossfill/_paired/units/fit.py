"""Fits a pair as it was given, and again in its lines' own units if those seem to differ."""

from collections.abc import Callable

import numpy as np

from crossfill._core.checks import UNBOUNDED, Array, Range
from crossfill._core.errors import collected_warnings, warn
from crossfill._core.linalg import reciprocal
from crossfill._core.links import IDENTITY
from crossfill._core.measured import Block, Entries
from crossfill._paired.model import PairedFit
from crossfill._paired.noise.model import NoisyFit
from crossfill._paired.settings import UnitSettings
from crossfill._paired.units.find import LineUnits, doubtful_axis, find_units
from crossfill._paired.units.model import RescaledFit
from crossfill._paired.validation import PairedHeldOut
from crossfill._source.lazy_source import LazySource
from crossfill._storage.derived import divided

# It fits a source and a target within some bounds. The units say what both were divided by.
Fitter = Callable[[LazySource, Block | Entries, Range | None, LineUnits | None], PairedFit]


def _line_errors(fit: PairedFit, axis: int) -> Array:
    """Returns each line's held-out mean squared error, or NaN if it did not help to tune."""
    held_out = fit.estimate.validation
    assert isinstance(held_out, PairedHeldOut)
    observed, found = held_out.subset.observed, np.full(fit.shape[axis], np.nan)
    squares = fit.region_shares @ (held_out.model - observed.values) ** 2
    found[observed.lines[axis]] = observed.sums(axis, squares) / observed.counts(axis)
    found *= held_out.unit**2
    return fit.less_noise(found, observed, axis) if isinstance(fit, NoisyFit) else found


def _is_better(plain: PairedFit, rescaled: PairedFit, units: LineUnits) -> bool:
    """Says whether the lines gain more from their own units than the whole matrix loses.

    A network's small lines gain too, but its hubs lose, and they are what matters.
    """
    settings = UnitSettings()
    before = _line_errors(plain, units.axis)
    after = _line_errors(rescaled, units.axis) * units.target**2
    if not (both := (before > 0) & (after > 0)).any():
        return False
    of_lines = np.mean(np.log(after[both] * reciprocal(before[both])))
    of_whole = np.log(after[both].sum() / before[both].sum())
    # Shrinkage gains from lines of one size too, which held-out errors do not show.
    bar = 1.0 if isinstance(plain, NoisyFit) else settings.clear_ratio
    return bool(of_lines + settings.whole_weight * of_whole < np.log(bar))


def fit_in_best_units(
    lazy_source: LazySource, given: Block | Entries, bounds: Range | None, fit: Fitter
) -> PairedFit:
    """Returns the default fit whose held-out errors are less, and raises only its warnings."""
    settings = UnitSettings()
    with collected_warnings() as said:
        best = plain = fit(lazy_source, given, bounds, None)
    storage, axis = plain.source.storage, None
    if storage is not None and lazy_source.link == IDENTITY:  # A logarithm makes units offsets.
        axis = doubtful_axis(storage, plain.observed, settings)
    if storage is not None and axis is not None:
        units = find_units(storage, plain.observed, axis, settings)
        limits = plain.estimate.surface.bounds
        floor = (0.0, np.inf) if limits[0] == 0 else UNBOUNDED  # No other bound is free of units.
        if (units.source != 1).any() or (units.target != 1).any():
            other = lazy_source.with_values(divided(storage, axis, units.source))
            with collected_warnings() as said_instead:
                inner = fit(other, units.divided(given), floor, units)
            if _is_better(plain, inner, units):
                parts = plain.method, plain.source, inner.estimate, given
                best = RescaledFit(*parts, inner=inner, units=units, bounds=limits)
                said = said_instead
    for message in said:
        warn(message)
    return best
