"""Finds what a section's means owe to its mix of cell types, and what to its platform.

The panel's means are fitted as a mix of the atlas's anchors. Only what the mix leaves over is the
platform's, and only that is removed.
"""

from dataclasses import dataclass, replace

import numpy as np

from crossfill._core.checks import Array
from crossfill._core.linalg import reciprocal
from crossfill._core.sampling import evenly
from crossfill._native import native
from crossfill._panel.counts.atlas import AtlasFit
from crossfill._panel.counts.encoder import Encoder, FeatureSums, Scaling, breadth_of
from crossfill._panel.counts.make_up import mix_of_cells
from crossfill._panel.counts.section import PanelMeans, Section


@dataclass(frozen=True)
class SectionUnits:
    """Says how a section's counts relate to the atlas's."""

    scaling: Scaling
    mix: Array  # Of the anchors.
    efficiency: float  # The section's counts, over those of the same mix in the atlas.
    leftover: Array  # The scores of the difference from the mix that is not the platform's.
    shift: float  # The share of that difference that is, from 0 to 1.
    dead: Array  # Marks the genes that are zero throughout, though the mix has plenty of them.
    is_doubtful: bool = False  # Whether it has few types of cell, and they cannot be told.


def _find_mix(atlas: AtlasFit, found: PanelMeans, usual: Array, used: Array) -> Array:
    """Returns the shares of the anchors whose mean counts are nearest the section's."""
    anchors, settings, genes = atlas.encoder.anchors, atlas.settings, np.flatnonzero(used)
    genes = evenly(genes[np.argsort(usual[genes], kind="stable")], settings.mix_genes)
    efficiency = found.efficiency(usual, used)
    sampling = 1 / (efficiency * found.present.max()) + 1 / atlas.samples
    amounts = native.find_mix(
        anchors=anchors.sums.counts[:, genes],
        means=found.means[genes] / efficiency,
        start=anchors.shares,
        floor=sampling / settings.mix_misfit,
        steps=settings.mix_steps,
    ).astype(float)
    return amounts / amounts.sum()


def _units(
    encoder: Encoder, section: Section, used: Array, mix: Array, shift: float
) -> SectionUnits:
    """Returns the gain and the offset that put each gene of a section on the atlas's scale.

    With m a feature's mean in the section and e its mean in this mix of anchors, shift × (m − e) is
    taken for the platform's effect and removed. Its deviation is treated alike, as a ratio.
    """
    settings, found, sums = encoder.settings, section.panel_means, encoder.anchors.sums
    whole, mixed = sums.mixed(encoder.anchors.shares), sums.mixed(mix)
    efficiency = found.efficiency(mixed.counts, used)
    own = found.present / (found.present + settings.prior_samples)

    def at_depth_one(measured: Array, in_mix: Array, in_atlas: Array, factor: float) -> Array:
        values = used * (own * measured + (1 - own) * factor * in_mix)
        return values * in_atlas[used].sum() / in_mix[used].sum()

    means = at_depth_one(found.means, mixed.counts, whole.counts, efficiency)
    roots = at_depth_one(found.roots, mixed.roots, whole.roots, np.sqrt(efficiency))
    moments = FeatureSums.of(section.typical_counts, means, settings).feature_moments()
    centres, deviations = np.array(moments) / np.sqrt(efficiency)
    mix_centres, mix_deviations = mixed.feature_moments()
    whole_centres, whole_deviations = whole.feature_moments()
    inverse = reciprocal(whole_deviations)

    varies = (deviations > 0) & (mix_deviations > 0)
    stretches = np.where(varies, mix_deviations * reciprocal(deviations), 1) ** (shift * own)
    removed = shift * own * (centres - mix_centres)
    offsets = mix_centres - whole_centres - stretches * (mix_centres + removed)
    scaling = Scaling(means, roots, stretches * inverse / np.sqrt(efficiency), offsets * inverse)

    model = encoder.factor_model
    kept = used * (centres - mix_centres - removed) * stretches * inverse
    information = model.information(used) + np.eye(model.loadings.shape[1])
    leftover = np.linalg.solve(information, (kept * model.precisions) @ model.loadings)
    return SectionUnits(
        scaling, mix, efficiency, leftover.astype(np.float32), shift, np.zeros_like(used)
    )


def _falling(value: float, bars: tuple[float, float]) -> float:
    """Returns 1 up to the first bar, 0 from the second, and a straight line between."""
    return float(np.interp(value, bars, [1, 0]))


def find_units(atlas: AtlasFit, section: Section, platform: str) -> SectionUnits | None:
    """Returns a section's units, or None if it has no count of a gene that can be used."""
    encoder, settings, found = atlas.encoder, atlas.settings, section.panel_means
    anchors = encoder.anchors
    usual = anchors.sums.mixed(anchors.shares).counts
    known = (found.present > 0) & (usual > 0)
    if not (seen := known & (found.means > 0)).any():
        return None
    mix = _find_mix(atlas, found, usual, seen)
    expected = anchors.sums.mixed(mix).counts
    due = found.present * expected * found.efficiency(expected, seen)
    if (dead := known & ~seen & (due > settings.dead_count)).any():
        dead &= section.measurements.never_seen(section.samples)  # In all its cells, not some.
    used = known & ~dead
    misfit = found.misfit(expected, used, atlas.samples, settings)

    shift = float(platform == "other")
    if platform == "auto":
        shift = 1 - _falling(misfit, settings.shift_bars)
    trust = 1.0 if platform == "same" else _falling(misfit, settings.trust_bars)
    is_doubtful, matched, support = False, mix, 0.0
    if (fitted_trust := trust) < 1:
        # Anchors can mimic a strong platform's effect, so the mix may be false. The atlas's own
        # mix is then the better guess, unless the section plainly has fewer types than it.
        plain = _units(encoder, section, used, anchors.shares, 1.0)
        breadth = breadth_of(encoder.ridge(section.typical_counts, plain.scaling)[0], settings)
        narrow = _falling(breadth / (encoder.breadth_on(used) or 1), settings.breadth_bars)
        is_doubtful = platform == "auto" and trust < 0.5 < narrow
        is_doubtful &= len(section.typical) >= settings.fewest_samples
        trust = max(trust, narrow)
        matched, support = mix_of_cells(atlas, section, used)
    units = _units(encoder, section, used, anchors.shares + trust * (mix - anchors.shares), shift)
    if support:
        # It sets the abundances alone. The scores predict better about the more cautious mix.
        matched = matched + fitted_trust * (mix - matched)
        mix = units.mix + support * (matched - units.mix)
        efficiency = found.efficiency(anchors.sums.mixed(mix).counts, used)
        units = replace(units, mix=mix, efficiency=efficiency)
    return replace(units, dead=dead, is_doubtful=is_doubtful)
