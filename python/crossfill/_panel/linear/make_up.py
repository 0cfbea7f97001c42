"""Tells a target's make-up from its platform, by hiding each gene of its panel in turn.

Another mix of samples moves related genes together, so the other genes foretell what it does to a
hidden one. A platform changes each gene in its own way, which they cannot foretell.
"""

from dataclasses import dataclass, replace

import numpy as np

from crossfill._core.checks import Array
from crossfill._core.linalg import reciprocal
from crossfill._panel.linear.covariance import PanelCovariance


def _from_the_others(covariance: PanelCovariance, z: Array) -> Array:
    z = np.ascontiguousarray(z)
    return covariance.from_the_others(z, covariance.coordinates(z), np.arange(z.shape[1]))


@dataclass(frozen=True)
class MakeUp:
    """Holds the part of the differences of means that a ridge on the panel foretells."""

    differences: Array  # Of the panel's means from that trend, in the atlas's deviations.
    covariance: PanelCovariance  # Its penalty is the variance of a platform over a make-up's.
    of_trend: Array  # What every gene's centre gains when the trend is fitted beside the make-up.

    def times(self, share: float) -> "MakeUp":
        return MakeUp(share * self.differences, self.covariance, share * self.of_trend)

    def of_panel(self) -> Array:
        """Returns each panel gene's difference, as the others foretell it."""
        return _from_the_others(self.covariance, self.differences[None])[0]

    def direction(self) -> Array:
        """Returns the d for which any other gene y has the difference dᵀUᵀy."""
        variances, penalty = self.covariance.variances, self.covariance.penalty
        coordinates = self.covariance.coordinates(self.differences[None])[0]
        return coordinates * np.sqrt(variances) / (variances + penalty)


@dataclass(frozen=True)
class HiddenGenes:
    """Scores units by the squared error of some panel genes, each predicted from the others."""

    covariance: PanelCovariance  # Of these genes alone.
    deviations: Array  # In the atlas.
    centred: Array  # Some of the target's samples, less the target's means. A gap is zero.

    def unforetold(self, differences: Array, penalty: float) -> Array:
        """Returns what a ridge on the other genes misses of each row of differences of means."""
        z, ridge = differences * reciprocal(self.deviations), self.covariance
        return differences - self.deviations * _from_the_others(replace(ridge, penalty=penalty), z)

    def mended_trend(
        self, differences: Array, terms: Array, penalty: float, prior: float
    ) -> tuple[float, Array]:
        """Returns the least mean square that is missed, and the terms' multiples that give it.

        A trend that was fitted to the means alone has taken up some of the make-up, and the terms
        give that back. `prior` genes' worth of belief draws their multiples to zero.
        """
        missed, *of_terms = self.unforetold(np.vstack([differences, terms]), penalty)
        design = np.array(of_terms)
        products = design @ design.T + prior * np.diag(np.mean(terms**2, axis=1))
        multiples = np.linalg.lstsq(products, design @ missed, rcond=None)[0]
        return float(np.mean((missed - multiples @ design) ** 2)), multiples

    def error_about_means(self, read_by: Array, written_by: Array) -> float:
        """Returns the mean square error with these scales for the panel and for a hidden gene."""
        predicted = _from_the_others(self.covariance, self.centred * reciprocal(read_by))
        return float(np.mean((self.centred - written_by * predicted) ** 2))
