"""Holds the schema of what a panel model keeps to compare samples. The keys here are the format."""

from dataclasses import asdict
from typing import Any

import numpy as np

from crossfill._core.errors import InputError
from crossfill._core.links import LOG1P
from crossfill._io.saved.records import Record, link_named
from crossfill._panel.naming.atlas import KnownSamples
from crossfill._panel.naming.features import Features
from crossfill._panel.naming.mixture import Mixture
from crossfill._panel.naming.names import TypeModel
from crossfill._panel.naming.profiles import Profiles, Scale
from crossfill._panel.naming.regression import Regression
from crossfill._panel.naming.settings import NamingSettings

# Each array's key, and its dimensions: genes, anchors, types, and anchors of one type (m).
_SHAPES = {
    "slots": "g", "usual": "g", "means": "ag", "noise": "ag", "shares": "a", "centres": "g",
    "deviations": "g", "slopes": "gt", "intercepts": "t", "profiles": "mg", "priors": "mt",
    "strays": "g",
}  # fmt: skip


def _anchors_record(features: Features, profiles: Profiles) -> Record:
    return {
        "slots": features.slots,
        "usual": features.usual,
        "total": features.total,
        "logged": features.link == LOG1P,
        "means": profiles.means,
        "noise": profiles.noise,
        "shares": profiles.shares,
    }


def _anchors(saved: Record) -> dict[str, Any]:
    link = link_named(saved["logged"])
    return {
        "features": Features(saved["slots"], saved["usual"], saved["total"], link),
        "profiles": Profiles(saved["means"], saved["noise"], saved["shares"]),
    }


def _types_record(types: TypeModel) -> Record:
    return _anchors_record(types.features, types.profiles) | {
        "names": types.names,
        "centres": types.scale.centres,
        "deviations": types.scale.deviations,
        "slopes": types.regression.slopes,
        "intercepts": types.regression.intercepts,
        "profiles": types.mixture and types.mixture.profiles,
        "priors": types.mixture and types.mixture.priors,
        "strays": types.mixture and types.mixture.strays,
        "power": types.power,
        "clarity": types.clarity,
    }


def _types(saved: Record) -> TypeModel:
    mixture = saved["profiles"], saved["priors"], saved["strays"]
    return TypeModel(
        **_anchors(saved),
        names=saved["names"],
        scale=Scale(saved["centres"], saved["deviations"]),
        regression=Regression(saved["slopes"], saved["intercepts"]),
        mixture=None if saved["usual"] is None else Mixture(*mixture),
        power=saved["power"],
        clarity=saved["clarity"],
    )


def _is_whole(part: Record, earlier: Any, panel: int) -> bool:
    """Says whether the arrays fit each other and the panel, and are finite."""
    lengths = {"t": len(part.get("names", ()))}
    arrays = [(_SHAPES[k], x) for k, x in part.items() if k in _SHAPES and x is not None]
    return (
        all(np.isfinite(x).all() for _, x in arrays)
        and all(
            lengths.setdefault(name, length) == length
            for names, x in arrays
            for name, length in zip(names, x.shape, strict=True)
        )
        and bool((np.diff(part["slots"], prepend=-1, append=panel) > 0).all())
        and (earlier is None or earlier.shape[1:] == (lengths["g"],))
    )


def known_record(known: KnownSamples) -> Record:
    return _anchors_record(known.features, known.profiles) | {
        "samples": known.samples,
        "types": known.types and _types_record(known.types),
        "settings": asdict(known.settings),
        "earlier": known.earlier,
    }


def known_samples(saved: Record, panel: int) -> KnownSamples:
    parts = [saved, saved["types"]] if saved["types"] else [saved]
    earlier = saved["earlier"] or [None] * len(parts)
    if not all(_is_whole(*pair, panel) for pair in zip(parts, earlier, strict=True)):
        raise InputError("the model's parts do not fit together.")
    return KnownSamples(
        **_anchors(saved),
        samples=saved["samples"],
        types=saved["types"] and _types(saved["types"]),
        settings=NamingSettings(**saved["settings"]),
        earlier=saved["earlier"],
    )
