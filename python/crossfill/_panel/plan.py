"""Chooses the genes that best predict the others in new samples, and tell their types apart."""

from dataclasses import dataclass, replace

import numpy as np

from crossfill._core import linalg
from crossfill._core.checks import Array
from crossfill._core.errors import InputError, warn
from crossfill._core.links import IDENTITY, LOG1P
from crossfill._core.sampling import evenly
from crossfill._data.scales import Scale, warn_of_logarithms
from crossfill._data.screening import warn_of_counts
from crossfill._native import native
from crossfill._panel.factors import find_factors, standardised, weighted, with_types
from crossfill._panel.moments import Atlas, Moments, atlas_of
from crossfill._panel.options import PanelOptions, choose_model
from crossfill._panel.plan_trial import PlanTrial
from crossfill._panel.settings import PanelPlanSettings
from crossfill._panel.types import Markers, Types
from crossfill._source.lazy_source import LazySource
from crossfill._stats.budget import AxisBudget, top
from crossfill._storage.compressed import compressed


@dataclass(frozen=True)
class LabelledSamples:
    """Holds the labelled samples that a plan read, on which its recall of each type is tested."""

    names: list[str]
    codes: Array
    values: Array  # Samples × picks.
    marks: list[str]  # The type that each pick marks, or nothing.


@dataclass(frozen=True)
class PanelChoice:
    """Holds the picked genes, most useful first, and what the plan's tables say of them."""

    picks: Array
    gains: Array  # The share of what was unknown that each pick explains.
    factors: int
    trial: PlanTrial
    means: Array  # Of the picks, as the atlas has them,
    detected: Array  # and the share of its samples in which each is not zero.
    ceiling: float
    labelled: LabelledSamples | None


def _has_lost_its_counts(lazy_source: LazySource) -> bool:
    """Says whether the source is normalised, and is an AnnData, as atlases of counts are."""
    if lazy_source.advice:
        return lazy_source.scale not in (Scale.COUNTS, Scale.GRADES)
    return bool(lazy_source.labels.annotations) and lazy_source.scale in (
        Scale.LOGGED,
        Scale.NORMALISED,
    )


def _planned_atlas(lazy_source: LazySource, options: PanelOptions) -> tuple[Atlas, bool]:
    """Returns the atlas on the scale that is planned for, and whether it holds counts.

    Counts are planned for as log(1 + x).
    """
    atlas, as_counts = atlas_of(lazy_source), choose_model(options, lazy_source, None).is_counts
    if lazy_source.scale == Scale.LOGGED and (as_counts or lazy_source.unapplied != IDENTITY):
        warn_of_logarithms("the source", lazy_source.advice)
    elif options.counts is None and not as_counts and _has_lost_its_counts(lazy_source):
        warn(
            f"the source holds {lazy_source.scale.value}, and not raw counts. So the plan's "
            "mean_count is on that scale, and no ceiling keeps out the genes that would crowd an "
            f"assay. Give its raw counts, or pass counts=False.{lazy_source.advice}"
        )
    if not as_counts and lazy_source.looks_like_counts():
        warn_of_counts("the source")
    if as_counts and atlas.storage.totals.low < 0:
        raise InputError(
            "the source has negative values, so it is not counts. Pass "
            f"counts=False.{lazy_source.advice}"
        )
    return (replace(atlas, link=LOG1P) if as_counts else atlas), as_counts


def _pickable(ceiling: float, means: Array, budget: AxisBudget, lazy_source: LazySource) -> Array:
    """Returns a mask of the genes that may be picked: allowed, under the ceiling, not included."""
    assert lazy_source.new is not None
    if len(high := budget.included[means[budget.included] > ceiling]):
        warn(
            f"{len(high):,} included genes have a mean above the ceiling of {ceiling:.3g}, and may "
            f"crowd the assay. They were kept: "
            f"{lazy_source.labels.name(1 - lazy_source.new, high, 10)}"
        )
    free = budget.allowed & (means <= ceiling)
    free[budget.included] = False
    return free


def _markers(atlas: Atlas, samples: Array, types: Types) -> Markers:
    values = compressed(atlas.storage, atlas.axis, samples, np.arange(atlas.shape[1]))
    values.data = atlas.link.forward(np.nan_to_num(values.data.astype(float)))
    return Markers.of(values, types.indicators(samples))


def _best_markers(markers: Markers, free: Array, settings: PanelPlanSettings) -> Array:
    """Returns the genes that are among the best markers of some type, and may be picked."""
    is_fit = free & (markers.detected >= settings.marker_detected)
    contrasts = np.where(is_fit, markers.contrasts, 0)
    best = np.argsort(-contrasts, axis=1, kind="stable")[:, : settings.markers_of_type]
    return np.unique(best[np.take_along_axis(contrasts, best, 1) > settings.least_contrast])


def _modelled(moments: Moments, pool: Array, useful: Array, count: int) -> tuple[Array, Array]:
    """Returns the candidates and a sample of the other genes, and how many genes each stands for.

    The sample has up to `count` useful genes, and a quarter as many that are seldom detected.
    """
    stands_for = np.zeros(len(useful))
    stands_for[pool] = moments.deviations[pool] > 0
    for kind, share in ((useful, 1), (~useful & (moments.deviations > 0), 4)):
        rest = np.setdiff1d(np.flatnonzero(kind), pool)
        chosen = evenly(rest[np.argsort(moments.deviations[rest], kind="stable")], count // share)
        stands_for[chosen] = len(rest) / max(len(chosen), 1)
    genes = np.union1d(pool, np.flatnonzero(stands_for))
    return genes, stands_for[genes]


def _objective(
    loadings: Array, counted: Array, of_types: Array | None, settings: PanelPlanSettings
) -> tuple[Array, Array]:
    """Returns each gene's loadings over its noise's deviation, and the matrix C of the cost.

    With Z those rows for the picked genes, the plan minimises trace(C (I + ZᵀZ)⁻¹). That is a
    weighted sum of the variances that the panel leaves unexplained, in the genes and in the types.
    """
    shared = (loadings**2).sum(axis=1)
    # Correlation is the root of explained variance, so poorly explained genes count for more.
    weights = counted / np.sqrt(shared + settings.least_noise)
    cost = linalg.inner(loadings * weights[:, None], loadings)
    cost /= cost.trace() or 1
    if of_types is not None:
        cost += settings.type_weight * of_types.T @ of_types / len(of_types)
    noise = np.maximum(1 - shared, 0) + settings.noise
    return loadings / np.sqrt(noise)[:, None], cost / (cost.trace() or 1)


def choose_panel(lazy_source: LazySource, budget: AxisBudget, options: PanelOptions) -> PanelChoice:
    """Returns the panel that greedy picks give, under the cost that `_objective` states."""
    assert budget.count is not None
    settings, seed, types = PanelPlanSettings(), lazy_source.solver_options.seed, None
    if options.groups is not None:
        axis = atlas_of(lazy_source).axis
        types = Types.of(options.groups, lazy_source.labels, axis, lazy_source.shape[axis])
    atlas, as_counts = _planned_atlas(lazy_source, options)
    moments = raw = Moments.of(atlas)
    if atlas.link != IDENTITY:
        raw = Moments.of(replace(atlas, link=IDENTITY))
    ceiling = options.ceiling
    if ceiling is None:
        ceiling = float(np.quantile(raw.means, settings.ceiling_quantile)) if as_counts else np.inf
    free = _pickable(ceiling, raw.means, budget, lazy_source)

    least = max(settings.least_detected, settings.fewest_detected / moments.samples)
    varying = moments.deviations > 0
    useful = varying & (moments.detected >= min(least, np.median(moments.detected[varying])))
    samples = evenly(np.arange(moments.samples), settings.samples)
    sure, stand_for = budget.included, np.ones(len(samples))
    if types:
        samples, stand_for = types.sampled(settings.samples)
        markers = _markers(atlas, samples, types)
        sure = np.union1d(sure, marking := _best_markers(markers, free, settings))
        useful[marking] = True
    count = _affordable(budget, int(np.count_nonzero(free & useful)), ceiling)
    sizes = np.where(free & useful, moments.deviations, -1)
    pool = top(sizes, min(int(np.count_nonzero(sizes >= 0)), max(settings.candidates, 2 * count)))
    pool = np.union1d(pool, sure)
    genes, stands_for = _modelled(moments, pool, useful, settings.others)

    x, of_types = standardised(atlas, moments, samples, genes), None
    loadings = find_factors(weighted(x, stand_for) if types else x, seed, settings)
    factors = loadings.shape[1]
    if types:
        codes = types.codes[samples]
        weights = stand_for * np.bincount(types.codes + 1)[codes + 1] ** -settings.type_balance
        balanced, indicators = weighted(x, weights), types.indicators(samples)
        # An unlabelled sample is no more of one type than of another.
        indicators[codes < 0] = np.average(indicators[codes >= 0], 0, weights[codes >= 0])
        loadings, of_types = with_types(balanced, weighted(indicators, weights), seed, settings)
    z, cost = _objective(loadings, stands_for * useful[genes], of_types, settings)
    picked = native.pick_greedily(
        z[np.searchsorted(genes, pool)],
        cost,
        [0.0] * len(pool),
        [1] * len(pool),
        np.searchsorted(pool, budget.included).tolist(),
        count,
    )
    picks, gains, labelled = pool[picked["slots"]], picked["gains"], None
    if types:
        contrasts = markers.contrasts[:, picks]
        marks = [
            types.names[k] if best > settings.least_contrast else ""
            for k, best in zip(contrasts.argmax(axis=0), contrasts.max(axis=0), strict=True)
        ]
        values = x[codes >= 0][:, np.searchsorted(genes, picks)]
        labelled = LabelledSamples(types.names, codes[codes >= 0], values, marks)
    trial = PlanTrial.of(
        x, np.searchsorted(genes, picks), stands_for, stand_for, moments.deviations[genes]
    )
    return PanelChoice(
        picks,
        np.array(gains),
        factors,
        trial,
        raw.means[picks],
        raw.detected[picks],
        ceiling,
        labelled,
    )


def _affordable(budget: AxisBudget, available: int, ceiling: float) -> int:
    """Returns the size of the panel, given how many useful genes there are beside the included."""
    assert budget.count is not None
    short = budget.count - len(budget.included) - available
    why = "vary and are detected often enough to be of use"
    why += f", with a mean under the ceiling of {ceiling:.3g}" * bool(np.isfinite(ceiling))
    if short >= budget.count:
        raise InputError(f"none of the genes that may be picked {why}.")
    if short > 0:
        warn(
            f"only {available:,} of the genes that may be picked {why}, so the panel is {short:,} "
            "short."
        )
    return budget.count - max(short, 0)
