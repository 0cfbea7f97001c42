"""Guards the model of counts against wild values, dead genes and doubtful units."""

import numpy as np

from crossfill._core.errors import InputError, warn
from crossfill._data.labels import Labels
from crossfill._data.panel import Measurements
from crossfill._data.screening import tame_range
from crossfill._panel.counts.settings import CountSettings
from crossfill._panel.counts.units import SectionUnits
from crossfill._panel.screening import warn_of_unusable

_LARGEST = 1e12  # The kernels square counts in float32.


def sane_ceiling(
    measurements: Measurements, labels: Labels, axis: int, settings: CountSettings
) -> float:
    """Returns the count above which a value is taken for a code, and left out of predictions."""
    lows, highs = measurements.ranges
    if measurements.low < 0:
        gene = labels.name(1 - axis, measurements.panel[measurements.slots[lows < 0]], 3)
        raise InputError(
            f"the model is of counts, but the target has the negative value {measurements.low:g}, "
            f"in {gene}. Give its raw counts, not logarithms or z-scores."
        )
    found = tame_range(lows, highs, settings.wild_factor)
    ceiling = min(found[1] if found else np.inf, _LARGEST)
    warn_of_unusable(measurements, (0, ceiling), labels, axis)
    return ceiling


def warn_of_units(
    units: list[SectionUnits | None], measurements: Measurements, labels: Labels, axis: int
) -> None:
    sections = measurements.sections
    if len(doubtful := [k for k, x in enumerate(units) if x and x.is_doubtful]):
        more = f" (and {len(doubtful) - 1:,} more)" * (len(doubtful) > 1)
        warn(
            f"{sections.called(doubtful[0])}{more} seems to hold few types of cell, and to come "
            "from another platform than the source. The two cannot be told apart well, so the "
            "unmeasured genes' abundances are rough, though not their order among the samples. "
            'If the platform is the source\'s, pass platform="same". platform="other" confirms '
            "that it is not."
        )
    if with_dead := [(k, x.dead) for k, x in enumerate(units) if x and x.dead.any()]:
        section, dead = with_dead[0]
        warn(
            f"{np.count_nonzero(dead):,} genes of the panel are zero throughout "
            f"{sections.called(section)}, though its cells should have plenty of them, and predict "
            f"nothing: {labels.name(1 - axis, measurements.panel[dead], 10)}"
        )
