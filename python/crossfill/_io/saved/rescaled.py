"""Holds the schema of a paired model whose lines have units of their own."""

from typing import Any

import numpy as np

from crossfill._core.errors import InputError
from crossfill._data.labels import Labels
from crossfill._io.saved import paired
from crossfill._io.saved.records import Record, as_range, decomposition, decomposition_record
from crossfill._io.saved.source import source_record
from crossfill._paired.units.find import LineUnits
from crossfill._paired.units.model import RescaledFit
from crossfill._storage.derived import divided


def record_of(fit: RescaledFit, include_source: bool) -> Record:
    """Returns the source and the target as they were given, and a record of the inner fit."""
    return {
        "method": fit.method,
        "decomposition": decomposition_record(fit.source),
        "source": source_record(fit.source, include_source),
        "target": paired.target_record(fit.given),
        "bounds": np.array(fit.bounds),
        "units": {"axis": fit.units.axis, "source": fit.units.source, "target": fit.units.target},
        "inner": paired.estimate_record(fit.inner),
    }


def restored(record: Record, labels: Labels, source: Any, merge_repeats: str | None) -> RescaledFit:
    plain = paired.restored_source(record, labels, source, merge_repeats, is_needed=True)
    saved, given = record["units"], paired.restored_target(record["target"])
    units = LineUnits(saved["axis"], saved["source"], saved["target"])
    both = np.array([units.source, units.target])
    if both.shape != (2, plain.shape[units.axis]) or not (np.isfinite(both) & (both > 0)).all():
        raise InputError("the model's parts do not fit together.")
    assert plain.storage
    parts = decomposition(record["inner"]["decomposition"], labels)
    parts.storage = divided(plain.storage, units.axis, units.source)
    inner = paired.restored_fit(record["inner"], parts, units.divided(given))
    bounds = as_range(record["bounds"])
    return RescaledFit(
        inner.method, plain, inner.estimate, given, inner=inner, units=units, bounds=bounds
    )
