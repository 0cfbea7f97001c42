"""Judges a paired fit by its held-out rows and columns."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from crossfill._core.checks import Array
from crossfill._paired.calibration import PairedCalibration
from crossfill._paired.error_scales import ErrorScales
from crossfill._paired.evidence import verdict
from crossfill._paired.regions import NEW_ON, Region
from crossfill._paired.rivals import held_out_means
from crossfill._paired.settings import ErrorSettings
from crossfill._paired.subset import TuningSubset

MODEL, RESCALED_SOURCE, MEANS = range(3)  # The columns of the table of errors.
_EXAMPLES = 500  # From each region, which is enough for a picture.
_EXACT = 1e-26  # A mean square error below this is round-off, as the values are of order 1.


@dataclass
class PairedValidation:
    """Holds what the held-out lines showed, as a saved model keeps it."""

    errors: Array  # The root mean square to expect, by region and predictor; NaN if untested.
    source_helps: bool | None  # None if that could not be told.
    verdicts: tuple[bool | None, bool | None]  # The same for new rows, and for new columns.
    calibration: PairedCalibration
    examples: Array  # Some held-out entries: their regions, measurements and predictions.


@dataclass(eq=False)
class PairedHeldOut:
    """Holds the held-out predictions of the subset's observations, by region.

    What follows from them is computed only when it is needed.
    """

    subset: TuningSubset
    measured: tuple[Array, Array]  # All the measured lines, of which the subset has some.
    model: Array
    line: Array  # The rescaled source's.
    unit: float
    is_tested: bool  # False if the model needs every measured line, so that none can be held out.
    _known_gains: dict[int, float] = field(default_factory=dict, init=False)

    @cached_property
    def unmeasured(self) -> tuple[Array, Array]:
        rows, cols = (np.ones(length, bool) for length in self.subset.source.shape)
        rows[self.measured[0]] = cols[self.measured[1]] = False
        return rows, cols

    def _squared_misses(self, predictions: Array) -> Array:
        """Returns the squared error on one measurement of each entry, at the typical weight."""
        values, weights = self.subset.observed.singles or (self.subset.observed.values, 1.0)
        return (predictions - values) ** 2 * weights

    @cached_property
    def _gains(self) -> dict[int, float]:
        """Returns the share of plain means' squared error that the model saves on new lines.

        It is for each axis that has new lines; or for both, if there are only gaps to fill.
        """
        needed = [axis for axis in (0, 1) if self.unmeasured[axis].any()] or [0, 1]
        return {axis: gain for axis in needed if not np.isnan(gain := self.gain(axis))}

    def gain(self, axis: int) -> float:
        """Returns that share for held-out lines of this axis, or NaN if it is unknown."""
        if self.is_tested and axis not in self._known_gains:
            plain = held_out_means(self.subset.observed, NEW_ON[axis])
            ours, means = (
                self._squared_misses(x).mean() for x in (self.model[NEW_ON[axis]], plain)
            )
            self._known_gains[axis] = 1 - ours / means if means > _EXACT else np.nan
        return self._known_gains.get(axis, np.nan)

    @cached_property
    def verdicts(self) -> tuple[bool | None, bool | None]:
        found = {
            k: verdict(self.subset, k, gain, ErrorSettings()) for k, gain in self._gains.items()
        }
        return found.get(0), found.get(1)

    @property
    def fails(self) -> bool:
        """Says whether the source is known not to help. A clear gain spares the test."""
        is_clear = all(gain > ErrorSettings.clear_gain for gain in self._gains.values())
        return not is_clear and self.source_helps is False

    @property
    def source_helps(self) -> bool | None:
        """Says whether the source helps with every kind of new line, or None if that is unknown.

        With only gaps to fill, either axis will do.
        """
        told = [found for found in self.verdicts if found is not None]
        has_new = any(lines.any() for lines in self.unmeasured)
        return (all(told) if has_new else any(told)) if told else None

    def validation(self) -> PairedValidation:
        source, observed, settings = self.subset.source, self.subset.observed, ErrorSettings()
        tested = [
            region
            for region in Region
            if len(observed) > 1 and all(observed.shape[k] > 1 for k in (0, 1) if region.is_new(k))
        ]
        means = np.array([held_out_means(observed, region) for region in Region])
        scales = [
            ErrorScales(self.subset, self._squared_misses(predictions), settings)
            for predictions in (self.model, self.line, means)
        ]
        errors = np.full((len(Region), len(scales)), np.nan)
        for region in tested:
            errors[region] = [x.expected(region, self.unmeasured) * self.unit for x in scales]

        calibration = PairedCalibration.of(
            scales[MODEL], self.unmeasured, tested, self.unit, settings
        )
        # Of a line that neither matrix has data for, no more is known than the means.
        for axis in (0, 1):
            (ours, plain), empty = errors[NEW_ON[axis], [MODEL, MEANS]], source.empty(axis)
            if plain > ours > 0:
                calibration.scales[axis][empty[self.unmeasured[axis][empty]]] *= plain / ours

        if source.storage is None:
            errors[:, RESCALED_SOURCE] = np.nan
        if not self.is_tested:
            errors[:, MODEL] = np.nan
        examples = self._examples(tested if self.is_tested else [])
        return PairedValidation(errors, self.source_helps, self.verdicts, calibration, examples)

    def _examples(self, regions: list[Region]) -> Array:
        shown = slice(None, None, len(self.subset.observed) // _EXAMPLES + 1)
        values = self.subset.observed.values[shown] * self.unit
        found = [
            [np.full(len(values), r), values, self.model[r, shown] * self.unit] for r in regions
        ]
        return np.hstack([np.zeros((3, 0)), *found])
