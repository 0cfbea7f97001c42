"""Sums the real and the predicted counts of groups of cells, with no matrix of cells × genes.

A change is ln(rate on one side / rate on the other), where a rate is per count of the panel. The
predicted rates come from the ridge's scores alone. The other encoders borrow from other cells,
which steadies one cell's prediction but only blurs a group's.
"""

from dataclasses import replace

import numpy as np

from crossfill._core import linalg
from crossfill._core.checks import Array
from crossfill._core.linalg import reciprocal
from crossfill._core.sampling import evenly
from crossfill._panel.algebra import quadratic_forms
from crossfill._panel.contrasts.calibration import PredictedChanges
from crossfill._panel.contrasts.settings import ContrastSettings
from crossfill._panel.contrasts.sums import GroupSums, membership
from crossfill._panel.counts.atlas import AtlasFit
from crossfill._panel.counts.calibration import TargetFit
from crossfill._panel.counts.groups import SparseCounts
from crossfill._panel.counts.promises import platform_factors
from crossfill._panel.counts.section import Section
from crossfill._panel.counts.shares import gene_folds
from crossfill._storage.base import STRIPE_ENTRIES, spans

_LEAST_RATE = 1e-30  # That of a gene which the atlas never detects is zero.
_ENCODED_CELLS = 4096  # Together, to bound the memory of their scores in every fold.


def _split(counts: SparseCounts) -> tuple[SparseCounts, SparseCounts]:
    """Returns the counts with zero in their gaps, and a matrix that is 1 in those."""
    is_gap, parts = np.isnan(counts.data), []
    for data in (np.where(is_gap, 0, counts.data), is_gap):
        parts.append(
            type(counts)((data.astype(float), counts.indices, counts.indptr), counts.shape)
        )
    return parts[0], parts[1] if is_gap.any() else type(counts)(counts.shape)


class CountGroups:
    """Holds the `GroupEvidence` of a model of counts."""

    def __init__(
        self, atlas: AtlasFit, target: TargetFit, cells: Section, codes: Array, groups: int
    ) -> None:
        """`cells` reads the whole target, and `codes` has each cell's group, or −1."""
        self.atlas, self.target, self.cells = atlas, target, cells
        self.settings, self.panel = ContrastSettings(), cells.measurements.panel
        self.slopes = atlas.decoder.slopes.T[: self.settings.directions]
        self.units = np.full(len(atlas.abundances), 1 / np.log(2))
        self.measured, totals = self._measure(codes, groups)
        codes = np.where(totals > 0, codes, -1)
        self.sizes = np.bincount(codes[codes >= 0], minlength=groups)

        means = self.measured.values.sum(axis=0) * reciprocal(self.measured.samples.sum(axis=0))
        self.folds = gene_folds(means, self.settings.hidden_genes, atlas.settings)
        self.hidden = np.flatnonzero(self.folds >= 0)
        shift, self.dispersions, abundances, of_panel = (
            np.mean([getattr(x, name) for x in target.sections], axis=0)
            for name in ("shift", "dispersions", "abundances", "panel_abundances")
        )
        due = target.errors.means.copy()  # Had no gene been measured.
        due[self.panel] *= abundances[self.panel] * reciprocal(of_panel)
        self.mean_counts = due * platform_factors(due, self.panel, means, shift)
        self._predict(codes, totals)

    def _measure(self, codes: Array, groups: int) -> tuple[GroupSums, Array]:
        """Returns the panel's sums, and each cell's total, were its gaps like the other genes."""
        measurements = self.cells.measurements
        usual = self.target.errors.means[self.panel]
        parts, totals = [], np.empty(len(codes))
        for span in spans(len(codes), max(1, 4 * STRIPE_ENTRIES // len(usual))):
            counts, gaps = _split(self.cells.counts(span))
            totals[span] = counts.sum(axis=1) * reciprocal(1 - gaps @ usual / usual.sum())
            own = np.where(measurements.blank[span] | ~(totals[span] > 0), -1, codes[span])
            parts.append(GroupSums.of(membership(own, groups), counts, gaps, totals[span]))
        return sum(parts[1:], parts[0]), totals

    def _scores(self, chosen: Array) -> Array:
        """Returns these cells' scores with each fold of genes hidden, and last with none."""
        encoder, sections = self.atlas.encoder, self.target.cells.sections[chosen]
        shape = len(chosen), max(self.folds.max(), 0) + 2, self.atlas.decoder.slopes.shape[1]
        scores = np.empty(shape, np.float32)
        for section in np.unique(sections).tolist():
            at, scaling = sections == section, self.target.sections[section].scaling
            counts = self.cells.counts(chosen[at])
            scores[at, :-1] = encoder.ridge(counts, scaling, self.folds)[0]
            scores[at, -1:] = encoder.ridge(counts, scaling)[0]
        return scores

    def _rate_sums(self, scores: Array, totals: Array) -> Array:
        """Returns each gene's Σ t × rate and Σ t × rate². A hidden gene's come from its fold."""
        decoder = self.atlas.decoder
        found = np.array(decoder.rate_sums(np.ascontiguousarray(scores[:, -1]), totals, totals))
        for fold in range(self.folds.max() + 1):
            genes, own = self.panel[self.folds == fold], np.ascontiguousarray(scores[:, fold])
            found[:, genes] = decoder.of(genes).rate_sums(own, totals, totals)
        return found

    def _predict(self, codes: Array, totals: Array) -> None:
        """Sums the predicted rates of enough cells of each group to stand for all of them."""
        settings, groups, rank = self.settings, len(self.sizes), self.atlas.decoder.slopes.shape[1]
        most = max(settings.predicted_cells // groups, settings.fewest_predicted)
        members = membership(codes, groups)
        sums, own = np.zeros((2, groups, len(self.units))), np.zeros((3, groups, 1))
        products = np.zeros((rank + 1, rank + 1))
        for group, cells in enumerate(np.split(members.indices, members.indptr[1:-1])):
            chosen = evenly(cells, most)
            weights = totals[chosen] * totals[cells].sum() / (totals[chosen].sum() or 1)
            own[:, group, 0] = len(chosen), weights.sum(), weights @ weights
            for span in spans(len(chosen), _ENCODED_CELLS):
                scores = self._scores(chosen[span])
                sums[:, group] += self._rate_sums(scores, weights[span])
                padded = np.insert(scores[:, -1].astype(float), 0, 1, axis=1)
                products += linalg.inner(padded, padded)
        # Depth is taken to be unrelated to the rate, in the two sums that only a variance needs.
        typical = own[2] * reciprocal(own[1])
        self.predicted = GroupSums(
            samples=own[0],
            totals=own[1],
            total_squares=own[2],
            values=sums[0],
            squares=typical * sums[1],
            crossed=typical * sums[0],
        )
        products /= products[0, 0] or 1
        covariance = products[1:, 1:] - np.outer(products[0, 1:], products[0, 1:])
        variances = quadratic_forms(covariance, self.atlas.decoder.slopes.T, rank)
        self.spreads = np.sqrt(np.maximum(variances, 0))

    def real_changes(self, measured: GroupSums) -> tuple[Array, Array]:
        padded = replace(measured, values=measured.values + self.settings.pseudocount)
        first, second = np.maximum(padded.rates, _LEAST_RATE)
        by_counting = (1 / padded.values).sum(axis=0)
        by_cells = (measured.variances() * reciprocal(padded.rates**2)).sum(axis=0)
        return np.log(first / second), np.maximum(by_counting, by_cells)

    def predicted_changes(self, sides: Array, measured: GroupSums) -> PredictedChanges:
        sums, sizes = self.predicted.merged(sides), sides @ self.sizes
        rates = np.maximum(sums.rates, _LEAST_RATE)
        # A real total of n counts has a logarithm of variance about 1 / (n + 1).
        shares = rates * sums.totals / (self.predicted.values.sum(axis=0) + _LEAST_RATE)
        counts = shares * self.mean_counts * self.sizes.sum()
        counts[:, self.panel] = measured.values
        bursts = self.dispersions * sums.squares * reciprocal(sums.values**2)
        return PredictedChanges(
            changes=np.log(rates[0] / rates[1]),
            sampling=(sums.variances() / rates**2).sum(axis=0),
            unseen=float(1 - np.min(sums.samples[:, 0] / sizes)),
            spreads=self.spreads,
            noise=(1 / (counts + 1) + bursts).sum(axis=0),
        )
