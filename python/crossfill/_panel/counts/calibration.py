"""Fits a target to what the atlas taught: each section's units and abundances, and the shares."""

from dataclasses import dataclass

import numpy as np

from crossfill._core.checks import Array
from crossfill._core.errors import InputError
from crossfill._core.linalg import reciprocal
from crossfill._data.labels import Labels
from crossfill._data.panel import Measurements
from crossfill._panel.counts import promises
from crossfill._panel.counts.atlas import AtlasFit
from crossfill._panel.counts.encoder import ENCODERS, Scaling
from crossfill._panel.counts.errors import CountErrors, HiddenCounts
from crossfill._panel.counts.painter import CellScores
from crossfill._panel.counts.screening import sane_ceiling, warn_of_units
from crossfill._panel.counts.section import Section, SectionScores
from crossfill._panel.counts.shares import HiddenGenes, find_shares, hide_genes
from crossfill._panel.counts.units import SectionUnits, find_units
from crossfill._panel.validation import Evidence, section_average, tested_sections


@dataclass(frozen=True)
class SectionFit:
    """Holds all that one section gives, with which later cells can be read as its own were."""

    scaling: Scaling
    peers: Array
    abundances: Array  # They multiply size × rate. Those of every gene, had none been measured,
    panel_abundances: Array  # and those of the panel's, from their own counts.
    dispersions: Array  # A count's variance about its prediction is mean + this × mean².
    shift: float

    def all_abundances(self, panel: Array) -> Array:
        abundances = self.abundances.astype(np.float32)
        abundances[panel] = self.panel_abundances
        return abundances

    def is_unmeasured(self, panel: Array) -> Array:
        """Marks the genes whose abundance the section's own counts did not show."""
        unmeasured = np.ones(len(self.abundances), bool)
        unmeasured[panel] = self.scaling.means == 0
        return unmeasured


@dataclass(frozen=True)
class TargetFit:
    """Holds all that the target gives."""

    shares: Array
    sections: tuple[SectionFit, ...]
    cells: CellScores
    errors: CountErrors


@dataclass(frozen=True)
class _Fitted:
    """Holds a section with its fit, and the mean and the mean square of each gene's predictions."""

    section: Section
    fit: SectionFit
    means: Array
    squares: Array


class Calibrator:
    """Runs the steps that a fit and a later batch share."""

    def __init__(
        self, atlas: AtlasFit, measurements: Measurements, labels: Labels, axis: int
    ) -> None:
        self.atlas, self.measurements, self.labels, self.axis = atlas, measurements, labels, axis
        self.panel, self.settings = measurements.panel, atlas.settings
        self.ceiling = sane_ceiling(measurements, labels, axis, self.settings)
        self.whole = self._section(np.arange(len(measurements)))

    def _section(self, samples: Array) -> Section:
        return Section(self.measurements, samples, self.ceiling, self.settings)

    def in_own_units(self, platform: str, shares: Array | None) -> tuple[TargetFit, Evidence]:
        """Gives each section its own units. Without `shares`, it finds those too.

        The sections that are too small for that go on as one, in the units of the whole target.
        """
        encoder, members = self.atlas.encoder, self.measurements.sections.members
        sections = [self.whole] if len(members) == 1 else [self._section(x) for x in members]
        found = [
            find_units(self.atlas, x, platform)
            if len(x.typical) >= self.settings.fewest_samples or x is self.whole
            else None
            for x in sections
        ]
        warn_of_units(found, self.measurements, self.labels, self.axis)
        # Each part is some cells' scores, their units, and the cells that gave those units.
        parts = [
            (SectionScores(x, encoder, units.scaling), units, x)
            for x, units in zip(sections, found, strict=True)
            if units
        ]
        if small := [x.samples for x, units in zip(sections, found, strict=True) if not units]:
            if not (shared := find_units(self.atlas, self.whole, platform)):
                raise InputError("the target has no count of any gene that the source detects.")
            peers = SectionScores(self._section(self.whole.typical), encoder, shared.scaling).peers
            together = self._section(np.sort(np.concatenate(small)))
            parts.append(
                (SectionScores(together, encoder, shared.scaling, peers), shared, self.whole)
            )

        scores = [part[0] for part in parts]
        weights, hidden = self._hide_genes(scores)
        if shares is None:
            has_places = self.measurements.places is not None
            shares = find_shares(list(hidden.values()), has_places, self.settings)
        cells = self._blend(scores, shares)
        fitted = []
        for own, units, basis in parts:
            fit, moments = self._fit_section(basis, units, own.peers, cells)
            fitted.append(
                self._with_moments(
                    own.section, fit, cells, moments if basis is own.section else None
                )
            )
        return self._judged(fitted, weights, hidden, shares, cells, "")

    def in_earlier_units(self, first: SectionFit, shares: Array) -> tuple[TargetFit, Evidence]:
        """Reads the cells as an earlier section's were, so that none depends on the others."""
        scores = [SectionScores(self.whole, self.atlas.encoder, first.scaling, first.peers)]
        weights, hidden = self._hide_genes(scores)
        cells = self._blend(scores, shares)
        fitted = self._with_moments(self.whole, first, cells, None)
        return self._judged([fitted], weights, hidden, shares, cells, self._mismatch(fitted))

    def _mismatch(self, fitted: _Fitted) -> str:
        """Says by how much the panel's means miss their predictions, if that is too much."""
        found, fit, panel = fitted.section.panel_means, fitted.fit, self.panel
        predicted = fitted.means[panel] * fit.panel_abundances * reciprocal(fit.abundances[panel])
        used = (found.present > 0) & (predicted > 0)
        if (
            len(fitted.section.typical) < self.settings.fewest_samples
            or not found.means[used].any()
        ):
            return ""
        misfit = found.misfit(predicted, used, self.atlas.samples, self.settings)
        if misfit <= self.settings.unlike_misfit:
            return ""
        return f"miss their predicted means by a factor of about {np.exp(misfit):.2g}"

    def _hide_genes(
        self, scores: list[SectionScores]
    ) -> tuple[dict[int, float], dict[int, HiddenGenes]]:
        sizes = np.array([len(x.section.samples) for x in scores])
        weights = tested_sections(sizes, np.array([x.scaling.means.sum() for x in scores]))
        return weights, hide_genes(scores, weights, self.atlas.decoder.of(self.panel))

    def _blend(self, sections: list[SectionScores], shares: Array) -> CellScores:
        rank, count = self.atlas.decoder.slopes.shape[1], len(self.measurements)
        scores, sizes = np.empty((count, rank), np.float32), np.empty(count, np.float32)
        for own in sections:
            scores[own.section.samples], sizes[own.section.samples] = own.blended(shares)
        return CellScores(scores, sizes, self.measurements.sections.codes)

    def _moments(self, section: Section, cells: CellScores) -> tuple[Array, Array]:
        typical = cells.of(section.samples[section.typical])
        return self.atlas.decoder.moments(typical.scores, typical.sizes)

    def _with_moments(
        self,
        section: Section,
        fit: SectionFit,
        cells: CellScores,
        known: tuple[Array, Array] | None,
    ) -> _Fitted:
        rates, squares = known or self._moments(section, cells)
        return _Fitted(section, fit, fit.abundances * rates, fit.abundances**2 * squares)

    def _fit_section(
        self, section: Section, units: SectionUnits, peers: Array, cells: CellScores
    ) -> tuple[SectionFit, tuple[Array, Array]]:
        """Returns the abundances that give each gene its mean in the section's mix of anchors.

        The moments of size × rate in the section come with them.
        """
        atlas, anchors, settings = self.atlas, self.atlas.encoder.anchors, self.settings
        weights = units.mix * anchors.sizes.T
        due, due_squares = atlas.decoder.rate_sums(anchors.scores + units.leftover, *weights)
        rates, squares = self._moments(section, cells)
        means = units.efficiency * atlas.abundances * due
        abundances = means * reciprocal(rates)
        # What the predictions lack of the mix's variance is part of their error. Each mean square
        # is taken over its squared mean, as the abundances differ.
        lacking = due_squares * reciprocal(due**2) * rates**2 * reciprocal(squares)
        dispersions = np.maximum((1 + atlas.dispersions) * lacking - 1, settings.least_dispersion)

        found = section.panel_means
        own = (units.scaling.means > 0) * found.present / (found.present + settings.prior_samples)
        factors = 1 + own * (found.means * reciprocal(means[self.panel]) - 1)
        fit = SectionFit(
            units.scaling,
            peers,
            abundances,
            abundances[self.panel] * factors,
            dispersions,
            units.shift,
        )
        return fit, (rates, squares)

    def _expected(
        self,
        fitted: _Fitted,
        hidden: HiddenGenes | None,
        shares: Array,
        cells: CellScores,
        samples: int,
    ) -> Array:
        """Returns one section's table of correlations, by the formula alone."""
        section, fit, means = fitted.section, fitted.fit, fitted.means
        typical = cells.of(section.samples[section.typical])
        seen = promises.platform_factors(means, self.panel, section.panel_means.means, fit.shift)
        expected = promises.expected_correlations(
            self.atlas.decoder,
            typical.scores,
            typical.sizes,
            abundances=fit.abundances * seen,
            means=means * seen,
            dispersions=fit.dispersions,
            samples=samples,
        )
        if hidden is None:
            return expected
        squares = (1 + fit.dispersions) * fitted.squares * reciprocal(means**2)
        return promises.as_hidden(
            expected, hidden, shares, self.panel, means * seen, squares, self.settings
        )

    def _errors(
        self, fitted: list[_Fitted], fits: tuple[SectionFit, ...], hidden: HiddenCounts
    ) -> CountErrors:
        """Averages mean + (dispersion + abundance's error) × mean² over all the cells."""
        codes, tested = self.measurements.sections.codes, hidden.tested_sections()
        pooled = hidden.abundance_error()
        means, squares, variances = np.zeros((3, len(self.atlas.abundances)))
        for own in fitted:
            fit, share = own.fit, len(own.section.samples) / len(codes)
            code = codes[own.section.samples[0]]
            error = hidden.within(code).abundance_error() if code in tested else pooled
            factors = fit.all_abundances(self.panel) * reciprocal(fit.abundances)
            first, second = share * own.means * factors, share * own.squares * factors**2
            means, squares = means + first, squares + second
            variances += first + (fit.dispersions + error * fit.is_unmeasured(self.panel)) * second
        # In deep cells, intervals by the section's own dispersions alone cover too little.
        cautious = [np.maximum(x.dispersions, self.atlas.dispersions) for x in fits]
        return CountErrors(means, squares, variances, np.array(cautious, np.float32), hidden)

    def _judged(
        self,
        fitted: list[_Fitted],
        weights: dict[int, float],
        hidden: dict[int, HiddenGenes],
        shares: Array,
        cells: CellScores,
        mismatch: str,
    ) -> tuple[TargetFit, Evidence]:
        settings, model, codes = self.settings, self.atlas.encoder.factor_model, cells.sections
        held_out = [
            promises.held_out(
                x,
                rates=x.equations(shares, settings)["means"],
                genes=self.panel[x.slots],
                abundances=fitted[k].fit.abundances,
                means=fitted[k].means,
            )
            for k, x in hidden.items()
        ]
        # The sections' errors of sampling average out, so each needs fewer cells.
        samples = int(settings.promise_samples / np.sqrt(len(weights)))
        expected = [
            self._expected(fitted[k], hidden.get(k), shares, cells, samples) for k in weights
        ]
        loadings = model.loadings[next((x.slots for x in hidden.values()), [])].astype(float)
        sizes = [len(x.section.samples) for x in fitted]
        evidence = Evidence(
            expected=section_average(expected, list(weights.values())),
            held_out=held_out,
            atlas_correlations=loadings @ loadings.T,
            shift=float(np.average([x.fit.shift for x in fitted], weights=sizes)),
            shares=dict(zip(ENCODERS, shares.tolist(), strict=False)),
            gain_from_doubling=promises.gain_from_doubling(model),
            support=self.atlas.support,
            mismatch=mismatch,
        )
        by_code = {k: x.fit for x in fitted for k in np.unique(codes[x.section.samples]).tolist()}
        fits = tuple(by_code[k] for k in range(len(by_code)))
        errors = self._errors(fitted, fits, HiddenCounts.of(held_out, codes))
        return TargetFit(shares, fits, cells, errors), evidence
