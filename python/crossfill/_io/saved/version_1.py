"""Migrates a record from format version 1 to version 2. That changes no prediction."""

import numpy as np

from crossfill._io.saved.records import Record

_UNBOUNDED = np.array([-np.inf, np.inf])


def _surface(old: Record) -> Record:
    """Returns the one surface that is the sum of version 1's terms.

    A term with an `owner` was zero but for the rows that own a line.
    """
    everywhere = [term for term in old["terms"] if term["owner"] is None]
    owned = [term for term in old["terms"] if term["owner"] is not None]
    left, right = (np.hstack([term[side] for term in everywhere]) for side in ("left", "right"))
    has_own = np.zeros(len(left), bool)
    for term in owned:
        has_own |= term["left"].any(axis=1)[term["owner"]]
    own_left = np.hstack([left[has_own], *(term["left"][term["owner"][has_own]] for term in owned)])
    own_right = np.hstack([right, *(term["right"] for term in owned)])
    term = old["source_term"]
    return {
        "shared": (left, right),
        "own": (own_left, own_right) if owned else (left[:0, :0], right[:, :0]),
        "owner": np.where(has_own, np.cumsum(has_own) - 1, -1),
        "bounds": _UNBOUNDED,
        "source_term": term
        and {
            # There was one bend for all, and no clipped copy of the source's entry.
            "rows": np.insert(term["rows"], 2, term["bend"], axis=1),
            "cols": np.insert(term["cols"], 2, 0, axis=1),
            "deviation": term["deviation"],
            "sane": _UNBOUNDED,
            "seen": np.zeros(2),
            "seen_slope": 0.0,
        },
    }


def _validation(old: Record) -> Record:
    """Returns the validation's record.

    The typical error was not saved, so it is estimated from the quantiles.
    """
    quantiles = old["calibration"]["quantiles"]
    middles = (quantiles[:, 1:] + quantiles[:, :-1]) / 2
    typical = np.hypot.reduce(middles, axis=1) / np.sqrt(middles.shape[1])
    return old | old["calibration"] | {"verdicts": (None, None), "typical": typical}


def upgrade(old: Record) -> Record:
    parts, estimate = old["decomposition"], old["estimate"]
    gaps = parts["empty"] and {"energies": parts["energies"], "empty": parts["empty"]}
    return {
        "job": "paired",
        "method": old["method"],
        "decomposition": parts | {"gaps": gaps, "seed": 0, "cleaning": None, "logged": False},
        "surface": _surface(estimate["surface"]),
        "description": estimate["description"],
        "core": estimate["core"],
        "determined": estimate["determined"],
        "mirrored": False,
        "gain_from_doubling": np.nan,
        "shares": (),
        "validation": _validation(estimate["validation"]),
        "target": {"weights": None} | old["target"],
        "embeddings": ((), ()),
        "source": old["source"],
    }
