"""Holds what the schemas of both panel models share. The keys here are the format."""

from dataclasses import replace
from typing import Any

import numpy as np

from crossfill._core.errors import InputError
from crossfill._data.labels import Labels
from crossfill._data.panel import Measurements
from crossfill._data.sections import Sections
from crossfill._io.saved.labels import decode_labels
from crossfill._io.saved.naming import known_record, known_samples
from crossfill._io.saved.records import Record, decomposition, decomposition_record
from crossfill._panel.model import PanelModel
from crossfill._panel.validation import BEYOND_DEPTH, DEPTH_ALONE, Validation

# A hidden gene may have gaps, and too little data leaves an error unknown or without limit.
_NOT_FINITE = "trial", "quantiles", "residuals"


def _validation_record(validation: Validation) -> Record:
    return {
        "correlations": validation.correlations,
        "beyond_depth": validation.promises[BEYOND_DEPTH],
        "depth_alone": validation.promises[DEPTH_ALONE],
        "tried": validation.hidden_genes,
        "held_out": validation.hidden_correlations,
        "errors": validation.errors,
        "examples": validation.examples,
        "shift": validation.shift,
        "fits": validation.atlas_fits,
    }


def _validation(record: Record) -> Validation:
    saved = record["account"]
    return Validation(
        promises=np.array([saved[x] for x in ("correlations", "beyond_depth", "depth_alone")]),
        hidden_genes=saved["tried"],
        hidden_correlations=saved["held_out"],
        errors=saved["errors"],
        examples=saved["examples"],
        shift=saved["shift"],
        atlas_fits=saved["fits"],
        shares=dict(record["shares"]),
        gain_from_doubling=float(record["gain_from_doubling"]),
    )


def shared_record(fit: PanelModel) -> Record:
    sections = fit.measurements.sections
    return {
        "method": fit.method,
        "reason": fit.reason,
        "axis": fit.axis,
        "platform": fit.platform,
        "seed": fit.seed,
        "source_labels": fit.source_labels,
        "account": _validation_record(fit.validation),
        "gain_from_doubling": np.array(fit.validation.gain_from_doubling),
        "shares": tuple(fit.validation.shares.items()),
        "decomposition": fit.source and decomposition_record(fit.source),
        "sections": {"codes": sections.codes, "names": sections.names},
        "places": fit.measurements.places,
        "known": fit.known and known_record(fit.known),
    }


def shared_parts(record: Record, labels: Labels, measurements: Measurements) -> dict[str, Any]:
    """Returns the arguments that every `PanelModel` takes."""
    axis, saved = record["axis"], record["sections"]
    embeddings = [(), ()]
    embeddings[1 - axis] = record["embeddings"][1 - axis]
    sections = Sections(saved["codes"], saved["names"])
    return {
        "method": record["method"],
        "reason": record["reason"],
        "axis": axis,
        "measurements": replace(measurements, sections=sections, places=record["places"]),
        "labels": labels,
        "source_labels": decode_labels(record["source_labels"], embeddings),
        "source": record["decomposition"] and decomposition(record["decomposition"], Labels()),
        "validation": _validation(record),
        "seed": record["seed"],
        "platform": record["platform"],
        "known": record["known"] and known_samples(record["known"], len(measurements.panel)),
    }


def check_parts(
    fit: PanelModel, parts: list[Record], shapes: dict[str, str], conditions: list[Any]
) -> None:
    """Refuses a model whose parts do not fit together, which a checksum alone would let through.

    `shapes` has a letter for each dimension of each array, and `conditions` must hold too.
    """
    measurements, labels = fit.measurements, fit.labels
    panel, sections = measurements.panel, measurements.sections
    conditions += [
        fit.axis in (0, 1),
        (np.diff(panel, prepend=-1, append=fit.genes) > 0).all(),
        measurements.storage.shape[1] == len(panel),
        len(sections.codes) == len(measurements),
        np.array_equal(np.unique(sections.codes), np.arange(len(sections))),
        measurements.places is None or len(measurements.places) == len(measurements),
        labels.rows is None or (len(labels.rows), len(labels.cols)) == fit.shape,
    ]
    lengths = {"g": fit.genes, "p": len(panel), "s": len(measurements), "k": len(sections)}
    for key, array in (
        x for part in parts for x in part.items() if x[0] in shapes and x[1] is not None
    ):
        for name, length in zip(shapes[key], array.shape, strict=True):
            due = int(name) if name.isdecimal() else lengths.setdefault(name, length)
            conditions.append(name == "*" or length == due)
        conditions.append(key in _NOT_FINITE or np.isfinite(array).all())
    if not all(conditions):
        raise InputError("the model's parts do not fit together.")
