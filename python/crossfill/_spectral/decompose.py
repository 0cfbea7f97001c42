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


class Pending:
    """A checked request, so that callers can check their own arguments before the costly step."""

    def __init__(
        self, source: Any, rank: int | str, *, seed: int, merge_repeats: str | None
    ) -> None:
        self.seed = _checks.seed(seed)
        self.done = source if isinstance(source, Decomposition) else None
        if self.done:
            self.shape, self.labels, most = source.shape, source._labels, max(source.shape)
        else:
            self.matrix, self.labels = read_source(source)
            self.shape, most = self.matrix.shape, min(self.matrix.shape)
        self.rank = 0
        if isinstance(rank, str):
            _checks.choice(rank, "rank, if not a number,", ["auto"])
        else:
            self.rank = _checks.integer(
                rank, "rank", 1, most, f" for a {size_text(self.shape)} source"
            )

    def decompose(self) -> Decomposition:
        if self.done:
            return self.done._truncated(self.rank) if self.rank else self.done
        matrix, wanted = self.matrix, self.rank
        u, values, vt = np.linalg.svd(matrix.astype(float), full_matrices=False)
        found = int((values > values[0] * _linalg.EPS * max(matrix.shape)).sum())
        if not found:
            raise InputError("the source is all zeros, so it has no features.")
        if wanted > found:
            warn(f"the source has numerical rank {found}, so rank {wanted} was lowered to that.")
        u, values, v = u[:, :found], values[:found], vt[:found].T
        chosen, distinct = (
            (min(wanted, found), True)
            if wanted
            else choose_rank(values / values[0], 0, matrix.shape)
        )
        kept = chosen if wanted else min(found, max(chosen, SPARE))
        settle(u, values, v)
        bases = (u[:, :kept].copy(), v[:, :kept].copy())
        return Decomposition(bases, (chosen, chosen), values[:kept], self.labels, matrix, distinct)


@serial_blas
def decompose(
    source: Any, rank: int | str = "auto", *, seed: int = 0, merge_repeats: str | None = None
) -> Decomposition:
    """The source's leading singular vectors: P ≈ U diag(σ) Vᵀ."""
    return Pending(source, rank, seed=seed, merge_repeats=merge_repeats).decompose()
