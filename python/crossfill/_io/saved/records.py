"""Holds what the schemas of both jobs share.

A record is nested dicts of numbers, text and arrays.
"""

from typing import Any, TypeAlias

import numpy as np

from crossfill._core.checks import Array
from crossfill._core.links import IDENTITY, LOG1P, Link
from crossfill._data.labels import Labels
from crossfill._source.complete import FilledGaps
from crossfill._source.source import Cleaning, Source, Spectrum

Record: TypeAlias = dict[str, Any]


def as_range(ends: Array) -> tuple[float, float]:
    """Returns a saved range as (low, high). It is saved as an array, since JSON has no infinity."""
    low, high = ends.tolist()
    return low, high


def link_named(is_logged: bool) -> Link:
    return LOG1P if is_logged else IDENTITY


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
        "logged": source.link == LOG1P,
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
        gaps=gaps and FilledGaps(gaps["energies"], gaps["empty"]),
    )
    cleaning = cleaning and Cleaning(
        varying=cleaning["varying"],
        sane=as_range(cleaning["sane"]),
        alters=cleaning["alters"],
        energies=cleaning["energies"],
    )
    return Source(
        spectrum, labels, seed=record["seed"], cleaning=cleaning, link=link_named(record["logged"])
    )
