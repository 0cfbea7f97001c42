"""Every form of source, as an array and its labels."""

from typing import Any

from crossfill import _checks
from crossfill._checks import Array
from crossfill._errors import InputError, some
from crossfill._inputs.containers import checked_shape
from crossfill._inputs.labels import AXES, Labels, frame_values, is_instance


def read_source(source: Any) -> tuple[Array, Labels]:
    labels = Labels()
    if is_instance(source, "pandas", "DataFrame"):
        labels, source = Labels(source.index, source.columns), frame_values(source, "the source")
        for axis, word in enumerate(AXES):
            if not labels[axis].is_unique:
                repeats = labels[axis][labels[axis].duplicated()].unique()
                raise InputError(f"the source repeats the {word} labels {some(repeats, 10)}.")
    values = _checks.finite(_checks.numeric(source, "the source", 2), "the source")
    checked_shape(values.shape)
    return values, labels
