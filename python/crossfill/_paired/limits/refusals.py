"""Refuses a detection limit where no model serves it. It loads none of that model."""

from typing import Any

from crossfill._core.errors import InputError


def refuse_unserved(option: Any, method: str, is_panel: bool, has_errors: bool) -> None:
    """Refuses a limit for the fits that have no model of one."""
    if option is not None and is_panel:
        raise InputError(
            "detection_limit= is for a target of the source's own samples, and new samples have no "
            "model of a limit. Leave out either it or new=."
        )
    if option is not None and has_errors:
        raise InputError(
            "detection_limit= and standard_errors= have a model each, and none in common. Leave "
            "one of them out."
        )
    if option is not None and method == "least_squares":
        raise InputError(
            "least squares is the paper's estimator, which takes every gap to be random. Use the "
            "default method with detection_limit=."
        )
