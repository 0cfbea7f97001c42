"""The panel of genes that best predicts the others in new samples."""

from dataclasses import dataclass, replace

import numpy as np

from crossfill._core import linalg
from crossfill._core.checks import Array
from crossfill._core.errors import collected_warnings, warn
from crossfill._core.links import IDENTITY, LOG1P
from crossfill._core.sampling import evenly
from crossfill._data.scales import Scale, warn_of_logarithms
from crossfill._data.screening import warn_of_counts
from crossfill._native import native
from crossfill._panel.moments import Moments, Reference, reference_of
from crossfill._panel.screening import takes_counts
from crossfill._panel.settings import PanelPlanSettings
from crossfill._source.pending import Pending
from crossfill._source.solve import Effort, solve
from crossfill._stats.request import Request, top
from crossfill._storage.base import spans
from crossfill._storage.dense import Dense

_READ_SAMPLES = 2000  # Samples that are read together, to bound the memory.
_TOL = 0.2  # Of the factors. The picks depend on the span of the strong ones alone.


@dataclass(frozen=True)
class Factors:
    """Standardised genes as loadings on a few shared factors, plus noise of their own."""

    genes: Array
    loadings: Array
    stands_for: Array  # How many genes of the source each of these represents.
    samples: int  # Of the source.

    def noise(self, extra: float) -> Array:
        return np.maximum(1 - (self.loadings**2).sum(axis=1), 0) + extra

    def expected(self, picks: Array, settings: PanelPlanSettings) -> tuple[float, float]:
        """The other genes' mean correlation with their predictions, and their residual variance."""
        slots = np.searchsorted(self.genes, picks)
        z = self.loadings[slots] / np.sqrt(self.noise(settings.least_noise)[slots, None])
        unknown = np.linalg.inv(np.eye(z.shape[1]) + z.T @ z)
        explained = np.sum((self.loadings - self.loadings @ unknown) * self.loadings, axis=1)
        weights = self.stands_for.copy()
        weights[slots] = 0
        if not weights.any():
            return 1.0, 0.0
        # Slopes that are learnt from few samples do worse on new ones.
        freedom = len(unknown) - np.trace(unknown)
        explained = 1 - (1 - explained) * (1 + freedom / self.samples) / (
            1 - freedom / self.samples
        )
        explained, weights = explained.clip(0, 1), weights / weights.sum()
        return float(weights @ np.sqrt(explained)), float(1 - weights @ explained)


def _factors(
    reference: Reference, moments: Moments, genes: Array, seed: int, settings: PanelPlanSettings
) -> Array:
    """The loadings, from some of the samples, less what sampling noise adds to each factor."""
    samples = evenly(np.arange(moments.samples), settings.samples)
    x = np.empty((len(samples), len(genes)), np.float32)
    for span in spans(len(samples), _READ_SAMPLES):
        x[span] = np.nan_to_num(moments.standardised(reference.block(samples[span], genes), genes))
    rank = max(1, min(settings.factors, min(x.shape) // 2))
    with collected_warnings():  # The rank is not the user's, so it may be lowered in silence.
        spectrum = solve(Dense(x), rank, Effort(seed, _TOL))
    variances = spectrum.values**2 / len(x)
    noise = max(1 - variances.sum() / len(genes), 0) * (1 + len(genes) / len(x))
    # The weakest keep a little, so that the picks stay defined when noise explains everything.
    return spectrum.bases[1] * np.sqrt(
        np.maximum(variances - noise, settings.least_noise * variances)
    )


def planned_reference(pending: Pending, counts: bool | None) -> Reference:
    """Counts are planned for on the scale of their logarithms."""
    reference = reference_of(pending)
    as_counts = takes_counts(counts, pending, None)
    if pending.scale == Scale.LOGGED and (as_counts or pending.unapplied != IDENTITY):
        warn_of_logarithms("the source", pending.advice)
    if not as_counts and pending.looks_like_counts():
        warn_of_counts("the source")
    return replace(reference, link=LOG1P) if as_counts else reference


def choose_panel(
    reference: Reference, request: Request, count: int, seed: int
) -> tuple[Array, Array, Factors]:
    """The picks, the share of the genes' shared variance that each explains, and the model."""
    settings = PanelPlanSettings()
    moments = Moments.of(reference, np.zeros(0, np.int64))
    least = max(settings.least_detected, settings.fewest_detected / moments.samples)
    varying = moments.deviations > 0
    useful = varying & (moments.detected >= min(least, np.median(moments.detected[varying])))
    free = request.allowed.copy()
    free[request.included] = False
    needed = count - len(request.included)
    if (available := int(np.count_nonzero(free & useful))) < needed:
        warn(
            f"only {available:,} of the genes that may be picked vary and are detected often "
            f"enough to be of use, so the panel is {needed - available:,} short."
        )
        count -= needed - available
    sizes = np.where(free & useful, moments.deviations, -1)
    pool = top(sizes, min(available, max(settings.candidates, 2 * count)))
    pool = np.union1d(pool, request.included)
    rest = np.setdiff1d(np.flatnonzero(useful), pool)
    others = evenly(rest[np.argsort(moments.deviations[rest], kind="stable")], settings.others)
    genes = np.union1d(pool, others)
    stands_for = np.where(np.isin(genes, pool), useful[genes], len(rest) / max(len(others), 1))
    factors = Factors(
        genes, _factors(reference, moments, genes, seed, settings), stands_for, moments.samples
    )
    if not count:
        return pool, np.zeros(0), factors

    # Correlation is the root of explained variance, so poorly explained genes count for more.
    loadings = factors.loadings
    weights = stands_for / np.sqrt((loadings**2).sum(axis=1) + settings.least_noise)
    cost = linalg.inner(loadings * weights[:, None], loadings)
    z = (loadings / np.sqrt(factors.noise(settings.noise))[:, None])[np.searchsorted(genes, pool)]
    first = np.searchsorted(pool, request.included).tolist()
    picks, gains = native.pick_greedily(
        z, cost / (cost.trace() or 1), [0.0] * len(pool), [1] * len(pool), first, count
    )
    return pool[picks], np.array(gains), factors
