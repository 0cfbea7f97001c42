"""The model of counts. Every matrix of counts is cells × genes.

    mean count = a cell's size × a gene's abundance × rate(the cell's scores · the gene's slopes)

`counts_atlas.py` learns the slopes and the encoder, and `counts_units.py` puts a section's panel on
the atlas's scale. This file encodes the cells, blends the encoders and sets the abundances.

It is for one section, in which at least two genes have counts. The library also takes several
sections, sets wild counts aside, and works out errors and intervals. It may choose differently
among neighbours that are equally far.
"""

from dataclasses import dataclass

import numpy as np

from crossfill._core.checks import Array
from crossfill._panel.counts.settings import CountSettings
from crossfill.reference import count_kernels as kernels
from crossfill.reference.common import evenly, folds
from crossfill.reference.counts_atlas import (
    Atlas,
    Decoder,
    Scaling,
    group_means,
    learn_atlas,
    like_groups,
    ratio,
)
from crossfill.reference.counts_units import Units, find_units, present_means

_PEERS, _NEIGHBOURS = 2, 3  # Their places among the shares.


def _neighbours(places: Array | None, is_filled: Array, count: int) -> dict[int, Array]:
    """Returns each cell's nearest others. A cell takes part if it has counts and a place."""
    if places is None:
        return {}
    cells, found = np.flatnonzero(is_filled & np.isfinite(places).all(axis=1)), {}
    for cell in cells:
        others = cells[cells != cell]
        distances = np.linalg.norm(places[others] - places[cell], axis=1)
        if distances.any():
            found[int(cell)] = others[np.argsort(distances)[:count]]
    return found


@dataclass
class _Encoders:
    """Holds what the encoders keep of a section, whichever genes are hidden."""

    atlas: Atlas
    scaling: Scaling
    typical: Array  # The cells that stand for the section,
    groups: Array  # and the groups of those, whose means are the peers.
    neighbours: dict[int, Array]
    settings: CountSettings

    def __call__(self, counts: Array) -> tuple[Array, Array]:
        """Returns four encoders × cells × scores, and cells × three logarithms of a size.

            ridge       r = (I + LᵀPL)⁻¹ LᵀP z
            anchors     (Σ w × an anchor's scores + w₀ r) / (Σ w + w₀)
            peers       the same over the section's groups, with their means of r as the scores
            neighbours  the mean of r over the nearest cells, or the peers' result if it has none

        Here w = exp(sharpness × the cosine of r with the group's mean of r), and w₀ is w at the
        cosine `own_cosine`. The sizes are the two depths, and a ridge on those and r.
        """
        anchors, settings = self.atlas.anchors, self.settings
        ridge, depths = self.atlas.ridge.encode(counts, self.scaling)
        peers, own = group_means(self.groups, ridge[self.typical]), settings.own_cosine
        by_anchors = kernels.soft_average(
            ridge, anchors.points, anchors.scores, settings.anchor_sharpness, own
        )
        by_peers = kernels.soft_average(ridge, peers, peers, settings.peer_sharpness, own)
        by_place = by_peers.copy()
        for cell, nearest in self.neighbours.items():
            by_place[cell] = ridge[nearest].mean(axis=0)
        sizes = np.column_stack([depths, np.hstack([depths, ridge]) @ self.atlas.size_slopes])
        return np.array([ridge, by_anchors, by_peers, by_place]), sizes


def _shares(encoders: _Encoders, counts: Array, decoder: Decoder) -> Array:
    """Returns the seven shares α ≥ 0 that best predict hidden genes of the panel.

    Each fold of genes is hidden in every cell. The hidden counts are taken as negative binomial
    about size × rate, times a free factor for each gene, and the prior is N(α₀, I / λ). With the
    likelihood's information F and gradient g, a step of Fisher scoring goes towards

        argmin over x ≥ 0 of  ½ (x − α)ᵀ F (x − α) − gᵀ(x − α) + ½ λ ‖x − α₀‖².
    """
    from scipy.optimize import nnls

    settings, means = encoders.settings, encoders.scaling.means
    order = np.flatnonzero(means)[np.argsort(means[means > 0], kind="stable")]
    hidden = [order[x] for x in folds(len(order), settings.hidden_genes, settings.folds)]
    genes, cells = np.concatenate(hidden), evenly(encoders.typical, settings.tried_samples)
    tried = [encoders(np.where(np.isin(range(len(means)), x), np.nan, counts)) for x in hidden]
    scores = np.stack([x[:, cells] for x, _ in tried], axis=2)
    sizes = np.stack([x[cells] for _, x in tried], axis=1)
    gene_folds = np.repeat(range(len(hidden)), [len(x) for x in hidden])
    given = scores, sizes, _of_genes(decoder, genes), gene_folds, counts[np.ix_(cells, genes)].T

    shares = prior = np.array(settings.prior_shares)
    precision = settings.prior_information * np.eye(len(prior))
    for _ in range(settings.share_steps):
        sums = kernels.share_equations(*given, shares, settings.trial_dispersion)[0]
        information, gradient = sums[:-1], sums[-1]
        root = np.linalg.cholesky(information + precision)
        wanted = np.linalg.solve(root, information @ shares + gradient + precision @ prior)
        step = nnls(root.T, wanted)[0] - shares
        shares = shares + step / max(np.abs(step).max() / settings.longest_step, 1)
    if not encoders.neighbours:  # The peers stood in for them.
        shares[[_PEERS, _NEIGHBOURS]] = shares[_PEERS] + shares[_NEIGHBOURS], 0
    return shares


def _of_genes(decoder: Decoder, genes: Array) -> Decoder:
    slopes, typical, ceilings = decoder
    return slopes[genes], typical[genes], ceilings[genes]


def _gene_means(
    atlas: Atlas, units: Units, panel: Array, counts: Array, settings: CountSettings
) -> Array:
    """Returns the mean count that each gene is to have in the section.

        mean = efficiency × the atlas's abundance × Σ mix × size × rate(scores + leftover)

    The sum is over the anchors. A gene of the panel then moves to its measured mean, by the share
    cells / (cells + prior_samples).
    """
    rates = atlas.anchors.mean_rates(units.mix, atlas.decoder, units.leftover)
    means, (present, measured) = units.efficiency * atlas.abundances * rates, present_means(counts)
    own = (units.scaling.means > 0) * present / (present + settings.prior_samples)
    means[panel] += own * (measured - means[panel])
    return means


@dataclass
class CountFit:
    """Holds the mean counts, and what the fit found on its way to them."""

    estimate: Array
    units: Units
    shares: Array  # Of the four encoders, and then of the three sizes.


def whole_fit(
    reference: Array, target: Array, places: Array | None, settings: CountSettings
) -> CountFit:
    """Returns the fit, in which a cell's scores and the logarithm of its size are blends.

    Each gene's abundance is the factor that gives it its mean in the section.
    """
    panel = np.flatnonzero(~np.isnan(target).all(axis=0))
    atlas, counts = learn_atlas(reference, panel, settings), target[:, panel]
    is_filled = np.nansum(counts, axis=1) > 0
    typical = evenly(np.flatnonzero(is_filled), settings.section_samples)
    units = find_units(atlas, counts[typical], np.nansum(counts, axis=0) > 0, settings)

    ridge = atlas.ridge.encode(counts[typical], units.scaling)[0]
    groups = like_groups(ridge, settings.peers, settings)
    neighbours = _neighbours(places, is_filled, settings.neighbours)
    encoders = _Encoders(atlas, units.scaling, typical, groups, neighbours, settings)
    shares = _shares(encoders, counts, _of_genes(atlas.decoder, panel))

    scores, sizes = encoders(counts)
    rates = kernels.rates(np.tensordot(shares[: len(scores)], scores, 1), *atlas.decoder)
    unscaled = np.exp(sizes @ shares[len(scores) :])[:, None] * rates
    means = _gene_means(atlas, units, panel, counts[typical], settings)
    return CountFit(unscaled * ratio(means, unscaled[typical].mean(axis=0)), units, shares)


def fit_counts(reference: Array, target: Array, coordinates: Array | None = None) -> Array:
    """Return the mean counts of new cells, which have NaN where not measured.

    Parameters
    ----------
    reference : array
        The atlas's counts as cells × genes, with no gaps.
    target : array
        The counts of one section, as cells × the same genes.
    coordinates : array, optional
        The section's cells × their coordinates.

    Returns
    -------
    array
        The model's mean for each of the section's cells × all the genes, measured or not.

    Examples
    --------
    >>> import numpy as np
    >>> import crossfill as cf
    >>> atlas, section = cf.simulate.tissue(300, 200, 100)
    >>> target = np.where(np.arange(100) < 30, section.X.toarray(), np.nan)
    >>> cf.reference.fit_counts(atlas.X.toarray(), target, section.obsm["spatial"]).shape
    (200, 100)
    """
    reference, target = np.asarray(reference, float), np.asarray(target, float)
    places = None if coordinates is None else np.asarray(coordinates, float)
    return whole_fit(reference, target, places, CountSettings()).estimate
