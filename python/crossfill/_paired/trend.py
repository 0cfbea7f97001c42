"""Fits the trend: one ridge regression of every observation on what the source says about it.

It starts from the least-squares line through the source's entries. Its other covariates are
bounded, or small where the source is large, so far outside the measured range it is that line.
"""

from dataclasses import replace

import numpy as np

from crossfill._core import linalg
from crossfill._core.checks import Array
from crossfill._paired.regions import Region
from crossfill._paired.subset import TuningSubset, by_spread
from crossfill._stats.blend import shares_of
from crossfill._stats.surface import Factors, LineTerms, SourceTerm, Surface

# The covariates. The products of the bend with each axis's summaries follow, and then the bands.
CONSTANT, ENTRY, SEEN, ROW_MEAN, COL_MEAN, BEND = range(6)
_FLAT = 1e-12  # A covariate with less variance than this is constant. They are of order 1.


def fit_line(source: Array, values: Array) -> tuple[float, float]:
    """Returns the least-squares offset and slope, for a source of order 1."""
    x = source - source.mean()
    slope = x @ (values - values.mean()) / (x @ x) if x @ x > _FLAT * len(x) else 0.0
    return float(values.mean() - slope * source.mean()), float(slope)


class Covariates:
    """Holds the trend's covariates at each observation, in the source's standard deviations.

    With p the source's entry, t = (p − the row's and column's means) / deviation says how unusual
    it is, and the bend is clip(t, −1, 1). The products are the bend times each line's mean and
    times its log spread, which let the slope on the source differ from line to line.
    """

    def __init__(self, subset: TuningSubset) -> None:
        source, settings = subset.source, subset.settings
        self.profile, self.sane = source.profile, source.sane
        self.scale = np.sqrt(self.profile.variance) or 1.0
        entries = np.clip(subset.entries, *self.sane)
        self.seen = float(entries.min()), float(entries.max())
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
        self.count = self.remainders.stop
        self.table, self.unusual = self._at_observations(subset, entries)

    def _at_observations(self, subset: TuningSubset, entries: Array) -> tuple[Array, Array]:
        """Returns a table with a row for each covariate, and t for each observation."""
        profile, at = self.profile, subset.observed.positions()
        row, col = profile.sides
        centred = entries / profile.unit - profile.mean
        unusual = (centred - row.means[at[0]] - col.means[at[1]]) / (profile.deviation or np.inf)
        table = np.empty((self.count, len(entries)))
        table[CONSTANT] = 1
        table[ENTRY] = table[SEEN] = centred / self.scale
        np.clip(unusual, -1, 1, out=table[BEND])
        for axis in (0, 1):
            table[ROW_MEAN + axis] = self.means[axis][at[axis]]
            table[self.products[axis]] = self.summaries[axis].take(at[axis], axis=1) * table[BEND]
        left = row.basis[subset.observed.lines[0]] * (row.scales / self.scale)
        right = col.basis[subset.observed.lines[1]]
        rest, start = table[ENTRY] + profile.mean / self.scale, 0
        for k, band in enumerate(self.bands):
            rest -= linalg.row_dots(left[:, start:band], right[:, start:band], *subset.observed.at)
            table[self.remainders.start + k], start = rest, band
        return table, unusual

    def line_counts(self, shape: tuple[int, int]) -> Array:
        """Returns how many lines inform each covariate that depends on a line; ∞ for the rest."""
        counts = np.full(self.count, np.inf)
        for axis in (0, 1):
            counts[ROW_MEAN + axis] = counts[self.products[axis]] = shape[axis]
        return counts


def _held_in(values: Array, lines: Array) -> Array:
    """Returns the values clipped to their range on these lines, less their mean there."""
    known = values[lines]
    return np.clip(values, known.min(), known.max()) - known.mean()


class Trend:
    """Fits the trend to the subset, blending its penalties on folds of whole rows and columns."""

    def __init__(self, subset: TuningSubset) -> None:
        self.subset, self.covariates = subset, Covariates(subset)
        table, observed, folds = self.covariates.table, subset.observed, subset.settings.folds
        # The Gram matrices are of what the line leaves, so an exact line is not lost in round-off.
        self.line = np.zeros(len(table))
        self.line[:SEEN] = fit_line(table[ENTRY], observed.values)
        series = np.vstack([table, observed.values - self.line[:SEEN] @ table[:SEEN]])
        weights = subset.weights.copy()
        self.folds = np.zeros(len(observed), np.int64)
        for axis, lines in enumerate(observed.lines):
            weights *= subset.line_weights(axis, lines)[observed.at[axis]]
            dealt = np.argsort(by_spread(subset.source, axis, lines)) % folds
            self.folds = self.folds * folds + dealt[observed.at[axis]]
        plain, weighted = (
            linalg.fold_grams(series, w, folds=self.folds, count=folds**2)
            for w in (subset.weights, weights)
        )
        self.sizes = table.var(axis=1) + np.sqrt(_FLAT)
        self.paths = self._paths(*(np.tensordot(self._training(), g, 1) for g in (plain, weighted)))
        self.whole_path = self._paths(plain.sum(axis=0), weighted.sum(axis=0))
        # A candidate's errors in a fold are the series times its coefficients, with −1 appended.
        misses = np.insert(self.paths[Region.BOTH], len(table), -1, axis=-1)
        self.shares = shares_of(np.sum(misses @ plain @ misses.transpose(0, 2, 1), axis=0))
        self.coefficients = self.line + self.shares @ self.whole_path
        self.residual = series[-1] - (self.shares @ self.whole_path) @ table

    def _training(self) -> Array:
        """Returns, for each region and fold, a mask of the folds that train it.

        An axis's only line is never left out.
        """
        count = self.subset.settings.folds
        same = [fold == fold[:, None] for fold in np.divmod(np.arange(count**2), count)]
        masks = np.empty((len(Region), count**2, count**2))
        for region in Region:
            left_out = same[0] & same[1]
            for axis in (0, 1):
                if region.is_new(axis) and self.subset.observed.shape[axis] > 1:
                    left_out = left_out | same[axis]
            masks[region] = ~left_out
        return masks

    def _paths(self, plain: Array, weighted: Array) -> Array:
        """Returns the coefficients of the line and then of each ridge, from Gram matrices."""
        plain, weighted = (g / (g[..., :1, :1] + np.finfo(float).tiny) for g in (plain, weighted))
        mean, value = plain[..., CONSTANT, ENTRY], plain[..., CONSTANT, -1]
        variance = plain[..., ENTRY, ENTRY] - mean**2
        line = np.zeros((*mean.shape, len(self.sizes)))
        line[..., ENTRY] = (plain[..., ENTRY, -1] - mean * value) / np.where(
            variance > _FLAT, variance, np.inf
        )
        line[..., CONSTANT] = value - line[..., ENTRY] * mean
        free = np.delete(np.arange(len(self.sizes)), ENTRY)
        gram = weighted[..., free[:, None], free]
        moment = weighted[..., free, -1:] - weighted[..., free, :-1] @ line[..., None]
        from_lines = 1 / self.covariates.line_counts(self.subset.observed.shape)
        penalties = self.subset.settings.trend_penalties
        paths = np.repeat(line[..., None, :], 1 + len(penalties), axis=-2)
        for k, penalty in enumerate(penalties, 1):
            ridge = (penalty + from_lines) * self.sizes
            ridge[CONSTANT] = _FLAT
            paths[..., k, free] += np.linalg.solve(gram + np.diag(ridge[free]), moment)[..., 0]
        return paths

    def held_out(self, line_only: bool = False) -> Array:
        """Returns each region's predictions of the observations, from folds that leave them out."""
        paths, table = self.paths, self.covariates.table
        coefficients = self.line + (paths[:, :, 0] if line_only else self.shares @ paths)
        count = SEEN if line_only else len(table)
        by_entry, numbers = np.ascontiguousarray(table[:count].T), np.arange(table.shape[1])
        return np.array(
            [linalg.row_dots(by_entry, c[:, :count], numbers, self.folds) for c in coefficients]
        )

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
