"""Guards the panel job by comparing the two sides, or a later batch with the first."""

import numpy as np

from crossfill._core.checks import Array
from crossfill._core.errors import warn
from crossfill._core.links import IDENTITY
from crossfill._core.sampling import evenly
from crossfill._data.intake import TargetSpec
from crossfill._data.labels import Labels
from crossfill._data.panel import GLANCE_SAMPLES, Measurements
from crossfill._data.scales import Scale, scale_of, warn_of_logarithms, warn_of_mismatch
from crossfill._data.screening import looks_like_counts, warn_of_counts
from crossfill._data.zeros import detections, joined_part, zero_filled
from crossfill._source.lazy_source import LazySource

_COUNTED = Scale.COUNTS, Scale.FRACTIONS
_NORMALISED = Scale.LOGGED, Scale.Z_SCORES, Scale.NORMALISED
_FAR_FROM_ZERO = 0.5  # Deviations. A target whose genes' means are nearer zero has none to lose.


def _has_means(values: Array) -> bool:
    values = values[:, ~np.isnan(values).all(axis=0)]
    means, deviations = np.nanmean(values, axis=0), np.nanstd(values, axis=0)
    return bool(
        np.mean(np.abs(means) > _FAR_FROM_ZERO * deviations) > 0.5 or np.nanmin(values) >= 0
    )


def warn_of_scales(lazy_source: LazySource, values: Array, advice: str, as_counts: bool) -> None:
    """Warns if the two sides are on different scales, or on one that does not suit the model.

    `values` are some samples of the target, and `advice` says where its counts lie.
    """
    ours, theirs = scale_of(values), lazy_source.scale
    if as_counts or lazy_source.link != IDENTITY:
        if theirs == Scale.LOGGED and (as_counts or lazy_source.unapplied != IDENTITY):
            warn_of_logarithms("the source", lazy_source.advice)
        if ours == Scale.LOGGED:
            warn_of_logarithms("the target", advice)
        if as_counts and ours == Scale.NORMALISED:
            warn(f"the target holds {ours.value}, but is taken for raw counts. Give those.{advice}")
    elif ours == Scale.COUNTS and theirs in _NORMALISED:
        warn_of_mismatch("the target", "the source", theirs, lazy_source.advice)
    elif theirs == Scale.COUNTS and ours in _NORMALISED:
        warn_of_mismatch("the source", "the target", ours, advice)
    elif theirs == Scale.Z_SCORES and _has_means(values):
        warn(
            "the source looks z-scored, so it has lost its genes' levels, and every unmeasured "
            "gene gets about the level of the average panel gene. Give the source as it was before "
            f"scaling.{lazy_source.advice}"
        )
    elif looks_like_counts(values):
        if theirs == Scale.SIGNED:
            warn_of_mismatch("the target", "the source", theirs, lazy_source.advice)
        else:
            warn_of_counts("the target")
    elif lazy_source.looks_like_counts():
        if ours == Scale.SIGNED:
            warn_of_mismatch("the source", "the target", ours, advice)
        else:
            warn_of_counts("the source")


def warn_of_joined_studies(
    values: object, samples: Array, genes: Array, labels: Labels, axis: int
) -> None:
    """Warns of zeros that joining left. `values` are these samples × genes, as a CSR array."""
    if part := joined_part(values, samples, labels, axis):
        warn(
            f"some genes are zero throughout the source's samples {part[0]}, but common in the "
            f"others: {labels.name(1 - axis, genes[part[1]], 5)}. Joining studies that lack some "
            "genes leaves such zeros, and they are learnt as real. Keep the genes that every study "
            'has (join="inner").'
        )


def warn_of_unusable(
    measurements: Measurements, sane: tuple[float, float], labels: Labels, axis: int
) -> None:
    """Warns of wild values, and of samples that have no values.

    `labels` are the result's, `axis` is that of its samples, and `sane` is on the input's scale.
    """
    lows, highs = measurements.ranges
    if len(wild := np.flatnonzero((lows < sane[0]) | (highs > sane[1]))):
        value = lows[wild[0]] if lows[wild[0]] < sane[0] else highs[wild[0]]
        genes = labels.name(1 - axis, measurements.panel[measurements.slots[wild]], 10)
        warn(
            f"the target has values far from all the others, such as {value:g}, in {genes}. "
            "Predictions leave them out, and `complete` keeps them. If one is a code for a gap, "
            "replace it with NaN."
        )
    if len(empty := np.flatnonzero(measurements.storage.totals.empty(measurements.axis))):
        names = labels.name(axis, empty, 10)
        warn(f"{len(empty):,} samples have no values, and get each gene's average: {names}")


def _warn_of_other_scale(first: Array, later: Array) -> None:
    before, now = scale_of(first), scale_of(later)
    if ((before in (*_COUNTED, Scale.GRADES)) and now in _NORMALISED) or (
        now == Scale.COUNTS and before in _NORMALISED
    ):
        warn(
            f"the model was fitted to {before.value}, but these samples hold {now.value}. Give "
            "them on the same scale as the first ones."
        )


def screen_later_batch(first: Measurements, later: Measurements, spec: TargetSpec) -> Measurements:
    """Returns the later batch, with gaps for the genes that are dead in it."""
    assert spec.new is not None
    _warn_of_other_scale(first.peek, later.peek)
    if later.low != 0:
        return later
    tables = []
    for batch in (first, later):
        samples = evenly(np.arange(len(batch)), GLANCE_SAMPLES)
        tables.append(detections(batch.compressed(samples), 0 * samples, 1))
    dead = zero_filled(*np.concatenate(tables, axis=1))[1]
    if not (dead.any() and (dead := dead & later.never_seen(np.arange(len(later)))).any()):
        return later
    warn(
        f"{np.count_nonzero(dead):,} genes of the panel are zero throughout these samples, but "
        "were common in the first ones, so they were taken to be unmeasured, and are predicted: "
        f"{spec.labels.name(1 - spec.new, later.panel[dead], 10)}"
    )
    return later.lacking(np.tile(dead, (len(later.sections), 1)))
