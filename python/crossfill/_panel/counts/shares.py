"""Hides genes of the target's panel, and finds the encoders' shares that best predict them."""

from dataclasses import dataclass

import numpy as np

from crossfill._core.checks import Array
from crossfill._core.sampling import evenly, folds
from crossfill._native import native
from crossfill._panel.counts.decoder import Decoder
from crossfill._panel.counts.encoder import ENCODERS, Candidates
from crossfill._panel.counts.section import SectionScores
from crossfill._panel.counts.settings import CountSettings


@dataclass(frozen=True)
class HiddenGenes:
    """Holds some cells of one section, encoded once with each fold of genes hidden."""

    samples: Array  # Their positions in the target.
    slots: Array  # The hidden genes' places in the panel,
    folds: Array  # the fold that hides each,
    decoder: Decoder  # and their part of the decoder.
    candidates: Candidates
    truth: Array  # Hidden genes × cells.
    totals: Array  # Of each cell's panel.

    @classmethod
    def of(
        cls, scores: SectionScores, chosen: Array, gene_folds: Array, decoder: Decoder
    ) -> "HiddenGenes":
        """Hides the genes in these cells of a section. `decoder` is the panel's."""
        slots, counts = np.flatnonzero(gene_folds >= 0), scores.section.counts(chosen)
        truth = counts[:, slots].toarray().T.astype(np.float32, order="C")
        truth[scores.scaling.means[slots] == 0] = np.nan
        counts.data = np.nan_to_num(counts.data)
        return cls(
            samples=scores.section.samples[chosen],
            slots=slots,
            folds=gene_folds[slots],
            decoder=decoder.of(slots),
            candidates=scores.hiding(gene_folds, chosen),
            truth=truth,
            totals=counts.sum(axis=1, dtype=np.float64),
        )

    def equations(self, shares: Array, settings: CountSettings) -> dict[str, Array]:
        """Returns the shares' "information" and "gradient", and the "means" of size × rate."""
        return native.share_equations(
            scores=self.candidates.scores,
            depths=self.candidates.sizes,
            decoder=self.decoder,
            folds=self.folds,
            truth=self.truth,
            shares=shares,
            dispersion=settings.trial_dispersion,
        )


def gene_folds(means: Array, wanted: int, settings: CountSettings) -> Array:
    """Returns the fold that hides each gene, or −1. Each fold has rare genes and common ones."""
    usable = np.flatnonzero(means > 0)
    order, found = usable[np.argsort(means[usable], kind="stable")], np.full(len(means), -1)
    if len(order) > 1:
        for fold, hidden in enumerate(folds(len(order), wanted, settings.folds)):
            found[order[hidden]] = fold
    return found


def hide_genes(
    sections: list[SectionScores], weights: dict[int, float], decoder: Decoder
) -> dict[int, HiddenGenes]:
    """Hides the same genes in each section that has a weight, unless no gene can be spared."""
    settings = sections[0].encoder.settings
    means = np.sum([share * sections[k].scaling.means for k, share in weights.items()], axis=0)
    hidden, found = gene_folds(means, settings.hidden_genes, settings), {}
    for k, share in weights.items() if hidden.max() >= 0 else ():
        chosen = evenly(sections[k].section.typical, int(np.ceil(settings.tried_samples * share)))
        found[k] = HiddenGenes.of(sections[k], chosen, hidden, decoder)
    return found


def find_shares(hidden: list[HiddenGenes], has_places: bool, settings: CountSettings) -> Array:
    """Returns the non-negative shares that best predict the hidden genes, by Fisher scoring.

    The likelihood is negative binomial, with a normal prior. The shares need not sum to 1.
    """
    from scipy.optimize import nnls

    prior = np.array(settings.prior_shares)
    shares = prior.copy()
    for _ in range(settings.share_steps if hidden else 0):
        parts = [x.equations(shares, settings) for x in hidden]
        information = np.sum([x["information"] for x in parts], axis=0)
        gradient = np.sum([x["gradient"] for x in parts], axis=0)
        wanted = information @ shares + gradient + settings.prior_information * prior
        root = np.linalg.cholesky(information + settings.prior_information * np.eye(len(prior)))
        step = nnls(root.T, np.linalg.solve(root, wanted))[0] - shares
        shares += step * settings.longest_step / max(np.abs(step).max(), settings.longest_step)
    if not has_places:  # The peers stood in for the neighbours.
        peers, neighbours = ENCODERS.index("peers"), ENCODERS.index("spatial neighbours")
        shares[peers] += shares[neighbours]
        shares[neighbours] = 0
    return np.maximum(shares, 0)
