"""Judges what scale a matrix of samples × genes is on, from some of its samples."""

from enum import Enum
from typing import Any

import numpy as np

from crossfill._core.checks import Array
from crossfill._core.errors import warn
from crossfill._core.linalg import reciprocal
from crossfill._data.containers import in_memory
from crossfill._data.source import as_storage

_CORNER = 500  # Lines on each axis that show whether a layer holds counts.
_HIGHEST_LOGARITHM = 20.0  # Even in base 2, a million is no more.
_LEAST_ZEROS = 0.01  # Counts have at least this share of zeros, and their logarithms keep them.
_CENTRED = 0.25  # A z-scored gene's mean is within this of 0, and its deviation within this of 1.
# Counts scatter at least as a Poisson variable does: with a variance of their mean, and a skewness
# of their deviation over their mean. These shares of each leave room for chance.
_LEAST_VARIANCE, _LEAST_SKEW = 0.8, 0.5
_MOST_AT_TOP = 0.03  # A rating's highest value is common. That of counts is below this share.
_MOSTLY = 0.9  # A few fractions, as averaging one gene's two probes leaves, change nothing.
_NEAR_WHOLE = 1e-3  # A value this near a whole number is one, but for a file's rounding.
_SAME_TOTAL = 1e-3  # Totals that vary by less than this share were made equal.
# A count's variance over its mean grows with the mean, and that of a logarithm falls. In counts the
# commonest tenth of the genes has this many times the ratio of the rarer half,
_LEAST_GROWTH = 1.6  # where real logarithms reach 1.4,
_MOST_RARE_RATIO = 10.0  # and that of the rarer half is near 1, as a Poisson variable's is.
_LEAST_RANGE = (
    10  # Genes' mean counts differ by more than this factor, and logged intensities do not.
)


class Scale(Enum):
    COUNTS = "raw counts"
    GRADES = "whole numbers"  # That do not scatter as counts do, such as ratings.
    FRACTIONS = "counts with fractions"  # Corrected for ambient RNA, expected or averaged.
    SKEWED = "skewed values"  # As counts are, but with no sign of counting, such as intensities.
    NORMALISED = "values normalised by each sample's size"
    LOGGED = "logarithms"
    Z_SCORES = "z-scores"
    SIGNED = "negative values"
    OTHER = "other values"


def _gene_moments(values: Array) -> tuple[Array, Array, Array]:
    """Returns the mean, deviation and skewness of each gene that varies, without its gaps."""
    present = ~np.isnan(values)
    shares = reciprocal(present.sum(axis=0))
    means = np.sum(values, axis=0, where=present) * shares
    centred = np.where(present, values - means, 0)
    squares = centred**2
    deviations = np.sqrt(squares.sum(axis=0) * shares)
    skews = np.einsum("ij,ij->j", squares, centred) * shares * reciprocal(deviations**3)
    return means[deviations > 0], deviations[deviations > 0], skews[deviations > 0]


def _scatter_as_counts(values: Array) -> bool:
    means, deviations, skews = _gene_moments(values)
    detected = values[values > 0]
    at_top = np.count_nonzero(detected == detected.max(initial=0))
    return bool(
        len(means)
        and at_top <= max(1, _MOST_AT_TOP * len(detected))
        and np.median(deviations**2 / means) >= _LEAST_VARIANCE
        and np.median(skews * means / deviations) >= _LEAST_SKEW
    )


def _whole_share(values: Array) -> float:
    """Returns the share of these positive values that are whole numbers."""
    is_whole = (np.abs(values - np.round(values)) < _NEAR_WHOLE) & (values > 0.5)
    return float(is_whole.mean()) if values.size else 1.0


def _are_normalised(values: Array) -> bool:
    """Says whether the samples have one total, or are each whole multiples of a unit of their own.

    Averages of counts are such multiples too, but their units are one over a whole number.
    """
    values = np.nan_to_num(values[(values > 0).any(axis=1)])
    if min(values.shape) < 2:
        return False
    if (totals := values.sum(axis=1)).std() < _SAME_TOTAL * totals.mean():
        return True
    units = np.min(values, axis=1, where=values > 0, initial=np.inf)
    multiples = (values / units[:, None])[values > units[:, None]]
    # A sample's least count is most often 1, but need not be.
    are_multiples = _whole_share(multiples) > 0.5 and np.ptp(units) > 0 and not values.all()
    return bool(are_multiples and _whole_share(1 / units) < 0.5)


def _scale_of_fractions(values: Array, known: Array) -> Scale:
    """Returns the scale of values that are never negative, and are not whole numbers."""
    has_zeros = np.mean(known == 0) > _LEAST_ZEROS
    means, deviations, skews = _gene_moments(values)
    if not len(means):
        return Scale.OTHER
    ratios = (deviations**2 / means)[np.argsort(means)]
    rare, common = (
        np.median(ratios[: 1 + len(ratios) // 2]),
        np.median(ratios[-1 - len(ratios) // 10 :]),
    )
    if known.max() < _HIGHEST_LOGARITHM:
        undone = np.expm1(values)
        is_flat = common < _LEAST_GROWTH * rare or means.max() < _LEAST_RANGE * means.min()
        if is_flat or _whole_share(undone[values > 0]) >= _MOSTLY or _are_normalised(undone):
            return Scale.LOGGED if has_zeros else Scale.OTHER
    if _are_normalised(values):
        return Scale.NORMALISED
    if np.median(skews * means / deviations) < _LEAST_SKEW:
        return Scale.OTHER
    return Scale.FRACTIONS if has_zeros and rare < _MOST_RARE_RATIO else Scale.SKEWED


def scale_of(values: Array) -> Scale:
    known = values[~np.isnan(values)]
    if not len(known) or not 1e-50 < (np.abs(known).max() or 1) < 1e50:  # Cubes must be safe.
        return Scale.OTHER
    if known.min() < 0:
        means, deviations, _ = _gene_moments(values)
        is_scaled = (np.abs(means) < _CENTRED) & (np.abs(deviations - 1) < _CENTRED)
        return Scale.Z_SCORES if 2 * np.count_nonzero(is_scaled) > len(means) else Scale.SIGNED
    if _whole_share(known[known > 0]) >= _MOSTLY:
        return Scale.COUNTS if _scatter_as_counts(values) else Scale.GRADES
    return _scale_of_fractions(values, known)


def _corner(layer: Any) -> Array:
    """Returns a layer's first lines. anndata's own slices of a file may load all of it, or fail."""
    part = layer if hasattr(layer, "to_memory") else in_memory(layer[:_CORNER, :_CORNER])
    return as_storage(part).block(*(np.arange(min(length, _CORNER)) for length in layer.shape))


def where_counts_lie(given: Any) -> str:
    """Returns advice for an AnnData that keeps other values beside its X, or nothing."""
    if not hasattr(given, "obsm"):
        return ""
    layers = {f"layer {name!r}": x for name, x in given.layers.items() if name is not None}
    if getattr(given, "raw", None) is not None:
        layers["raw"] = given.raw.X
    for name, layer in layers.items():
        if layer.dtype.kind not in "iuf" or len(layer.shape) != 2 or not all(layer.shape):
            continue
        first = _corner(layer)
        if first.any() and (first == np.abs(np.round(first))).all():
            key = name.removeprefix("layer ").replace("'", '"') if name != "raw" else '"raw"'
            use = "adata.raw" if name == "raw" else f"it as X (adata.X = adata.layers[{key}])"
            return f" Its {name} holds counts: give {use}, or read the file with layer={key}."
    return ""


def warn_of_logarithms(name: str, advice: str) -> None:
    warn(
        f"{name} looks already log-normalised, but is taken for raw counts. Give its raw counts. "
        "Or put both sides on the log scale yourself, and leave out `transform` and `counts`."
        f"{advice}"
    )


def warn_of_mismatch(counted: str, other: str, scale: Scale, advice: str) -> None:
    """Warns that one side holds raw counts, while the other is on this scale."""
    warn(
        f"{counted} looks like raw counts, but {other} holds {scale.value}. Give the raw counts of "
        f"{other}, or normalise {counted} in the same way.{advice}"
    )
