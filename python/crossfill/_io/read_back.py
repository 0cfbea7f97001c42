"""Refuses a matrix that a format would not give back as it was."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from crossfill._core.errors import InputError, collected_warnings, some
from crossfill._data.labels import AXES, Labels
from crossfill._io.formats.slabs import Slabs
from crossfill._io.read import read
from crossfill._io.tables.exports import SUMMARY_ROW

_UNWRITABLE = re.compile("[\0\ud800-\udfff]")
_ORDINARY = re.compile(r"\w([\w .,;:|/()+-]{0,200}[\w)])?")  # No rule of reading touches these.
_PROBE_ROWS, _PROBE_ENTRIES = 200, 10_500  # As much as a table's layout is judged from,
_FEWEST_ROWS = 32  # which for a very wide table is this.
_ADVICE = "Change it, or write an npz, h5ad or zarr file, which holds any label."


def check_labels(matrix: Slabs) -> None:
    """Refuses labels that would not survive as text, which is how every format writes them."""
    for axis, word in enumerate(AXES):
        names, index = matrix.names(axis), matrix.labels[axis]
        if index is None:
            continue
        if _UNWRITABLE.search("".join(names)):
            bad = some(name for name in names if _UNWRITABLE.search(name))
            raise InputError(f"no file can hold the characters of the {word} label {bad}.")
        if len(set(names)) < len(index.unique()):
            raise InputError(f"some {word} labels differ, but would be the same as text.")


def _probe(matrix: Slabs) -> Slabs:
    """Returns a small table of the first rows, and an empty row for each later unusual label."""
    import pandas as pd

    height, width = matrix.shape
    top = min(height, _PROBE_ROWS, max(_FEWEST_ROWS, _PROBE_ENTRIES // width))
    top = height if width == 2 else top  # Every row decides whether such a table is a long one.
    names = matrix.names(0)
    odd = [x for x in names[top:] if not _ORDINARY.fullmatch(x) or SUMMARY_ROW.fullmatch(x)]
    values = np.vstack([matrix.rows(slice(0, top)), np.full((len(odd), width), np.nan)])
    labels = Labels(pd.Index(names[:top] + odd, name=matrix.corner() or None), matrix.names(1))
    return replace(
        matrix, shape=values.shape, dtype=values.dtype, labels=labels, rows=values.__getitem__
    )


def check_table(path: Path, matrix: Slabs, write: Callable[[Path, Slabs], None]) -> None:
    """Refuses a table that would not read back.

    It writes a small table with the same awkward parts to the draft `path`, and reads that.
    """
    probe = _probe(matrix)
    write(path, probe)
    try:
        with collected_warnings():
            found = read(path)
    except InputError as error:
        cause = str(error).removeprefix(f"{path}: ").split(". ")[0].rstrip(".")
        raise InputError(f"{path.name} would not read back as it is ({cause}). {_ADVICE}") from None
    for axis, word in enumerate(AXES):
        wanted, read_back = (
            probe.names(axis),
            list(found.axes[axis]) if hasattr(found, "axes") else [],
        )
        if wanted != read_back:
            lost = some(sorted(set(wanted) - set(read_back)) or wanted)
            raise InputError(
                f"the {word} label {lost} would not read back from {path.name}. {_ADVICE}"
            )
    if not np.array_equal(found, probe.rows(slice(None)), equal_nan=True):
        raise InputError(f"the values would not read back from {path.name}. {_ADVICE}")
