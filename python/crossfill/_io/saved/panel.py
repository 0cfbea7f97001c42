"""Holds the schema of a saved linear model of new samples. The keys here are the format."""

from dataclasses import asdict
from typing import Any

import numpy as np

from crossfill._core.checks import Array
from crossfill._core.links import LOG1P
from crossfill._data.labels import Labels
from crossfill._data.panel import Measurements
from crossfill._io.formats.slabs import Slabs
from crossfill._io.saved.new_samples import check_parts, shared_parts, shared_record
from crossfill._io.saved.records import Record, as_range, link_named
from crossfill._panel.linear.covariance import PanelCovariance
from crossfill._panel.linear.errors import HiddenErrors, LinearErrors
from crossfill._panel.linear.model import LinearModel
from crossfill._panel.linear.predictor import Decoder, PanelReader, Predictor, SectionScaling
from crossfill._panel.linear.promises import AtlasPromises
from crossfill._panel.linear.settings import LinearSettings
from crossfill._stats.quantiles import LEVELS

# Each array's key, and its dimensions: genes, panel, rank, axes, sections (k), hidden genes, hidden
# entries (e), or a number. A dimension of "*" may have any length.
_SHAPES = {
    "centres": "p", "scales": "p", "axes": "ap", "variances": "a", "encoder": "rp", "slopes": "rg",
    "gene_centres": "g", "gene_scales": "g", "offsets": "kp", "gains": "kp", "sizes": "g",
    "classes": "g", "quantiles": "**", "spans": "g", "doubts": "k", "known": "kp", "trial": "4e",
    "residuals": "g", "ratios": "g", "covariance": "rr", "with_depth": "r", "slots": "h",
    "hidden_slopes": "hp", "support": "g",
}  # fmt: skip


def _predictor_record(predictor: Predictor, panel: Array) -> Record:
    reader, decoder = predictor.reader, predictor.decoder
    return {
        "panel": panel,
        "centres": reader.centres,
        "scales": reader.scales,
        "axes": reader.covariance.axes,
        "variances": reader.covariance.variances,
        "penalty": reader.covariance.penalty,
        "encoder": predictor.encoder,
        "slopes": decoder.slopes,
        "gene_centres": decoder.centres,
        "gene_scales": decoder.scales,
        "decodes_panel": predictor.decodes_panel,
    }


def _predictor(record: Record) -> Predictor:
    saved, by_section = record["predictor"], record["adjustment"]
    reader = PanelReader(
        link=link_named(record["logged"]),
        centres=saved["centres"],
        scales=saved["scales"],
        covariance=PanelCovariance(saved["axes"], saved["variances"], saved["penalty"]),
        sane=as_range(record["sane"]),
        scaling=by_section and SectionScaling(by_section["offsets"], by_section["gains"]),
    )
    decoder = Decoder(
        saved["slopes"], saved["gene_centres"], saved["gene_scales"], as_range(record["bounds"])
    )
    return Predictor(reader, saved["encoder"], decoder, saved["decodes_panel"])


def _errors_record(errors: LinearErrors) -> Record:
    hidden = errors.hidden
    return {
        "sizes": errors.sizes,
        "classes": errors.classes,
        "quantiles": errors.quantiles,
        "spans": errors.spans,
        "doubts": errors.doubts,
        "known": errors.known,
        "trial": np.array([hidden.misses, hidden.sizes, hidden.classes, hidden.sections]),
    }


def _errors(saved: Record) -> LinearErrors:
    misses, sizes, classes, sections = saved["trial"]
    return LinearErrors(
        sizes=saved["sizes"],
        classes=saved["classes"],
        quantiles=saved["quantiles"],
        spans=saved["spans"],
        doubts=saved["doubts"],
        known=saved["known"],
        hidden=HiddenErrors(misses, sizes, classes.astype(np.int64), sections.astype(np.int64)),
    )


def _promises_record(promises: AtlasPromises) -> Record:
    return {
        "residuals": promises.residuals,
        "ratios": promises.ratios,
        "covariance": promises.covariance,
        "with_depth": promises.with_depth,
        "weight": promises.weight,
        "slots": promises.slots,
        "hidden_slopes": promises.slopes,
        "support": promises.support,
    }


def _promises(saved: Record) -> AtlasPromises:
    return AtlasPromises(
        residuals=saved["residuals"],
        ratios=saved["ratios"],
        covariance=saved["covariance"],
        with_depth=saved["with_depth"],
        weight=saved["weight"],
        slots=saved["slots"],
        slopes=saved["hidden_slopes"],
        support=saved.get("support"),
    )


def record_of(fit: LinearModel, include_source: bool) -> Record:
    """Returns the model's record, which never needs its source."""
    measurements, reader = fit.measurements, fit.predictor.reader
    samples, scaling = np.arange(len(measurements)), reader.scaling
    shape = len(samples), len(measurements.panel)
    return shared_record(fit) | {
        "settings": asdict(fit.settings),
        "predictor": _predictor_record(fit.predictor, measurements.panel),
        "bounds": np.array(fit.bounds),
        "sane": np.array(reader.sane),
        "logged": fit.link == LOG1P,
        "errors": _errors_record(fit.errors),
        "promises": _promises_record(fit.promises),
        "adjustment": scaling and {"offsets": scaling.offsets, "gains": scaling.gains},
        "target": Slabs(shape, np.dtype(float), Labels(), lambda s: measurements.read(samples[s])),
    }


def restored(record: Record, labels: Labels, source: Any, merge_repeats: str | None) -> LinearModel:
    measurements = Measurements.of(record["target"], record["predictor"]["panel"], Labels())
    fit = LinearModel(
        **shared_parts(record, labels, measurements),
        predictor=_predictor(record),
        promises=_promises(record["promises"]),
        errors=_errors(record["errors"]),
        settings=LinearSettings(**record["settings"]),
    )
    parts = [record[key] or {} for key in ("predictor", "errors", "promises", "adjustment")]
    conditions = [
        np.isin(fit.promises.slots, np.arange(len(measurements.panel))).all(),
        fit.errors.quantiles.shape[1] == len(LEVELS),
    ]
    check_parts(fit, parts, _SHAPES, conditions)
    fit.gene_errors()
    return fit
