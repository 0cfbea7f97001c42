"""A section's units: what its means owe to its mix of cell types, and what to its platform.

The panel's means are fitted as a mix of the reference's anchors. Only what the mix leaves over is
the platform's, and only that is removed.
"""

from dataclasses import dataclass, replace

import numpy as np

from crossfill._core.checks import Array
from crossfill._core.linalg import reciprocal
from crossfill._core.sampling import evenly
from crossfill._native import native
from crossfill._panel.counts.encoder import (
    COUNT,
    COUNT_SQUARES,
    PRESENT,
    ROOT,
    Encoder,
    Scaling,
    breadth_of,
    feature_moments,
    feature_sums,
)
from crossfill._panel.counts.groups import Cells
from crossfill._panel.counts.settings import SETTINGS


@dataclass(frozen=True)
class Units:
    scaling: Scaling
    mix: Array  # Of the anchors.
    efficiency: float  # The section's counts, over those of the same mix in the reference.
    leftover: Array  # The scores of the difference from the mix that is not the platform's.
    shift: float  # The share of that difference that is, from 0 to 1.
    dead: Array  # Marks the genes that are zero throughout, though the mix has plenty of them.
    is_doubtful: bool = False  # Whether it has few types of cell, and they cannot be told.
    is_shared: bool = False  # Whether they are the whole target's, and not the section's own.


@dataclass(frozen=True)
class Totals:
    """A section's counts of each gene, beside a reference of so many samples."""

    present: Array  # How many samples have the gene.
    means: Array
    roots: Array
    scatter: Array  # The variance over the mean, and no less than a Poisson count's.
    reference_samples: int

    @classmethod
    def of(cls, cells: Cells, reference_samples: int) -> "Totals":
        sums = feature_sums(cells, np.ones(cells.shape[1]))
        means, squares, roots = sums[[COUNT, COUNT_SQUARES, ROOT]] * reciprocal(sums[PRESENT])
        scatter = np.maximum(squares * reciprocal(means) - means, 1)
        return cls(sums[PRESENT], means, roots, scatter, reference_samples)

    def efficiency(self, expected: Array, used: Array) -> float:
        """The means over the expected ones. Neither rare genes nor the commonest decide it."""
        weights = used * reciprocal(np.sqrt(expected + expected[used].mean()))
        return float(weights @ self.means / (weights @ expected))

    def misfit(self, expected: Array, used: Array) -> float:
        """The root mean square of log(mean / expected), past sampling and a common factor."""
        efficiency = self.efficiency(expected, used)
        present, expected = self.present[used], expected[used]
        # Half a count keeps the logarithms finite.
        found, wanted = present * self.means[used] + 0.5, present * efficiency * expected + 0.5
        noise = 2 / (found + wanted) + 1 / (self.reference_samples * efficiency * expected + 0.5)
        noise *= self.scatter[used]
        weights = 1 / (noise + SETTINGS.mix_misfit)
        logs = np.log(found / wanted)
        logs -= np.average(logs, weights=weights)
        return float(np.sqrt(max(np.average(logs**2 - noise, weights=weights), 0)))


def _find_mix(encoder: Encoder, totals: Totals, usual: Array, used: Array) -> Array:
    anchors, genes = encoder.anchors, np.flatnonzero(used)
    genes = evenly(genes[np.argsort(usual[genes], kind="stable")], SETTINGS.mix_genes)
    efficiency = totals.efficiency(usual, used)
    sampling = 1 / (efficiency * totals.present.max()) + 1 / totals.reference_samples
    amounts = native.find_mix(
        anchors.sums[:, COUNT, genes],
        totals.means[genes] / efficiency,
        anchors.shares,
        sampling / SETTINGS.mix_misfit,
        SETTINGS.mix_steps,
    ).astype(float)
    return amounts / amounts.sum()


def _units(
    encoder: Encoder, cells: Cells, totals: Totals, used: Array, mix: Array, shift: float
) -> Units:
    """Those that move the section's features, by this share, to the mix's."""
    whole, mixed = encoder.mixed(encoder.anchors.shares), encoder.mixed(mix)
    efficiency = totals.efficiency(mixed[COUNT], used)
    own = totals.present / (totals.present + SETTINGS.prior_samples)

    def at_depth_one(found: Array, row: int, factor: float) -> Array:
        values = used * (own * found + (1 - own) * factor * mixed[row])
        return values * whole[row, used].sum() / mixed[row, used].sum()

    means = at_depth_one(totals.means, COUNT, efficiency)
    roots = at_depth_one(totals.roots, ROOT, np.sqrt(efficiency))
    centres, deviations = np.array(feature_moments(feature_sums(cells, means))) / np.sqrt(
        efficiency
    )
    mix_centres, mix_deviations = feature_moments(mixed)
    whole_centres, whole_deviations = feature_moments(whole)
    inverse = reciprocal(whole_deviations)

    varies = (deviations > 0) & (mix_deviations > 0)
    stretches = np.where(varies, mix_deviations * reciprocal(deviations), 1) ** (shift * own)
    removed = shift * own * (centres - mix_centres)
    offsets = mix_centres - whole_centres - stretches * (mix_centres + removed)
    scaling = Scaling(means, roots, stretches * inverse / np.sqrt(efficiency), offsets * inverse)

    ridge = encoder.ridge
    kept = used * (centres - mix_centres - removed) * stretches * inverse
    information = ridge.information(used) + np.eye(ridge.loadings.shape[1])
    leftover = np.linalg.solve(information, (kept * ridge.precisions) @ ridge.loadings)
    return Units(scaling, mix, efficiency, leftover.astype(np.float32), shift, ~used & used)


def _falling(value: float, bars: tuple[float, float]) -> float:
    """From 1 at the first bar to 0 at the second."""
    return float(np.interp(value, bars, [1, 0]))


def find_units(
    encoder: Encoder, cells: Cells, reference_samples: int, platform: str
) -> Units | None:
    """From some of a section's samples. None if they have no count of a gene that can be used."""
    settings, shares = SETTINGS, encoder.anchors.shares
    totals, usual = Totals.of(cells, reference_samples), encoder.mixed(shares)[COUNT]
    known = (totals.present > 0) & (usual > 0)
    if not (seen := known & (totals.means > 0)).any():
        return None
    mix = _find_mix(encoder, totals, usual, seen)
    expected = encoder.mixed(mix)[COUNT]
    due = totals.present * expected * totals.efficiency(expected, seen)
    dead = known & ~seen & (due > settings.dead_count)
    used = known & ~dead
    misfit = totals.misfit(expected, used)

    shift = float(platform == "other")
    if platform == "auto":
        shift = 1 - _falling(misfit, settings.shift_bars)
    trust = 1.0 if platform == "same" else _falling(misfit, settings.trust_bars)
    is_doubtful = False
    if trust < 1:
        # Anchors can mimic a strong platform's effect, so the mix may be false. The reference's own
        # mix is then the better guess, unless the section plainly has fewer types than it.
        plain = _units(encoder, cells, totals, used, shares, 1.0)
        breadth = breadth_of(encoder.ridge.encode(cells, plain.scaling)[0])
        narrow = _falling(breadth / (encoder.breadth or 1), settings.breadth_bars)
        is_doubtful = platform == "auto" and trust < 0.5 < narrow
        is_doubtful &= cells.shape[0] >= settings.fewest_samples
        trust = max(trust, narrow)
    units = _units(encoder, cells, totals, used, shares + trust * (mix - shares), shift)
    return replace(units, dead=dead, is_doubtful=is_doubtful)
