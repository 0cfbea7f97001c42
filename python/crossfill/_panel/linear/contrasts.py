"""Takes the real and the predicted means of groups of samples, with no matrix of all the genes.

A change is a difference of means, over the scale that the gene would have were it not measured.
The model is linear, so a group's predicted mean is the prediction of its mean panel.
"""

import numpy as np

from crossfill._core.checks import Array
from crossfill._core.linalg import reciprocal
from crossfill._core.sampling import evenly
from crossfill._data.panel import Measurements
from crossfill._panel.algebra import Standardised, gram, product, quadratic_forms
from crossfill._panel.contrasts.calibration import PredictedChanges
from crossfill._panel.contrasts.settings import ContrastSettings
from crossfill._panel.contrasts.sums import GroupSums, membership
from crossfill._panel.linear.predictor import PanelValues, Predictor
from crossfill._panel.linear.promises import AtlasPromises, hidden_predictions
from crossfill._panel.linear.settings import LinearSettings
from crossfill._storage.base import STRIPE_ENTRIES, spans


class LinearGroups:
    """Holds the `GroupEvidence` of a linear model."""

    def __init__(
        self,
        predictor: Predictor,
        promises: AtlasPromises,
        measurements: Measurements,
        codes: Array,
        groups: int,
        settings: LinearSettings,
    ) -> None:
        """`codes` has each sample's group, or −1."""
        self.predictor, self.measurements, self.hidden = predictor, measurements, promises.slots
        self.residuals, panel = promises.residuals, measurements.panel
        codes = np.where(measurements.storage.totals.empty(measurements.axis), -1, codes)
        self.sizes = np.bincount(codes[codes >= 0], minlength=groups)
        self.slopes = predictor.decoder.slopes[: ContrastSettings.directions]
        self.units = predictor.decoder.scales.astype(float)
        # A gene that is constant in the atlas has no scale, but its measurements may still differ.
        self.units[panel] = np.where(self.units[panel] > 0, self.units[panel], 1)

        self.measured, sums = self._measure(codes, groups)
        z = sums * reciprocal(self.sizes)[:, None]
        means = PanelValues(predictor.reader, np.zeros(groups, np.int64), z, None)
        scores = predictor.scores(means)
        self.means = product(scores, predictor.decoder.slopes)
        self.means[:, panel[self.hidden]] = hidden_predictions(means, promises, 1)

        samples = evenly(np.flatnonzero(codes >= 0), settings.tried_samples)
        own = predictor.scores(self._read(measurements.values(samples), samples))
        freedom = max(len(samples) - len(np.unique(codes[samples])), 1)
        self.within, self.whole = (
            np.maximum(
                quadratic_forms(gram(x.T), predictor.decoder.slopes, settings.leading_axes), 0
            )
            / freedom
            for x in (own - scores[codes[samples]], own - own.mean(axis=0))
        )

    def _read(self, values: Array, samples: Array | slice) -> PanelValues:
        return self.predictor.reader.read(values, self.measurements.sections.codes[samples])

    def _measure(self, codes: Array, groups: int) -> tuple[GroupSums, Array]:
        """Returns the sums of the panel as it was measured, and those of z with its gaps filled."""
        from scipy.sparse import csr_array

        reader, panel, samples = (
            self.predictor.reader,
            self.measurements.panel,
            np.arange(len(codes)),
        )
        total, sums = None, np.zeros((groups, len(panel)))
        for span in spans(len(codes), max(1, STRIPE_ENTRIES // len(panel))):
            members, values = (
                membership(codes[span], groups),
                self.measurements.values(samples[span]),
            )
            read = self._read(values, span)
            sums += members @ read.z
            factors = 1 / self.units[panel]
            own = Standardised(values, reader.centres, factors, reader.link, None, reader.sane, 0)
            gaps = csr_array(values.shape if read.gaps is None else read.gaps, dtype=float)
            part = GroupSums.of(members, own.array(), gaps, np.ones(len(values)))
            total = part if total is None else total + part
        assert total is not None
        return total, sums

    def real_changes(self, measured: GroupSums) -> tuple[Array, Array]:
        return np.subtract(*measured.rates), measured.difference_variance()

    def predicted_changes(self, sides: Array, measured: GroupSums) -> PredictedChanges:
        sizes = sides @ self.sizes
        shares, reach = sides * self.sizes / sizes[:, None], np.sum(1 / sizes)
        return PredictedChanges(
            changes=(shares[0] - shares[1]) @ self.means,
            sampling=self.within * reach,
            unseen=0.0,
            spreads=np.sqrt(self.whole),
            noise=self.residuals**2 * reach,
        )
