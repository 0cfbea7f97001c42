"""Predicts each gene of the standardised panel from the others, by their covariance."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from crossfill._core.checks import Array
from crossfill._core.linalg import reciprocal
from crossfill._native import native
from crossfill._panel.algebra import OutputUnits, gram, product, quadratic_forms
from crossfill._storage.base import as_slice

# A panel is wide if it has this many times as many genes as axes, and more than this many in all.
# Its matrix of genes × genes would then be much larger than the axes, and is never formed.
_WIDE_RATIO, _WIDE_GENES = 2, 500
_ROUNDING = 1e-9  # An axis below this share of the first is round-off.


@dataclass(frozen=True)
class PanelCovariance:
    """Stands for Vᵀ diag(variances) V + penalty × I, where the rows of V are orthonormal."""

    axes: Array  # V, as axes × panel genes, the largest first.
    variances: Array
    penalty: float

    @property
    def is_wide(self) -> bool:
        return self.axes.shape[1] > max(_WIDE_RATIO * len(self.axes), _WIDE_GENES)

    @property
    def _kept(self) -> Array:
        """Returns the share of each axis that the ridge keeps."""
        return self.variances / (self.variances + self.penalty)

    @cached_property
    def leverages(self) -> Array:
        """Returns each gene's weight h in its own ridge prediction."""
        return quadratic_forms(self._kept, self.axes)

    @cached_property
    def _precision(self) -> Array:
        """Returns the inverse times the penalty, which is I − Vᵀ diag(kept) V."""
        return np.eye(self.axes.shape[1]) - gram(self.axes.T * np.sqrt(self._kept))

    def among(self, slots: Array) -> Array:
        """Returns the covariances of these genes, without the penalty."""
        return gram(self.axes[:, slots].T * np.sqrt(self.variances))

    def of_genes(self, slots: Array, leading: int) -> "PanelCovariance":
        """Returns the covariance of these genes alone, from the leading axes unless it is all."""
        if len(slots) == self.axes.shape[1]:
            return self
        loadings = self.axes[:leading, slots] * np.sqrt(self.variances[:leading, None])
        variances, turn = np.linalg.eigh(gram(loadings))
        kept = np.flatnonzero(variances > _ROUNDING * variances[-1])[::-1]
        axes = product((turn[:, kept] / np.sqrt(variances[kept])).T, loadings)
        return PanelCovariance(axes, variances[kept], self.penalty)

    def coordinates(self, z: Array) -> Array:
        return product(z, self.axes.T, self.axes.dtype, out=np.empty((len(z), len(self.axes))))

    def fill_gaps(self, z: Array) -> None:
        """Replaces each NaN by the value that the sample's other genes predict."""
        if self.is_wide and len(self.axes):
            native.fill_gaps_by_axes(
                z, axes=self.axes, variances=self.variances, penalty=self.penalty
            )
        else:
            native.fill_gaps(z, precision=self._precision)

    def from_the_others(
        self, z: Array, coordinates: Array, slots: Array, units: OutputUnits | None = None
    ) -> Array:
        """Returns the ridge's prediction of each of these genes from all the others.

        With f its fitted value given every gene, that is (f − h z) / (1 − h).
        """
        at, units = as_slice(slots), units or OutputUnits(np.zeros(len(slots)), np.ones(len(slots)))
        scales = units.scales * reciprocal(1 - self.leverages[at])
        own = z[:, at] if isinstance(at, slice) else z.take(at, axis=1)
        units = replace(units, scales=scales, own=own, own_scales=-scales * self.leverages[at])
        out = np.empty(own.shape)
        return product(coordinates * self._kept, self.axes[:, at], self.axes.dtype, units, out)

    def unexplained(self, slots: Array) -> Array:
        """Returns the variance that those predictions leave in these genes, in the atlas itself."""
        at = as_slice(slots)
        left = quadratic_forms(self.variances * (1 - self._kept) ** 2, self.axes[:, at])
        return left * reciprocal(1 - self.leverages[at]) ** 2
