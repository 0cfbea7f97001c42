"""The schema of a saved panel model. The keys here are the format."""

from typing import Any

import numpy as np

from crossfill._core.checks import UNBOUNDED
from crossfill._core.errors import InputError
from crossfill._core.links import LOG1P
from crossfill._data.labels import Labels
from crossfill._data.panel import Measurements
from crossfill._io.formats.slabs import Slabs
from crossfill._io.saved.labels import decode_labels
from crossfill._io.saved.records import (
    Record,
    as_range,
    decomposition,
    decomposition_record,
    link_named,
)
from crossfill._panel.estimate import Account, Errors, PanelEstimate
from crossfill._panel.model import Panel
from crossfill._panel.predictor import Decoder, Predictor, Ridge, Standardiser
from crossfill._stats.quantiles import LEVELS


def _predictor_record(predictor: Predictor) -> Record:
    (ridge,), units = predictor.encoders, predictor.standardised
    assert isinstance(ridge, Ridge)
    return {
        "panel": predictor.panel,
        "centres": units.centres,
        "scales": units.scales,
        "precision": units.precision,
        "left": ridge.left,
        "right": predictor.decoder.right,
        "own": predictor.own,
    }


def _predictor(record: Record) -> Predictor:
    saved, link = record["predictor"], link_named(record["logged"])
    sane = as_range(record.get("sane", np.array(UNBOUNDED)))
    return Predictor(
        panel=saved["panel"],
        standardised=Standardiser(
            link, saved["centres"], saved["scales"], saved["precision"], sane
        ),
        encoders=(Ridge(saved["left"]),),
        decoder=Decoder(saved["right"], as_range(record["bounds"]), link),
        own=saved["own"],
    )


def _errors_record(errors: Errors) -> Record:
    return {
        "sizes": errors.sizes,
        "classes": errors.classes,
        "quantiles": errors.quantiles,
        "unit_sizes": errors.unit_sizes,
        "trial": errors.trial,
    }


def _errors(record: Record) -> Errors:
    return Errors(
        sizes=record["sizes"],
        classes=record["classes"],
        quantiles=record["quantiles"],
        unit_sizes=record["unit_sizes"],
        trial=record["trial"],
    )


def _account_record(account: Account) -> Record:
    return {
        "correlations": account.correlations,
        "tried": account.tried,
        "held_out": account.held_out,
        "errors": account.errors,
        "examples": account.examples,
        "shift": account.shift,
        "fits": account.fits,
    }


def _account(record: Record) -> Account:
    saved = record["account"]
    return Account(
        correlations=saved["correlations"],
        tried=saved["tried"],
        held_out=saved["held_out"],
        errors=saved["errors"],
        examples=saved["examples"],
        shift=saved["shift"],
        fits=saved["fits"],
        shares=dict(record["shares"]),
        gain_from_doubling=float(record["gain_from_doubling"]),
    )


def record_of(fit: Panel, include_source: bool) -> Record:
    """A panel model never needs its source."""
    estimate, measurements, predictor = fit.estimate, fit.measurements, fit.estimate.predictor
    samples = np.arange(len(measurements))
    shape = len(samples), len(measurements.panel)
    return {
        "method": fit.method,
        "axis": fit.axis,
        "description": estimate.description,
        "source_labels": fit.source_labels,
        "predictor": _predictor_record(predictor),
        "bounds": np.array(predictor.decoder.bounds),
        "sane": np.array(predictor.standardised.sane),
        "logged": fit.link == LOG1P,
        "errors": _errors_record(estimate.errors),
        "account": _account_record(estimate.account),
        "gain_from_doubling": np.array(estimate.account.gain_from_doubling),
        "shares": tuple(estimate.account.shares.items()),
        "decomposition": fit.source and decomposition_record(fit.source),
        "target": Slabs(shape, np.dtype(float), Labels(), lambda s: measurements.read(samples[s])),
    }


def restored(record: Record, labels: Labels, source: Any, merge_repeats: str | None) -> Panel:
    predictor, axis = _predictor(record), record["axis"]
    embeddings = [(), ()]
    embeddings[1 - axis] = record["embeddings"][1 - axis]
    fit = Panel(
        method=record["method"],
        axis=axis,
        estimate=PanelEstimate(
            predictor, _errors(record["errors"]), _account(record), record["description"]
        ),
        measurements=Measurements.of(record["target"], predictor.panel, Labels()),
        labels=labels,
        source_labels=decode_labels(record["source_labels"], embeddings),
        source=record["decomposition"] and decomposition(record["decomposition"], Labels()),
    )
    _check(fit)
    return fit


def _check(fit: Panel) -> None:
    """Refuses parts that do not fit together, which a checksum alone would let through."""
    predictor, errors, labels = fit.estimate.predictor, fit.estimate.errors, fit.labels
    panel, genes, size = predictor.panel, predictor.genes, len(predictor.panel)
    saved = _predictor_record(predictor)
    by_gene = errors.sizes, errors.classes, errors.unit_sizes, fit.estimate.account.correlations
    conditions = [
        fit.axis in (0, 1),
        (np.diff(panel, prepend=-1, append=genes) > 0).all(),
        fit.measurements.storage.shape[1] == size,
        saved["centres"].shape == saved["scales"].shape == (size,),
        saved["precision"].shape == predictor.own.shape == (size, size),
        saved["left"].shape == (size, predictor.rank),
        all(np.isfinite(x).all() for x in saved.values()),
        all(x.shape == (genes,) for x in by_gene),
        errors.quantiles.shape[1] == len(LEVELS),
        labels.rows is None or (len(labels.rows), len(labels.cols)) == fit.shape,
    ]
    if not all(conditions):
        raise InputError("the model's parts do not fit together.")
    errors.expected()
