"""From a reference and a panel of new samples to a model."""

from typing import Any

import numpy as np

from crossfill import _transform
from crossfill._errors import InputError, warn
from crossfill._inputs.panel import read_panel
from crossfill._model.sample import evenly
from crossfill._model.summary import NO_FIT
from crossfill._panel.default import Job, fit_default
from crossfill._panel.model import Panel
from crossfill._panel.moments import Reference
from crossfill._panel.plain import fit_plain
from crossfill._panel.screening import warn_of_unusable
from crossfill._settings import PanelSettings
from crossfill._source.decompose import Pending
from crossfill._source.source import UNBOUNDED
from crossfill._wild import warn_of_spike


def reference_of(pending: Pending, axis: int) -> Reference:
    if pending.given is None:
        raise InputError(
            "features alone do not say how genes vary across samples. Give the source itself, or "
            'fit with method="least_squares".'
        )
    return Reference(pending.given, axis, pending.needs_transform)


def fit_panel(
    pending: Pending, target: Any, axis: int, method: str, bounds: tuple[float, float] | None
) -> Panel:
    """`bounds` are on the model's own scale, and None chooses them from the data."""
    settings = PanelSettings()
    measurements, own = read_panel(target, axis, pending.shape[1 - axis], pending.labels)
    panel, source = measurements.panel, None
    values = measurements.read(evenly(np.arange(len(measurements)), settings.tuning_samples))
    warn_of_spike(values, "the target")
    if pending.logged:
        _transform.refuse_negative(measurements.low)
        values = _transform.log1p(values)
    elif _transform.looks_like_counts(values):
        _transform.warn_of_counts("the target")
    elif pending.looks_like_counts():
        _transform.warn_of_counts("the source")
    if np.isnan(values).all():
        raise InputError("nearly all of the target's samples have no values. Leave those out.")

    if method == "least_squares":
        source = pending.as_given()
        if not (pending.rank or pending.done):  # A chosen rank must leave genes to spare.
            source = source.lowered(max(1, len(panel) // 2))
        features = source.features[1 - axis]
        estimate = fit_plain(features, panel, values, bounds or UNBOUNDED, pending.logged)
    else:
        reference, seed = reference_of(pending, axis), pending.effort.seed
        warn_of_spike(pending.glance, "the source")
        job = Job(reference, panel, values, measurements.low, bounds, pending.logged, seed)
        with pending.locating_infinity():
            estimate = fit_default(job, pending.labels[1 - axis], settings)
    if estimate.account.fits is False:
        warn(NO_FIT)
    model = Panel.of(method, axis, estimate, (measurements, own), pending.labels)
    model.source = source
    warn_of_unusable(model.measurements, estimate.predictor.sane_inputs, model.labels, axis)
    return model
