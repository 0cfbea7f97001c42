"""Holds the schema of a saved model of counts. The keys here are the format."""

from dataclasses import asdict
from typing import Any

import numpy as np

from crossfill._data.labels import Labels
from crossfill._data.panel import Measurements
from crossfill._io.saved.new_samples import check_parts, shared_parts, shared_record
from crossfill._io.saved.records import Record, as_range
from crossfill._panel.counts.atlas import AtlasFit
from crossfill._panel.counts.calibration import SectionFit, TargetFit
from crossfill._panel.counts.decoder import Decoder
from crossfill._panel.counts.encoder import Anchors, Encoder, FactorModel, FeatureSums, Scaling
from crossfill._panel.counts.errors import CountErrors, HiddenCounts
from crossfill._panel.counts.model import CountModel
from crossfill._panel.counts.painter import CellScores
from crossfill._panel.counts.settings import CountSettings

# Each array's key, and its dimensions: genes, panel, rank, anchors, samples, sections (k), hidden
# genes, held-out cells (t), or a number. A dimension of "*" may have any length.
_SHAPES = {
    "slopes": "gr", "typical": "g", "ceilings": "g", "loadings": "pr", "precisions": "p",
    "anchor_points": "ar", "anchor_scores": "ar", "anchor_shares": "a", "anchor_sizes": "a2",
    "anchor_sums": "a7p", "size_slopes": "*", "baseline_levels": "g", "baseline_dispersions": "g",
    "blend": "7", "scores": "sr", "sizes": "s", "means": "g", "squares": "g", "dispersions": "g",
    "tried": "h", "trial": "2th", "trial_sections": "t", "scaling": "4p", "peers": "*1r",
    "levels": "g", "panel_levels": "p", "cautious": "kg", "variances": "g", "support": "g",
}  # fmt: skip
# The order of the rows of two tables.
_ANCHOR_SUMS = (
    "present",
    "counts",
    "count_squares",
    "roots",
    "weights",
    "features",
    "feature_squares",
)
_SCALING = "means", "roots", "gains", "offsets"


def _atlas_record(atlas: AtlasFit) -> Record:
    decoder, encoder, anchors = atlas.decoder, atlas.encoder, atlas.encoder.anchors
    return {
        "slopes": decoder.slopes,
        "typical": decoder.typical,
        "ceilings": decoder.ceilings,
        "loadings": encoder.factor_model.loadings,
        "precisions": encoder.factor_model.precisions,
        "size_slopes": encoder.size_slopes,
        "breadth": encoder.breadth,
        "anchor_points": anchors.points,
        "anchor_scores": anchors.scores,
        "anchor_shares": anchors.shares,
        "anchor_sizes": anchors.sizes,
        "anchor_sums": np.stack([getattr(anchors.sums, name) for name in _ANCHOR_SUMS], axis=1),
        "reference_samples": atlas.samples,
        "baseline_levels": atlas.abundances,
        "baseline_dispersions": atlas.dispersions,
        "support": atlas.support,
    }


def _atlas(saved: Record, settings: CountSettings) -> AtlasFit:
    sums = np.ascontiguousarray(saved["anchor_sums"].swapaxes(0, 1))
    anchors = Anchors(
        points=saved["anchor_points"],
        scores=saved["anchor_scores"],
        shares=saved["anchor_shares"],
        sizes=saved["anchor_sizes"],
        sums=FeatureSums(**dict(zip(_ANCHOR_SUMS, sums, strict=True))),
    )
    model = FactorModel(saved["loadings"], saved["precisions"])
    return AtlasFit(
        decoder=Decoder(saved["slopes"], saved["typical"], saved["ceilings"]),
        encoder=Encoder(model, saved["size_slopes"], anchors, saved["breadth"], settings),
        samples=saved["reference_samples"],
        abundances=saved["baseline_levels"],
        dispersions=saved["baseline_dispersions"],
        support=saved.get("support"),
    )


def _section_record(own: SectionFit) -> Record:
    return {
        "scaling": np.array([getattr(own.scaling, name) for name in _SCALING]),
        "peers": own.peers,
        "levels": own.abundances,
        "panel_levels": own.panel_abundances,
        "dispersions": own.dispersions,
        "shift": own.shift,
    }


def _section(saved: Record) -> SectionFit:
    return SectionFit(
        scaling=Scaling(**dict(zip(_SCALING, saved["scaling"], strict=True))),
        peers=saved["peers"],
        abundances=saved["levels"],
        panel_abundances=saved["panel_levels"],
        dispersions=saved["dispersions"],
        shift=saved["shift"],
    )


def _target_record(target: TargetFit) -> Record:
    errors, hidden = target.errors, target.errors.hidden
    return {
        "blend": target.shares,
        "scores": target.cells.scores,
        "sizes": target.cells.sizes,
        "means": errors.means,
        "squares": errors.squares,
        "variances": errors.variances,
        "cautious": errors.interval_dispersions,
        "tried": hidden.genes,
        "trial": np.array([hidden.truth, hidden.predicted]),
        "trial_sections": hidden.sections,
    }


def _target(record: Record) -> TargetFit:
    saved = record["served"]
    return TargetFit(
        shares=saved["blend"],
        sections=tuple(map(_section, record["calibrations"])),
        cells=CellScores(saved["scores"], saved["sizes"], record["sections"]["codes"]),
        errors=CountErrors(
            means=saved["means"],
            squares=saved["squares"],
            variances=saved["variances"],
            interval_dispersions=saved["cautious"],
            hidden=HiddenCounts(saved["tried"], saved["trial_sections"], *saved["trial"]),
        ),
    )


def record_of(fit: CountModel, include_source: bool) -> Record:
    """Returns the model's record, which never needs its source.

    The target is a compressed matrix, with NaN stored for a gap.
    """
    counts = fit.measurements.compressed(np.arange(len(fit.measurements)))
    return shared_record(fit) | {
        "panel": fit.measurements.panel,
        "bounds": np.array(fit.bounds),
        "settings": asdict(fit.atlas.settings),
        "learnt": _atlas_record(fit.atlas),
        "served": _target_record(fit.target),
        "calibrations": tuple(map(_section_record, fit.target.sections)),
        "target": {"starts": counts.indptr, "genes": counts.indices, "counts": counts.data},
    }


def restored(record: Record, labels: Labels, source: Any, merge_repeats: str | None) -> CountModel:
    from scipy.sparse import csr_array

    saved, panel = record["target"], record["panel"]
    shape = len(saved["starts"]) - 1, len(panel)
    counts = csr_array((saved["counts"], saved["genes"], saved["starts"]), shape)
    counts.check_format()
    fit = CountModel(
        **shared_parts(record, labels, Measurements.of(counts, panel, Labels())),
        atlas=_atlas(record["learnt"], CountSettings(**record["settings"])),
        target=_target(record),
        limits=as_range(record["bounds"]),
    )
    hidden, sections = fit.target.errors.hidden, fit.measurements.sections
    conditions = [
        len(fit.target.sections) == len(sections),
        np.isin(hidden.genes, panel).all(),
        np.isin(hidden.sections, sections.codes).all(),
    ]
    check_parts(
        fit, [record["learnt"], record["served"], *record["calibrations"]], _SHAPES, conditions
    )
    return fit
