"""Saved models: a zip of model.json and npy arrays."""

import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from crossfill._blas import serial_blas
from crossfill._checks import Array
from crossfill._errors import InputError
from crossfill._files import panel_schema, schema, version_1
from crossfill._files.access import as_path, atomic, check_archive, reading
from crossfill._files.arrays import read_member
from crossfill._files.label_codec import decode_labels, embeddings_record, encode_labels
from crossfill._files.saved_source import matching_storage, source_record, stored
from crossfill._files.slabs import Slabs, write_npy
from crossfill._inputs.labels import Labels
from crossfill._inputs.source import check_shape
from crossfill._inputs.target import read_target
from crossfill._model.paired import Paired
from crossfill._panel.model import Panel
from crossfill._storage.places import overlap

FORMAT, VERSION = "crossfill-model", 2


class _Writer:
    """Turns a record into JSON, and puts each array in a member of its own."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self.archive, self.count = archive, 0

    def encode(self, value: Any) -> Any:
        if isinstance(value, np.ndarray | Slabs):
            name, self.count = f"{self.count}.npy", self.count + 1
            with self.archive.open(name, "w", force_zip64=True) as file:
                if isinstance(value, Slabs):
                    write_npy(file, value)
                else:
                    np.lib.format.write_array(file, value, allow_pickle=False)
            return {"array": name}
        if isinstance(value, dict):
            return {key: self.encode(item) for key, item in value.items()}
        if isinstance(value, tuple | list):
            return [self.encode(item) for item in value]
        return value.item() if isinstance(value, np.generic) else value


class _Reader:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self.archive = archive
        self.arrays: dict[str, Array] = {}

    def decode(self, value: Any) -> Any:
        if isinstance(value, list):
            return tuple(map(self.decode, value))
        if not isinstance(value, dict):
            return value
        if (name := value.get("array")) is None:
            return {key: self.decode(item) for key, item in value.items()}
        if name not in self.arrays:
            array = read_member(self.archive, name)
            self.arrays[name] = array.astype(array.dtype.newbyteorder("="), copy=False)
        return self.arrays[name]


@serial_blas
def write_model(fit: Paired | Panel, path: Path, include_source: bool) -> None:
    content = {"format": FORMAT, "version": VERSION, "labels": encode_labels(fit.labels)}
    if isinstance(fit, Panel):
        record = panel_schema.panel_record(fit)
        content["source_labels"] = encode_labels(fit.source_labels)
    else:
        record = schema.paired_record(fit) | {"source": source_record(fit.source, include_source)}
    record["embeddings"] = embeddings_record(fit.labels)
    with zipfile.ZipFile(path, "w") as archive:
        content |= _Writer(archive).encode(record)
        archive.writestr(zipfile.ZipInfo("model.json"), json.dumps(content))


def save_model(fit: Paired | Panel, path: str | Path, include_source: bool) -> None:
    path = as_path(path)
    if any(overlap(path, storage) for storage in fit.painter(False).inputs):
        raise InputError(f"{path} holds data that this model reads. Choose another name.")
    with atomic(path) as draft:
        write_model(fit, draft, include_source)


def _check(fit: Paired) -> None:
    """Refuses parts that do not fit together, which a checksum alone would let through."""
    source, surface, shape = fit.source, fit.estimate.surface, check_shape(fit.shape, "it")
    spectrum, calibration, term = source.spectrum, fit.validation.calibration, surface.source_term
    by_line = [spectrum.bases, calibration.scales, calibration.unmeasured]
    by_line += [(surface.shared.left, surface.shared.right), (surface.owner, surface.own.right)]
    by_line += [(term.rows, term.cols)] if term else []
    by_line += [spectrum.gaps.energies] if spectrum.gaps else []
    by_line += [source.cleaning.varying] if source.cleaning else []
    finite = [surface.own.left, spectrum.values, *(x for pair in by_line for x in pair)]
    labels = source.labels
    checks = [
        all(tuple(map(len, pair)) == shape for pair in by_line),
        all(np.isfinite(x).all() for x in finite),
        all(0 < rank <= x.shape[1] for rank, x in zip(spectrum.ranks, spectrum.bases, strict=True)),
        labels.rows is None or (len(labels.rows), len(labels.cols)) == shape,
        source.storage is None or source.storage.shape == shape,
        fit.method == ("auto" if fit.core is None else "least_squares"),
    ]
    if not all(checks):
        raise InputError("the model's parts do not fit together.")
    read_target(fit.target, shape, Labels())
    fit.entries(np.arange(shape[0]), np.arange(shape[0]) % shape[1])


def _record(archive: zipfile.ZipFile) -> tuple[schema.Record, Labels]:
    """The file's content, in the present version."""
    check_archive(archive)
    content = json.loads(archive.read("model.json")) if "model.json" in archive.namelist() else {}
    if content.get("format") != FORMAT:
        raise InputError("this is not a crossfill model.")
    if content["version"] not in range(1, VERSION + 1):
        raise InputError(
            f"it has format version {content['version']}, and this crossfill reads up to "
            f"{VERSION}. Upgrade crossfill to open a newer file."
        )
    labels, source_labels = content.pop("labels"), content.pop("source_labels", None)
    record = _Reader(archive).decode(content)
    record = version_1.upgrade(record) if content["version"] == 1 else record
    return record | {"source_labels": source_labels}, decode_labels(labels, record["embeddings"])


def read_model(path: str | Path, source: Any, merge_repeats: str | None) -> Paired | Panel:
    path = as_path(path)
    with reading(path, "a crossfill model"), zipfile.ZipFile(path) as archive:
        record, labels = _record(archive)
        if record["job"] == "panel":
            of_genes = [(), ()]
            of_genes[1 - record["axis"]] = record["embeddings"][1 - record["axis"]]
            source_labels = decode_labels(record["source_labels"], of_genes)
            return panel_schema.panel_fit(record, labels, source_labels)
        fit, saved = schema.paired_fit(record, labels), record["source"]
        if saved and saved["kind"] != "left out":
            fit.source.storage = stored(saved)
        elif saved and source is not None:
            fit.source.storage = matching_storage(
                source, merge_repeats, fit.source, saved["fingerprint"]
            )
        elif fit.estimate.surface.source_term:
            raise InputError(
                "it was saved without its source. Give that as load(path, source=...)."
            )
        _check(fit)
        return fit
