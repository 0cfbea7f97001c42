"""What scale a matrix of samples × genes is on, judged on some of its samples."""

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


class Scale(Enum):
    COUNTS = "raw counts"
    GRADES = "whole numbers"  # That do not scatter as counts do, such as ratings.
    LOGGED = "logarithms"
    Z_SCORES = "z-scores"
    SIGNED = "negative values"
    OTHER = "other values"


def _gene_moments(values: Array) -> tuple[Array, Array, Array]:
    """The mean, the deviation and the skewness of each gene that varies, without its gaps."""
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


def scale_of(values: Array) -> Scale:
    known = values[~np.isnan(values)]
    if not len(known) or not np.abs(known).max() < 1e50:  # Cubes of more would overflow.
        return Scale.OTHER
    if known.min() < 0:
        means, deviations, _ = _gene_moments(values)
        is_scaled = (np.abs(means) < _CENTRED) & (np.abs(deviations - 1) < _CENTRED)
        return Scale.Z_SCORES if 2 * np.count_nonzero(is_scaled) > len(means) else Scale.SIGNED
    if (known == np.round(known)).all():
        return Scale.COUNTS if _scatter_as_counts(values) else Scale.GRADES
    is_logged = known.max() < _HIGHEST_LOGARITHM and np.mean(known == 0) > _LEAST_ZEROS
    return Scale.LOGGED if is_logged else Scale.OTHER


def _corner(layer: Any) -> Array:
    """anndata's own slices of a sparse matrix on disk may load all of it, or fail."""
    part = layer if hasattr(layer, "to_memory") else in_memory(layer[:_CORNER, :_CORNER])
    return as_storage(part).block(*(np.arange(min(length, _CORNER)) for length in layer.shape))


def where_counts_lie(given: Any) -> str:
    """Advice for an AnnData that keeps other values beside its X, or nothing."""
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
    """For one side of raw counts, and another that is on this scale."""
    warn(
        f"{counted} looks like raw counts, but {other} holds {scale.value}. Give the raw counts of "
        f"{other}, or normalise {counted} in the same way.{advice}"
    )
