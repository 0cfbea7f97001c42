"""Works out each gene's correlation from a linear model, and predicts the genes that test it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from crossfill._core.checks import Array
from crossfill._core.linalg import reciprocal
from crossfill._core.links import LOG1P
from crossfill._core.sampling import evenly
from crossfill._native import native
from crossfill._panel.algebra import gram, product, quadratic_forms
from crossfill._panel.linear.predictor import PanelValues, Predictor
from crossfill._panel.linear.settings import LinearSettings
from crossfill._panel.validation import (
    LEAST_CORRELATION,
    HeldOut,
    correlation_table,
    found_correlations,
    found_count_correlations,
)
from crossfill._stats.scores import correlations
from crossfill._stats.settings import EvidenceSettings

_DIMINISHING = 0.7  # A doubling of the panel gains at most this share of what the last one did.
_OUTLOOK_SAMPLES, _OUTLOOK_GENES = 300, 1000  # They fix a mean correlation to well under 1%.


def expected_table(signals: Array, with_depth: Array, errors: Array) -> Array:
    """Returns the correlations of predictions of variance `signals` with independent errors.

    The plain one is √(signal / (signal + error²)). `with_depth` is a prediction's covariance with
    a depth of unit variance, and beyond depth the signal has lost its square.
    """
    whole, beyond = signals + errors**2, np.maximum(signals - with_depth**2, 0)
    return correlation_table(
        plain=np.sqrt(signals * reciprocal(whole)),
        beyond_depth=np.sqrt(beyond * reciprocal(beyond + errors**2)),
        depth_alone=with_depth * reciprocal(np.sqrt(whole)),
    )


def class_ratios(expected: Array, found: Array, classes: Array, settings: LinearSettings) -> Array:
    """Returns, for each class of detection, hidden samples' real correlations over expected ones.

    A seldom detected gene's predictions vary largely by chance, which the formula cannot see.
    """
    known, count = ~np.isnan(found), len(settings.detection_classes) + 1
    due, real = (np.bincount(classes[known], x[known], count) for x in (expected, found))
    overall = (real.sum() + settings.class_prior) / (due.sum() + settings.class_prior)
    return np.clip((real + settings.class_prior * overall) / (due + settings.class_prior), 0, 1)


@dataclass(frozen=True)
class AtlasPromises:
    """Holds what the atlas says about the correlations of any batch of samples."""

    residuals: Array  # The deviation that the predictions leave in each standardised gene.
    ratios: Array  # How much of the formula's correlation each gene keeps.
    covariance: Array  # Of the scores in the atlas,
    with_depth: Array  # and of each with a depth of unit variance.
    weight: float  # Those two count as this many samples of a batch.
    slots: Array  # The genes of the panel that are hidden in turn,
    # and their slopes on all the others, as genes × panel. Without them, ridge predicts those.
    slopes: Array | None
    support: Array | None = None  # How many of the atlas's samples detect each gene.


def hidden_predictions(given: PanelValues, atlas: AtlasPromises, gap_folds: int) -> Array:
    """Returns z of each hidden gene, as the model would predict it were it not measured."""
    slots, found = atlas.slots, np.empty((len(given.z), len(atlas.slots)))
    for fold, values in given.blind_to(slots, gap_folds):
        if atlas.slopes is None:
            covariance = values.reader.covariance
            found[:, fold] = covariance.from_the_others(values.z, values.coordinates, slots[fold])
        else:
            found[:, fold] = product(values.z, atlas.slopes[fold].T)
    return found


@dataclass(frozen=True)
class SectionTest:
    """Tests a model on some samples of one section."""

    predictor: Predictor
    atlas: AtlasPromises
    panel: Array
    samples: Array
    values: PanelValues
    settings: LinearSettings

    @cached_property
    def _weights(self) -> Array:
        """Returns each z's weight in a sample's depth, which is its panel's total."""
        scales = self.predictor.reader.scales
        return scales / (scales.max() or 1)

    @cached_property
    def _totals(self) -> Array:
        return self.values.z @ self._weights

    @cached_property
    def _counts(self) -> Array:
        """Returns the panel before its logarithms were taken, with its gaps filled."""
        every, values = np.arange(len(self.panel)), self.values
        return np.maximum(LOG1P.inverse(values.reader.undone(values.z, values.sections, every)), 0)

    def _found(self, predicted: Array, slots: Array) -> Array:
        """Returns the table of correlations of these genes, from their predictions of z."""
        reader, truth = self.predictor.reader, self.values.truth[:, slots]
        if reader.link != LOG1P:
            floor, top = (
                (x - reader.centres[slots]) * reciprocal(reader.scales[slots])
                for x in np.clip(self.predictor.decoder.bounds, -1e150, 1e150)
            )
            return found_correlations(
                np.clip(predicted, floor, top), truth, self._totals, self._weights[slots]
            )
        predicted = np.maximum(
            LOG1P.inverse(reader.undone(predicted, self.values.sections, slots)), 0
        )
        truth = np.where(np.isnan(truth), np.nan, self._counts[:, slots])
        return found_count_correlations(predicted, truth, self._counts.sum(axis=1))

    @cached_property
    def _of_panel(self) -> tuple[Array, Array, Array]:
        values, every = self.values, np.arange(len(self.panel))
        predicted = values.reader.covariance.from_the_others(values.z, values.coordinates, every)
        depths = np.broadcast_to(self._totals[:, None], predicted.shape)
        found = native.agreement(
            predicted=predicted, truth=values.truth, depths=depths, own_weights=self._weights
        )
        table = (
            self._found(predicted, every)
            if values.reader.link == LOG1P
            else correlation_table(**found)
        )
        return table, found["squared_errors"], found["counts"]

    def panel_correlations(self) -> Array:
        """Returns each panel gene's correlations with its prediction from the others."""
        return self._of_panel[0]

    def panel_errors(self) -> tuple[Array, Array]:
        """Returns the sum of those predictions' squared errors in z, and how many there are."""
        return self._of_panel[1:]

    @cached_property
    def _hidden(self) -> Array:
        return hidden_predictions(self.values, self.atlas, self.settings.gap_folds)

    def held_out(self) -> HeldOut:
        slots, values = self.atlas.slots, self.values
        decoder, truth = self.predictor.decoder.of(self.panel[slots]), values.truth[:, slots]
        return HeldOut(
            samples=self.samples,
            genes=self.panel[slots],
            truth=values.reader.undone(truth, values.sections, slots),
            predicted=np.clip(decoder.centres + decoder.scales * self._hidden, *decoder.bounds),
            means=values.z.mean(axis=1)[:, None]
            if self.predictor.decodes_panel
            else decoder.centres,
            correlations=self._found(self._hidden, slots),
            patterns=truth,
        )

    def expected(self) -> Array:
        """Returns every gene's table of correlations, by the formula alone."""
        atlas, scores, count = self.atlas, self.predictor.scores(self.values), len(self.samples)
        depths = (self._totals - self._totals.mean()) * reciprocal(self._totals.std()) / count
        own = count / (count + atlas.weight)
        covariance = (
            own * gram((scores - scores.mean(axis=0)).T) / count + (1 - own) * atlas.covariance
        )
        with_depth = own * depths @ scores + (1 - own) * atlas.with_depth
        slopes = self.predictor.decoder.slopes
        signals = np.maximum(quadratic_forms(covariance, slopes, self.settings.leading_axes), 0)
        table = expected_table(signals, with_depth.astype(slopes.dtype) @ slopes, atlas.residuals)
        # The formula would flatter a panel gene with its own values.
        hidden, genes = self._hidden, self.panel[atlas.slots]
        table[:, genes] = expected_table(
            hidden.var(axis=0), depths @ hidden, atlas.residuals[genes]
        )
        return table * atlas.ratios

    def gain_from_doubling(self) -> float:
        """Returns the share by which twice the panel would raise correlations.

        Each gene is predicted by ridge from the whole panel, and from half of it. One over the
        squared correlation is taken to be a constant, plus a part that halves as the panel doubles.
        """
        covariance, leading = self.predictor.reader.covariance, self.settings.leading_axes
        slots = evenly(np.arange(len(self.panel)), _OUTLOOK_GENES)
        if len(slots) < 2 * EvidenceSettings.fewest_lines or not len(covariance.axes):
            return np.nan
        z = self.values.z[np.ix_(evenly(np.arange(len(self.samples)), _OUTLOOK_SAMPLES), slots)]
        loadings = covariance.axes[:leading, slots] * np.sqrt(covariance.variances[:leading, None])

        def correlation(genes: slice) -> float:
            own = loadings[:, genes]
            weights = np.linalg.solve(gram(own) + covariance.penalty * np.eye(len(own)), own)
            leverages = np.einsum("ij,ij->j", weights, own)
            predicted = product(product(z[:, genes], weights.T), own) - leverages * z[:, genes]
            return float(np.mean(np.nan_to_num(correlations(predicted, z[:, genes]))))

        whole, half = (
            correlation(slice(None)),
            np.mean([correlation(slice(k, None, 2)) for k in (0, 1)]),
        )
        if min(whole, float(half)) < LEAST_CORRELATION:
            return np.nan
        gain = np.clip(1.5 - (whole / half) ** 2 / 2, max(0.5, whole**2), 1) ** -0.5 - 1
        return float(min(gain, _DIMINISHING * max(whole / half - 1, 0)))
