"""From a source to its features."""

from typing import Any

import numpy as np

from crossfill import _checks, _linalg
from crossfill._errors import InputError, size_text, warn
from crossfill._inputs.source import read_source
from crossfill._runtime import serial_blas
from crossfill._spectral.canonical import settle
from crossfill._spectral.decomposition import Decomposition
from crossfill._spectral.rank import SPARE, choose_rank


@serial_blas
def decompose(source: Any, rank: int | str = "auto", *, seed: int = 0) -> Decomposition:
    """The source's leading singular vectors: P ≈ U diag(σ) Vᵀ."""
    _checks.seed(seed)
    automatic = isinstance(rank, str) and _checks.choice(rank, "rank, if not a number,", ["auto"])
    if isinstance(source, Decomposition):
        return source if automatic else source._truncated(_checks.integer(rank, "rank", 1))
    matrix, labels = read_source(source)
    why = f" for a {size_text(matrix.shape)} source"
    wanted = 0 if automatic else _checks.integer(rank, "rank", 1, min(matrix.shape), why)
    u, values, vt = np.linalg.svd(matrix.astype(float), full_matrices=False)
    found = int((values > values[0] * _linalg.EPS * max(matrix.shape)).sum())
    if not found:
        raise InputError("the source is all zeros, so it has no features.")
    if wanted > found:
        warn(f"the source has numerical rank {found}, so rank {wanted} was lowered to that.")
    chosen = min(
        found, wanted or choose_rank(values[:found], values[found:] @ values[found:], matrix.shape)
    )
    kept = min(found, max(chosen, SPARE)) if automatic else chosen
    u, values, v = u[:, :found], values[:found], vt[:found].T
    settle(u, values, v)
    bases = (u[:, :kept].copy(), v[:, :kept].copy())
    return Decomposition(bases, (chosen, chosen), values[:kept], labels, matrix)
