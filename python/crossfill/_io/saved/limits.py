"""Defines the schema of what a saved paired model knows of gaps below a detection limit."""

import numpy as np

from crossfill._core.errors import InputError
from crossfill._io.saved.records import Record
from crossfill._paired.limits.law import GapLaw
from crossfill._paired.limits.model import CensoredFit
from crossfill._paired.limits.tail import Bend
from crossfill._paired.limits.unseen import Unseen
from crossfill._paired.model import PairedFit


def unseen_record(fit: PairedFit) -> Record | None:
    if not isinstance(fit, CensoredFit):
        return None
    unseen, law = fit.unseen, fit.unseen.law
    return {
        "rows": unseen.rows,
        "cols": unseen.cols,
        "means": unseen.means,
        "errors": unseen.errors,
        "rival_errors": unseen.rival_errors,
        "unit": unseen.unit,
        "centres": law.centres,
        "deviations": law.deviations,
        "limits": law.limits,
        "lost": law.lost,
        "softness": law.softness,
        "scales": law.scales,
        "shares": law.shares,
        "bend": (unseen.bend.before, unseen.bend.after),
    }


def with_unseen(fit: PairedFit, record: Record | None) -> PairedFit:
    """Returns the model with the gaps that a record holds, if there is one."""
    if record is None:
        return fit
    own = [record[x] for x in ("rows", "cols", "means", "errors")]
    parts = [record[x] for x in ("centres", "deviations", "limits", "lost")]
    is_whole = all(x.shape == own[0].shape and np.isfinite(x).all() for x in own + parts)
    if not is_whole or any(
        x.min() < 0 or x.max() >= n for x, n in zip(own, fit.shape, strict=False)
    ):
        raise InputError("the model's parts do not fit together.")
    law = GapLaw(
        parts[0],
        parts[1],
        parts[2],
        parts[3],
        record["softness"],
        record["scales"],
        record["shares"],
    )
    unseen = Unseen(
        own[0],
        own[1],
        own[2],
        own[3],
        record["rival_errors"],
        law,
        Bend(*record["bend"]),
        record["unit"],
    )
    return CensoredFit(fit.method, fit.source, fit.estimate, fit.given, unseen=unseen)
