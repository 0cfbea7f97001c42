"""Learns the atlas's types, and gives each sample of a section a probability of each."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from crossfill._core.checks import Array
from crossfill._panel.naming.features import Features
from crossfill._panel.naming.mixture import Mixture
from crossfill._panel.naming.profiles import (
    Cloud,
    Profiles,
    Scale,
    align,
    clusters,
    on_genes,
    softmax,
)
from crossfill._panel.naming.regression import Regression
from crossfill._panel.naming.settings import NamingSettings

_TINY = 1e-12  # Keeps a logarithm finite.
_TOLERANCE = 0.01  # Of a power. It moves a probability by a few thousandths.


def _raised(probabilities: Array, power: float) -> Array:
    """Returns the probabilities to this power, scaled to sum to 1."""
    return softmax(np.float32(power) * np.log(probabilities + np.float32(_TINY)))


def _best_power(loss: Any, settings: NamingSettings) -> float:
    from scipy.optimize import minimize_scalar

    options = {"xatol": _TOLERANCE}
    return float(minimize_scalar(loss, bounds=settings.powers, options=options).x)


def _anchors_within_types(points: Array, codes: Array, settings: NamingSettings) -> Array:
    """Returns a label for each sample, which only samples of its own type share."""
    labels = np.zeros(len(codes), np.int64)
    for code in range(codes.max() + 1):
        own = points[codes == code]
        count = min(len(own) // settings.anchor_samples, settings.anchors_of_type)
        found = clusters(own - own.mean(axis=0), count, settings)
        labels[codes == code] = code * settings.anchors_of_type + found
    return labels


def _blend(by_regression: Array, by_mixture: Array, settings: NamingSettings) -> Array:
    return by_regression + np.float32(settings.mixture_share) * (by_mixture - by_regression)


@dataclass(frozen=True)
class TypeModel:
    """Holds all that the atlas says about its types. It has none of the atlas's samples."""

    names: tuple[Any, ...]
    features: Features
    scale: Scale
    profiles: Profiles
    regression: Regression
    mixture: Mixture | None  # Only counts have one.
    power: float  # It makes the probabilities of the atlas's held-out samples true.
    clarity: float  # The regression's, in the atlas.

    @classmethod
    def of(
        cls,
        values: Any,
        codes: Array,
        names: tuple[Any, ...],
        features: Features,
        settings: NamingSettings,
    ) -> "TypeModel":
        """Learns from labelled samples. Each fold is predicted by classifiers of the others."""
        found = features.of(values)
        cloud = Cloud.of(found, settings.anchors, settings)
        standardised = cloud.scale.standardised(found)
        anchors = _anchors_within_types(cloud.points, codes, settings)
        folds = np.empty(len(codes), np.int64)
        folds[np.argsort(codes, kind="stable")] = np.arange(len(codes)) % settings.folds
        held_out, fits = np.empty((len(codes), len(names)), np.float32), []
        for fold in range(settings.folds):
            known, hidden = np.flatnonzero(folds != fold), np.flatnonzero(folds == fold)
            fits.append(Regression.of(standardised[known], codes[known], len(names), settings))
            held_out[hidden] = fits[-1].probabilities(standardised[hidden])
            if features.is_counts:
                mixture = Mixture.of(values[known], anchors[known], codes[known], settings)
                by_mixture = mixture.probabilities(values[hidden], settings)
                held_out[hidden] = _blend(held_out[hidden], by_mixture, settings)

        own, weights = (np.arange(len(codes)), codes), 1 / np.bincount(codes)[codes]
        regression = Regression(
            np.mean([x.slopes for x in fits], axis=0), np.mean([x.intercepts for x in fits], axis=0)
        )
        return cls(
            names=names,
            features=features,
            scale=cloud.scale,
            profiles=cloud.profiles,
            regression=regression,
            clarity=regression.clarity(standardised),
            mixture=Mixture.of(values, anchors, codes, settings) if features.is_counts else None,
            power=_best_power(
                lambda x: -weights @ np.log(_raised(held_out, x)[own] + _TINY), settings
            ),
        )


@dataclass(frozen=True)
class _Classifiers:
    """Holds the atlas's classifiers, in one section's units."""

    model: TypeModel
    scale: Scale
    mixture: Mixture | None
    gains: Array | None  # Counts are divided by them before they become features.
    settings: NamingSettings

    @classmethod
    def of(
        cls, model: TypeModel, values: Any, cloud: Cloud, settings: NamingSettings
    ) -> "_Classifiers":
        if model.mixture is not None:
            # The regression takes half of each gain, so that the two do not fail together.
            mixture, gains = model.mixture.in_section(values, settings)
            return cls(model, model.scale, mixture, np.sqrt(gains, dtype=np.float32), settings)
        centres, deviations = model.scale.centres.copy(), model.scale.deviations.copy()
        if (used := cloud.moments.counts > 0).any():
            sides = on_genes(model.profiles, used), on_genes(cloud.profiles, used)
            found = align(*sides, len(cloud.points), False, settings)
            gains = np.where(found.gains > 0, found.gains, 1)
            centres[used] = (centres[used] - found.offsets) / gains
            deviations[used] /= gains
        return cls(model, Scale(centres, deviations), None, None, settings)

    def standardised(self, values: Any) -> Array:
        scaled = values
        if self.gains is not None:
            scaled = values.copy()
            scaled.data = values.data / self.gains[values.indices]
        return self.scale.standardised(self.model.features.of(scaled))

    def probabilities(self, values: Any) -> Array:
        found = self.model.regression.probabilities(self.standardised(values))
        if self.mixture is not None:
            found = _blend(found, self.mixture.probabilities(values, self.settings), self.settings)
        return found


@dataclass(frozen=True)
class SectionNames:
    """Names any sample in one section's units, whichever samples come with it."""

    classifiers: _Classifiers
    cloud: Cloud
    probabilities: Array  # Of the cloud's samples, each by itself.
    power: float

    @classmethod
    def of(
        cls, model: TypeModel, values: Any, same_units: bool, settings: NamingSettings
    ) -> "SectionNames":
        """Learns from the samples that stand for the section.

        Averaging over neighbours flattens probabilities, though it makes no more mistakes. So the
        power is the one that restores the mean of those that the atlas's calibration gives,
        once that is lowered for a section that is noisier than the atlas.
        """
        cloud = Cloud.of(model.features.of(values), settings.peers, settings)
        classifiers = _Classifiers(model, model.scale, model.mixture, None, settings)
        if not same_units:
            classifiers = _Classifiers.of(model, values, cloud, settings)
        own = classifiers.probabilities(values)
        found = cls(classifiers, cloud, own, 1.0)
        power = model.power
        if model.clarity and len(own) >= settings.fewest_samples:
            clarity = model.regression.clarity(classifiers.standardised(values))
            power *= min(settings.clarity_slack * clarity / model.clarity, 1)
        averaged, due = found._averaged(own, cloud.points), _raised(own, power).max(axis=1)
        power = _best_power(
            lambda x: abs(_raised(averaged, x).max(axis=1).mean() - due.mean()), settings
        )
        return replace(found, power=power)

    def _averaged(self, own: Array, points: Array) -> Array:
        """Returns the average of a sample's own probabilities and its neighbours' mean."""
        settings = self.classifiers.settings
        near = self.cloud.averaged(points, self.probabilities, settings.naming_neighbours, settings)
        return (own + near) / 2

    def of_samples(self, values: Any) -> Array:
        """Returns samples × types of probabilities."""
        points = self.cloud.placed(self.classifiers.model.features.of(values))
        return _raised(self._averaged(self.classifiers.probabilities(values), points), self.power)
