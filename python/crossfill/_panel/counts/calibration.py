"""From what the reference taught to a fitted target: units, shares, levels, and their tests."""

from dataclasses import dataclass, replace

import numpy as np

from crossfill._core.checks import Array
from crossfill._core.errors import InputError, warn
from crossfill._core.linalg import reciprocal
from crossfill._data.labels import Labels
from crossfill._data.panel import Measurements
from crossfill._panel.counts.abundances import Baseline, Levels, find_levels
from crossfill._panel.counts.decoder import Decoder
from crossfill._panel.counts.encoder import Encoder, Scaling
from crossfill._panel.counts.errors import Spread
from crossfill._panel.counts.painter import Samples
from crossfill._panel.counts.promises import (
    Evidence,
    Outcome,
    as_hidden,
    expected_correlations,
    seen_levels,
)
from crossfill._panel.counts.screening import sane_ceiling, warn_of_units
from crossfill._panel.counts.section import Encoding, Section
from crossfill._panel.counts.settings import SETTINGS
from crossfill._panel.counts.shares import Trial, find_shares, hide_genes
from crossfill._panel.counts.units import Totals, Units, find_units
from crossfill._panel.validation import Validation

# A later batch is unlike the first if its genes' means miss their predictions by this misfit.
_UNLIKE = 0.5


@dataclass(frozen=True)
class AtlasFit:
    """All that the reference gives."""

    decoder: Decoder
    encoder: Encoder
    baseline: Baseline


@dataclass(frozen=True)
class SectionFit:
    """All that one section gives, with which other samples can be served as its own were."""

    scaling: Scaling
    peers: Array
    levels: Array  # Of every gene, as if none had been measured,
    panel_levels: Array  # and of the panel's, from their own counts.
    dispersions: Array
    shift: float


@dataclass(frozen=True)
class TargetFit:
    shares: Array
    calibrations: tuple[SectionFit, ...]  # One for each section.
    samples: Samples
    spread: Spread


def all_levels(calibration: SectionFit, panel: Array) -> Array:
    levels = calibration.levels.astype(np.float32)
    levels[panel] = calibration.panel_levels
    return levels


class Serving:
    """The steps that a fit and a later batch share, in order."""

    def __init__(
        self, learnt: AtlasFit, measurements: Measurements, labels: Labels, axis: int
    ) -> None:
        self.learnt, self.measurements, self.labels, self.axis = learnt, measurements, labels, axis
        self.panel = measurements.panel
        ceiling = sane_ceiling(measurements, labels, axis)
        self.sections = [Section(measurements, x, ceiling) for x in measurements.sections.members]
        self.whole = Section(measurements, np.arange(len(measurements)), ceiling)
        self.largest = measurements.sections.largest

    def _units(self, platform: str) -> list[Units]:
        """A section that is too small to have units of its own takes those of the whole target."""
        encoder, samples = self.learnt.encoder, self.learnt.baseline.samples
        found = [
            find_units(encoder, x.typical_cells, samples, platform)
            if len(x.typical) >= SETTINGS.fewest_samples or len(self.sections) == 1
            else None
            for x in self.sections
        ]
        warn_of_units(found, self.measurements, self.labels, self.axis)
        if all(found):
            return [x for x in found if x]
        if not (shared := find_units(encoder, self.whole.typical_cells, samples, platform)):
            raise InputError("the target has no count of any gene that the source detects.")
        return [x or replace(shared, is_shared=True) for x in found]

    def _blend(self, encodings: list[Encoding], shares: Array) -> Samples:
        rank, count = self.learnt.decoder.slopes.shape[1], len(self.measurements)
        scores, sizes = np.empty((count, rank), np.float32), np.empty(count, np.float32)
        for encoding in encodings:
            at = encoding.section.samples
            scores[at], sizes[at] = encoding.blended(shares)
        return Samples(scores, sizes, self.measurements.sections.codes)

    def _calibration(
        self, section: Section, units: Units, peers: Array, samples: Samples
    ) -> tuple[SectionFit, Levels]:
        learnt, typical = self.learnt, samples.of(section.samples[section.typical])
        found = find_levels(
            learnt.decoder,
            learnt.encoder.anchors,
            learnt.baseline,
            units,
            typical.scores,
            typical.sizes,
        )
        totals = Totals.of(section.typical_cells, learnt.baseline.samples)
        own = (units.scaling.means > 0) * totals.present / (totals.present + SETTINGS.prior_samples)
        factors = 1 + own * (totals.means * reciprocal(found.means[self.panel]) - 1)
        panel_levels = found.levels[self.panel] * factors
        return SectionFit(
            units.scaling, peers, found.levels, panel_levels, found.dispersions, units.shift
        ), found

    def afresh(
        self, platform: str, shares: Array | None, seed: int
    ) -> tuple[TargetFit, Validation]:
        """With each section in its own units. Without shares, they are found too."""
        learnt, units = self.learnt, self._units(platform)
        shared = next((x for x in units if x.is_shared), None)
        peers = Encoding(self.whole, learnt.encoder, shared.scaling).peers if shared else None
        encodings = [
            Encoding(section, learnt.encoder, own.scaling, peers if own.is_shared else None)
            for section, own in zip(self.sections, units, strict=True)
        ]
        trials = hide_genes(encodings, learnt.decoder.of(self.panel))
        if shares is None:
            shares = find_shares(trials, self.measurements.places is not None)
        samples = self._blend(encodings, shares)
        found = [
            self._calibration(self.whole if own.is_shared else x.section, own, x.peers, samples)
            for x, own in zip(encodings, units, strict=True)
        ]
        calibrations, levels = tuple(x[0] for x in found), found[self.largest][1]
        return self._judged(
            trials, shares, calibrations, samples, (levels.means, levels.squares), seed
        )

    def as_before(
        self, first: SectionFit, shares: Array, seed: int
    ) -> tuple[TargetFit, Validation]:
        """In the units of an earlier section, so that no sample depends on the others' counts."""
        learnt, (section,) = self.learnt, self.sections
        encodings = [Encoding(section, learnt.encoder, first.scaling, first.peers)]
        trials = hide_genes(encodings, learnt.decoder.of(self.panel))
        samples = self._blend(encodings, shares)
        typical = samples.of(section.typical)
        weights = typical.sizes / len(typical.sizes)
        rates, squares = learnt.decoder.rate_sums(typical.scores, weights, weights * typical.sizes)

        totals = Totals.of(section.typical_cells, learnt.baseline.samples)
        predicted = first.panel_levels * rates[self.panel]
        used = (totals.present > 0) & (predicted > 0)
        is_judged = len(weights) >= SETTINGS.fewest_samples and totals.means[used].any()
        if is_judged and (misfit := totals.misfit(predicted, used)) > _UNLIKE:
            warn(
                f"these samples' panel genes miss their predicted levels by a factor of about "
                f"{np.exp(misfit):.2g}, so they are unlike those that the model was fitted to. "
                "Check their labels, or give them units of their own with batch=."
            )
        moments = first.levels * rates, first.levels**2 * squares
        return self._judged(trials, shares, (first,), samples, moments, seed)

    def _judged(
        self,
        trials: list[Trial],
        shares: Array,
        calibrations: tuple[SectionFit, ...],
        samples: Samples,
        moments: tuple[Array, Array],
        seed: int,
    ) -> tuple[TargetFit, Validation]:
        """`moments` are the mean and the mean square of the largest section's predictions."""
        learnt, panel, (means, squares) = self.learnt, self.panel, moments
        section, own = self.sections[self.largest], calibrations[self.largest]
        typical = samples.of(section.samples[section.typical])
        measured = Totals.of(section.typical_cells, learnt.baseline.samples).means
        seen = seen_levels(means, panel, measured, own.shift)
        expected = expected_correlations(
            learnt.decoder,
            typical.scores,
            typical.sizes,
            own.levels * seen,
            means * seen,
            own.dispersions,
        )
        if trials:
            breadths = (1 + own.dispersions) * squares * reciprocal(means**2)
            expected = as_hidden(
                expected, trials[0], shares, panel, np.array([means * seen, breadths])
            )
        outcomes = [Outcome.of(x, shares, calibrations[x.section].levels[panel]) for x in trials]
        tried = panel[trials[0].slots] if trials else panel[:0]
        account = Evidence(expected, means, tried, outcomes).account(
            learnt.encoder.ridge, section.typical_cells, shares, own.shift, seed
        )
        factors = all_levels(own, panel) * reciprocal(own.levels)
        # In deep samples, intervals by the section's own dispersions alone cover too little.
        dispersions = np.array(
            [own.dispersions, np.maximum(own.dispersions, learnt.baseline.dispersions)]
        )
        spread = Spread.of(means * factors, squares * factors**2, dispersions, tried, outcomes)
        return TargetFit(shares, calibrations, samples, spread), account
