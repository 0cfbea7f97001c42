"""Estimates what measuring twice as many lines would gain, from a fit to half as many.

The squared error is taken to be a constant plus a part that halves when the lines double. Both fits
are scored on the same observations.
"""

import numpy as np

from crossfill._core.checks import Array
from crossfill._core.errors import collected_warnings
from crossfill._paired.default import TunedBlend
from crossfill._paired.observations import Observations
from crossfill._paired.paper import hold_out_paper
from crossfill._paired.regions import NEW_ON, region_sizes
from crossfill._paired.settings import Settings
from crossfill._paired.subset import by_spread
from crossfill._paired.validation import PairedHeldOut

_FEWEST_LINES = 8  # Half of fewer says nothing.
_FEWEST_ALONE = 4  # With the other axis intact, the fit stands fewer.
_FEWEST_WHOLE = 2  # In a cross, where each has many values and the other arm steadies the fit.
_WHOLE = 0.25  # A whole line's count lies this far on the way from a thin one's to the fullest.
_IN_CROSS = 0.95  # The share of the observations that must lie in whole lines.


def whole_lines(observed: Observations) -> tuple[Array, Array] | None:
    """Returns the positions of the rows and columns that form a cross, or None if there is none.

    A whole line may have gaps, so it is one that is well above the thin ones.
    """
    if observed.gaps is None:
        return None
    counts = [observed.counts(axis) for axis in (0, 1)]
    rows, cols = (x > _WHOLE * x.max() + (1 - _WHOLE) * np.quantile(x, 0.1) for x in counts)
    if not (rows.any() and cols.any()):
        return None
    inside = np.repeat(rows, counts[0]) | cols[observed.gaps[1]]
    rest = np.count_nonzero(~rows) * np.count_nonzero(~cols)
    is_cross = inside.mean() >= _IN_CROSS and np.count_nonzero(~inside) < (1 - _IN_CROSS) * rest
    return (observed.lines[0][rows], observed.lines[1][cols]) if is_cross else None


def _every_other(whole: PairedHeldOut, axis: int, among: Array | None = None) -> Array:
    """Marks the observations that remain when every other one of these lines is dropped."""
    observed = whole.subset.observed
    order = by_spread(whole.subset.source, axis, observed.lines[axis])
    kept = np.ones(len(order), bool)
    kept[(order if among is None else order[among[order]])[1::2]] = False
    return kept[observed.at[axis]]


def _squares(
    whole: PairedHeldOut, kept: Array, is_default: bool, bounds: tuple[float, float]
) -> tuple[Array, Array] | None:
    """Returns the kept observations' squared errors by region: now, and in a fit to them alone."""
    source, observed = whole.subset.source, whole.subset.observed
    if not (kept.any() and whole.is_tested):
        return None
    fewer = observed.where(kept).scaled(whole.unit)
    with collected_warnings():
        if is_default:
            settings = Settings(tuning_observations=len(observed))
            half = TunedBlend(source, fewer, bounds, settings).held_out
        else:
            half = hold_out_paper(source, fewer, bounds)
    if not half.is_tested or len(half.subset.observed) != len(fewer):
        return None
    truth = observed.values[kept]
    return (whole.model[:, kept] - truth) ** 2, (half.model * (half.unit / whole.unit) - truth) ** 2


def _remaining(now: float, before: float, growth: float = 2.0) -> float:
    """Returns the share of the squared error that is left with `growth` times the lines."""
    return 1 - float(np.clip(before / now - 1, 0, 1)) * (1 - 1 / growth) if now > 0 else 1.0


def gain_from_doubling(
    whole: PairedHeldOut, sizes: Array, is_default: bool, bounds: tuple[float, float]
) -> float:
    """Returns the share by which the error would fall, or NaN. `sizes` weigh the regions."""
    axes = [axis for axis in (0, 1) if whole.unmeasured[axis].any()]
    if not axes or min(whole.subset.observed.shape[axis] for axis in axes) < _FEWEST_LINES:
        return np.nan
    kept = np.all([_every_other(whole, axis) for axis in axes], axis=0)
    if (found := _squares(whole, kept, is_default, bounds)) is None:
        return np.nan
    now, before = (sizes @ x.mean(axis=1) for x in found)
    return 1 - _remaining(now, before) ** 0.5


def _gain_in_block(
    whole: PairedHeldOut, errors: Array, axis: int, is_default: bool, bounds: tuple[float, float]
) -> float:
    """Returns the share by which twice this axis's lines, or all, would cut the error, or NaN.

    `errors` are those of each region. Besides lowering them, more lines move entries to the regions
    in which their own line was measured.
    """
    shape, lines, observed = whole.subset.source.shape, whole.measured, whole.subset.observed
    if observed.shape[axis] < _FEWEST_ALONE or np.isnan(errors).any():
        return np.nan
    if (found := _squares(whole, _every_other(whole, axis), is_default, bounds)) is None:
        return np.nan
    count = min(2 * len(lines[axis]), shape[axis])
    more = (lines[0], np.arange(count)) if axis else (np.arange(count), lines[1])
    sizes, later = (np.array(region_sizes(shape, x, len(x[0]) * len(x[1]))) for x in (lines, more))
    squares = (errors / (errors.max() or 1)) ** 2
    now, before = (later @ x.mean(axis=1) for x in found)
    left = _remaining(now, before, count / len(lines[axis])) * np.average(squares, weights=later)
    present = np.average(squares, weights=sizes)
    return float(1 - min(left / present, 1) ** 0.5) if present > 0 else 0.0


def _gain_in_cross(
    whole: PairedHeldOut,
    arms: tuple[Array, Array],
    axis: int,
    is_default: bool,
    bounds: tuple[float, float],
) -> float:
    """Returns the share by which twice this axis's whole lines would cut the error, or NaN.

    `arms` has the positions of the whole lines. Those of this axis are scored as if they were new,
    and away from the other arm, since the entries to predict are like that.
    """
    observed = whole.subset.observed
    own, other = (np.isin(observed.lines[k], arms[k]) for k in (axis, 1 - axis))
    if own.sum() < _FEWEST_WHOLE:
        return np.nan
    crossing = other[observed.at[1 - axis]]
    kept = _every_other(whole, axis, own) | crossing
    if crossing[kept].all() or (found := _squares(whole, kept, is_default, bounds)) is None:
        return np.nan
    now, before = (x[NEW_ON[axis], ~crossing[kept]].mean() for x in found)
    return 1 - _remaining(now, before) ** 0.5


def gains_by_axis(
    whole: PairedHeldOut,
    observed: Observations,
    errors: Array,
    both: float,
    is_default: bool,
    bounds: tuple[float, float],
) -> tuple[float, float]:
    """Returns the gain from doubling each axis alone, or NaN. `both` is that of doubling both."""
    has_new = [x.any() for x in whole.unmeasured]
    if arms := whole_lines(observed):
        rows, cols = (_gain_in_cross(whole, arms, k, is_default, bounds) for k in (0, 1))
    elif all(has_new):
        rows, cols = (_gain_in_block(whole, errors, k, is_default, bounds) for k in (0, 1))
    else:
        rows, cols = (both if x else np.nan for x in has_new)
    return float(rows), float(cols)
