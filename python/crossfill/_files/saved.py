"""Saved models: a zip of model.json and npy arrays. docs/files.md describes each field."""

import json
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from crossfill import _linalg
from crossfill._checks import Array
from crossfill._errors import InputError, size_text
from crossfill._files.access import as_path, atomic, check_archive, reading
from crossfill._files.binary import read_member
from crossfill._files.label_codec import decode_labels, encode_labels
from crossfill._files.write import Slabs, write_npy
from crossfill._fitting.calibration import Calibration
from crossfill._fitting.estimators import Estimate
from crossfill._fitting.model import Model
from crossfill._fitting.surface import SourceTerm, Surface, Term
from crossfill._fitting.validation import Validation
from crossfill._inputs.containers import Block, Entries
from crossfill._inputs.labels import Labels
from crossfill._inputs.source import check_shape, read_source
from crossfill._inputs.target import read_target
from crossfill._runtime import serial_blas
from crossfill._spectral.decomposition import Decomposition
from crossfill._storage.base import Lines, Storage, Sweep
from crossfill._storage.dense import Dense
from crossfill._storage.sparse import Scattered, Sparse

FORMAT, VERSION = "crossfill-model", 1

# The saved fields of each part. They are the format: changing one needs a new version.
_FIELDS: dict[type, tuple[str, ...]] = {
    Estimate: ("surface", "description", "core", "determined", "validation"),
    Surface: ("terms", "source_term"),
    Term: ("left", "right", "owner"),
    SourceTerm: ("rows", "cols", "deviation", "bend"),
    Validation: ("errors", "source_helps", "calibration", "examples"),
    Calibration: ("scales", "unmeasured", "quantiles", "counts"),
    Block: ("values", "rows", "cols"),
    Entries: ("rows", "cols", "values", "weights"),
    Lines: ("starts", "members", "values", "length", "weights"),
}
_DECOMPOSITION = ("bases", "ranks", "values", "distinct", "energies", "empty")


def _fingerprint(storage: Storage, scale: float, gaps: bool) -> Array:
    """The source times a fixed vector, which is the same however the source is stored."""
    storage = Sparse(storage.present(False)[0]) if gaps else storage
    probe = 1.5 + np.sin(np.arange(storage.shape[1], dtype=float) ** 1.5)
    return storage.sweep(Sweep(probe[:, None] / scale, False, want_y=True, want_z=False))[0][:, 0]


class _Writer:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self.archive = archive
        self.names: dict[int, tuple[Any, str]] = {}

    def encode(self, value: Any) -> Any:
        if isinstance(value, np.ndarray | Slabs):
            if id(value) not in self.names:
                self.names[id(value)] = value, f"{len(self.names)}.npy"
                with self.archive.open(self.names[id(value)][1], "w", force_zip64=True) as file:
                    if isinstance(value, Slabs):
                        write_npy(file, value)
                    else:
                        np.lib.format.write_array(file, value, allow_pickle=False)
            return {"array": self.names[id(value)][1]}
        if type(value) in _FIELDS:
            fields = {name: self.encode(getattr(value, name)) for name in _FIELDS[type(value)]}
            return {"part": type(value).__name__, **fields}
        if isinstance(value, tuple | list):
            return [self.encode(item) for item in value]
        return value.item() if isinstance(value, np.generic) else value

    def source(self, parts: Decomposition, include: bool) -> dict[str, Any] | None:
        if parts._source is None:
            return None
        storage = parts._source
        if not include:
            found = _fingerprint(storage, parts._values[0], bool(parts._empty))
            return {"kind": "left out", "fingerprint": self.encode(found)}
        if hasattr(backed := getattr(storage, "array", None), "to_memory"):
            storage = Sparse.of(backed.to_memory())  # type: ignore[union-attr]
        if isinstance(storage, Sparse):
            kind = (
                "entries" if isinstance(storage, Scattered) else "csr" if storage.by_rows else "csc"
            )
            return {"kind": kind, "lines": self.encode(storage.canonical)}
        rows, cols = map(np.arange, storage.shape)
        dtype = np.dtype(np.float32 if storage.dtype == np.float16 else storage.dtype).newbyteorder(
            "="
        )
        slabs = Slabs(storage.shape, dtype, Labels(), lambda span: storage.block(rows[span], cols))
        return {"kind": "dense", "values": self.encode(slabs)}


@serial_blas
def write_model(model: Model, path: Path, include_source: bool) -> None:
    parts = model.decomposition
    with zipfile.ZipFile(path, "w") as archive:
        writer = _Writer(archive)
        content = {
            "format": FORMAT,
            "version": VERSION,
            "method": model.method,
            "labels": encode_labels(parts._labels),
            "decomposition": {
                name: writer.encode(getattr(parts, f"_{name}")) for name in _DECOMPOSITION
            },
            "estimate": writer.encode(replace(model._estimate, validation=model._validation)),
            "target": writer.encode(model._target),
            "source": writer.source(parts, include_source),
        }
        archive.writestr(zipfile.ZipInfo("model.json"), json.dumps(content))


def save(model: Model, path: str | Path, include_source: bool) -> None:
    with atomic(as_path(path)) as draft:
        write_model(model, draft, include_source)


class _Reader:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self.archive = archive
        self.arrays: dict[str, Array] = {}

    def decode(self, value: Any) -> Any:
        if isinstance(value, list):
            return tuple(map(self.decode, value))
        if not isinstance(value, dict):
            return value
        if name := value.get("array"):
            if name not in self.arrays:
                array = read_member(self.archive, name)
                self.arrays[name] = array.astype(array.dtype.newbyteorder("="), copy=False)
            return self.arrays[name]
        kind = {kind.__name__: kind for kind in _FIELDS}[value["part"]]
        return kind(**{name: self.decode(value[name]) for name in _FIELDS[kind]})

    def source(self, saved: dict[str, Any]) -> Storage:
        if saved["kind"] == "dense":
            return Dense(self.decode(saved["values"]))
        kind = Scattered if saved["kind"] == "entries" else Sparse
        return kind(self.decode(saved["lines"]), saved["kind"] != "csc")


def _matching_source(
    source: Any, merge_repeats: str | None, parts: Decomposition, expected: Array
) -> Storage:
    storage, labels = read_source(source, merge_repeats)
    if storage.shape != parts.shape:
        raise InputError(
            f"the source is {size_text(storage.shape)}, but the model's was "
            f"{size_text(parts.shape)}."
        )
    comparable = labels.rows is not None and parts.row_labels is not None
    if comparable and any([*map(str, labels[k])] != [*map(str, parts._labels[k])] for k in (0, 1)):
        raise InputError("the source's labels, or their order, are not the model's.")
    found = _fingerprint(storage, parts._values[0], bool(parts._empty))
    if not (same := np.abs(found - expected) <= 1e-11 * _linalg.peak(expected)).all():
        raise InputError(
            f"this is not the source that the model was fitted to: row {same.argmin()} differs."
        )
    return storage


def _check(model: Model) -> None:
    """Refuses parts that do not fit together, which a checksum alone would let through."""
    parts, estimate, (m, n) = model.decomposition, model._estimate, check_shape(model.shape, "it")
    validation, term = model._validation, estimate.surface.source_term
    by_row = [validation.calibration.scales[0], validation.calibration.unmeasured[0]]
    by_col = [validation.calibration.scales[1], validation.calibration.unmeasured[1]]
    by_row += [x.left if x.owner is None else x.owner for x in estimate.surface.terms]
    by_col += [x.right for x in estimate.surface.terms]
    for lists in ((term.rows, term.cols) if term else None, parts._energies):
        if lists:
            by_row, by_col = [*by_row, lists[0]], [*by_col, lists[1]]
    sound = all(len(x) == m for x in by_row) and all(len(x) == n for x in by_col)
    sound &= all(np.isfinite(x).all() for x in (*by_row, *by_col, *parts._bases, parts._values))
    sound &= all(
        0 < rank <= basis.shape[1] for rank, basis in zip(parts._ranks, parts._bases, strict=True)
    )
    sound &= not any(x.left[0].any() for x in estimate.surface.terms if x.owner is not None)
    sound &= parts.row_labels is None or (len(parts.row_labels), len(parts.col_labels)) == (m, n)
    sound &= parts._source is None or parts._source.shape == (m, n)
    sound &= model.method == ("auto" if model.core is None else "least_squares")
    if not sound:
        raise InputError("the model's parts do not fit together.")
    read_target(model._target, (m, n), Labels())
    model.predict_entries(np.arange(m), np.arange(m) % n)


def load(path: str | Path, *, source: Any = None, merge_repeats: str | None = None) -> Model:
    """A saved model. One that was saved without its source needs it again, and checks it."""
    path = as_path(path)
    with reading(path, "a crossfill model"), zipfile.ZipFile(path) as archive:
        check_archive(archive)
        content = (
            json.loads(archive.read("model.json")) if "model.json" in archive.namelist() else {}
        )
        if content.get("format") != FORMAT:
            raise InputError("this is not a crossfill model.")
        if content["version"] != VERSION:
            raise InputError(
                f"it has format version {content['version']}, and this crossfill reads up to "
                f"{VERSION}. Upgrade crossfill to open a newer file."
            )
        reader, saved = _Reader(archive), content["source"]
        fields = {
            f"_{name}": reader.decode(content["decomposition"][name]) for name in _DECOMPOSITION
        }
        parts = Decomposition(**fields, _labels=decode_labels(content["labels"]))
        estimate = reader.decode(content["estimate"])
        if saved and saved["kind"] != "left out":
            parts = replace(parts, _source=reader.source(saved))
        elif saved and source is not None:
            expected = reader.decode(saved["fingerprint"])
            parts = replace(parts, _source=_matching_source(source, merge_repeats, parts, expected))
        elif estimate.surface.source_term:
            raise InputError(
                "it was saved without its source. Give that as load(path, source=...)."
            )
        model = Model(content["method"], parts, estimate, reader.decode(content["target"]))
        _check(model)
        return model
