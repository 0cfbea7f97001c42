"""Defines the schema of a saved paired model.

The keys here are the format, and docs/files.md describes them. Changing one needs a new version and
a migration; renaming a field of a class does not.
"""

from typing import Any

import numpy as np

from crossfill._core.errors import InputError
from crossfill._core.measured import Block, Entries
from crossfill._data.labels import Labels
from crossfill._data.source import check_shape
from crossfill._data.target import read_target
from crossfill._io.saved.limits import unseen_record, with_unseen
from crossfill._io.saved.records import Record, as_range, decomposition, decomposition_record
from crossfill._io.saved.source import matching_storage, source_record, stored
from crossfill._paired.calibration import PairedCalibration
from crossfill._paired.estimate import Estimate
from crossfill._paired.misnaming import Misnaming
from crossfill._paired.model import PairedFit
from crossfill._paired.noise.model import Denoised, NoisyFit
from crossfill._paired.validation import PairedValidation
from crossfill._source.source import Source
from crossfill._stats.surface import Factors, LineTerms, SourceTerm, Surface


def _surface_record(surface: Surface) -> Record:
    term = surface.source_term
    return {
        "shared": (surface.shared.left, surface.shared.right),
        "own": (surface.own.left, surface.own.right),
        "owner": surface.owner,
        "bounds": np.array(surface.bounds),
        "single": surface.single,
        "source_term": term
        and {
            "rows": term.rows.table(),
            "cols": term.cols.table(),
            "deviation": term.deviation,
            "sane": np.array(term.sane),
            "seen": np.array(term.seen),
            "seen_slope": term.seen_slope,
        },
    }


def _surface(record: Record) -> Surface:
    term = record["source_term"]
    shared, own = (Factors(*map(np.ascontiguousarray, record[name])) for name in ("shared", "own"))
    term = term and SourceTerm(
        rows=LineTerms.of(term["rows"]),
        cols=LineTerms.of(term["cols"]),
        deviation=term["deviation"],
        sane=as_range(term["sane"]),
        seen=as_range(term["seen"]),
        seen_slope=term["seen_slope"],
    )
    single = bool(record.get("single"))  # Earlier versions painted in float64, and still do.
    return Surface(shared, own, record["owner"], term, as_range(record["bounds"]), single)


def _validation_record(validation: PairedValidation) -> Record:
    calibration = validation.calibration
    return {
        "errors": validation.errors,
        "source_helps": validation.source_helps,
        "verdicts": validation.verdicts,
        "examples": validation.examples,
        "scales": calibration.scales,
        "unmeasured": calibration.unmeasured,
        "quantiles": calibration.quantiles,
        "counts": calibration.counts,
        "typical": calibration.typical,
    }


def _validation(record: Record) -> PairedValidation:
    calibration = PairedCalibration(
        scales=record["scales"],
        unmeasured=record["unmeasured"],
        quantiles=record["quantiles"],
        counts=record["counts"],
        typical=record["typical"],
    )
    return PairedValidation(
        errors=record["errors"],
        source_helps=record["source_helps"],
        verdicts=record["verdicts"],
        calibration=calibration,
        examples=record["examples"],
    )


def target_record(target: Block | Entries) -> Record:
    weights = target.weights if isinstance(target, Entries) else None
    return {"rows": target.rows, "cols": target.cols, "values": target.values, "weights": weights}


def restored_target(record: Record) -> Block | Entries:
    if record["values"].ndim == 2:
        return Block(record["values"], record["rows"], record["cols"])
    return Entries(record["rows"], record["cols"], record["values"], record["weights"])


def _denoised_record(found: Denoised) -> Record:
    return {
        "means": found.means,
        "deviations": found.deviations,
        "standard_errors": found.standard_errors,
    }


def _with_denoised(fit: PairedFit, record: Record) -> NoisyFit:
    parts = record["means"], record["deviations"], record["standard_errors"]
    if not all(x.shape == (len(fit.observed),) and np.isfinite(x).all() for x in parts):
        raise InputError("the model's parts do not fit together.")
    return NoisyFit(fit.method, fit.source, fit.estimate, fit.given, denoised=Denoised(*parts))


def estimate_record(fit: PairedFit) -> Record:
    """Returns all of the model but its source's values and its target."""
    estimate = fit.estimate
    return {
        "method": fit.method,
        "decomposition": decomposition_record(fit.source),
        "surface": _surface_record(estimate.surface),
        "description": estimate.description,
        "core": estimate.core,
        "determined": estimate.determined,
        "mirrored": estimate.mirrored,
        "gain_from_doubling": np.array(fit.gain_from_doubling),
        "gains_by_axis": np.array(fit.gains_by_axis),
        "misnamings": tuple(
            {
                "axis": x.axis,
                "kind": x.kind,
                "lines": x.lines,
                "partners": x.partners,
                "shift": x.shift,
            }
            for x in estimate.misnamings
        ),
        "shares": tuple(estimate.shares.items()),
        "validation": _validation_record(fit.validation),
        "denoised": _denoised_record(fit.denoised) if isinstance(fit, NoisyFit) else None,
    }


def record_of(fit: PairedFit, include_source: bool) -> Record:
    return estimate_record(fit) | {
        "target": target_record(fit.given),
        "unseen": unseen_record(fit),
        "source": source_record(fit.source, include_source),
    }


def restored_fit(record: Record, parts: Source, target: Block | Entries) -> PairedFit:
    estimate = Estimate(
        surface=_surface(record["surface"]),
        description=record["description"],
        core=record["core"],
        determined=record["determined"],
        validation=_validation(record["validation"]),
        mirrored=record["mirrored"],
        gain_from_doubling=float(record["gain_from_doubling"]),
        shares=dict(record["shares"]),
        gains_by_axis=as_range(record.get("gains_by_axis", np.full(2, np.nan))),
        misnamings=tuple(
            Misnaming(x["axis"], x["kind"], x["lines"], x["partners"], x["shift"])
            for x in record.get("misnamings", ())
        ),
    )
    fit = PairedFit(record["method"], parts, estimate, target)
    _check(fit)
    fit = with_unseen(fit, record.get("unseen"))
    return _with_denoised(fit, record["denoised"]) if record.get("denoised") else fit


def restored_source(
    record: Record, labels: Labels, source: Any, merge_repeats: str | None, is_needed: bool
) -> Source:
    """Returns the model's source. `source` stands in for one that the file left out."""
    parts, saved = decomposition(record["decomposition"], labels), record["source"]
    if saved and saved["kind"] != "left out":
        parts.storage = stored(saved)
    elif saved and source is not None:
        parts.storage = matching_storage(source, merge_repeats, parts, saved["fingerprint"])
    elif is_needed:
        raise InputError("it was saved without its source. Give that as load(path, source=...).")
    return parts


def restored(record: Record, labels: Labels, source: Any, merge_repeats: str | None) -> PairedFit:
    is_needed = bool(record["surface"]["source_term"])
    parts = restored_source(record, labels, source, merge_repeats, is_needed)
    return restored_fit(record, parts, restored_target(record["target"]))


def _check(fit: PairedFit) -> None:
    """Refuses parts that do not fit together, which a checksum alone would let through."""
    source, surface, shape = fit.source, fit.estimate.surface, check_shape(fit.shape, "it")
    spectrum, calibration, term = source.spectrum, fit.validation.calibration, surface.source_term
    by_line = [spectrum.bases, calibration.scales, calibration.unmeasured]
    by_line += [(surface.shared.left, surface.shared.right), (surface.owner, surface.own.right)]
    by_line += [(term.rows.table(), term.cols.table())] if term else []
    by_line += [spectrum.gaps.energies] if spectrum.gaps else []
    by_line += [source.cleaning.varying] if source.cleaning else []
    finite = [surface.own.left, spectrum.values, *(x for pair in by_line for x in pair)]
    labels = source.labels
    conditions = [
        all(tuple(map(len, pair)) == shape for pair in by_line),
        all(np.isfinite(x).all() for x in finite),
        all(0 < rank <= x.shape[1] for rank, x in zip(spectrum.ranks, spectrum.bases, strict=True)),
        labels.rows is None or (len(labels.rows), len(labels.cols)) == shape,
        source.storage is None or source.storage.shape == shape,
        fit.method == ("auto" if fit.core is None else "least_squares"),
    ]
    if not all(conditions):
        raise InputError("the model's parts do not fit together.")
    for finding in fit.estimate.misnamings:
        finding.names(labels)
    read_target(fit.target, shape, Labels())
    fit.entries(np.arange(shape[0]), np.arange(shape[0]) % shape[1])
