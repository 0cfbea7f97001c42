"""From a reference and a panel of new samples to a linear model."""

import numpy as np

from crossfill._core.checks import UNBOUNDED, Range
from crossfill._core.errors import InputError
from crossfill._core.sampling import evenly
from crossfill._data.labels import Labels
from crossfill._data.panel import GLANCE_SAMPLES, Measurements
from crossfill._data.screening import warn_of_spike
from crossfill._panel.linear.default import Job, fit_default
from crossfill._panel.linear.least_squares import fit_plain
from crossfill._panel.linear.model import LinearModel
from crossfill._panel.moments import atlas_of
from crossfill._panel.settings import PanelSettings
from crossfill._source.lazy_source import LazySource


def fit_linear(
    lazy_source: LazySource,
    measurements: Measurements,
    labels: Labels,
    source_labels: Labels,
    method: str,
    bounds: Range | None,
    platform: str,
) -> LinearModel:
    """It is fitted to the largest section, and the others are then brought to that one's units."""
    assert lazy_source.new is not None
    axis, link, panel, source = lazy_source.new, lazy_source.link, measurements.panel, None
    sections = measurements.sections
    samples = evenly(sections.members[sections.largest], GLANCE_SAMPLES)
    values = link.forward(measurements.read(samples))
    if np.isnan(values).all():
        raise InputError("nearly all of the target's samples have no values. Leave those out.")

    if method == "least_squares":
        source = lazy_source.as_given()
        if not (lazy_source.rank or lazy_source.done):  # A chosen rank must leave genes to spare.
            source = source.lowered(max(1, len(panel) // 2))
        estimate, account = fit_plain(
            source.features[1 - axis], panel, values, bounds or UNBOUNDED, link
        )
    else:
        reference, seed = atlas_of(lazy_source), lazy_source.solver_options.seed
        warn_of_spike(lazy_source.glance, "the source")
        job = Job(reference, panel, values, measurements.low, bounds, link, seed, platform)
        with lazy_source.locating_infinity():
            estimate, account = fit_default(job, lazy_source.labels, PanelSettings())
    fit = LinearModel(
        method=method,
        axis=axis,
        measurements=measurements,
        labels=labels,
        source_labels=source_labels,
        source=source,
        validation=account,
        platform=platform,
        seed=lazy_source.solver_options.seed,
        estimate=estimate,
    )
    fit.warn_of_unusable()
    return fit.in_sections(sections.largest) if len(sections) > 1 else fit
