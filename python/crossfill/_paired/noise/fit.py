"""Fits the default method to measurements with standard errors, and estimates their true values."""

from dataclasses import replace

import numpy as np

from crossfill._core import linalg
from crossfill._core.checks import Array, Range
from crossfill._core.errors import InputError, collected_warnings, warn
from crossfill._core.links import IDENTITY
from crossfill._core.measured import Block, Entries, as_entries
from crossfill._paired import screening
from crossfill._paired.default import fit_default
from crossfill._paired.noise import held_out
from crossfill._paired.noise.model import Denoised, NoisyFit
from crossfill._paired.noise.settings import NoiseSettings
from crossfill._paired.noise.shrinkage import common_variance, shrink, variance_slopes, variances_at
from crossfill._paired.observations import Observations
from crossfill._paired.settings import Settings
from crossfill._paired.subset import thinned
from crossfill._source.lazy_source import LazySource
from crossfill._source.profile import ROUNDING
from crossfill._source.source import Source

_USELESS = 1e20  # A standard error this many times the values says no more than a larger one.
_FEWEST_JUDGED = 200  # With fewer misses, chance could make right errors look too large.


def check_options(lazy_source: LazySource, method: str) -> None:
    """Refuses the options that standard errors do not go with."""
    if lazy_source.new is not None:
        raise InputError(
            "standard_errors is for a target of the source's own samples. With new, leave it out."
        )
    if method == "least_squares":
        raise InputError(
            'method="least_squares" is the paper\'s estimator, which takes no standard_errors. Use '
            "the default method, or give precisions as the weights of cf.Entries."
        )
    if lazy_source.link != IDENTITY:
        raise InputError(
            "standard_errors does not go with transform, since noise that is normal on one scale "
            "is not on the other. Take the logarithms yourself, and give the errors of those."
        )


def _pooled(measured: Entries, errors: Array) -> tuple[Array, Array]:
    """Returns each entry's mean by precision and that mean's error, in row-major order.

    If some replicates are exact, only those count.
    """
    keys = measured.rows * (int(measured.cols.max()) + 1) + measured.cols
    distinct, entry = np.unique(keys, return_inverse=True)
    least = np.full(len(distinct), np.inf)
    np.minimum.at(least, entry, errors)
    weights = np.divide(least[entry], errors, out=np.ones(len(errors)), where=errors > 0) ** 2
    totals = np.bincount(entry, weights)
    return np.bincount(entry, weights / totals[entry] * measured.values), least / np.sqrt(totals)


def _traits(source: Source, part: Observations, axis: int, variances: Array) -> Array:
    """Returns what may tell how hard each line is: its spread, its mean and its precision."""
    side, lines = source.profile.sides[axis], part.lines[axis]
    spread, precision = side.spread[lines] + Settings.log_floor, part.sums(axis, 1 / variances)
    table = np.column_stack([np.log(spread), side.means[lines], np.log(precision)])
    table -= table.mean(axis=0)
    sizes = table.std(axis=0)
    return np.insert(table / np.where(sizes > ROUNDING, sizes, np.inf), 0, 1, axis=1)


class _Denoiser:
    """Holds all the observations in a unit that keeps squares in range, and estimates each."""

    def __init__(
        self, source: Source, observed: Observations, errors: Array, settings: NoiseSettings
    ) -> None:
        self.source, self.settings = source, settings
        self.unit = unit = linalg.power_of_two(linalg.peak(observed.values))
        self.values, self.noise = observed.values / unit, np.minimum(errors / unit, _USELESS) ** 2
        self._typical = np.median(self.noise[self.noise > 0]) if self.noise.any() else 1.0
        self._numbers = replace(observed, values=np.arange(len(observed), dtype=np.float64))

    def numbers(self, some: Observations) -> Array:
        return self._numbers.lookup(*some.positions()).astype(np.int64)

    def _sizes(self, some: Observations) -> Array:
        """Returns a one, and the logarithms of what τ² may grow with, for each observation."""
        noise, sides = self.noise[self.numbers(some)], self.source.profile.sides
        spreads = (
            x.spread[at] + Settings.log_floor for x, at in zip(sides, some.positions(), strict=True)
        )
        return np.column_stack(
            [np.ones(len(some)), *map(np.log, (1 + noise / self._typical, *spreads))]
        )

    def weighing(self, some: Observations, slopes: Array) -> Array:
        """Returns variances in proportion to 1 + s² / τ², by which the regressions divide.

        So a line that is noisy only because it is large counts as it would without errors.
        """
        signal = variances_at(self._sizes(some), slopes)
        ratios = 1 + self.noise[self.numbers(some)] / signal
        return ratios * np.average(signal, weights=ratios**-2)

    def pilot(self, tame: Observations, bounds: Range) -> Array:
        """Returns the slopes of a first τ², and warns of overstated errors."""
        settings, some = self.settings, thinned(self.source, tame, Settings())
        noise = self.noise[self.numbers(some)]
        total = common_variance(some.values - np.median(some.values), noise, settings)
        plain = replace(settings, factors=0)
        misses = some.values - held_out.predictions(self.source, some, total + noise, bounds, plain)
        if len(noisy := np.flatnonzero(noise)) >= _FEWEST_JUDGED:
            ratio = np.mean(misses[noisy] ** 2 / np.maximum(noise[noisy], ROUNDING**4))
            if ratio < settings.overstated:
                warn(
                    f"standard_errors look too large: held-out values miss by {ratio**0.5:.2g} of "
                    "them, which their noise alone would exceed. Check that they are in the "
                    "target's units, and are not variances or the deviations of replicates."
                )
        return variance_slopes(misses, noise, self._sizes(some), settings)

    def posterior(self, tame: Observations, pilot: Array, bounds: Range) -> tuple[Array, Array]:
        """Returns the mean and the variance of each observation's true value."""
        # A wild value has no prediction. It stands, unless its own noise explains it.
        misses, spread = self.values - np.median(tame.values), tame.values.var() + ROUNDING**4
        totals = spread + self.noise
        lost = (misses**2 < self.settings.far**2 * totals) * self.noise / totals
        means = self.values - lost * misses
        variances = np.where(lost > 0, lost * spread, self.noise)
        for part in held_out.parts(self.source, tame, self.settings):
            noise = self.noise[at := self.numbers(part)]
            weighing, sizes = self.weighing(part, pilot), self._sizes(part)
            misses = part.values - held_out.predictions(
                self.source, part, weighing, bounds, self.settings
            )
            signal = variances_at(sizes, variance_slopes(misses, noise, sizes, self.settings))
            traits = [_traits(self.source, part, axis, weighing) for axis in (0, 1)]
            drawn, variances[at] = shrink(misses, noise, signal, part.at, traits, self.settings)
            means[at] = part.values - drawn
        return means, variances


def fit_noisy(
    source: Source,
    given: Block | Entries,
    errors: Array,
    bounds: Range | None,
    settings: NoiseSettings,
) -> NoisyFit:
    """Returns the model. `errors` has the standard error of each of `as_entries(given)`."""
    values, errors = _pooled(as_entries(given), errors)
    observed = replace(Observations.of(given), values=values, weights=None, singles=None)
    tame = screening.without_wild(source, observed, Settings())
    low, high = bounds = bounds or screening.default_bounds(source, tame)
    denoiser = _Denoiser(source, observed, errors, settings)
    unit, at = denoiser.unit, denoiser.numbers(tame)
    scaled, limits = tame.scaled(1 / unit), (low / unit, high / unit)
    pilot = denoiser.pilot(scaled, limits)
    with collected_warnings():  # The last fit says all that there is to say, once.
        means, variances = denoiser.posterior(scaled, pilot, limits)
    denoised = Denoised(means * unit, np.sqrt(variances) * unit, errors)

    # Held-out lines are scored against one draw of their true values, and not the measurements. So
    # the expected errors and the intervals of what was not measured are free of noise too.
    normal = np.random.default_rng(source.seed).standard_normal(len(at))
    draws = np.clip(denoised.means[at] + denoised.deviations[at] * normal, low, high)
    tame = held_out.weighted(tame, denoiser.weighing(scaled, pilot), settings)
    tame = replace(tame, singles=(draws, np.ones(len(at))))
    estimate = fit_default(source, tame, bounds, held_out.SCREENED)
    return NoisyFit("auto", source, estimate, given, denoised=denoised)
