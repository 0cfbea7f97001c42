"""Compresses the lines of any storage, leaving out zeros and storing NaN for a gap."""

from typing import Any

import numpy as np

from crossfill._core.checks import Array
from crossfill._storage.base import STRIPE_ENTRIES, Lines, Storage, as_slice, spans
from crossfill._storage.sparse import Scattered, Sparse
from crossfill._storage.tiled import Tiled


def without_zeros(block: Array) -> Any:
    """Returns a block as a SciPy CSR array. SciPy's own conversion takes several times as long."""
    from scipy.sparse import csr_array

    block = np.ascontiguousarray(block)
    places = np.flatnonzero(block != 0)
    starts = np.searchsorted(places, np.arange(len(block) + 1) * block.shape[1])
    members = places - np.repeat(np.arange(len(block)) * block.shape[1], np.diff(starts))
    kind = np.int32 if block.size < 2**31 else np.int64
    values = block.ravel()[places]
    return csr_array((values, members.astype(kind), starts.astype(kind)), block.shape)


def _stacked(parts: list[Any]) -> Any:
    from scipy.sparse import vstack

    return parts[0] if len(parts) == 1 else vstack(parts, format="csr")


def _of_tile(tile: Storage, job: tuple[int, Array, Array]) -> list[Any]:
    return [compressed(tile, *job)]


def _of_sparse(storage: Sparse, axis: int, lines: Array, members: Array) -> Any:
    matrix = storage.canonical.to_scipy()
    is_along = storage.by_rows == (axis == 0)
    for turn, chosen in enumerate((lines, members) if is_along else (members, lines)):
        if not np.array_equal(chosen, np.arange(matrix.shape[turn])):
            matrix = matrix[:, as_slice(chosen)] if turn else matrix[as_slice(chosen)]
    return matrix if is_along else matrix.T.tocsr()


def compressed(storage: Storage, axis: int, lines: Array, members: Array) -> Any:
    """Returns these lines of the axis × these of the other, as a CSR array.

    It may share its data with the storage.
    """
    if isinstance(storage, Sparse) and not isinstance(storage, Scattered):
        return _of_sparse(storage, axis, lines, members)
    if isinstance(storage, Tiled) and len(storage.edges[1 - axis]) == 2:  # Tiles hold whole lines.
        groups = storage.by_tile(axis, lines)
        calls = [
            ((0, tile) if axis else (tile, 0), _of_tile, (axis, within, members))
            for tile, _, within in groups
        ]
        order = np.concatenate([at for _, at, _ in groups])
        return _stacked(storage.sums([calls])[0])[as_slice(np.argsort(order))]
    parts = []
    for span in spans(len(lines), max(1, STRIPE_ENTRIES // len(members))):
        at = lines[span]
        parts.append(
            without_zeros(storage.block(members, at).T if axis else storage.block(at, members))
        )
    return _stacked(parts)


def compressed_lines(storage: Storage, axis: int) -> Lines:
    """Returns all the lines of this axis, compressed, for a storage that is in memory."""
    if isinstance(storage, Sparse) and not isinstance(storage, Scattered):
        return storage.along(axis)
    lines, members = np.arange(storage.shape[axis]), np.arange(storage.shape[1 - axis])
    found = compressed(storage, axis, lines, members)
    return Lines(found.indptr, found.indices, found.data, len(members))
