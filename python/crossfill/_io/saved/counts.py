"""The schema of a saved model of counts. The keys here are the format."""

from typing import Any

import numpy as np

from crossfill._core.errors import InputError
from crossfill._data.labels import Labels
from crossfill._data.panel import Measurements
from crossfill._io.saved.new_samples import shared_conditions, shared_parts, shared_record
from crossfill._io.saved.records import Record, as_range
from crossfill._panel.counts.abundances import Baseline
from crossfill._panel.counts.calibration import AtlasFit, SectionFit, TargetFit
from crossfill._panel.counts.decoder import Decoder
from crossfill._panel.counts.encoder import Anchors, Encoder, Ridge, Scaling
from crossfill._panel.counts.errors import Spread
from crossfill._panel.counts.model import CountModel
from crossfill._panel.counts.painter import Samples

# Each array's key, and its dimensions: genes, panel, rank, anchors, samples, hidden genes, or a
# number. A dimension of "*" may have any length.
_SHAPES = {
    "slopes": "gr", "typical": "g", "ceilings": "g", "loadings": "pr", "precisions": "p",
    "anchor_points": "ar", "anchor_scores": "ar", "anchor_shares": "a", "anchor_sizes": "a2",
    "anchor_sums": "a7p", "size_slopes": "*", "baseline_levels": "g", "baseline_dispersions": "g",
    "blend": "7", "scores": "sr", "sizes": "s", "means": "g", "squares": "g", "dispersions": "g",
    "tried": "h", "trial": "2*h", "scaling": "4p", "peers": "*1r", "levels": "g",
    "panel_levels": "p", "cautious": "g",
}  # fmt: skip


def _learnt_record(learnt: AtlasFit) -> Record:
    decoder, encoder, anchors = learnt.decoder, learnt.encoder, learnt.encoder.anchors
    return {
        "slopes": decoder.slopes,
        "typical": decoder.typical,
        "ceilings": decoder.ceilings,
        "loadings": encoder.ridge.loadings,
        "precisions": encoder.ridge.precisions,
        "size_slopes": encoder.size_slopes,
        "breadth": encoder.breadth,
        "anchor_points": anchors.points,
        "anchor_scores": anchors.scores,
        "anchor_shares": anchors.shares,
        "anchor_sizes": anchors.sizes,
        "anchor_sums": anchors.sums,
        "reference_samples": learnt.baseline.samples,
        "baseline_levels": learnt.baseline.levels,
        "baseline_dispersions": learnt.baseline.dispersions,
    }


def _learnt(saved: Record) -> AtlasFit:
    anchors = Anchors(
        points=saved["anchor_points"],
        scores=saved["anchor_scores"],
        shares=saved["anchor_shares"],
        sizes=saved["anchor_sizes"],
        sums=saved["anchor_sums"],
    )
    ridge = Ridge(saved["loadings"], saved["precisions"])
    return AtlasFit(
        Decoder(saved["slopes"], saved["typical"], saved["ceilings"]),
        Encoder(ridge, saved["size_slopes"], anchors, saved["breadth"]),
        Baseline(
            saved["reference_samples"], saved["baseline_levels"], saved["baseline_dispersions"]
        ),
    )


def _calibration_record(own: SectionFit) -> Record:
    scaling = own.scaling
    return {
        "scaling": np.array([scaling.means, scaling.roots, scaling.gains, scaling.offsets]),
        "peers": own.peers,
        "levels": own.levels,
        "panel_levels": own.panel_levels,
        "dispersions": own.dispersions,
        "shift": own.shift,
    }


def _calibration(saved: Record) -> SectionFit:
    return SectionFit(
        scaling=Scaling(*saved["scaling"]),
        peers=saved["peers"],
        levels=saved["levels"],
        panel_levels=saved["panel_levels"],
        dispersions=saved["dispersions"],
        shift=saved["shift"],
    )


def _served_record(served: TargetFit) -> Record:
    return {
        "blend": served.shares,
        "scores": served.samples.scores,
        "sizes": served.samples.sizes,
        "means": served.spread.means,
        "squares": served.spread.squares,
        "dispersions": served.spread.dispersions,
        "cautious": served.spread.cautious,
        "tried": served.spread.tried,
        "trial": served.spread.trial,
    }


def _served(record: Record) -> TargetFit:
    saved = record["served"]
    return TargetFit(
        shares=saved["blend"],
        calibrations=tuple(map(_calibration, record["calibrations"])),
        samples=Samples(saved["scores"], saved["sizes"], record["sections"]["codes"]),
        spread=Spread(
            saved["means"],
            saved["squares"],
            saved["dispersions"],
            saved["cautious"],
            saved["tried"],
            saved["trial"],
        ),
    )


def record_of(fit: CountModel, include_source: bool) -> Record:
    """It never needs its source. The target is a compressed matrix, with NaN stored for a gap."""
    cells = fit.measurements.compressed(np.arange(len(fit.measurements)))
    return shared_record(fit) | {
        "panel": fit.measurements.panel,
        "bounds": np.array(fit.bounds),
        "seed": fit.seed,
        "learnt": _learnt_record(fit.learnt),
        "served": _served_record(fit.served),
        "calibrations": tuple(map(_calibration_record, fit.served.calibrations)),
        "target": {"starts": cells.indptr, "genes": cells.indices, "counts": cells.data},
    }


def restored(record: Record, labels: Labels, source: Any, merge_repeats: str | None) -> CountModel:
    from scipy.sparse import csr_array

    saved, panel = record["target"], record["panel"]
    shape = len(saved["starts"]) - 1, len(panel)
    cells = csr_array((saved["counts"], saved["genes"], saved["starts"]), shape)
    cells.check_format()
    fit = CountModel(
        **shared_parts(record, labels, Measurements.of(cells, panel, Labels())),
        learnt=_learnt(record["learnt"]),
        served=_served(record),
        limits=as_range(record["bounds"]),
        seed=record["seed"],
    )
    _check(fit, [record["learnt"], record["served"], *record["calibrations"]])
    return fit


def _check(fit: CountModel, parts: list[Record]) -> None:
    lengths = {"g": fit.genes, "p": len(fit.measurements.panel), "s": len(fit.measurements)}
    conditions = [
        *shared_conditions(fit),
        len(fit.served.calibrations) == len(fit.measurements.sections),
        np.isin(fit.served.spread.tried, fit.measurements.panel).all(),
    ]
    for key, array in (item for part in parts for item in part.items() if item[0] in _SHAPES):
        for name, length in zip(_SHAPES[key], array.shape, strict=True):
            due = int(name) if name.isdecimal() else lengths.setdefault(name, length)
            conditions.append(name == "*" or length == due)
        conditions.append(key == "trial" or np.isfinite(array).all())
    if not all(conditions):
        raise InputError("the model's parts do not fit together.")
