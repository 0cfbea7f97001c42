"""Hiding genes of the target's panel: it sets each encoder's share, and tests the result."""

from dataclasses import dataclass

import numpy as np

from crossfill._core.checks import Array
from crossfill._core.sampling import evenly, folds
from crossfill._native import native
from crossfill._panel.counts.decoder import Decoder
from crossfill._panel.counts.encoder import ENCODERS, Candidates
from crossfill._panel.counts.section import Encoding
from crossfill._panel.counts.settings import SETTINGS


@dataclass(frozen=True)
class Trial:
    """Of one section."""

    section: int
    slots: Array  # The hidden genes' places in the panel,
    folds: Array  # the fold that hides each,
    decoder: Decoder  # and their part of the decoder.
    candidates: Candidates
    truth: Array  # Hidden genes × samples.
    totals: Array  # Of each sample's panel.

    def equations(self, shares: Array) -> tuple[Array, Array]:
        """The shares' information and gradient; and means like `truth`, at a level of 1."""
        return native.share_equations(
            self.candidates.scores,
            self.candidates.sizes,
            self.decoder.native,
            self.folds,
            self.truth,
            shares,
            SETTINGS.trial_dispersion,
        )


def _folds(means: Array) -> Array:
    """The fold that hides each gene, or −1. Each fold has rare genes and common ones."""
    usable = np.flatnonzero(means > 0)
    order, found = usable[np.argsort(means[usable], kind="stable")], np.full(len(means), -1)
    if len(order) > 1:
        for fold, hidden in enumerate(folds(len(order), SETTINGS.hidden_genes, SETTINGS.folds)):
            found[order[hidden]] = fold
    return found


def hide_genes(encodings: list[Encoding], decoder: Decoder) -> list[Trial]:
    """In the largest sections. `decoder` is the panel's. It is empty if no gene can be spared."""
    sizes = np.array([len(x.section.samples) for x in encodings])
    tried = np.argsort(-sizes, kind="stable")[: SETTINGS.tried_sections]
    hidden = _folds(sizes[tried] @ np.array([encodings[k].scaling.means for k in tried]))
    slots, trials = np.flatnonzero(hidden >= 0), []
    for k in tried.tolist() if len(slots) else ():
        section = encodings[k].section
        wanted = int(np.ceil(SETTINGS.tried_samples * sizes[k] / sizes[tried].sum()))
        chosen = evenly(np.arange(len(section.typical)), wanted)
        cells = section.typical_cells[chosen]
        truth = cells[:, slots].toarray().T.astype(np.float32, order="C")
        truth[encodings[k].scaling.means[slots] == 0] = np.nan
        cells.data = np.nan_to_num(cells.data)
        candidates = encodings[k].hiding(hidden, section.typical[chosen])
        totals = cells.sum(axis=1, dtype=np.float64)
        trials.append(Trial(k, slots, hidden[slots], decoder.of(slots), candidates, truth, totals))
    return trials


def find_shares(trials: list[Trial], has_places: bool) -> Array:
    """Those that best predict the hidden genes, none negative. They need not sum to 1."""
    from scipy.optimize import nnls

    settings, prior = SETTINGS, np.array(SETTINGS.prior_shares)
    shares = prior.copy()
    for _ in range(settings.share_steps if trials else 0):
        sums = np.sum([trial.equations(shares)[0] for trial in trials], axis=0)
        information, gradient = sums[:-1], sums[-1]
        wanted = information @ shares + gradient + settings.prior_information * prior
        root = np.linalg.cholesky(information + settings.prior_information * np.eye(len(prior)))
        step = nnls(root.T, np.linalg.solve(root, wanted))[0] - shares
        shares += step * settings.longest_step / max(np.abs(step).max(), settings.longest_step)
    if not has_places:  # The peers stood in for the neighbours.
        peers, neighbours = ENCODERS.index("peers"), ENCODERS.index("spatial neighbours")
        shares[peers] += shares[neighbours]
        shares[neighbours] = 0
    return np.maximum(shares, 0)
