"""Upgrades a record from version 2 of the saved format to version 3."""

import numpy as np

from crossfill._io.saved.records import Record


def upgrade(record: Record) -> Record:
    """Returns the record with the keys that version 3 added to a model of new samples.

    Such a model had one section and no coordinates, and its correlations beyond depth are unknown.
    """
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
