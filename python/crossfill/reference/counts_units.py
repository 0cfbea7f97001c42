"""The units of a section: what its panel's means owe to its cell types, and what to its platform.

Every matrix of counts is cells × the panel's genes, with NaN in the gaps.
"""

from dataclasses import dataclass, replace

import numpy as np

from crossfill._core.checks import Array
from crossfill._panel.counts.settings import CountSettings
from crossfill.reference import count_kernels as kernels
from crossfill.reference.common import evenly
from crossfill.reference.counts_atlas import (
    Atlas,
    Scaling,
    breadth_of,
    feature_moments,
    feature_sums,
    ratio,
)
from crossfill.reference.naming_kernels import match_counts


@dataclass
class Units:
    """Says how a section's counts relate to the atlas's."""

    scaling: Scaling
    mix: Array  # Of the anchors.
    efficiency: float  # The section's counts, over those of the same mix in the atlas.
    leftover: Array  # The scores of the difference from the mix that is not the platform's.
    shift: float  # The share of that difference that is, from 0 to 1.


def present_means(counts: Array) -> tuple[Array, Array]:
    """Returns how many cells have each gene, and its mean in those."""
    present = np.sum(~np.isnan(counts), axis=0)
    return present, ratio(np.nansum(counts, axis=0), present)


def _efficiency(means: Array, expected: Array) -> float:
    """Returns Σ w × mean / Σ w × expected, where w = (expected + its average)^−½."""
    weights = (expected + expected.mean()) ** -0.5
    return float(weights @ means / (weights @ expected))


def _mix(atlas: Atlas, counts: Array, seen: Array, settings: CountSettings) -> Array:
    """Returns the shares π ≥ 0 for which Σ π × an anchor's means is nearest the section's means.

    Multiplicative steps lead there from the atlas's own shares, and stop early.
    """
    anchors, (present, means) = atlas.anchors, present_means(counts)
    usual = anchors.mixed(anchors.shares)["counts"]
    efficiency = _efficiency(means[seen], usual[seen])
    genes = evenly(np.flatnonzero(seen)[np.argsort(usual[seen], kind="stable")], settings.mix_genes)
    sampling = 1 / (efficiency * present.max()) + 1 / atlas.cells
    amounts = kernels.find_mix(
        anchors=np.array([x["counts"][genes] for x in anchors.sums]),
        means=means[genes] / efficiency,
        start=anchors.shares,
        floor=sampling / settings.mix_misfit,
        steps=settings.mix_steps,
    )
    return amounts / amounts.sum()


def _misfit(counts: Array, expected: Array, atlas_cells: int, settings: CountSettings) -> float:
    """Returns √mean(l² − noise), where l is the centred logarithm of mean / expected.

    The noise is the variance that sampling on both sides gives l. Each gene has the weight
    1 / (noise + mix_misfit), and half a count keeps the logarithms finite.
    """
    present, means = present_means(counts)
    expected = expected * _efficiency(means, expected)
    found, wanted = present * means + 0.5, present * expected + 0.5
    scatter = np.maximum(ratio(np.nanvar(counts, axis=0), means), 1)
    noise = scatter * (2 / (found + wanted) + 1 / (atlas_cells * expected + 0.5))
    weights = 1 / (noise + settings.mix_misfit)
    logs = np.log(found / wanted)
    logs -= np.average(logs, weights=weights)
    return float(np.sqrt(max(np.average(logs**2 - noise, weights=weights), 0)))


def _units(
    atlas: Atlas, counts: Array, used: Array, mix: Array, shift: float, settings: CountSettings
) -> Units:
    """Returns the units that take the share `shift` of the difference from this mix as platform.

    A feature f / √efficiency has mean m and deviation σ in the section, m′ and σ′ in the mix, and
    m″ and σ″ in the whole atlas. With t = shift × cells / (cells + prior_samples),

        z = (m′ + (σ′ / σ)^t × (f / √efficiency − m′ − t (m − m′)) − m″) / σ″.

    The leftover is the ridge's scores for what this leaves of m − m′.
    """
    whole, mixed = atlas.anchors.mixed(atlas.anchors.shares), atlas.anchors.mixed(mix)
    present, means = present_means(counts)
    efficiency = _efficiency(means[used], mixed["counts"][used])
    own = present / (present + settings.prior_samples)

    def at_depth_one(name: str, measured: Array, factor: float) -> Array:
        """Returns what a cell would have, were it as deep as the atlas's average one."""
        values = used * (own * measured + (1 - own) * factor * mixed[name])
        return values * whole[name][used].sum() / mixed[name][used].sum()

    means = at_depth_one("counts", means, efficiency)
    roots = at_depth_one("roots", present_means(np.sqrt(counts))[1], np.sqrt(efficiency))
    moments = feature_moments(feature_sums(counts, means, settings))
    centres, deviations = np.array(moments) / np.sqrt(efficiency)
    mix_centres, mix_deviations = feature_moments(mixed)
    whole_centres, whole_deviations = feature_moments(whole)

    t, difference = shift * own, centres - mix_centres
    stretches = ratio(mix_deviations, deviations)
    stretches = np.where(stretches > 0, stretches, 1) ** t
    gains = ratio(stretches / np.sqrt(efficiency), whole_deviations)
    offsets = mix_centres - stretches * (mix_centres + t * difference) - whole_centres
    scaling = Scaling(means, roots, gains, ratio(offsets, whole_deviations))

    kept = ratio(stretches * (1 - t) * difference, whole_deviations)[used]
    loadings = atlas.ridge.loadings[used]
    weights = loadings.T * atlas.ridge.precisions[used]
    leftover = np.linalg.solve(np.eye(len(weights)) + weights @ loadings, weights @ kept)
    return Units(scaling, mix, efficiency, leftover, shift)


def _matched_mix(atlas: Atlas, counts: Array, genes: Array, settings: CountSettings) -> Array:
    """Returns the mean of the cells' probabilities of each anchor, on these genes.

    Each step takes the last one's mix as its prior, and moves a gene's gain g to
    (g × (its count + 2) / (what the matched anchors give + 2))^gain_power.
    """
    anchors, counts = atlas.anchors, counts[:, genes]
    means = np.array([x["counts"][genes] for x in anchors.sums])
    usual = anchors.shares @ means
    means += settings.match_smoothing * np.outer(means.sum(axis=1) / usual.sum() + 1e-6, usual)
    mix, gains, present = anchors.shares, np.ones(len(genes)), np.mean(~np.isnan(counts), axis=0)
    for _ in range(settings.match_steps):
        profiles = (means * gains).T / (means @ gains)
        matches = match_counts(counts, profiles, mix, settings.saturation)
        mix, due = (
            matches.mean(axis=0),
            present * (profiles @ (np.nansum(counts, axis=1) @ matches)),
        )
        gains = (gains * (np.nansum(counts, axis=0) + 2) / (due + 2)) ** settings.gain_power
    return mix


def _mix_of_cells(
    atlas: Atlas, counts: Array, used: Array, settings: CountSettings
) -> tuple[Array, float]:
    """Returns the mix that the cells match, and its support.

    The means' misfit under it is taken with every gene matched, and with each half hidden in turn.
    The support rises to 1 as the mean of those, over the misfit under the atlas's own mix, falls
    across `match_bars`.
    """
    anchors = atlas.anchors
    usual = anchors.mixed(anchors.shares)["counts"]
    genes = evenly(np.flatnonzero(used), settings.mix_genes)
    if len(genes) < settings.fewest_matched_genes:
        return anchors.shares, 0.0
    some, foretold = counts[evenly(np.arange(len(counts)), settings.matched_samples)], usual.copy()
    mix = _matched_mix(atlas, some, genes, settings)
    for hidden, known in (genes[::2], genes[1::2]), (genes[1::2], genes[::2]):
        by_known = anchors.mixed(_matched_mix(atlas, some, known, settings))
        foretold[hidden] = by_known["counts"][hidden]
    plain, whole, halves = (
        _misfit(counts[:, genes], x[genes], atlas.cells, settings)
        for x in (usual, anchors.mixed(mix)["counts"], foretold)
    )
    if whole >= settings.match_bars[1] * plain:
        return mix, 0.0
    return mix, float(np.interp((whole + halves) / 2 / plain, settings.match_bars, [1, 0]))


def _modelled_breadth(atlas: Atlas, genes: Array, settings: CountSettings) -> float:
    """Returns the variance of the leading scores from these genes, if the factor model holds."""
    loadings, precisions = atlas.ridge.loadings[genes], atlas.ridge.precisions[genes]
    weights = loadings.T * precisions
    encoder = np.linalg.solve(np.eye(len(weights)) + weights @ loadings, weights)
    covariance = loadings @ loadings.T + np.diag(1 / precisions - settings.platform_noise)
    return float((encoder @ covariance @ encoder.T).diagonal()[: settings.leading_scores].sum())


def find_units(atlas: Atlas, counts: Array, ever_seen: Array, settings: CountSettings) -> Units:
    """Returns the units of a section, from a sample of its cells and the genes that any cell has.

    The shift rises from 0 to 1 as the misfit crosses `shift_bars`. Anchors can mimic a strong
    platform's effect, so across `trust_bars` the mix gives way to the atlas's own, unless the
    section's scores vary much less than the atlas's do on the same genes. The mix that sets the
    abundances gives way to the one that the cells match instead, if hidden genes support that.
    """
    anchors, (present, means) = atlas.anchors, present_means(counts)
    known = (present > 0) & (anchors.mixed(anchors.shares)["counts"] > 0)
    seen = known & (means > 0)
    mix = _mix(atlas, counts, seen, settings)
    expected = anchors.mixed(mix)["counts"]
    # A gene that should have plenty of counts, and has none, is taken for a failed probe.
    due = present * expected * _efficiency(means[seen], expected[seen])
    used = known & (ever_seen | (due <= settings.dead_count))
    misfit = _misfit(counts[:, used], expected[used], atlas.cells, settings)

    plain = _units(atlas, counts, used, anchors.shares, 1, settings)
    breadth = breadth_of(atlas.ridge.encode(counts, plain.scaling)[0], settings) / atlas.breadth
    breadth *= _modelled_breadth(atlas, used | True, settings)
    breadth /= _modelled_breadth(atlas, used, settings)
    shift = float(np.interp(misfit, settings.shift_bars, [0, 1]))
    by_fit = np.interp(misfit, settings.trust_bars, [1, 0])
    trust = max(by_fit, np.interp(breadth, settings.breadth_bars, [1, 0]))
    units = _units(atlas, counts, used, trust * mix + (1 - trust) * anchors.shares, shift, settings)

    matched, support = _mix_of_cells(atlas, counts, used, settings)
    support *= by_fit < 1
    mix = support * (by_fit * mix + (1 - by_fit) * matched) + (1 - support) * units.mix
    efficiency = _efficiency(means[used], anchors.mixed(mix)["counts"][used])
    return replace(units, mix=mix, efficiency=efficiency)
