"""Fits a linear model to an atlas and a panel of new samples."""

from dataclasses import replace
from typing import Any

import numpy as np

from crossfill._core.checks import UNBOUNDED, Range
from crossfill._data.screening import warn_of_spike
from crossfill._panel.linear import screening
from crossfill._panel.linear.default import DefaultFit
from crossfill._panel.linear.least_squares import fit_least_squares
from crossfill._panel.linear.model import LinearModel
from crossfill._panel.linear.promises import SectionTest
from crossfill._panel.linear.settings import LinearSettings
from crossfill._panel.moments import atlas_of
from crossfill._panel.validation import Evidence
from crossfill._source.lazy_source import LazySource


def _by_least_squares(
    lazy_source: LazySource, shared: dict[str, Any], bounds: Range | None
) -> tuple[LinearModel, Evidence]:
    measurements, source, settings = (
        shared["measurements"],
        lazy_source.as_given(),
        LinearSettings(),
    )
    panel, samples = measurements.panel, screening.fitted_samples(measurements)
    if not (lazy_source.rank or lazy_source.done):  # A chosen rank must leave genes to spare.
        source = source.lowered(max(1, len(panel) // 2))
    values, features = measurements.values(samples), source.features[1 - shared["axis"]]
    predictor, promises, errors = fit_least_squares(
        features, panel, values, bounds or UNBOUNDED, lazy_source.link
    )
    shared = {**shared, "source": source}
    model = LinearModel(
        **shared,
        predictor=predictor,
        promises=promises,
        errors=errors,
        settings=settings,
    )
    model.warn_of_unusable()
    return model, model.evidence(model.tests())


def fit_linear(
    lazy_source: LazySource, shared: dict[str, Any], bounds: Range | None
) -> tuple[LinearModel, Evidence]:
    """Returns the model, from the arguments that every `PanelModel` takes, and its evidence.

    It is fitted to the largest section, and the others are then brought to that one's units.
    """
    if shared["method"] == "least_squares":
        return _by_least_squares(lazy_source, shared, bounds)
    measurements, labels, settings = shared["measurements"], lazy_source.labels, LinearSettings()
    atlas, panel = atlas_of(lazy_source), measurements.panel
    warn_of_spike(lazy_source.glance, "the source")
    with lazy_source.locating_infinity():
        atlas, moments = screening.tamed(atlas, labels)
    target = screening.ScreenedPanel.of(
        measurements, lazy_source.link, moments, labels[1 - atlas.axis]
    )
    fit = DefaultFit(atlas, target, bounds, shared["platform"], settings)
    screening.warn_of_joins(atlas, moments, panel, labels)

    promises = fit.promises()
    test = SectionTest(fit.predictor, promises, panel, fit.samples, fit.values, settings)
    validation = replace(shared["validation"], shift=fit.units.shift, shares=fit.named_shares())
    model = LinearModel(
        **shared | {"validation": validation},
        predictor=fit.predictor,
        promises=promises,
        errors=fit.errors(promises.residuals, *test.panel_errors()),
        settings=settings,
    )
    model.warn_of_unusable()
    if len(measurements.sections) > 1:
        return model.in_own_units(measurements.sections.largest)
    evidence = model.evidence([test])
    return model.doubting(np.array([fit.units.distance]), model.errors.known, evidence), evidence
