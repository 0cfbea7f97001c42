"""From a reference and a panel of new samples to a model."""

import numpy as np

from crossfill._core.checks import UNBOUNDED, Range
from crossfill._core.errors import InputError, warn
from crossfill._core.links import IDENTITY
from crossfill._data.panel import Measurements
from crossfill._data.screening import looks_like_counts, warn_of_counts, warn_of_spike
from crossfill._panel.default import Job, fit_default
from crossfill._panel.model import Panel
from crossfill._panel.moments import Reference
from crossfill._panel.plain import fit_plain
from crossfill._panel.settings import PanelSettings
from crossfill._source.pending import Pending
from crossfill._stats.summary import NO_FIT


def reference_of(pending: Pending) -> Reference:
    assert pending.new is not None
    if pending.given is None:
        raise InputError(
            "features alone do not say how genes vary across samples. Give the source itself, or "
            'fit with method="least_squares".'
        )
    return Reference(pending.given, pending.new, pending.unapplied)


def fit_panel(
    pending: Pending, measurements: Measurements, method: str, bounds: Range | None
) -> Panel:
    """`bounds` are on the link's scale, and None chooses them from the data."""
    assert pending.new is not None
    axis, link, panel, source = pending.new, pending.link, measurements.panel, None
    if link == IDENTITY and looks_like_counts(measurements.glance):
        warn_of_counts("the target")
    elif pending.looks_like_counts():
        warn_of_counts("the source")
    values = link.forward(measurements.glance)
    if np.isnan(values).all():
        raise InputError("nearly all of the target's samples have no values. Leave those out.")

    if method == "least_squares":
        source = pending.as_given()
        if not (pending.rank or pending.done):  # A chosen rank must leave genes to spare.
            source = source.lowered(max(1, len(panel) // 2))
        estimate = fit_plain(source.features[1 - axis], panel, values, bounds or UNBOUNDED, link)
    else:
        reference = reference_of(pending)
        warn_of_spike(pending.glance, "the source")
        job = Job(reference, panel, values, measurements.low, bounds, link, pending.effort.seed)
        with pending.locating_infinity():
            estimate = fit_default(job, pending.labels, PanelSettings())
    if estimate.account.fits is False:
        warn(NO_FIT)
    return Panel.of(method, axis, estimate, measurements, pending.labels, source)
