"""Finds narrower factors for the same product, a slab of lines at a time."""

from collections.abc import Callable

import numpy as np

from crossfill._core import linalg
from crossfill._core.checks import Array
from crossfill._source.profile import matrix_root
from crossfill._stats.surface import Factors
from crossfill._storage.base import spans

# Components are found from squares, so those below this share of the whole cannot be told apart.
_RESOLUTION = 1e-12
_VECTOR = 4  # Factors are filled out to a multiple of this width, which the kernels take faster.
_SLAB = 2048  # Rows that are made together. Their parts then stay in cache while they are joined.
_KEPT_BYTES = 64 << 20  # A wide factor up to this size is kept, rather than made twice.


class LazyFactor:
    """Stands for a factor that may be too large to keep. `make(span)` gives some of its rows."""

    def __init__(
        self, length: int, make: Callable[[slice], Array], weights: Array | None = None
    ) -> None:
        self.length, self.make, self.kept = length, make, []
        gram: Array | float = 0.0
        for span in spans(length, _SLAB):
            slab = make(span)
            weighted = slab if weights is None else slab * weights[span, None]
            gram = gram + linalg.inner(slab, weighted)
            if 8 * length * slab.shape[1] <= _KEPT_BYTES:
                self.kept.append(slab)
        self.gram = np.asarray(gram) / (length if weights is None else 1)

    def times(self, small: Array) -> Array:
        out = np.empty((self.length, small.shape[1]))
        for k, span in enumerate(spans(self.length, _SLAB) if small.size else ()):
            linalg.outer(self.kept[k] if self.kept else self.make(span), small.T, out[span])
        return out


def compress(left: LazyFactor, right: LazyFactor, tolerance: float) -> Factors:
    """Returns factors of left·rightᵀ without its weakest components.

    What is left out has a mean square of at most `tolerance`.
    """
    sizes = np.sqrt(left.gram.diagonal())
    used = np.flatnonzero(sizes * right.gram.diagonal() > 0)
    pick = np.eye(len(sizes))[:, used]
    if not len(used):
        return Factors.none(left.length, right.length)
    to_left, to_right = pick / sizes[used], pick * sizes[used]  # The left's columns get one size.
    root = matrix_root(to_left.T @ left.gram @ to_left)
    gram = to_right.T @ right.gram @ to_right
    values, vectors = np.linalg.eigh(root @ gram @ root)
    if tolerance <= _RESOLUTION * gram.trace():
        return Factors(left.times(pick), right.times(pick))
    kept = np.cumsum(np.abs(values)) > tolerance
    turn = root @ (vectors[:, kept] / np.sqrt(values[kept]))
    turn = np.pad(turn, ((0, 0), (0, -turn.shape[1] % _VECTOR)))
    return Factors(left.times(to_left @ gram @ turn), right.times(to_right @ turn))
