"""From version 2 of the saved format to version 3."""

import numpy as np

from crossfill._io.saved.records import Record


def upgrade(record: Record) -> Record:
    """A model of new samples had one section, and did not know what lies beyond depth."""
    if record["job"] != "panel":
        return record
    unknown = np.full(len(record["account"]["correlations"]), np.nan)
    return record | {
        "account": record["account"] | {"beyond_depth": unknown, "depth_alone": unknown},
        "sections": {"codes": np.zeros(len(record["target"]), np.int64), "names": ("",)},
        "platform": "auto",
        "places": None,
        "adjustment": None,
    }
