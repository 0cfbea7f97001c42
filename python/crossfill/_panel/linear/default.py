"""Runs the default linear fit for new samples. `reference.fit_panel` is the same in NumPy."""

from dataclasses import dataclass

import numpy as np

from crossfill._core.checks import UNBOUNDED, Array, Range
from crossfill._core.linalg import reciprocal
from crossfill._core.sampling import evenly, evenly_by
from crossfill._data.screening import natural_bounds
from crossfill._panel.algebra import gram, product, quadratic_forms
from crossfill._panel.linear.covariance import PanelCovariance
from crossfill._panel.linear.errors import HiddenErrors, LinearErrors, class_quantiles
from crossfill._panel.linear.predictor import Decoder, PanelReader, Predictor
from crossfill._panel.linear.promises import AtlasPromises, class_ratios, expected_table
from crossfill._panel.linear.regressions import Denoiser, regressions
from crossfill._panel.linear.screening import ScreenedPanel
from crossfill._panel.linear.settings import LinearSettings
from crossfill._panel.linear.spectrum import PanelSpectrum
from crossfill._panel.linear.units import TargetPanel, find_units
from crossfill._panel.moments import Atlas
from crossfill._panel.validation import PLAIN, root_mean_square
from crossfill._stats.blend import blend
from crossfill._stats.scores import correlations
from crossfill._storage.base import as_slice


def _blend(candidates: Array, truth: Array, weights: Array, most_gain: float) -> Array:
    """Returns the shares that best predict samples × genes, which have these weights.

    They may sum to more than 1, since denoising makes predictions too small.
    """
    weights = (~np.isnan(truth) * weights).ravel()
    truth = np.nan_to_num(truth).ravel() / most_gain
    return most_gain * blend(candidates.reshape(len(candidates), -1), truth, weights)


@dataclass(frozen=True)
class _Components:
    """Holds the blend, as scores of the panel and each gene's correlations with components."""

    encoder: Array
    slopes: Array
    directions: Array  # The components, as orthonormal combinations of the axes.
    atlas_scores: Array  # The atlas's scores, on the axes too.
    make_up: Array | None  # What the target's make-up adds to each standardised gene's mean.


class DefaultFit:
    """Runs the steps of the fit, in order."""

    def __init__(
        self,
        atlas: Atlas,
        target: ScreenedPanel,
        bounds: Range | None,
        platform: str,
        settings: LinearSettings,
    ) -> None:
        self.moments = moments = target.atlas_moments
        self.panel, self.settings = target.panel, settings
        is_other = moments.deviations > 0
        is_other[self.panel] = False
        self.has_others = bool(is_other.any())
        others = np.flatnonzero(is_other if self.has_others else moments.deviations)
        measured = TargetPanel(self.panel, target.values, target.link, target.sane, target.moments)
        self.spectrum = spectrum = PanelSpectrum.of(atlas, moments, measured, others, settings)
        covariance = PanelCovariance(spectrum.axes, spectrum.variances, settings.gap_penalty)
        self.classes = np.searchsorted(settings.detection_classes, moments.detected)
        self._hide_samples()

        of_target = min(target.moments.least.min(), target.low), target.moments.greatest.max()
        natural = natural_bounds((moments.least.min(), moments.greatest.max()), of_target)
        self.bounds, is_floored = bounds or natural, natural != UNBOUNDED
        self.units = units = find_units(
            moments,
            measured,
            covariance,
            spectrum.hidden_panel,
            spectrum.independent_samples,
            platform,
            is_floored,
            settings,
        )
        reader = PanelReader(
            target.link, units.panel_centres, units.panel_scales, covariance, target.sane
        )
        rows = evenly(np.arange(len(target.samples)), settings.tried_samples)
        self.samples = target.samples[rows]
        self.values = reader.read(target.values[as_slice(rows)], np.zeros_like(rows))
        self._hide_genes()
        self.components = self._components()
        decoder = Decoder(
            self.components.slopes, self._centres(is_floored), units.scales, self.bounds
        )
        self.predictor = Predictor(reader, self.components.encoder, decoder)

    def _hide_samples(self) -> None:
        """Blends the regressions on hidden samples of the atlas. A gene weighs its variance."""
        spectrum, moments, settings = self.spectrum, self.moments, self.settings
        at = evenly(np.arange(len(spectrum.genes)), settings.tried_genes)
        self.regressions, candidates = regressions(spectrum, at, settings)
        self.tried = spectrum.genes[at]
        truth = spectrum.hidden_genes[:, at] * np.sqrt(moments.counts[self.tried])
        truth[(truth == 0) & (moments.counts[self.tried] < moments.samples)] = np.nan
        candidates *= np.sqrt(moments.samples)
        weights = (moments.deviations[self.tried] / moments.deviations[self.tried].max()) ** 2
        shares = _blend(candidates, truth, weights, settings.most_gain)
        self.atlas_truth, self.atlas_predicted = truth, np.tensordot(shares, candidates, 1)
        self.shares = np.array([shares, 0 * shares])  # Of each regression: plain, and denoised.

    def _predict_hidden(self, slopes: Array) -> Array:
        """Returns each regression's predictions of the hidden genes, from slopes on the axes."""
        found = np.empty((len(slopes), len(self.samples), len(self.slots)))
        own = np.einsum("kaj,aj->kj", slopes, self.spectrum.axes[:, self.slots])
        for fold, values in self.values.blind_to(self.slots, self.settings.gap_folds):
            for out, on_axes, on_itself in zip(found, slopes, own, strict=True):
                out[:, fold] = product(values.coordinates, on_axes[:, fold])
                out[:, fold] -= on_itself[fold] * values.z[:, self.slots[fold]]
        return found

    def _hide_genes(self) -> None:
        """Moves the shares toward the best for hidden panel genes, as far as the platform differs.

        Hidden samples of the atlas cannot see a shift between platforms.
        """
        settings, deviations = self.settings, self.moments.deviations[self.panel]
        varying = np.flatnonzero(deviations) if np.count_nonzero(deviations) > 1 else self.panel[:0]
        self.slots = np.sort(evenly_by(deviations, varying, settings.hidden_genes))
        slopes = np.array([x.without_genes(self.slots) for x in self.regressions])
        # If the panel has every gene, the hidden samples' genes have predicted themselves.
        weight = (self.units.shift if self.has_others else 1.0) * bool(len(self.slots))
        self.denoiser = Denoiser(self.values.z, settings.panel_noise) if weight else None
        if self.denoiser:
            plain = self._predict_hidden(slopes)
            denoised, weights = (
                np.array(np.hsplit(x, len(plain)))
                for x in self.denoiser.without_genes(np.hstack(list(plain)), self.slots)
            )
            candidates = np.concatenate([plain, denoised])
            # A correlation rises with the size of a gene's predictions, and not with their square.
            sizes = np.sqrt(np.mean(candidates**2, axis=(0, 1)) + settings.size_floor)
            best = _blend(
                candidates, self.values.truth[:, self.slots], 1 / sizes, settings.most_gain
            )
            self.shares += weight * (best.reshape(2, -1) - self.shares)
        self.hidden_slopes: Array | None = None
        if len(self.panel) > settings.widest_slopes:
            return
        self.hidden_slopes = product(
            np.tensordot(self.shares[0], slopes, 1).T, self.spectrum.axes, np.float32
        )
        if self.shares[1].any():
            self.hidden_slopes += product(
                np.tensordot(self.shares[1], weights, 1).T, self.values.z, np.float32
            )
        self.hidden_slopes[np.arange(len(self.slots)), self.slots] = 0

    def _directions(self, blended: Array) -> Array:
        """Returns the eigenvectors of the blend's hat matrix that predict enough to be kept."""
        spectrum, settings = self.spectrum, self.settings
        lead, roots = slice(settings.leading_axes), np.sqrt(spectrum.variances)
        gains, directions = blended.diagonal() * spectrum.variances, np.eye(len(roots))
        gains[lead], directions[lead, lead] = np.linalg.eigh(
            roots[lead, None] * blended[lead, lead] * roots[lead]
        )
        coordinates = spectrum.coordinates[: len(roots)].copy()
        coordinates[lead] = product(directions[lead, lead].T, coordinates[lead], np.float32)
        # The atlas counts as much as the target, so that later samples of other kinds are served.
        reach = (1 + np.mean(self.values.coordinates**2, axis=0) / spectrum.variances) / 2
        reach[lead] = reach[lead] @ directions[lead, lead] ** 2
        energies = gains**2 * reach * np.mean(coordinates**2, axis=1)
        order = np.argsort(energies, kind="stable")
        error = root_mean_square(self.atlas_truth - self.atlas_predicted) ** 2 * self.has_others
        kept = order[np.cumsum(energies[order]) > settings.tolerance * min(np.nan_to_num(error), 1)]
        return directions[:, kept[::-1]]

    def _components(self) -> _Components:
        spectrum, leading = self.spectrum, self.settings.leading_axes
        matrices = np.zeros(
            (1 + bool(self.shares[1].any()), len(spectrum.variances), len(spectrum.variances))
        )
        for matrix, shares in zip(matrices, self.shares, strict=False):
            for regression, share in zip(self.regressions, shares, strict=True):
                regression.add_to(matrix, share)
        directions, roots = (
            self._directions(matrices.sum(axis=0)),
            np.sqrt(spectrum.variances)[:, None],
        )

        def times(matrix: Array) -> Array:
            """Returns T diag(s) × directions. T is diagonal past its leading block."""
            found = matrix.diagonal()[:, None] * roots * directions
            found[:leading] = product(
                matrix[:leading, :leading], roots[:leading] * directions[:leading]
            )
            return found

        on_axes = times(matrices[0])
        encoder = product(on_axes.T, spectrum.axes, np.float32)
        if self.denoiser and len(matrices) > 1:
            weights = self.denoiser.weights(product(self.values.coordinates, times(matrices[1])))
            encoder += product(weights.T, self.values.z, np.float32)
            on_axes += product(self.values.coordinates.T, weights)
        scores = (roots * on_axes).astype(np.float32)
        if not (make_up := self.units.make_up):
            return _Components(encoder, spectrum.project(directions), directions, scores, None)
        slopes = spectrum.project(np.column_stack([directions, make_up.direction()]))
        foretold = slopes[-1].astype(float)
        foretold[self.panel] = make_up.of_panel()  # So that a hidden gene does not foretell itself.
        return _Components(encoder, slopes[:-1], directions, scores, foretold)

    def _centres(self, is_floored: bool) -> Array:
        """Returns each gene's centre by the platform's trend, plus the part of the make-up."""
        trend, make_up, foretold = self.units.centres, self.units.make_up, self.components.make_up
        if make_up is None or foretold is None:
            return trend
        centres = trend + make_up.of_trend + self.moments.deviations * foretold
        return np.maximum(centres, self.settings.rarest_share * trend) if is_floored else centres

    def named_shares(self) -> dict[str, float]:
        shared = len(self.settings.shared_penalties)
        return {
            "shared patterns": float(self.shares[:, :shared].sum()),
            "ridge": float(self.shares[:, shared:].sum()),
            "denoised panel": float(self.shares[1].sum()),
        }

    def _hidden_scores(self, residuals: Array) -> Array:
        """Returns the hidden samples' errors, over their genes' residual deviations."""
        predicted = self.atlas_predicted
        if not self.has_others:  # Then each gene has helped to predict itself.
            covariance, slots = (
                self.predictor.reader.covariance,
                np.searchsorted(self.panel, self.tried),
            )
            z = self.spectrum.hidden_panel.astype(float) * np.sqrt(self.moments.samples)
            found = covariance.from_the_others(z, covariance.coordinates(z), slots)
            misses = self.atlas_truth - found  # The target's own errors give their sizes.
            return misses * reciprocal(np.sqrt(np.mean(np.nan_to_num(misses) ** 2, axis=0)))
        if not self.moments.has_negatives:
            predicted = np.maximum(predicted, self.moments.standardised(np.zeros(1), self.tried))
        return (self.atlas_truth - predicted) / residuals[self.tried]

    def promises(self) -> AtlasPromises:
        """Returns each gene's residual deviation, and how far hidden samples bear it out."""
        parts, settings, lead = self.components, self.settings, self.settings.leading_axes
        reader, covariance = self.predictor.reader, gram(parts.atlas_scores.T)
        # A gene's explained variance is 2 cov(prediction, gene) − var(prediction).
        explained = np.diag(np.einsum("ij,ij->j", parts.directions, parts.atlas_scores))
        explained[:lead, :lead] = product(
            parts.directions[:, :lead].T, parts.atlas_scores[:, :lead]
        )
        variances = 1 - quadratic_forms(2 * explained - covariance, parts.slopes, lead)
        # That lets a narrow panel's gene predict itself, and in a wide one the others overfit it.
        of_others = reader.covariance.unexplained(np.arange(len(self.panel)))
        variances[self.panel] = np.maximum(variances[self.panel], of_others)
        residuals = np.sqrt(np.maximum(variances, settings.least_size**2))
        # The atlas's own residuals understate a new sample's, and most where its panel is wide.
        misses = root_mean_square(self.atlas_truth - self.atlas_predicted)
        shortfall = np.nan_to_num(misses**2) - np.mean(residuals[self.tried] ** 2)
        residuals = np.sqrt(
            np.minimum(residuals**2 + max(shortfall, 0), np.maximum(residuals**2, 1))
        )

        scales = (reader.scales / (reader.scales.max() or 1)).astype(np.float32)
        depth = np.sqrt(self.spectrum.variances) * (self.spectrum.axes @ scales)
        with_depth = depth @ parts.atlas_scores / (np.linalg.norm(depth) or 1)
        signals = np.maximum(quadratic_forms(covariance, parts.slopes[:, self.tried], lead), 0)
        expected = expected_table(signals, 0 * signals, residuals[self.tried])[PLAIN]
        found = correlations(self.atlas_predicted, self.atlas_truth)
        ratios = class_ratios(expected, found, self.classes[self.tried], settings)[self.classes]
        return AtlasPromises(
            residuals,
            ratios,
            covariance,
            with_depth,
            settings.prior_samples,
            self.slots,
            self.hidden_slopes,
            np.rint(self.moments.detected * self.moments.counts).astype(np.int64),
        )

    def errors(self, residuals: Array, squares: Array, counts: Array) -> LinearErrors:
        """Returns the errors on the atlas's platform, given the panel's own sums of squares."""
        moments, units, settings, panel = self.moments, self.units, self.settings, self.panel
        count = len(settings.detection_classes) + 1
        quantiles = class_quantiles(self._hidden_scores(residuals), self.classes[self.tried], count)
        sizes, prior = residuals * units.scales, settings.prior_samples
        sizes[panel] = units.panel_scales * np.sqrt(
            (squares + prior * residuals[panel] ** 2) / (counts + prior)
        )
        # Of a gene with no data, no more is known than of the genes as a whole.
        if (empty := moments.empty).any():
            sizes[empty] = np.hypot(units.centres[~empty].std(), units.scales[~empty].mean())
        # The centre of a seldom detected gene errs in proportion to its scale. That of an
        # intensity, which is always detected, errs by as much whatever its scale.
        spans = units.scales.copy()
        if (always := (self.classes == count - 1) & (spans > 0)).any():
            spans[always] = np.median(evenly(spans[always], settings.shift_genes))
        known = np.ones((1, len(panel)), bool)
        return LinearErrors(
            sizes, self.classes, quantiles, spans, np.zeros(1), known, HiddenErrors.none()
        )
