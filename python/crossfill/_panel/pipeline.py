"""Runs the panel job: learn the atlas, calibrate each section, and validate on hidden genes.

`fit`, `evaluate` and `apply` all come through here, with either estimator.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from crossfill._core.checks import AXIS_NAMES, UNBOUNDED, Range
from crossfill._core.errors import InputError, warn
from crossfill._data.intake import TargetSpec
from crossfill._data.labels import Labels
from crossfill._data.panel import Measurements
from crossfill._data.scales import scale_of
from crossfill._panel.counts.atlas import AtlasFit, learn_atlas
from crossfill._panel.counts.decoder import NotCountsError
from crossfill._panel.counts.groups import SparseCounts
from crossfill._panel.counts.model import fit_counts
from crossfill._panel.counts.settings import CountSettings
from crossfill._panel.linear.fit import fit_linear
from crossfill._panel.model import PanelModel
from crossfill._panel.moments import atlas_of
from crossfill._panel.naming.atlas import KnownSamples, learn_samples
from crossfill._panel.options import COUNTED, ModelChoice, PanelOptions, choose_model
from crossfill._panel.screening import screen_later_batch, warn_of_scales
from crossfill._panel.types import Types
from crossfill._panel.validation import FEWEST_SAMPLES, Evidence, Validation, validate
from crossfill._source.lazy_source import LazySource
from crossfill._stats.summary import NO_FIT

_NO_NEIGHBOURS = "only the model of counts has neighbours"


def _result_labels(source: Labels, axis: int, measurements: Measurements, genes: int) -> Labels:
    """Returns the target's samples beside the source's genes."""
    measured = np.zeros(genes, bool)
    measured[measurements.panel] = True
    return source.with_samples(axis, measurements.labels, len(measurements), measured)


def _learn_counts(
    lazy_source: LazySource, measurements: Measurements, options: PanelOptions, advice: str
) -> tuple[tuple[AtlasFit, SparseCounts] | None, ModelChoice]:
    """Returns the choice of model, and what `learn_atlas` gives if that is the model of counts."""
    choice = choose_model(options, lazy_source, scale_of(measurements.peek))
    spoilt, found = "", None
    if choice.is_counts and not options.counts and measurements.low < 0:
        spoilt = "the target has negative values"
    elif choice.is_counts:
        try:
            given = measurements.panel, lazy_source.labels, lazy_source.solver_options.seed
            with lazy_source.locating_infinity():
                found = learn_atlas(atlas_of(lazy_source), *given, CountSettings())
        except NotCountsError as error:
            if options.counts:
                raise InputError(
                    f"counts=True is for counts, but {error}. Give its raw counts with no gaps, or "
                    f"pass counts=False.{lazy_source.advice}"
                ) from None
            spoilt = str(error)
    if not spoilt:
        warn_of_scales(lazy_source, measurements.peek, advice, found is not None)
        return found, choice
    warn(
        f"both sides look like raw counts, but {spoilt}, which the model of counts cannot take. So "
        "the linear model was used, which predicts counts less well. Leave out the genes or the "
        'samples that have such values, or pass transform="log1p".'
    )
    return None, ModelChoice(False, spoilt)


def _known(
    lazy_source: LazySource, measurements: Measurements, types: Types | None, counts: SparseCounts
) -> KnownSamples:
    """Returns what the model keeps to compare samples with. Counts are counts in either model."""
    is_counts = counts is not None or (
        measurements.low >= 0
        and lazy_source.scale in COUNTED
        and scale_of(measurements.peek) in COUNTED
    )
    atlas, link = atlas_of(lazy_source), lazy_source.link
    return learn_samples(atlas, measurements, types, link=link, is_counts=is_counts, counts=counts)


def _validated(model: PanelModel, evidence: Evidence, known: KnownSamples | None) -> PanelModel:
    """Returns the model with its validation, after any warning that this calls for."""
    messages = []
    if evidence.mismatch:
        messages.append(
            f"these samples' panel genes {evidence.mismatch}, so they are unlike those that the "
            "model was fitted to. Its errors and intervals allow for that. Check their units and "
            "labels, or give them units of their own with batch=."
        )
    validation = validate(evidence, model.measurements.panel, model.seed)
    if len(model.measurements) < FEWEST_SAMPLES:  # Too few to judge by, so earlier promises stand.
        earlier = model.validation.promises
        validation = replace(
            validation, promises=np.where(np.isnan(earlier), validation.promises, earlier)
        )
    if validation.atlas_fits is False:
        messages.append(NO_FIT)
    model = replace(model, validation=validation, held_out=evidence.held_out, known=known)
    if (share := model.novel_share) > 0:
        novel = (
            f"about {share:.0%} of the target's samples are unlike anything in the source, which "
            "may lack their type. They are filled in, and named, as the nearest samples that it "
            f'has. The column "novelty" of reliability("{AXIS_NAMES[model.axis]}") finds them. '
            "Leave them out, or use a source that has them."
        )
        # Either may be the cause of the other, so they are told together.
        messages.append(f"{messages.pop()} Also, {novel}" if messages else novel)
    for message in messages:
        warn(message)
    model.labels = model.labels.noted(1 - model.axis, model.gene_figures())
    return model


def fit_panel(
    lazy_source: LazySource,
    measurements: Measurements,
    options: PanelOptions,
    bounds: Range | None = None,
    advice: str = "",
) -> PanelModel:
    """Returns the model of a target that `options.read_target` has read.

    `bounds` are on the link's scale, and `advice` says where the target keeps its counts.
    """
    assert lazy_source.new is not None
    axis, genes = lazy_source.new, lazy_source.shape[1 - lazy_source.new]
    types = None
    if options.groups is not None:
        types = Types.of(options.groups, lazy_source.labels, axis, lazy_source.shape[axis])
    learnt, choice = _learn_counts(lazy_source, measurements, options, advice)
    atlas, counts = learnt or (None, None)
    measurements = options.with_usable_places(measurements, "" if atlas else _NO_NEIGHBOURS)
    source_labels = lazy_source.labels.keep(axis, np.zeros(0, np.int64))
    shared = {
        "method": options.method,
        "reason": choice.reason,
        "axis": axis,
        "measurements": measurements,
        "labels": _result_labels(source_labels, axis, measurements, genes),
        "source_labels": source_labels,
        "source": None,
        "validation": Validation.untested(genes),
        "platform": options.platform,
        "seed": lazy_source.solver_options.seed,
    }
    if atlas:
        fitted: tuple[PanelModel, Evidence] = fit_counts(atlas, shared, bounds or UNBOUNDED)
    else:
        fitted = fit_linear(lazy_source, shared, bounds)
    is_default = options.method == "auto"
    return _validated(
        *fitted, _known(lazy_source, measurements, types, counts) if is_default else None
    )


def _on_panel(model: PanelModel, measurements: Measurements) -> Measurements:
    """Returns a later batch without the genes that the model's panel lacks."""
    panel, labels, axis = model.measurements.panel, model.source_labels, 1 - model.axis
    if np.array_equal(panel, measurements.panel):
        return measurements
    absent = np.setdiff1d(panel, measurements.panel)
    names = labels.name(axis, absent, 10)
    if len(absent) == len(panel):
        raise InputError(f"the target has none of the model's panel: {names}")
    if len(absent):
        warn(f"{len(absent):,} genes of the panel were not measured, and are gaps: {names}")
    if len(extra := np.setdiff1d(measurements.panel, panel)):
        names = labels.name(axis, extra, 10)
        warn(f"{len(extra):,} measured genes are not in the panel, and are not used: {names}")
    return measurements.on(np.intersect1d(panel, measurements.panel))


def apply_panel(model: PanelModel, target: Any, batch: Any, coordinates: Any) -> PanelModel:
    """Returns the same map on later samples, judged afresh on them."""
    options = PanelOptions(batch=batch, coordinates=coordinates).for_method(model.method)
    spec = TargetSpec(model.shape, model.source_labels, model.axis, model.link, model.bounds)
    measurements = _on_panel(model, options.read_target(target, spec))
    labels = _result_labels(model.source_labels, model.axis, measurements, model.genes)
    measurements = screen_later_batch(
        model.measurements, measurements.on(model.measurements.panel), spec
    )
    unused_since = "the model gives neighbours no share. Pass coordinates to fit" * (
        not model.uses_coordinates
    )
    measurements = options.with_usable_places(
        measurements, unused_since if model.is_counts else _NO_NEIGHBOURS
    )
    known = model.comparison.for_later(batch is not None) if model.comparison else None
    return _validated(*model.calibrated(measurements, labels, batch is not None), known)
