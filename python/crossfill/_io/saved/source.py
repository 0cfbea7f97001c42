"""Saves a model's source in its file, or recognises one that was left out and is given again."""

from typing import Any

import numpy as np

from crossfill._core import linalg
from crossfill._core.checks import Array
from crossfill._core.errors import InputError, size_text
from crossfill._data.labels import Labels
from crossfill._data.source import read_source
from crossfill._io.formats.slabs import Slabs
from crossfill._io.saved.records import Record
from crossfill._source.source import Source
from crossfill._storage.base import Lines, Storage, Sweep
from crossfill._storage.dense import Dense
from crossfill._storage.derived import linked
from crossfill._storage.sparse import Scattered, Sparse
from crossfill._storage.tiled import Sliced

_AGREEMENT = 1e-11  # Of a fingerprint, as a share of its largest entry.
_LINES = ("starts", "members", "values", "length", "weights")


def _fingerprint(storage: Storage, source: Source) -> Array:
    """Returns the matrix times a fixed vector, which is the same however it is stored."""
    storage = Sparse(storage.present(False)[0]) if source.spectrum.gaps else storage
    probe = 1.5 + np.sin(np.arange(storage.shape[1], dtype=float) ** 1.5)
    job = Sweep(probe[:, None] / source.spectrum.values[0], False, want_y=True, want_z=False)
    return storage.sweep(job)[0][:, 0]


def storage_record(storage: Storage) -> Record:
    if isinstance(storage, Sliced) and storage.is_sparse:
        storage = storage.loaded()
    if isinstance(storage, Sparse):
        kind = "entries" if isinstance(storage, Scattered) else "csr" if storage.by_rows else "csc"
        return {"kind": kind, "lines": {name: getattr(storage.canonical, name) for name in _LINES}}
    rows, cols = map(np.arange, storage.shape)
    dtype = np.dtype(np.float32 if storage.dtype == np.float16 else storage.dtype).newbyteorder("=")
    slabs = Slabs(storage.shape, dtype, Labels(), lambda span: storage.block(rows[span], cols))
    return {"kind": "dense", "values": slabs}


def stored(record: Record) -> Storage:
    if record["kind"] == "dense":
        return Dense(record["values"])
    kind = Scattered if record["kind"] == "entries" else Sparse
    return kind(Lines(*(record["lines"][name] for name in _LINES)), record["kind"] != "csc")


def source_record(source: Source, include: bool) -> Record | None:
    if source.storage is None:
        return None
    if include:
        return storage_record(source.storage)
    return {"kind": "left out", "fingerprint": _fingerprint(source.storage, source)}


def matching_storage(
    given: Any, merge_repeats: str | None, source: Source, expected: Array
) -> Storage:
    storage, labels = read_source(given, merge_repeats)
    if storage.shape != source.shape:
        raise InputError(
            f"the source is {size_text(storage.shape)}, but the model's was "
            f"{size_text(source.shape)}."
        )
    comparable = labels.rows is not None and source.labels.rows is not None
    if comparable and any([*map(str, labels[k])] != [*map(str, source.labels[k])] for k in (0, 1)):
        raise InputError("the source's labels, or their order, are not the model's.")
    storage = linked(storage, source.link)
    differences = np.abs(_fingerprint(storage, source) - expected)
    if not (same := differences <= _AGREEMENT * linalg.peak(expected)).all():
        raise InputError(
            f"this is not the source that the model was fitted to: row {same.argmin()} differs."
        )
    return storage
