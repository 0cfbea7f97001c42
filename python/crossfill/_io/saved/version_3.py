"""Upgrades a record from version 3 of the saved format to version 4."""

import numpy as np

from crossfill._core.checks import UNBOUNDED
from crossfill._core.linalg import reciprocal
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
    "match_bars": (-2.0, -1.0),  # No ratio is so low, since version 3 never matched cells.
}  # fmt: skip
# Those that a linear model's `apply` used. The others served only its fit.
_LINEAR_SETTINGS = {
    "shift_bars": (3.0, 9.0), "slope_prior": 2.0, "prior_samples": 20.0, "unlike_ratio": 2.0,
    "make_up_penalties": (),
}  # fmt: skip
_GAP_PENALTY = 0.3
_ROUNDING = 1e-12  # A smaller variance of an axis is round-off.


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


def _linear_predictor(saved: Record, is_least_squares: bool) -> Record:
    """Returns the predictor with its precision matrix as axes and variances.

    The precision is (covariance + penalty × I)⁻¹. Least squares had it times its penalty.
    """
    inverses, axes = np.linalg.eigh(saved["precision"])
    penalty, scales = 1.0 if is_least_squares else _GAP_PENALTY, np.ones(len(saved["right"]))
    variances = 1 / np.maximum(inverses, np.finfo(float).eps) - penalty
    kept = variances > _ROUNDING
    scales[saved["panel"]] = saved["scales"]  # The decoder of the default never gives the panel.
    return saved | {
        "axes": np.ascontiguousarray(axes.T[kept]),
        "variances": variances[kept],
        "penalty": penalty,
        "encoder": np.ascontiguousarray(saved["left"].T),
        "slopes": np.ascontiguousarray(saved["right"][:, 1:].T * reciprocal(scales)),
        "gene_centres": saved["right"][:, 0].copy(),
        "gene_scales": scales,
        "decodes_panel": is_least_squares,
    }


def _linear(record: Record) -> Record:
    """Returns the record in the factored form. Its promises rest on its errors, and on ridge."""
    predictor = _linear_predictor(record["predictor"], record["method"] == "least_squares")
    errors, panel, sections = record["errors"], predictor["panel"], len(record["sections"]["names"])
    shift, rank = record["account"]["shift"], len(predictor["encoder"])
    spans = errors["unit_sizes"] / shift if shift else errors["sizes"].copy()
    if shift:
        spans[panel] = predictor["scales"]
    errors = errors | {
        "spans": spans,
        "doubts": np.full(sections, float(shift)),
        "known": np.ones((sections, len(panel)), bool),
        "trial": np.vstack([errors["trial"], np.zeros(errors["trial"].shape[1])]),
    }
    typical = np.sqrt(np.mean(errors["quantiles"][:, :-1] ** 2, axis=1))
    promises = {
        "residuals": errors["sizes"]
        * typical[errors["classes"]]
        * reciprocal(predictor["gene_scales"]),
        "ratios": np.ones(len(spans)),
        "covariance": np.zeros((rank, rank)),
        "with_depth": np.zeros(rank),
        "weight": 0.0,
        "slots": np.sort(np.searchsorted(panel, record["account"]["tried"])),
        "hidden_slopes": None,
    }
    found = {"predictor": predictor, "errors": errors, "promises": promises}
    return {"seed": 0, "sane": np.array(UNBOUNDED), "settings": _LINEAR_SETTINGS} | record | found


def upgrade(record: Record) -> Record:
    if record["job"] == "paired":
        return record
    return (_counts if record["job"] == "counts" else _linear)(record) | {
        "reason": "",
        "known": None,
    }
