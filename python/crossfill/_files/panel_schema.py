"""The saved format, version 2, for a model of new samples. The keys here are the format."""

import numpy as np

from crossfill._errors import InputError
from crossfill._files.schema import Record, as_range, decomposition, decomposition_record
from crossfill._files.slabs import Slabs
from crossfill._inputs.labels import Labels
from crossfill._inputs.panel import Measurements
from crossfill._model.calibration import LEVELS
from crossfill._panel.estimate import Account, Errors, PanelEstimate, Predictor
from crossfill._panel.model import Panel
from crossfill._source.source import UNBOUNDED

_PREDICTOR = ("panel", "centres", "scales", "precision", "left", "right", "own")
_ERRORS = ("sizes", "classes", "quantiles", "unit_sizes", "trial")
_ACCOUNT = ("correlations", "tried", "held_out", "errors", "examples", "shift", "fits")


def panel_record(fit: Panel) -> Record:
    estimate, measurements = fit.estimate, fit.measurements
    samples = np.arange(len(measurements))
    shape = len(samples), len(measurements.panel)
    return {
        "job": "panel",
        "method": fit.method,
        "axis": fit.axis,
        "description": estimate.description,
        "predictor": {name: getattr(estimate.predictor, name) for name in _PREDICTOR},
        "bounds": np.array(estimate.predictor.bounds),
        "sane": np.array(estimate.predictor.sane),
        "logged": estimate.predictor.logged,
        "errors": {name: getattr(estimate.errors, name) for name in _ERRORS},
        "account": {name: getattr(estimate.account, name) for name in _ACCOUNT},
        "gain_from_doubling": np.array(estimate.account.gain_from_doubling),
        "shares": tuple(estimate.account.shares.items()),
        "decomposition": fit.source and decomposition_record(fit.source),
        "target": Slabs(shape, np.dtype(float), Labels(), lambda s: measurements.read(samples[s])),
    }


def panel_fit(record: Record, labels: Labels, source_labels: Labels) -> Panel:
    predictor = Predictor(
        **record["predictor"],
        bounds=as_range(record["bounds"]),
        logged=record["logged"],
        sane=as_range(record.get("sane", np.array(UNBOUNDED))),
    )
    account = Account(
        **record["account"],
        shares=dict(record["shares"]),
        gain_from_doubling=float(record["gain_from_doubling"]),
    )
    estimate = PanelEstimate(predictor, Errors(**record["errors"]), account, record["description"])
    measurements = Measurements.of(record["target"], predictor.panel)
    source = record["decomposition"] and decomposition(record["decomposition"], Labels())
    fit = Panel(
        record["method"], record["axis"], estimate, measurements, labels, source_labels, source
    )
    _check(fit)
    return fit


def _check(fit: Panel) -> None:
    """Refuses parts that do not fit together, which a checksum alone would let through."""
    predictor, errors, labels = fit.estimate.predictor, fit.estimate.errors, fit.labels
    panel, genes, size = predictor.panel, len(predictor.right), len(predictor.panel)
    by_gene = errors.sizes, errors.classes, errors.unit_sizes, fit.estimate.account.correlations
    checks = [
        fit.axis in (0, 1),
        (np.diff(panel, prepend=-1, append=genes) > 0).all(),
        fit.measurements.storage.shape[1] == size,
        predictor.centres.shape == predictor.scales.shape == (size,),
        predictor.precision.shape == predictor.own.shape == (size, size),
        predictor.left.shape == (size, predictor.right.shape[1] - 1),
        all(np.isfinite(getattr(predictor, name)).all() for name in _PREDICTOR),
        all(x.shape == (genes,) for x in by_gene),
        errors.quantiles.shape[1] == len(LEVELS),
        labels.rows is None or (len(labels.rows), len(labels.cols)) == fit.shape,
    ]
    if not all(checks):
        raise InputError("the model's parts do not fit together.")
    errors.expected()
