"""From a reference and a panel of new samples to a model."""

from dataclasses import dataclass

import numpy as np

from crossfill._core.checks import UNBOUNDED, Range
from crossfill._core.errors import InputError
from crossfill._data.labels import Labels
from crossfill._data.panel import Measurements
from crossfill._data.scales import scale_of
from crossfill._panel.counts.atlas import AtlasFit, learn_atlas
from crossfill._panel.counts.calibration import Calibrator
from crossfill._panel.counts.decoder import NotCountsError
from crossfill._panel.counts.model import CountModel
from crossfill._panel.counts.settings import CountSettings
from crossfill._panel.linear.fit import fit_linear
from crossfill._panel.model import PanelModel, result_labels
from crossfill._panel.moments import atlas_of
from crossfill._panel.screening import takes_counts, warn_of_scales
from crossfill._panel.validation import validate
from crossfill._source.lazy_source import LazySource


@dataclass(frozen=True)
class Options:
    method: str = "auto"
    bounds: Range | None = None  # On the link's scale. None chooses them from the data.
    counts: bool | None = None  # None chooses by the data.
    platform: str = "auto"
    advice: str = ""  # Where the target keeps its counts, if not in its values.


def _learnt_counts(
    lazy_source: LazySource, measurements: Measurements, options: Options
) -> AtlasFit | None:
    """None if the linear model is to be used."""
    if options.method != "auto":
        if options.counts or options.platform != "auto" or len(measurements.sections) > 1:
            raise InputError('counts=True, platform and batch need method="auto".')
        return None
    is_auto = options.counts is None
    if (is_auto and measurements.low < 0) or not takes_counts(
        options.counts, lazy_source, scale_of(measurements.peek)
    ):
        return None
    try:
        seed = lazy_source.solver_options.seed
        return learn_atlas(
            atlas_of(lazy_source), measurements.panel, lazy_source.labels, seed, CountSettings()
        )
    except NotCountsError:
        if is_auto:  # Its first samples looked like counts, but the rest are not.
            return None
        raise InputError(
            "counts=True is for counts, but the source has a value that is negative, infinite or "
            f"missing. Give its raw counts, or pass counts=False.{lazy_source.advice}"
        ) from None


def fit_panel(lazy_source: LazySource, measurements: Measurements, options: Options) -> PanelModel:
    assert lazy_source.new is not None
    axis, seed = lazy_source.new, lazy_source.solver_options.seed
    source_labels: Labels = lazy_source.labels.keep(axis, np.zeros(0, np.int64))
    labels = result_labels(source_labels, axis, measurements, lazy_source.shape[1 - axis])
    learnt = _learnt_counts(lazy_source, measurements, options)
    warn_of_scales(lazy_source, measurements.peek, options.advice, learnt is not None)
    if learnt is None:
        given = options.method, options.bounds, options.platform
        return fit_linear(lazy_source, measurements, labels, source_labels, *given).announced()
    target, evidence = Calibrator(learnt, measurements, labels, axis).in_own_units(
        options.platform, None
    )
    return CountModel(
        method=options.method,
        axis=axis,
        measurements=measurements,
        labels=labels,
        source_labels=source_labels,
        source=None,
        validation=validate(evidence, measurements.panel, seed),
        platform=options.platform,
        atlas=learnt,
        target=target,
        limits=options.bounds or UNBOUNDED,
        seed=seed,
    ).announced()
