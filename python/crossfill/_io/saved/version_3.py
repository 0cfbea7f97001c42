"""Upgrades a record from version 3 of the saved format to version 4."""

import numpy as np

from crossfill._io.saved.records import Record
from crossfill._panel.counts.errors import HiddenCounts

# The constants that every model of counts of version 3 was made with, and did not hold.
_COUNT_SETTINGS = {
    "depth_floor": 0.1, "depth_power": 0.4, "least_depth": 0.02, "anchor_sharpness": 12.0,
    "peer_sharpness": 8.0, "own_cosine": 0.5, "neighbours": 8, "rank": 48, "rate_gain": 3.0,
    "half_weight": 0.5, "genes_per_factor": 1.2, "factor_samples": 4000, "factor_genes": 4000,
    "power_steps": 2, "least_signal": 0.05, "strength_prior": 5.0, "least_strength": 0.2,
    "least_noise": 0.05, "platform_noise": 0.5, "depth_penalty": 0.003, "anchors": 256,
    "peers": 128, "group_samples": 4, "cluster_steps": 3, "section_samples": 2000,
    "fewest_samples": 30, "prior_samples": 20.0, "mix_genes": 512, "mix_steps": 100,
    "mix_misfit": 0.05, "shift_bars": (0.1, 0.25), "trust_bars": (0.35, 0.6),
    "breadth_bars": (0.55, 0.75), "leading_scores": 8, "unlike_misfit": 0.5, "dead_count": 30.0,
    "folds": 10, "hidden_genes": 100, "tried_samples": 800,
    "prior_shares": (0.4, 0.2, 0.3, 0.1, 0.2, 0.2, 0.6), "prior_information": 30.0,
    "trial_dispersion": 0.3, "share_steps": 4, "longest_step": 0.4, "promise_samples": 256,
    "dispersion_prior": 3.0, "least_dispersion": 0.01, "wild_factor": 100.0,
}  # fmt: skip


def _counts(record: Record) -> Record:
    """Returns the record with the one set of errors that it has given to every section."""
    served, sections = record["served"], np.zeros(record["served"]["trial"].shape[1], np.int64)
    errors = np.full(
        len(served["means"]),
        HiddenCounts(served["tried"], sections, *served["trial"]).abundance_error(),
    )
    errors[record["panel"]] = 0
    served = served | {
        "variances": served["means"] + (served["dispersions"] + errors) * served["squares"],
        "cautious": np.tile(
            served["cautious"].astype(np.float32), (len(record["calibrations"]), 1)
        ),
        "trial_sections": sections,
    }
    return record | {"served": served, "settings": _COUNT_SETTINGS}


def upgrade(record: Record) -> Record:
    if record["job"] == "counts":
        return _counts(record)
    return {"seed": 0} | record
