"""Writes and reads saved models, each of which is a zip of model.json and npy arrays."""

import json
import zipfile
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from crossfill._core.blas import serial_blas
from crossfill._core.checks import Array
from crossfill._core.errors import InputError
from crossfill._data.labels import Labels
from crossfill._io.disk.reading import as_path, check_archive, reading
from crossfill._io.disk.writing import atomic
from crossfill._io.formats.arrays import read_member
from crossfill._io.formats.slabs import Slabs, write_npy
from crossfill._io.saved import counts, paired, panel, rescaled, version_1, version_2, version_3
from crossfill._io.saved.labels import (
    decode_labels,
    embeddings_record,
    encode_labels,
    others_record,
    with_others,
)
from crossfill._io.saved.records import Record
from crossfill._stats.fitted import Fitted
from crossfill._stats.provenance import Provenance
from crossfill._storage.places import overlap

FORMAT, VERSION = "crossfill-model", 4
_SCHEMAS: dict[str, Any] = {
    "paired": paired,
    "panel": panel,
    "counts": counts,
    "rescaled": rescaled,
}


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
        if isinstance(value, Labels):
            return encode_labels(value)
        if isinstance(value, dict):
            return {key: self.encode(item) for key, item in value.items()}
        if isinstance(value, tuple | list):
            return [self.encode(item) for item in value]
        return value.item() if isinstance(value, np.generic) else value


class _Reader:
    """Turns JSON back into a record, and reads each array that it names once."""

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
def write_model(fit: Fitted, provenance: Provenance, path: Path, include_source: bool) -> None:
    content = {"format": FORMAT, "version": VERSION, "labels": encode_labels(fit.labels)}
    record: Record = {"job": fit.job, "provenance": asdict(provenance)}
    record |= _SCHEMAS[fit.job].record_of(fit, include_source)
    record |= {"embeddings": embeddings_record(fit.labels)} | others_record(fit.labels)
    with zipfile.ZipFile(path, "w") as archive:
        content |= _Writer(archive).encode(record)
        archive.writestr(zipfile.ZipInfo("model.json"), json.dumps(content))


def save_model(fit: Fitted, provenance: Provenance, path: str | Path, include_source: bool) -> None:
    path = as_path(path)
    if any(overlap(path, storage) for storage in fit.painter(False).inputs):
        raise InputError(f"{path} holds data that this model reads. Choose another name.")
    with atomic(path) as draft:
        write_model(fit, provenance, draft, include_source)


def _record(archive: zipfile.ZipFile) -> tuple[Record, Labels]:
    """Returns the file's record, upgraded to the present version, and the results' labels."""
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
    for upgrade in (version_1.upgrade, version_2.upgrade, version_3.upgrade)[
        content["version"] - 1 :
    ]:
        record = upgrade(record)
    labels = with_others(decode_labels(labels, record["embeddings"]), record)
    return record | {"source_labels": source_labels}, labels


def read_model(
    path: str | Path, source: Any, merge_repeats: str | None
) -> tuple[Fitted, Provenance]:
    path = as_path(path)
    with reading(path, "a crossfill model"), zipfile.ZipFile(path) as archive:
        record, labels = _record(archive)
        fit = _SCHEMAS[record["job"]].restored(record, labels, source, merge_repeats)
        return fit, Provenance(**record.get("provenance", {}))
