"""Sections of a linear model. The fit's units are to each what the reference's are to a target."""

import numpy as np

from crossfill._core.checks import Array
from crossfill._core.linalg import reciprocal
from crossfill._core.sampling import evenly
from crossfill._data.panel import GLANCE_SAMPLES, Measurements
from crossfill._panel.linear.predictor import Adjustment, Standardiser
from crossfill._panel.linear.screening import PanelMoments as Moments
from crossfill._panel.linear.screening import warn_of_make_up
from crossfill._panel.linear.units import find_units
from crossfill._panel.settings import PanelSettings

_KURTOSIS = 3.0  # A normal variable's, since the model does not keep the reference's.


def adjustment_of(
    measurements: Measurements, units: Standardiser, gram: Array, platform: str, fitted: int | None
) -> Adjustment:
    """`fitted` is the section whose units the model has, if it is one of these."""
    settings, sections, size = PanelSettings(), measurements.sections, len(gram)
    ones, slots = np.ones(size), np.arange(size)
    extremes = np.zeros((2, size))
    first = Moments(
        GLANCE_SAMPLES, units.centres, units.scales, ones, ones, extremes[0], extremes[1], gram
    )
    offsets, gains = np.zeros((len(sections), size)), np.ones((len(sections), size))
    doubtful = []
    for section, members in enumerate(sections.members):
        values = units.link.forward(measurements.read(evenly(members, GLANCE_SAMPLES)))
        values[(values < units.sane[0]) | (values > units.sane[1])] = np.nan
        if section == fitted or np.isnan(values).all():
            continue
        own = find_units(first, slots, values, _KURTOSIS * ones, platform, False, settings)
        offsets[section] = first.standardised(own.panel_centres, slots)
        ratios = units.scales * reciprocal(own.panel_scales)
        gains[section] = np.where(ratios > 0, ratios, 1)
        doubtful += [section] * own.may_be_make_up
    if doubtful:
        warn_of_make_up(sections.called(doubtful[0]), "the samples that were fitted")
    return Adjustment(offsets, gains, sections.codes)
