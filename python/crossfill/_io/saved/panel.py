"""The schema of a saved linear model of new samples. The keys here are the format."""

from typing import Any

import numpy as np

from crossfill._core.checks import UNBOUNDED
from crossfill._core.errors import InputError
from crossfill._core.links import LOG1P
from crossfill._data.labels import Labels
from crossfill._data.panel import Measurements
from crossfill._io.formats.slabs import Slabs
from crossfill._io.saved.new_samples import shared_conditions, shared_parts, shared_record
from crossfill._io.saved.records import (
    Record,
    as_range,
    link_named,
)
from crossfill._panel.linear.errors import Errors, PanelEstimate
from crossfill._panel.linear.model import LinearModel
from crossfill._panel.linear.predictor import Adjustment, Decoder, Predictor, Ridge, Standardiser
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


def record_of(fit: LinearModel, include_source: bool) -> Record:
    """A panel model never needs its source."""
    estimate, measurements, predictor = fit.estimate, fit.measurements, fit.estimate.predictor
    samples, adjustment = np.arange(len(measurements)), fit.adjustment
    shape = len(samples), len(measurements.panel)
    return shared_record(fit) | {
        "description": estimate.description,
        "predictor": _predictor_record(predictor),
        "bounds": np.array(predictor.decoder.bounds),
        "sane": np.array(predictor.standardised.sane),
        "logged": fit.link == LOG1P,
        "errors": _errors_record(estimate.errors),
        "adjustment": adjustment and {"offsets": adjustment.offsets, "gains": adjustment.gains},
        "target": Slabs(shape, np.dtype(float), Labels(), lambda s: measurements.read(samples[s])),
    }


def restored(record: Record, labels: Labels, source: Any, merge_repeats: str | None) -> LinearModel:
    predictor, saved = _predictor(record), record["adjustment"]
    measurements = Measurements.of(record["target"], predictor.panel, Labels())
    fit = LinearModel(
        **shared_parts(record, labels, measurements),
        estimate=PanelEstimate(predictor, _errors(record["errors"]), record["description"]),
        adjustment=saved
        and Adjustment(saved["offsets"], saved["gains"], record["sections"]["codes"]),
    )
    _check(fit)
    return fit


def _check(fit: LinearModel) -> None:
    predictor, errors, size = (
        fit.estimate.predictor,
        fit.estimate.errors,
        len(fit.measurements.panel),
    )
    saved = _predictor_record(predictor)
    by_section = [fit.adjustment.offsets, fit.adjustment.gains] if fit.adjustment else []
    conditions = [
        *shared_conditions(fit),
        predictor.genes == fit.genes,
        saved["centres"].shape == saved["scales"].shape == (size,),
        saved["precision"].shape == predictor.own.shape == (size, size),
        saved["left"].shape == (size, predictor.rank),
        all(np.isfinite(x).all() for x in saved.values()),
        all(x.shape == (fit.genes,) for x in (errors.sizes, errors.classes, errors.unit_sizes)),
        all(x.shape == (len(fit.measurements.sections), size) for x in by_section),
        errors.quantiles.shape[1] == len(LEVELS),
    ]
    if not all(conditions):
        raise InputError("the model's parts do not fit together.")
    errors.expected()
