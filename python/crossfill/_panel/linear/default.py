"""The default method for new samples. `reference.fit_panel` is the same in NumPy."""

from dataclasses import dataclass, replace

import numpy as np

from crossfill._core import linalg
from crossfill._core.blas import serial_blas
from crossfill._core.checks import UNBOUNDED, Array, Range
from crossfill._core.errors import some, warn
from crossfill._core.linalg import reciprocal
from crossfill._core.links import Link
from crossfill._core.sampling import evenly
from crossfill._data.labels import Labels
from crossfill._panel import validation as account
from crossfill._panel.linear import judge, screening
from crossfill._panel.linear.candidates import (
    denoiser,
    filled,
    from_the_others,
    precision,
    regressions,
    second_moments,
)
from crossfill._panel.linear.errors import Errors, PanelEstimate
from crossfill._panel.linear.predictor import Decoder, Predictor, Ridge, Standardiser
from crossfill._panel.linear.promises import (
    class_ratios,
    depth_direction,
    evened,
    expected_table,
    found_table,
    variances,
)
from crossfill._panel.linear.screening import PanelMoments as Moments
from crossfill._panel.linear.tuning import Trial, hide_genes, hide_samples
from crossfill._panel.linear.units import find_units
from crossfill._panel.moments import Atlas
from crossfill._panel.settings import PanelSettings
from crossfill._panel.validation import PLAIN, Validation
from crossfill._source.profile import matrix_root
from crossfill._stats.scores import correlations

_TRIAL_CELLS = 20_000  # Hidden entries that a model keeps, to widen its intervals by.


@dataclass
class Job:
    reference: Atlas
    panel: Array
    values: Array  # Some samples of the target, already transformed.
    low: float  # The least of all its values.
    bounds: tuple[float, float] | None
    link: Link
    seed: int
    platform: str


class _Fit:
    """The steps of the fit, in order."""

    def __init__(self, job: Job, moments: Moments, settings: PanelSettings) -> None:
        self.job, self.moments, self.settings = job, moments, settings
        panel, varying = job.panel, np.flatnonzero(moments.deviations)
        self.gram = moments.correlations[:, panel]
        self.others = np.setdiff1d(varying, panel)
        self.others = self.others if len(self.others) else varying
        cross = np.ascontiguousarray(moments.correlations[:, self.others].T)
        self.outputs = linalg.inner(cross, cross) / len(cross)
        self.on_reference, sample = hide_samples(
            job.reference, moments, panel, self.others, settings
        )
        fourth = np.nan_to_num(moments.standardised(sample, panel)) ** 2
        kurtosis = np.mean(fourth**2, axis=0)
        floored = not moments.has_negatives and job.low >= 0
        self.units = find_units(
            moments, panel, job.values, kurtosis, job.platform, floored, settings
        )
        self.bounds = job.bounds or ((0.0, np.inf) if floored else UNBOUNDED)

        z = self.units.standardised(job.values)
        self.on_target = hide_genes(z, moments, panel, self.outputs, len(self.others), settings)
        self.precision = precision(self.gram, settings.gap_penalty)
        # The variance of each panel gene in the reference that the others leave.
        self.unforetold = variances(self.gram, np.eye(len(panel)) - from_the_others(self.precision))
        self.present, self.z = ~np.isnan(z), filled(z, self.precision)
        self.shares = self._shares()
        # The target's covariance, with the reference's standing in while there are few samples.
        self.second_moments, means = second_moments(self.z), self.z.mean(axis=0)
        own = len(z) / (len(z) + settings.prior_samples)
        self.covariance = (
            own * (self.second_moments - np.outer(means, means)) + (1 - own) * self.gram
        )
        self.left, self.slopes = self._factors()
        self.residuals = self._residuals()
        self.classes = np.searchsorted(settings.detection_classes, moments.detected)

    def _shares(self) -> Array:
        """Of each regression, and then of each after denoising."""
        trial, settings = self.on_reference, self.settings
        sizes = self.moments.deviations[trial.genes]
        self.reference_shares = trial.shares((sizes / sizes.max()) ** 2, settings)
        shares = np.append(self.reference_shares, 0 * self.reference_shares)
        # If the panel has every gene, the reference's trial has seen the genes that it predicts.
        weight = 1.0 if self.others[0] in self.job.panel else self.units.shift
        if self.on_target is None or not weight:
            return shares
        # A gene's correlation rises with the size of its predictions, and not with their square.
        sizes = np.sqrt(np.mean(self.on_target.candidates**2, axis=(0, 1)) + settings.size_floor)
        return shares + weight * (self.on_target.shares(1 / sizes, settings) - shares)

    def _factors(self) -> tuple[Array, Array]:
        """The blend as z·left·slopes, without the components that predict next to nothing."""
        moments, settings = self.moments, self.settings
        found = regressions(self.gram, self.outputs, moments.samples, len(self.others), settings)
        plain, denoised = np.tensordot(self.shares.reshape(2, -1), found, 1)
        blended = plain + linalg.times(denoiser(self.second_moments, settings), denoised)
        # The reference counts too, so that later samples of other kinds are served.
        reach = (self.second_moments + self.gram) / 2
        root = matrix_root(self.outputs)
        whole = linalg.times(blended, root)
        energies, turn = np.linalg.eigh(linalg.times(whole.T, linalg.times(reach, whole)))
        kept = np.cumsum(np.abs(energies)) > settings.tolerance * max(1 - energies.sum(), 0)
        kept &= energies > settings.resolution * energies[-1]
        if not kept.any():
            return np.zeros((len(root), 0)), np.zeros((0, len(moments.means)))
        left = linalg.times(whole, turn[:, kept] / np.sqrt(energies[kept]))
        project = linalg.times(linalg.times(left.T, reach), blended)
        return left, linalg.times(project, moments.correlations)

    def _within(self, covariance: Array) -> Array:
        return self.left.T @ covariance @ self.left

    def _residuals(self) -> Array:
        """The deviation that the predictions leave in each standardised gene of the reference."""
        explained = -variances(self._within(self.gram), self.slopes)
        if self.left.size:
            covariances = linalg.times(self.left.T, self.moments.correlations)
            explained += 2 * np.einsum("ij,ij->j", covariances, self.slopes)
        return np.sqrt(np.maximum(1 - explained, self.settings.least_size**2))

    def _expected(self, covariance: Array) -> Array:
        """The table of correlations, by the formula alone, for a panel of this covariance."""
        signals = variances(self._within(covariance), self.slopes)
        with_depth = depth_direction(covariance, self.units.panel_scales) @ self.left @ self.slopes
        return expected_table(signals, with_depth, self.residuals)

    def _as_hidden(self, trial: Trial, totals: Array) -> Array:
        """The same for the trial's genes, which the formula would flatter with their own values."""
        predicted = trial.blended(self.shares)
        depths = (totals - totals.mean()) * reciprocal(totals.std())
        errors = np.sqrt(self.unforetold[np.searchsorted(self.job.panel, trial.genes)])
        return expected_table(predicted.var(axis=0), depths @ predicted / len(depths), errors)

    def _by_class(self) -> Array:
        """How much of the formula's correlation each gene keeps in the hidden samples."""
        trial = self.on_reference
        found = correlations(trial.blended(self.reference_shares), trial.truth)
        expected = self._expected(self.gram)[PLAIN, trial.genes]
        return class_ratios(expected, found, self.classes[trial.genes], self.settings)[self.classes]

    def predictor(self, sane: Range) -> Predictor:
        units = self.units
        right = np.column_stack([units.centres, self.slopes.T * units.scales[:, None]])
        link = self.job.link
        return Predictor(
            panel=self.job.panel,
            standardised=Standardiser(
                link, units.panel_centres, units.panel_scales, self.precision, sane
            ),
            encoders=(Ridge(self.left),),
            decoder=Decoder(right, self.bounds, link),
            own=from_the_others(self.precision),
        )

    def _target_trial(self, trial: Trial) -> tuple[Array, Array, Array]:
        """The hidden genes' values; their predictions in their own units; and in the trend's."""
        units, slots = self.units, np.searchsorted(self.job.panel, trial.genes)
        predicted = trial.blended(self.shares)
        rows = evenly(np.arange(len(self.z)), self.settings.tried_samples)
        own = units.panel_centres[slots] + units.panel_scales[slots] * predicted
        by_trend = units.centres[trial.genes] + units.scales[trial.genes] * predicted
        truth = self.job.values[np.ix_(rows, slots)]
        return truth, np.clip(own, *self.bounds), np.clip(by_trend, *self.bounds)

    def errors(self, own_misses: Array) -> Errors:
        moments, units, settings, panel = self.moments, self.units, self.settings, self.job.panel
        # The reference's own residuals give each gene's size. Hidden samples set the scale of all.
        sizes = self.residuals.copy()
        present = self.present.sum(axis=0)
        measured = np.sum(own_misses**2, axis=0, where=self.present)
        measured += settings.prior_samples * self.unforetold
        sizes[panel] = np.sqrt(measured / (present + settings.prior_samples))
        classes = self.classes

        trial = self.on_reference
        predicted = trial.blended(self.reference_shares)
        if not moments.has_negatives:
            predicted = np.maximum(predicted, moments.standardised(np.zeros(1), trial.genes))
        scores = (trial.truth - predicted) * reciprocal(sizes[trial.genes])
        # The level of a seldom detected gene errs in proportion to its scale. That of an intensity,
        # which is always detected, errs by as much whether the gene varies little or much.
        spans, always = units.scales.copy(), classes == len(settings.detection_classes)
        if (always := always & (spans > 0)).any():
            spans[always] = np.median(spans[always])
        kept = np.zeros((3, 0))
        if self.on_target and units.shift:
            truth, _, predicted = self._target_trial(self.on_target)
            genes = self.on_target.genes
            misses = (truth - predicted) / spans[genes]
            own = sizes[genes] * units.scales[genes] / spans[genes]
            cells = np.array(np.broadcast_arrays(misses, own, classes[genes])).reshape(3, -1)
            present = np.flatnonzero(~np.isnan(cells[0]))
            rng = np.random.default_rng(self.job.seed)
            kept = cells[:, rng.permutation(present)[:_TRIAL_CELLS]]
        scales, unit_sizes = units.scales.copy(), spans * units.shift
        scales[panel], unit_sizes[panel] = units.panel_scales, 0
        # Of a gene with no data, no more is known than of the genes as a whole.
        scales[moments.empty] = np.hypot(units.centres.std(), units.scales.mean())
        table = judge.class_quantiles(scores, classes[trial.genes], settings)
        return Errors(sizes * scales, classes, table, unit_sizes, kept)

    def account(self, own_predictions: Array) -> Validation:
        settings, panel, trial = self.settings, self.job.panel, self.on_target
        by_class = self._by_class()
        promises = self._expected(self.covariance) * by_class
        totals = self.z @ self.units.panel_scales
        tried, held_out, errors = panel[:0], np.zeros(0), np.full(2, np.nan)
        examples = np.zeros((2, 0))
        if trial:
            truth, predicted, by_trend = self._target_trial(trial)
            tried, held_out = trial.genes, correlations(predicted, truth)
            misses = truth - by_trend, truth - self.units.centres[tried]
            errors = np.array([account.root_mean_square(x) for x in misses])
            examples = judge.examples(truth, by_trend)
            rows = evenly(np.arange(len(self.z)), settings.tried_samples)
            found = found_table(predicted, truth, totals[rows])
            promises[:, tried] = self._as_hidden(trial, totals[rows]) * by_class[tried]
            promises[PLAIN] = evened(promises[PLAIN], tried, found[PLAIN])
            promises = account.calibrated(promises, tried, found, len(truth))
        scales = self.units.panel_scales
        truth = np.where(self.present, self.z, np.nan) * scales
        measured = found_table(own_predictions * scales, truth, totals)
        promises[:, panel] = np.where(np.isnan(measured), promises[:, panel], measured)
        by_kind = self.shares.reshape(2, -1)
        shared = len(settings.shared_penalties)
        return Validation(
            promises=promises,
            hidden_genes=tried,
            hidden_correlations=held_out,
            errors=errors,
            examples=examples,
            shift=self.units.shift,
            atlas_fits=judge.reference_fits(self.gram, self.z, held_out, self.job.seed, settings),
            gain_from_doubling=judge.gain_from_doubling(self.gram, self.covariance, settings),
            shares={
                "shared patterns": float(by_kind[:, :shared].sum()),
                "ridge": float(by_kind[:, shared:].sum()),
                "denoised panel": float(by_kind[1].sum()),
            },
        )


@serial_blas
def fit_default(
    job: Job, labels: Labels, settings: PanelSettings
) -> tuple[PanelEstimate, Validation]:
    """`labels` are the reference's."""
    names = labels[1 - job.reference.axis]
    reference, moments = screening.tamed(job.reference, labels)
    job = replace(job, reference=reference)
    if len(empty := np.setdiff1d(np.flatnonzero(moments.empty), job.panel)):
        shown = some(empty if names is None else names[empty], 10)
        warn(f"{len(empty):,} genes of the source have no data, and get the average: {shown}")
    sane = screening.sane_range(job.values, moments, job.panel)
    wild = (job.values < sane[0]) | (job.values > sane[1])
    job = replace(job, values=np.where(wild, np.nan, job.values))
    job.low = float(np.nanmin(job.values)) if job.low < sane[0] else job.low
    if len(dead := screening.dead_probes(job.values, moments, job.panel)):
        shown = some(job.panel[dead] if names is None else names[job.panel[dead]], 10)
        warn(f"{len(dead):,} genes of the panel are constant, and predict nothing: {shown}")
        moments = moments.with_constant(job.panel[dead], np.nanmax(job.values[:, dead], axis=0))
    fit = _Fit(job, Moments.with_panel(reference, moments, job.panel), settings)
    predictor = fit.predictor(sane)
    own = linalg.times(fit.z, predictor.own)
    found = fit.account(own)
    if fit.units.may_be_make_up:
        screening.warn_of_make_up("the target", "the source")
    if not moments.has_negatives:
        screening.warn_of_joins(reference, job.panel, labels)
    description = " + ".join(name for name, share in found.shares.items() if share >= 0.005)
    return PanelEstimate(predictor, fit.errors(fit.z - own), description or "means"), found
