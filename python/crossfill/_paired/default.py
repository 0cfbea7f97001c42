"""Fits the paired job's default method. `reference.fit` is the same in NumPy."""

from dataclasses import replace

import numpy as np

from crossfill._core import linalg
from crossfill._core.checks import Array
from crossfill._core.errors import size_text
from crossfill._core.machine import require_memory
from crossfill._paired import paper_core, screening
from crossfill._paired.assemble import FittedTerms
from crossfill._paired.estimate import Estimate
from crossfill._paired.features import LineFeatures
from crossfill._paired.observations import Observations
from crossfill._paired.paper_core import PaperCore
from crossfill._paired.regions import Region, region_sizes
from crossfill._paired.regressions import RegressionCoefficients, Regressions
from crossfill._paired.settings import Settings
from crossfill._paired.subset import TuningSubset, source_entries
from crossfill._paired.trend import CONSTANT, Trend
from crossfill._paired.validation import PairedHeldOut
from crossfill._source.source import Source
from crossfill._stats.blend import shares_of
from crossfill._stats.surface import Factors, Surface
from crossfill._storage.base import spans

# Bytes at the peak of a fit, beyond its inputs.
_BLOCK_ENTRY_BYTES, _GAPPY_ENTRY_BYTES = 32, 80
_MEASURED_LINE_BYTES, _LINE_BYTES, _TUNING_BYTES = 3000, 800, 100e6
_BATCH = 1 << 20  # Observations whose positions are spelt out together.


def check_memory(shape: tuple[int, int], measured: tuple[int, int], count: int) -> None:
    """Refuses a fit that is too large, before the source is decomposed."""
    per_entry = _BLOCK_ENTRY_BYTES if count == measured[0] * measured[1] else _GAPPY_ENTRY_BYTES
    size = per_entry * count + _MEASURED_LINE_BYTES * sum(measured) + _LINE_BYTES * sum(shape)
    require_memory(
        size + _TUNING_BYTES * min(1, count / Settings.tuning_observations),
        f"fitting {count:,} values of a {size_text(shape)} matrix",
        'Fit fewer of the measurements, or use method="least_squares" with a low rank.',
    )


def _at_observations(surface: Surface, observed: Observations, entries: Array) -> Array:
    """Returns the value of the measured block's surface at each observation."""
    out = np.empty(len(observed))
    if observed.gaps is None:
        surface.block(entries.reshape(observed.shape), out.reshape(observed.shape))
        return out
    for span in spans(len(observed), _BATCH):
        out[span] = surface.entries(entries[span], *observed.slots(span))
    return out


def _fit_all(
    trend: Trend, regressions: Regressions, observed: Observations, unit: float
) -> RegressionCoefficients:
    subset = trend.subset
    if len(subset.observed) == len(observed):
        return regressions.fit(subset.observed, trend.residual, trend.unusual)
    entries, surface = source_entries(subset.source, observed), trend.surface(observed.lines)
    residual = _at_observations(surface, observed, entries)
    for span in linalg.slabs(len(observed)):
        np.subtract(observed.values[span] / unit, residual[span], out=residual[span])
    unusual = None
    if regressions.uses_slopes and (term := surface.source_term):
        term.rows.slopes[:] = 1
        term.rows.bends[:] = term.cols.slopes[:] = term.cols.bends[:] = 0
        only_t = replace(term, seen_slope=0.0)
        surface = replace(surface, shared=Factors.none(*observed.shape), source_term=only_t)
        unusual = _at_observations(surface, observed, entries)
    del entries
    return regressions.fit(observed, residual, unusual)


def _paper_share(paper: PaperCore, theirs: Array, ours: Array, trend: Trend, sizes: Array) -> float:
    """Returns the share that the blender gives to the paper's core.

    Each region's held-out error counts by its share of the entries to predict.
    """
    subset = paper.subset
    errors = np.zeros((2, 2))
    for region in np.flatnonzero(sizes):
        both = np.array([ours[region], theirs[region]])
        errors += sizes[region] * linalg.fold_grams(both, subset.weights, subset.observed.values)[0]
    errors /= subset.weights.sum()
    errors[1, 1] += paper.untested_error(trend.line[CONSTANT], errors[0, 0])
    return float(shares_of(errors)[1])


def _described(shares: dict[str, float], mirrored: bool) -> str:
    names = [name for name, share in shares.items() if share >= 0.005]
    if 0 < (paper := shares["the paper's core"]) < 0.995 and paper >= 0.005:
        names[-1] += f" ({paper:.0%})"
    return " + ".join([*names, "symmetry"] if mirrored else names)


class TunedBlend:
    """Holds the terms and their shares, which it chooses on a subset of the observations."""

    def __init__(
        self,
        source: Source,
        measured: Observations,
        bounds: tuple[float, float] | None,
        settings: Settings,
    ) -> None:
        self.observed = observed = screening.without_wild(source, measured, settings)
        unit = linalg.power_of_two(linalg.peak(observed.values))
        subset = TuningSubset.of(source, observed, unit, settings)
        self.features = [
            LineFeatures(source, axis, observed.lines[axis], settings) for axis in (0, 1)
        ]

        self.trend = trend = Trend(subset)
        self.regressions = Regressions(trend, self.features)
        held_out = self.regressions.held_out

        sizes = np.array(region_sizes(source.shape, observed.lines, len(observed)))
        sizes = sizes / sizes.sum() if sizes.any() else np.eye(len(Region))[Region.GAPS]
        self.paper, self.paper_share, untested = None, 0.0, False
        if settings.paper and (paper := PaperCore(subset)).is_determined:
            theirs = paper.held_out()
            self.paper_share = _paper_share(paper, theirs, held_out, trend, sizes)
            self.paper = paper if self.paper_share else None
            # With no line to spare its errors are unknown, and the other terms' stand in for them.
            untested = min(paper.spare) == 0 and self.paper_share > 0.5
            if min(paper.spare):
                held_out += self.paper_share * (theirs - held_out)

        errors = np.mean((held_out - subset.observed.values) ** 2, axis=1)
        self.tolerance = settings.tolerance * (0 if untested else errors.min())
        low, high = self.bounds = bounds or screening.default_bounds(source, observed)
        np.clip(held_out, low / unit, high / unit, out=held_out)
        line = trend.line_held_out
        self.held_out = PairedHeldOut(subset, observed.lines, held_out, line, unit, not untested)


def _surface(tuning: TunedBlend) -> Surface:
    """Returns the tuned blend, fitted to all the observations."""
    observed, subset, unit = tuning.observed, tuning.held_out.subset, tuning.held_out.unit
    source, core, offset = subset.source, None, 0.0
    if tuning.paper:
        core, offset = tuning.paper.core, tuning.paper.offset
        if len(subset.observed) < len(observed):
            core = paper_core.solve(source, observed, offset * unit).core / unit
    if share := 1 - tuning.paper_share:
        fitted = _fit_all(tuning.trend, tuning.regressions, observed, unit)
        terms = FittedTerms(
            source, observed, tuning.features, tuning.trend, fitted, share, core, offset
        )
        return terms.surface(unit, tuning.tolerance)
    assert core is not None
    left, right = source.features[0], linalg.outer(source.features[1], core * unit)
    if offset:
        left, right = np.insert(left, 0, 1, axis=1), np.insert(right, 0, offset * unit, axis=1)
    return Surface.plain(left, right)


def fit_default(
    source: Source, measured: Observations, bounds: tuple[float, float] | None, settings: Settings
) -> Estimate:
    """Returns the default method's estimate. If `bounds` is None, the data choose them."""
    tuning = TunedBlend(source, measured, bounds, settings)
    share, regressions = 1 - tuning.paper_share, tuning.regressions
    shares = {
        "rescaled source" if source.storage else "mean": share,
        "trend": share * (1 - tuning.trend.shares[0]),
        "row regressions": share * regressions.kept[0] * regressions.own_shares[0].sum(),
        "column regressions": share * regressions.kept[1] * regressions.own_shares[1].sum(),
        "pooled regression": share * regressions.second_shares.sum(),
        "the paper's core": tuning.paper_share,
    }
    mirrored = screening.is_symmetric(tuning.held_out.subset, tuning.observed)
    return Estimate(
        surface=replace(_surface(tuning), bounds=tuning.bounds),
        description=_described(shares, mirrored),
        validation=tuning.held_out,
        mirrored=mirrored,
        shares={name: float(value) for name, value in shares.items()},
    )
