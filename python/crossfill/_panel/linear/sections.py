"""Gives each section its own units. The fit's are to a section what the atlas's are to a target."""

import numpy as np

from crossfill._core.checks import Array
from crossfill._core.linalg import reciprocal
from crossfill._core.sampling import evenly
from crossfill._data.panel import GLANCE_SAMPLES, Measurements
from crossfill._panel.algebra import ColumnMoments
from crossfill._panel.linear.predictor import PanelReader, SectionScaling
from crossfill._panel.linear.settings import LinearSettings
from crossfill._panel.linear.units import TargetPanel, find_units
from crossfill._panel.moments import Moments


def scale_sections(
    measurements: Measurements,
    reader: PanelReader,
    platform: str,
    fitted: int | None,
    settings: LinearSettings,
) -> tuple[SectionScaling, Array, Array]:
    """Returns the scaling, each section's distance from the fit, and the genes that each has.

    `fitted` is the section whose units the model has, if it is one of these.
    """
    sections, size = measurements.sections, len(measurements.panel)
    ones, slots = np.ones(size), np.arange(size)
    first = Moments(GLANCE_SAMPLES, reader.centres, reader.scales, ones, ones, 0 * ones, 0 * ones)
    offsets, gains = np.zeros((len(sections), size)), np.ones((len(sections), size))
    shifts, known = np.zeros(len(sections)), np.zeros(gains.shape, bool)
    for section, members in enumerate(sections.members):
        values = measurements.values(evenly(members, GLANCE_SAMPLES))
        found = ColumnMoments.of(values, reader.link, reader.sane)
        known[section] = found.counts > 0
        if section == fitted or not known[section].any():
            continue
        target = TargetPanel(slots, values, reader.link, reader.sane, found)
        own = find_units(
            first, target, reader.covariance, None, first.samples, platform, False, settings
        )
        offsets[section], shifts[section] = (
            first.standardised(own.panel_centres, slots),
            own.distance,
        )
        ratios = reader.scales * reciprocal(own.panel_scales)
        gains[section] = np.where(ratios > 0, ratios, 1)
        if own.make_up:  # It stays in z, from which the decoder carries it to every gene.
            offsets[section] -= own.make_up.of_panel() / gains[section]
    return SectionScaling(offsets, gains), shifts, known
