"""The layers of the default estimator: tuned on held-out lines, then fitted to every cell."""

import numpy as np

from crossfill import _linalg
from crossfill._checks import Array
from crossfill._fitting import blend
from crossfill._fitting.holdout import Cells, Region, Sample, Split
from crossfill._fitting.layers import Core, Data, Layer, OwnRegression, OwnSlope, Trend, fit_line
from crossfill._fitting.surface import SourceTerm, Surface, Term
from crossfill._spectral.profile import Profile

LEADING = 6  # Components of the source that share a slope of their own.


class Layered:
    """Works in the profile's unit for the source, and the sample's for the target."""

    def __init__(self, profile: Profile, sample: Sample, linear: bool) -> None:
        self.profile, self.positions = profile, sample.positions
        sides = list(zip(profile.sides, sample.positions, strict=True))
        self.everywhere = [side.features(lines, linear) for side, lines in sides]
        self.measured = [x[lines] for x, lines in zip(self.everywhere, self.positions, strict=True)]
        self.centred = [side.means - profile.mean for side, _ in sides]
        self.clipped = [
            np.clip(means, means[lines].min(), means[lines].max())
            for means, lines in zip(self.centred, self.positions, strict=True)
        ]
        self.leading = bool(profile.deviation)

    def data(self, cells: Cells) -> Data:
        rows, cols = (lines[at] for lines, at in zip(self.positions, cells.at, strict=True))
        row, col = self.profile.sides
        source = cells.source - self.profile.mean
        unusual = source - self.centred[0][rows] - self.centred[1][cols]
        unusual /= self.profile.deviation or np.inf
        leading = np.zeros(len(rows))
        if self.leading:
            u, v = (self._leading(axis, self.positions[axis]) for axis in (0, 1))
            leading = _linalg.row_dots(u * row.scales[:LEADING], v, *cells.at)
        covariates = [np.ones(len(rows)), source, self.clipped[0][rows], self.clipped[1][cols]]
        covariates += [leading, np.clip(unusual, -1, 1)]
        # Replicates cannot average away what the model misses, so their weight levels off.
        weights = cells.weights / (1 + cells.weights) / np.sqrt(row.noise[rows] * col.noise[cols])
        return Data(
            cells.at, cells.values.copy(), weights / weights.mean(), np.array(covariates), unusual
        )

    def _leading(self, axis: int, lines: Array | slice) -> Array:
        basis = self.profile.sides[axis].basis[:, :LEADING]
        return basis[lines] - basis.mean(axis=0)

    def _leading_variance(self) -> float:
        if not self.leading:
            return 0.0
        u, v = (self._leading(axis, slice(None)) for axis in (0, 1))
        scales = self.profile.sides[0].scales[:LEADING]
        return float(scales @ ((u.T @ u) * (v.T @ v)) @ scales / len(u) / len(v))

    def _take_line(self, train: Data, *others: Data) -> Array:
        line = fit_line(train.covariates[1], train.residual, self.profile.variance)
        for data in (train, *others):
            data.residual -= line @ data.covariates[:2]
        return line

    def fit(self, cells: Cells, tuning: Cells, splits: list[Split]) -> list[Array]:
        """Sets the coefficients, and returns each split's predictions of its held-out cells."""
        final, pool = self.data(cells), self.data(tuning)
        folds = [(split.region, pool.take(split.train), pool.take(split.test)) for split in splits]
        self.line = self._take_line(final)
        for _, train, test in folds:
            self._take_line(train, test)
        # The lines with more cells each go first.
        axes = (1, 0) if len(self.positions[0]) >= len(self.positions[1]) else (0, 1)
        self.own = [
            kind(axis, self.measured) for axis in axes for kind in (OwnSlope, OwnRegression)
        ]
        trend = Trend(final, self.profile.deviation**2, self._leading_variance())
        self.layers = [trend, Core(self.measured, self.everywhere), *self.own]
        self.coefficients = [_take_layer(layer, final, folds) for layer in self.layers]
        return [
            tuning.values[s.test] - fold[2].residual for s, fold in zip(splits, folds, strict=True)
        ]

    def names(self) -> list[str]:
        used = [
            x.name for x, c in zip(self.layers, self.coefficients, strict=True) if c is not None
        ]
        return list(dict.fromkeys(["rescaled source" if self.line[1] else "mean", *used]))

    def surface(self, unit: float) -> Surface:
        """The fitted layers, times `unit`."""
        profile, (f, g) = self.profile, self.everywhere
        trend, core, *own = (None if c is None else c * unit for c in self.coefficients)
        trend = np.zeros(6) if trend is None else trend
        trend[:2] += self.line * unit
        offsets = [trend[1] * self.centred[a] + trend[2 + a] * self.clipped[a] for a in (0, 1)]
        slopes = (np.full(len(f), trend[1] * profile.deviation), np.zeros(len(g)))
        left, right = [offsets[0] + trend[0], np.ones(len(f))], [np.ones(len(g)), offsets[1]]
        if self.leading and trend[4]:
            left.append(self._leading(0, slice(None)))
            right.append(
                self._leading(1, slice(None)) * profile.sides[0].scales[:LEADING] * trend[4]
            )
        terms = [Term(np.column_stack(left), np.column_stack(right))]
        by_col = np.zeros((len(g), f.shape[1])) if core is None else _linalg.outer(g, core)
        for layer, coefficients in zip(self.own, own, strict=True):
            if coefficients is None:
                continue
            axis = layer.axis
            if isinstance(layer, OwnSlope):
                slopes[axis][self.positions[axis]] += coefficients
            elif axis:
                by_col[self.positions[1]] += coefficients
            else:
                owner = np.zeros(len(f), np.int64)
                owner[self.positions[0]] = np.arange(1, len(coefficients) + 1)
                terms.append(Term(np.vstack([np.zeros(g.shape[1]), coefficients]), g, owner))
        if by_col.any():
            terms.append(Term(f, by_col))
        if not profile.deviation:
            return Surface(terms)
        rows = np.column_stack([profile.sides[0].means * profile.unit, slopes[0]])
        cols = np.column_stack([self.centred[1] * profile.unit, slopes[1]])
        return Surface(terms, SourceTerm(rows, cols, profile.deviation * profile.unit, trend[5]))


def _take_layer(layer: Layer, final: Data, folds: list[tuple[Region, Data, Data]]) -> Array | None:
    """Blends the layer's candidates, and takes the blend off every residual. None if unused."""
    regions = {region for region, _, _ in folds}
    # With one measured row or column, nothing can be held out both ways.
    judge = (
        layer.judged_on if layer.judged_on in regions | {Region.NEW_ROWS, Region.NEW_COLS} else None
    )
    judges = [k for k, (region, _, _) in enumerate(folds) if region == judge or judge is None]
    if not judges:
        return None
    fits = {k: layer.fit(folds[k][1], layer.penalties) for k in judges}
    tests = [folds[k][2] for k in judges]
    predictions = np.hstack([[layer.values(c, folds[k][2]) for c in fits[k]] for k in judges])
    truth = np.concatenate([test.residual for test in tests])
    weights = np.concatenate([test.weights for test in tests])
    at = np.hstack([test.at for test in tests])
    shares = blend.convex_shares(predictions, truth, weights)
    if not shares.any():
        return None
    coefficients = layer.blend(final, shares)
    factor = blend.trust(shares @ predictions, truth, weights, at, layer.reach(coefficients))
    if not factor:
        return None
    coefficients, shares = coefficients * factor, shares * factor
    final.residual -= layer.values(coefficients, final)
    for k, (region, train, test) in enumerate(folds):
        if region == Region.BOTH != layer.judged_on:
            continue  # Corrections to measured lines never reach these cells.
        fitted = np.tensordot(shares, fits[k], 1) if k in fits else layer.blend(train, shares)
        for data in (train, test):
            data.residual -= layer.values(fitted, data)
    return coefficients
