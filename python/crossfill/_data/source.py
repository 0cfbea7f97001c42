"""Reads every form of source as a `Storage` and its labels."""

from typing import Any

import numpy as np

from crossfill._core import checks
from crossfill._core.errors import InputError, size_text, some
from crossfill._core.machine import require_memory
from crossfill._core.measured import Entries, as_entries, averaged, checked_shape
from crossfill._data.containers import in_memory, is_instance, is_sparse, labelled, plain_matrix
from crossfill._data.labels import AXES, Labels
from crossfill._storage.base import Storage
from crossfill._storage.cluster import Cluster, known_shape
from crossfill._storage.dense import Dense
from crossfill._storage.sparse import Scattered, Sparse
from crossfill._storage.tiled import Sliced


def check_shape(shape: tuple[int, ...], name: str = "the source") -> tuple[int, int]:
    """Returns a matrix's shape, or refuses one that is empty or whose features would not fit."""
    if len(shape) != 2 or not all(shape):
        raise InputError(f"{name} must be a matrix with entries, but is {size_text(shape)}.")
    require_memory(200.0 * sum(shape), f"{name} is {size_text(shape)}, so working with it")
    return checked_shape(shape)


def as_storage(source: Any, name: str = "the source") -> Storage:
    if isinstance(source, Entries):
        observed = averaged(as_entries(source))
        if not len(observed.values):
            raise InputError("the source has no values: every entry is missing.")
        shape = check_shape(
            source.shape or (int(source.rows.max()) + 1, int(source.cols.max()) + 1)
        )
        checks.positions(source.rows, shape[0], "row", name)
        checks.positions(source.cols, shape[1], "column", name)
        return Scattered.from_entries(observed, shape)
    if hasattr(source, "tocoo"):
        check_shape(source.shape, name)
        return Sparse.of(source)
    lazy = is_instance(source, "dask.array", "Array") or is_instance(source, "zarr", "Array")
    foreign = isinstance(source, np.memmap) and not (
        source.dtype.isnative and source.flags.aligned and source.dtype != np.float16
    )
    if lazy or foreign or is_instance(source, "h5py", "Dataset") or hasattr(source, "to_memory"):
        check_shape(known_shape(source), name)
        checks.real_dtype(source.dtype, name)
        return Cluster(source) if lazy else Sliced(source, getattr(source, "format", "") != "csc")
    array = checks.numeric(source, name, 2)
    check_shape(array.shape, name)
    storage = Dense(array)
    if np.ma.is_masked(source):  # Then the array is a copy.
        storage.original = Dense(source.data)
    return storage


def _loaded(matrix: Any) -> Any:
    """Returns the matrix in memory, still sparse if it was."""
    return in_memory(matrix) if is_sparse(matrix) else plain_matrix(matrix, "the source")


def _merge(matrix: Any, index: Any, how: str) -> Any:
    """Merges the rows that share a label, where the first of them was."""
    import pandas as pd
    from scipy.sparse import csr_array

    codes = pd.factorize(index, use_na_sentinel=False)[0]
    if hasattr(matrix, "tocoo"):
        shares = 1 / np.bincount(codes)[codes] if how == "mean" else np.ones(len(codes))
        return csr_array((shares, (codes, np.arange(len(codes))))) @ matrix
    require_memory(16.0 * matrix.shape[0] * matrix.shape[1], "merging repeated labels")
    groups = pd.DataFrame(checks.numeric(matrix, "the source", 2), dtype=float).groupby(codes)
    return (groups.mean() if how == "mean" else groups.sum(min_count=1)).to_numpy()


def _check_one_kind(labels: Labels, axis: int) -> None:
    """Refuses a label that a gene shares with its antibody, say, since those are no repeats."""
    names = labels.names(axis)
    genes = set(names.labels[names.kinds == ""])
    if shared := [x for x in names.labels[names.kinds != ""] if x in genes]:
        raise InputError(
            f"the source gives a gene and a feature of another kind one label: {some(shared, 10)}. "
            "Keep only the genes, or make the labels unique, as var_names_make_unique() does."
        )


def read_source(
    source: Any, merge_repeats: str | None, new: int | None = None
) -> tuple[Storage, Labels]:
    """Returns a source's storage and labels, with repeated labels merged or refused.

    `new` is the axis of an atlas's samples, whose names are never matched and may repeat.
    """
    if merge_repeats is not None:
        checks.choice(merge_repeats, "merge_repeats", ["mean", "sum"])
    matrix, labels = labelled(source, "the source")
    for axis, word in enumerate(AXES):
        if axis == new or labels[axis] is None or labels[axis].is_unique:
            continue
        _check_one_kind(labels, axis)
        repeated = labels[axis].duplicated()
        if merge_repeats is None:
            raise InputError(
                f"the source repeats {word} labels: {some(labels[axis][repeated].unique(), 10)}. "
                'Merge them with merge_repeats="mean" or "sum".'
            )
        matrix = _loaded(matrix)
        if axis:
            matrix = _merge(matrix.T, labels.cols, merge_repeats).T
        else:
            matrix = _merge(matrix, labels.rows, merge_repeats)
        labels = labels.keep(axis, np.flatnonzero(~repeated))
    return as_storage(matrix), labels
