"""Joins an instrument's matrix to its table of cells, once each bears the other out."""

from pathlib import Path
from typing import Any

import numpy as np

from crossfill._core.errors import InputError, some, warn
from crossfill._io.instruments.vendors import Vendor

# In one run no cell has more counts than its total. Between two runs about half have.
_MOST_OVER = 0.2
# In one run the two sums rise together, even if genes were taken out. Between two runs their rank
# correlation is 0 ± 1/√cells, so with this many cells it is seldom over the least.
_FEWEST_CELLS, _LEAST_CORRELATION = 100, 0.2
_ONE_RUN = "Give the matrix and the cells of one run."


def _check_totals(data: Any, table: Any, vendor: Vendor, path: Path) -> None:
    """Compares each cell's counts with the total that the instrument recorded for it."""
    import pandas as pd

    if vendor.total not in table or table[vendor.total].dtype.kind not in "iuf":
        return
    totals = table[vendor.total].to_numpy(float, na_value=np.nan)
    sums = np.asarray(data.X.sum(axis=1), float).ravel()
    if (sums % 1).any() or min(np.ptp(sums), len(np.unique(totals)) - 1) == 0:
        return  # These are no counts, or tell no cells apart.
    if (over := np.count_nonzero(sums > totals)) > _MOST_OVER * len(sums):
        fact = f"{over:,} of {len(sums):,} cells have more counts in the matrix than their"
    elif len(sums) >= _FEWEST_CELLS and (
        pd.Series(sums).rank().corr(pd.Series(totals).rank()) < _LEAST_CORRELATION
    ):
        warn(
            f"{path}: the cells' {vendor.total} is unrelated to their counts in the matrix. Are "
            "both from one run?"
        )
        return
    else:
        return
    raise InputError(f"{fact} {vendor.total}. {_ONE_RUN} If they are, remove that column.")


def joined(data: Any, keys: Any, table: Any, vendor: Vendor, matrix: Path, cells: Path) -> Any:
    """Returns the lines of `table` for the cells of `data`, which have these keys."""
    if (absent := ~keys.isin(table.index)).any():
        raise InputError(
            f"it lacks {np.count_nonzero(absent):,} of the matrix's {len(keys):,} cells: "
            f"{some(keys[absent])} It has {some(table.index)} Are both from one run?"
        )
    for name in vendor.place:
        if name not in table or table[name].dtype.kind not in "iuf":
            raise InputError(f"it has no column {name!r} of numbers, to place the cells by.")
    found, lost = table.loc[keys], table[~table.index.isin(keys)]
    if vendor.own_names in found and not data.obs_names.equals(keys):
        names = found[vendor.own_names].astype(str).to_numpy()
        if len(odd := np.flatnonzero(names != data.obs_names)):
            raise InputError(
                f"it calls a cell {names[odd[0]]!r} that the matrix calls "
                f"{data.obs_names[odd[0]]!r}. {_ONE_RUN}"
            )
    _check_totals(data, found, vendor, cells)
    if vendor.no_cell:
        lost = lost[lost[vendor.no_cell[0]].astype(str) != vendor.no_cell[1]]
    if vendor.in_tissue in table:
        lost = lost[lost[vendor.in_tissue] != 0]
        outside = np.count_nonzero(found[vendor.in_tissue] == 0)
        if outside and len(lost) and "raw" not in matrix.name:  # Every slide has the same barcodes.
            raise InputError(
                f"it puts {outside:,} of the matrix's spots outside the tissue, and {len(lost):,} "
                f"that the matrix lacks inside it. {_ONE_RUN}"
            )
        if outside:
            warn(
                f"{matrix}: {outside:,} of its {len(found):,} spots lie outside the tissue. Keep "
                f'the others with adata[adata.obs["{vendor.in_tissue}"] == 1].'
            )
    if len(lost):
        warn(
            f"{matrix}: it lacks {len(lost):,} of the {len(lost) + len(found):,} cells of "
            f"{cells.name}, which were left out: {some(lost.index)} Unless they were filtered "
            "out, the matrix was cut short or is from another run."
        )
    return found
