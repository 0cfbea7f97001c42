"""Finds a section's mix of anchors from its cells, where a platform leaves its means unfit to.

A platform's effect can make the means look like any mix. It cannot as easily make each cell look
like another type, since a cell shows which genes go together.
"""

import numpy as np

from crossfill._core.checks import Array
from crossfill._core.sampling import evenly
from crossfill._native import native
from crossfill._panel.counts.atlas import AtlasFit
from crossfill._panel.counts.groups import SparseCounts
from crossfill._panel.counts.section import Section
from crossfill._storage.base import Lines

_PRIOR_COUNTS = 2.0  # Added to a gene's total and to what is due, so a rare gene's gain is near 1.


def _matched_mix(atlas: AtlasFit, counts: SparseCounts, genes: Array) -> Array:
    """Returns the shares of the anchors that the cells match on these genes.

    In turn, each cell gets a probability of each anchor, the shares become the means of those, and
    a gene's gain moves to its count over what the matched anchors would give.
    """
    anchors, settings, counts = atlas.encoder.anchors, atlas.settings, counts[:, genes]
    means = anchors.sums.counts[:, genes].T
    usual = means @ anchors.shares.astype(np.float32)
    means = means + np.outer(
        usual, settings.match_smoothing * (means.sum(axis=0) / usual.sum() + 1e-6)
    )
    lines, known = Lines.of(counts), counts.copy()
    known.data = np.nan_to_num(known.data)
    totals, seen = known.sum(axis=1, dtype=np.float32), known.sum(axis=0, dtype=float)
    present = 1 - np.bincount(counts.indices, np.isnan(counts.data), len(genes)) / len(totals)
    mix, gains = anchors.shares, np.ones(len(genes))
    for _ in range(settings.match_steps):
        profiles = means * gains.astype(np.float32)[:, None]
        profiles /= profiles.sum(axis=0)
        matches = native.match_counts(
            samples=lines, profiles=profiles, priors=mix, saturation=settings.saturation
        )
        mix, due = matches.mean(axis=0, dtype=float), present * (profiles @ (totals @ matches))
        gains = (gains * (seen + _PRIOR_COUNTS) / (due + _PRIOR_COUNTS)) ** settings.gain_power
    return mix / mix.sum()


def mix_of_cells(atlas: AtlasFit, section: Section, used: Array) -> tuple[Array, float]:
    """Returns the mix that the cells match, and how far hidden genes bear it out, from 0 to 1.

    It must give the genes' means better than the atlas's own mix does. That is judged twice, and
    averaged: with every gene matched, which flatters the mix, and with each half of them hidden in
    turn, which wrongs it.
    """
    anchors, settings, found = atlas.encoder.anchors, atlas.settings, section.panel_means
    usual = anchors.shares @ anchors.sums.counts
    genes = evenly(np.flatnonzero(used), settings.mix_genes)
    if len(genes) < settings.fewest_matched_genes:
        return anchors.shares, 0.0
    rows = evenly(np.arange(len(section.typical)), settings.matched_samples)
    counts, expected = section.typical_counts[rows], usual.copy()
    judged = np.isin(np.arange(len(used)), genes)
    if not found.means[judged].any():
        return anchors.shares, 0.0
    plain, mix = (
        found.misfit(usual, judged, atlas.samples, settings),
        _matched_mix(atlas, counts, genes),
    )
    misfit = found.misfit(mix @ anchors.sums.counts, judged, atlas.samples, settings)
    if misfit >= settings.match_bars[1] * plain:
        return anchors.shares, 0.0
    for hidden, known in (genes[::2], genes[1::2]), (genes[1::2], genes[::2]):
        expected[hidden] = _matched_mix(atlas, counts, known) @ anchors.sums.counts[:, hidden]
    misfit += found.misfit(expected, judged, atlas.samples, settings)
    return mix, float(np.interp(misfit / 2 / plain, settings.match_bars, [1, 0]))
