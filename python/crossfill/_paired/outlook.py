"""Estimates what measuring twice as many lines would gain, from a fit to half as many."""

import numpy as np

from crossfill._core.checks import Array
from crossfill._core.errors import collected_warnings
from crossfill._paired.default import TunedBlend
from crossfill._paired.paper import hold_out_paper
from crossfill._paired.settings import Settings
from crossfill._paired.subset import by_spread
from crossfill._paired.validation import PairedHeldOut

_FEWEST_LINES = 8  # Half of fewer says nothing.


def gain_from_doubling(
    whole: PairedHeldOut, sizes: Array, is_default: bool, bounds: tuple[float, float]
) -> float:
    """Returns the share by which the error would fall, or NaN. `sizes` weigh the regions.

    The squared error is taken to be a constant plus a part that halves when the lines double. Both
    fits are scored on the same observations.
    """
    source, observed = whole.subset.source, whole.subset.observed
    axes = [axis for axis in (0, 1) if whole.unmeasured[axis].any()]
    if not (axes and whole.is_tested) or min(observed.shape[axis] for axis in axes) < _FEWEST_LINES:
        return np.nan
    kept = np.ones(len(observed), bool)
    for axis in axes:
        kept &= (np.argsort(by_spread(source, axis, observed.lines[axis])) % 2 == 0)[
            observed.at[axis]
        ]
    if not kept.any():
        return np.nan
    fewer = observed.where(kept).scaled(whole.unit)
    with collected_warnings():
        if is_default:
            half = TunedBlend(
                source, fewer, bounds, Settings(tuning_observations=len(observed))
            ).held_out
        else:
            half = hold_out_paper(source, fewer, bounds)
    if not half.is_tested or len(half.subset.observed) != len(fewer):
        return np.nan
    truth = observed.values[kept]
    now = sizes @ np.mean((whole.model[:, kept] - truth) ** 2, axis=1)
    before = sizes @ np.mean((half.model * (half.unit / whole.unit) - truth) ** 2, axis=1)
    return float(1 - np.sqrt(np.clip(1.5 - before / now / 2, 0.5, 1))) if now > 0 else 0.0
