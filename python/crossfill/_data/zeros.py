"""Finds the zeros that were left by joining sections or studies that lack some genes.

A type of cell lacks genes too, but then about as many genes are nearly absent from it, or mark it.
A join leaves many genes with no count at all, and hardly any with only a few.
"""

from typing import Any

import numpy as np

from crossfill._core.checks import Array
from crossfill._data.labels import Labels

_CONVINCING = 20  # A gene that should have been detected this often is not absent by chance.
_BEYOND_DOUBT = 100  # Nor by biology, if a group lacks this many detections and is otherwise usual.
_UNEVEN = 3  # A gene is nearly absent from a group, or marks it, if it differs by this factor.
_SPIKE = 2  # After a join, this many times as many genes are wholly absent as are either of those.
_MOST_GROUPS = 50  # A column with more values than this does not name sections.
_RUNS = (2, 5, 16)  # Without a column, a joined part is looked for among this many equal runs.


def detections(values: Any, codes: Array, groups: int) -> tuple[Array, Array]:
    """Returns two tables of groups × genes: how many samples detect a gene, and how many have it.

    `values` is a CSR array of samples × genes, which stores NaN for a gap.
    """
    genes = values.shape[1]
    places = np.repeat(codes * genes, np.diff(values.indptr)) + values.indices
    gaps = np.isnan(values.data)
    detected, missing = (
        np.bincount(places[chosen], minlength=groups * genes).reshape(groups, genes)
        for chosen in ((values.data != 0) & ~gaps, gaps)
    )
    return detected, np.bincount(codes, minlength=groups)[:, None] - missing


def zero_filled(detected: Array, measured: Array) -> Array:
    """Returns a mask of groups × genes, true where a group seems not to have measured a gene.

    The arguments are the two tables of `detections`.
    """
    has_any = detected > 0
    elsewhere = detected.sum(axis=0) - detected
    due = measured * elsewhere / np.maximum(measured.sum(axis=0) - measured, 1)
    # Other groups may lack the gene too, and then only those that have it say how common it is.
    with_it = np.sum(measured * has_any, axis=0) - measured * has_any
    usual = measured * elsewhere / np.maximum(with_it, 1)
    wholly = ~has_any & (due > _CONVINCING)
    nearly = has_any & (due > _CONVINCING) & (_UNEVEN * detected < due)
    marking = (detected > _CONVINCING) & (elsewhere > 0) & (detected > _UNEVEN * usual)
    natural = np.count_nonzero(nearly | marking, axis=1)
    evidence = np.sum(due * wholly, axis=1)
    is_joined = (wholly.sum(axis=1) > _SPIKE * natural) & (evidence > _BEYOND_DOUBT)
    # Once a group is known to be such a part, less evidence will do for its rarer genes.
    return ~has_any & (usual > _CONVINCING / 4) & (is_joined & has_any.any(axis=1))[:, None]


def joined_part(matrix: Any, samples: Array, labels: Labels, axis: int) -> tuple[str, Array] | None:
    """Returns words for some samples that seem to be zero-filled, and the genes that they lack.

    `matrix` holds the `samples`, in ascending order. They are grouped by each annotation in turn,
    and then into runs of equal length. The result is None if no group seems zero-filled.
    """
    notes = labels.annotations[axis].iloc[samples] if labels.annotations else {}
    for name, column in notes.items():
        if column.dtype.kind not in "Oiub":
            continue
        codes, values = column.astype(str).factorize(use_na_sentinel=False)
        if 1 < len(values) <= _MOST_GROUPS:
            lacking = zero_filled(*detections(matrix, codes, len(values)))
            if lacking.any():
                group = lacking.sum(axis=1).argmax()
                return f"whose {name!r} is {values[group]!r}", np.flatnonzero(lacking[group])
    finest = int(np.lcm.reduce(_RUNS))
    codes = np.arange(len(samples)) * finest // len(samples)
    tables = detections(matrix, codes, finest)
    for count in _RUNS:
        lacking = zero_filled(*(x.reshape(count, -1, x.shape[1]).sum(axis=1) for x in tables))
        if lacking.any():
            run = lacking.sum(axis=1).argmax()
            first, last = samples[codes * count // finest == run][[0, -1]]
            return f"from position {first:,} to {last:,}", np.flatnonzero(lacking[run])
    return None
