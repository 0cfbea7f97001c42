"""Fits the trend: one ridge regression of every observation on what the source says about it.

It starts from the least-squares line through the source's entries. Its other covariates are
bounded, or small where the source is large, so far outside the measured range it is that line.
"""

from dataclasses import dataclass, replace

import numpy as np

from crossfill._core import linalg
from crossfill._core.checks import Array
from crossfill._native import native
from crossfill._paired.subset import TuningSubset, by_spread
from crossfill._stats.surface import Factors, LineTerms, SourceTerm, Surface

# The covariates. The products of the bend with each axis's summaries follow, and then the bands.
CONSTANT, ENTRY, SEEN, ROW_MEAN, COL_MEAN, BEND = range(6)
_FLAT = 1e-12  # A covariate with less variance than this is constant. They are of order 1.


def fit_line(source: Array, values: Array) -> tuple[float, float]:
    """Returns the least-squares offset and slope, for a source of order 1."""
    x = source - source.mean()
    slope = x @ (values - values.mean()) / (x @ x) if x @ x > _FLAT * len(x) else 0.0
    return float(values.mean() - slope * source.mean()), float(slope)


@dataclass(frozen=True)
class TrendLines:
    """Holds what the kernel needs of the measured lines of one axis, as `trend.hpp` has it."""

    slots: Array
    centres: Array
    means: Array
    factors: Array
    basis: Array
    weights: Array
    folds: Array


@dataclass(frozen=True)
class TrendProblem:
    """Holds the observations, and the source's entries there, as the kernel takes them."""

    values: Array
    weights: Array
    entries: Array
    rows: TrendLines
    cols: TrendLines
    mean: float
    scale: float
    deviation: float
    bands: list[int]
    penalties: tuple[float, ...]
    folds: int


class Covariates:
    """Describes the trend's covariates, which are in the source's standard deviations.

    With p the source's entry, t = (p − the row's and column's means) / deviation says how unusual
    it is, and the bend is clip(t, −1, 1). The products are the bend times each line's mean and
    times its log spread, which let the slope on the source differ from line to line.
    """

    def __init__(self, subset: TuningSubset) -> None:
        source, settings = subset.source, subset.settings
        self.profile, self.sane = source.profile, source.sane
        self.scale = np.sqrt(self.profile.variance) or 1.0
        self.entries = np.clip(subset.entries, *self.sane)
        self.seen = float(self.entries.min()), float(self.entries.max())
        available = len(self.profile.sides[0].scales) if self.profile.deviation else 0
        self.bands = sorted({min(band, available) for band in settings.bands} - {0})
        self.means, self.summaries = [], []
        for side, lines in zip(self.profile.sides, subset.observed.lines, strict=True):
            mean = _held_in(side.means / self.scale, lines)
            log_spread = _held_in(np.log(side.spread + settings.log_floor), lines)
            self.means.append(mean)
            self.summaries.append(np.array([mean, log_spread])[: 2 * settings.products])
        first, count = BEND + 1, len(self.summaries[0])
        self.products = slice(first, first + count), slice(first + count, first + 2 * count)
        self.remainders = slice(first + 2 * count, first + 2 * count + len(self.bands))

    def _lines(self, subset: TuningSubset, axis: int) -> TrendLines:
        side, lines = self.profile.sides[axis], subset.observed.lines[axis]
        return TrendLines(
            slots=subset.observed.at[axis],
            centres=side.means[lines],
            means=self.means[axis][lines],
            factors=np.ascontiguousarray(self.summaries[axis].T[lines]),
            basis=np.ascontiguousarray(
                side.basis[lines] * (1 if axis else side.scales / self.scale)
            ),
            weights=subset.line_weights(axis, lines),
            folds=np.argsort(by_spread(subset.source, axis, lines)) % subset.settings.folds,
        )

    def problem(self, subset: TuningSubset) -> TrendProblem:
        return TrendProblem(
            values=np.ascontiguousarray(subset.observed.values, float),
            weights=subset.weights,
            entries=self.entries / self.profile.unit - self.profile.mean,
            rows=self._lines(subset, 0),
            cols=self._lines(subset, 1),
            mean=self.profile.mean,
            scale=self.scale,
            deviation=self.profile.deviation,
            bands=self.bands,
            penalties=subset.settings.trend_penalties,
            folds=subset.settings.folds,
        )


def _held_in(values: Array, lines: Array) -> Array:
    """Returns the values clipped to their range on these lines, less their mean there."""
    known = values[lines]
    return np.clip(values, known.min(), known.max()) - known.mean()


class Trend:
    """Fits the trend to the subset, blending its penalties on folds of whole rows and columns."""

    def __init__(self, subset: TuningSubset) -> None:
        self.subset, self.covariates = subset, Covariates(subset)
        found = native.tune_trend(self.covariates.problem(subset))
        self.line, self.coefficients, self.shares = (
            found[x] for x in ("line", "coefficients", "shares")
        )
        self.residual, self.unusual = found["residual"], found["unusual"]
        # Each region's predictions of the observations, from folds that leave them out.
        self.held_out, self.line_held_out = found["held_out"], found["line_held_out"]

    def source_term(self) -> SourceTerm | None:
        """Returns the part of the trend that reads the source's own entry.

        The rest is in `core`.
        """
        x, c, profile = self.covariates, self.coefficients, self.covariates.profile
        if self.subset.source.storage is None:
            return None
        rows, cols = (LineTerms.of(np.zeros((len(side.means), 3))) for side in profile.sides)
        for axis, terms in enumerate((rows, cols)):
            terms.centres[:] = profile.sides[axis].means * profile.unit
            if profile.deviation:  # A product with the bend is a bend of the line's own.
                terms.bends[:] = c[x.products[axis]] @ x.summaries[axis]
        # The rows also carry what all entries share.
        deviation = profile.deviation or 1.0
        rows.centres[:] += profile.mean * profile.unit
        rows.slopes[:] = self._slope * deviation
        rows.bends[:] += c[BEND] * bool(profile.deviation)
        seen_slope = c[SEEN] / x.scale / profile.unit
        return SourceTerm(rows, cols, deviation * profile.unit, x.sane, x.seen, float(seen_slope))

    @property
    def _slope(self) -> float:
        """Returns the slope on the source's entry, in the profile's unit.

        Each band's remainder holds the entry, so its coefficient counts too.
        """
        c = self.coefficients
        return float((c[ENTRY] + c[self.covariates.remainders].sum()) / self.covariates.scale)

    @property
    def components(self) -> int:
        return max(self.covariates.bands, default=0)

    def offsets(self, axis: int, lines: Array | slice) -> Array:
        x, side = self.covariates, self.covariates.profile.sides[axis]
        return (
            self._slope * side.means[lines]
            + self.coefficients[ROW_MEAN + axis] * x.means[axis][lines]
        )

    def features(self, axis: int, lines: Array) -> Array:
        """Returns, for each line, a one, its offset and its components."""
        components = self.covariates.profile.sides[axis].basis[lines, : self.components]
        return np.column_stack([np.ones(len(lines)), self.offsets(axis, lines), components])

    def core(self) -> Array:
        """Returns the matrix C for which the trend is row features·C·column featuresᵀ.

        The source term comes on top of that.
        """
        x, c, profile = self.covariates, self.coefficients, self.covariates.profile
        slopes = np.zeros(self.components)
        for band, slope in zip(x.bands, c[x.remainders], strict=True):
            slopes[:band] -= slope * profile.sides[0].scales[:band] / x.scale
        constant = c[CONSTANT] + (c[x.remainders].sum() - c[SEEN]) * profile.mean / x.scale
        core = np.diag([constant, 0, *slopes])
        core[0, 1] = core[1, 0] = 1
        return core

    def surface(self, lines: tuple[Array, Array]) -> Surface:
        """Returns the trend on a block of lines."""
        left = linalg.times(self.features(0, lines[0]), self.core())
        shared = Factors(left, self.features(1, lines[1]))
        term = self.source_term()
        if term:
            term = replace(term, rows=term.rows[lines[0]], cols=term.cols[lines[1]])
        return Surface(shared, Factors.none(0, len(lines[1])), np.full(len(left), -1), term)
