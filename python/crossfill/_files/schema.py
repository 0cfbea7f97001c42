"""The saved format, version 2: a model as nested dicts of numbers, text and arrays.

The keys here are the format, and docs/files.md describes them. Changing one needs a new version and
a migration; renaming a field of a class does not.
"""

from typing import Any, TypeAlias

import numpy as np

from crossfill._checks import Array
from crossfill._containers import Block, Entries
from crossfill._inputs.labels import Labels
from crossfill._model.calibration import Calibration
from crossfill._model.estimate import Estimate
from crossfill._model.paired import Paired
from crossfill._model.surface import Factors, SourceTerm, Surface
from crossfill._model.validation import Validation
from crossfill._source.complete import Gaps
from crossfill._source.source import Cleaning, Source, Spectrum

Record: TypeAlias = dict[str, Any]


def as_range(ends: Array) -> tuple[float, float]:
    """Ranges are saved as arrays, since JSON has no infinity."""
    low, high = ends.tolist()
    return low, high


def decomposition_record(source: Source) -> Record:
    spectrum, cleaning = source.spectrum, source.cleaning
    return {
        "bases": spectrum.bases,
        "ranks": spectrum.ranks,
        "values": spectrum.values,
        "distinct": spectrum.distinct,
        "gaps": spectrum.gaps
        and {"energies": spectrum.gaps.energies, "empty": spectrum.gaps.empty},
        "seed": source.seed,
        "logged": source.logged,
        "cleaning": cleaning
        and {
            "varying": cleaning.varying,
            "sane": np.array(cleaning.sane),
            "alters": cleaning.alters,
            "energies": cleaning.energies,
        },
    }


def decomposition(record: Record, labels: Labels) -> Source:
    gaps, cleaning = record["gaps"], record["cleaning"]
    spectrum = Spectrum(
        bases=record["bases"],
        ranks=record["ranks"],
        values=record["values"],
        distinct=record["distinct"],
        gaps=gaps and Gaps(gaps["energies"], gaps["empty"]),
    )
    cleaning = cleaning and Cleaning(
        varying=cleaning["varying"],
        sane=as_range(cleaning["sane"]),
        alters=cleaning["alters"],
        energies=cleaning["energies"],
    )
    return Source(spectrum, labels, seed=record["seed"], cleaning=cleaning, logged=record["logged"])


def _surface_record(surface: Surface) -> Record:
    term = surface.source_term
    return {
        "shared": (surface.shared.left, surface.shared.right),
        "own": (surface.own.left, surface.own.right),
        "owner": surface.owner,
        "bounds": np.array(surface.bounds),
        "source_term": term
        and {
            "rows": term.rows,
            "cols": term.cols,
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
        rows=np.ascontiguousarray(term["rows"]),
        cols=np.ascontiguousarray(term["cols"]),
        deviation=term["deviation"],
        sane=as_range(term["sane"]),
        seen=as_range(term["seen"]),
        seen_slope=term["seen_slope"],
    )
    return Surface(shared, own, record["owner"], term, as_range(record["bounds"]))


def _validation_record(validation: Validation) -> Record:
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


def _validation(record: Record) -> Validation:
    calibration = Calibration(
        scales=record["scales"],
        unmeasured=record["unmeasured"],
        quantiles=record["quantiles"],
        counts=record["counts"],
        typical=record["typical"],
    )
    return Validation(
        errors=record["errors"],
        source_helps=record["source_helps"],
        verdicts=record["verdicts"],
        calibration=calibration,
        examples=record["examples"],
    )


def _target_record(target: Block | Entries) -> Record:
    weights = target.weights if isinstance(target, Entries) else None
    return {"rows": target.rows, "cols": target.cols, "values": target.values, "weights": weights}


def _target(record: Record) -> Block | Entries:
    if record["values"].ndim == 2:
        return Block(record["values"], record["rows"], record["cols"])
    return Entries(record["rows"], record["cols"], record["values"], record["weights"])


def paired_record(fit: Paired) -> Record:
    estimate = fit.estimate
    return {
        "job": "paired",
        "method": fit.method,
        "decomposition": decomposition_record(fit.source),
        "surface": _surface_record(estimate.surface),
        "description": estimate.description,
        "core": estimate.core,
        "determined": estimate.determined,
        "mirrored": estimate.mirrored,
        "gain_from_doubling": np.array(fit.gain_from_doubling),
        "shares": tuple(estimate.shares.items()),
        "validation": _validation_record(fit.validation),
        "target": _target_record(fit.given),
    }


def paired_fit(record: Record, labels: Labels) -> Paired:
    """Its source has no storage yet."""
    estimate = Estimate(
        surface=_surface(record["surface"]),
        description=record["description"],
        core=record["core"],
        determined=record["determined"],
        validation=_validation(record["validation"]),
        mirrored=record["mirrored"],
        gain_from_doubling=float(record["gain_from_doubling"]),
        shares=dict(record["shares"]),
    )
    source = decomposition(record["decomposition"], labels)
    return Paired(record["method"], source, estimate, _target(record["target"]))
