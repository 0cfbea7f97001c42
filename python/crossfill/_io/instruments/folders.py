"""Reads an instrument's folder as an AnnData of cells × genes, with their metadata and places."""

from pathlib import Path
from typing import Any

import numpy as np

from crossfill._core.errors import InputError, optional, some
from crossfill._io.disk.reading import reading
from crossfill._io.formats import tenx
from crossfill._io.formats.annotated import quiet
from crossfill._io.instruments.cell_tables import read_cells, read_matrix
from crossfill._io.instruments.dialects import dialect_of
from crossfill._io.instruments.finding import files_of, runs_within, vendors_of, with_matrix
from crossfill._io.instruments.joining import joined
from crossfill._io.instruments.vendors import COSMX, Vendor


def _counts(path: Path, vendor: Vendor) -> tuple[Any, Any]:
    """Returns an AnnData of the counts, and the keys of its cells."""
    import pandas as pd

    if not vendor.has_text_matrix:
        if ".h5" in path.suffixes and path.is_file():
            data = tenx.read_h5(path, None)
        else:
            data = tenx.read_folder(path if path.is_dir() else path.parent)
        if not (names := data.obs_names).is_unique:
            raise InputError(
                f"its cells' names repeat: {some(names[names.duplicated()].unique())}."
            )
        return data, names
    found = read_matrix(path, vendor)
    obs, var = (pd.DataFrame(index=list(x)) for x in (found.names, found.genes))
    with quiet():
        return optional("anndata", "formats").AnnData(found.counts, obs, var), found.keys


def read_folder(folder: Path) -> Any:
    if not with_matrix(folder) and (runs := runs_within(folder)):
        if len(runs) == 1:
            return read_folder(runs[0])
        names = some([x.relative_to(folder).as_posix() for x in runs], 10)
        raise InputError(f"it holds several runs: {names}. Add one to the path.")
    vendor, *others = vendors_of(folder)
    if others:
        raise InputError(
            f"it holds files of both {vendor.name} ({vendor.matrices[0]}) and {others[0].name} "
            f"({others[0].matrices[0]}). Put each run's files in a folder of their own."
        )
    matrix, cells = files_of(folder, vendor)
    with reading(matrix, f"a {vendor.name} matrix", matrix.relative_to(folder)):
        data, keys = _counts(matrix, vendor)
    with reading(cells, f"a {vendor.name} table of cells", cells.relative_to(folder)):
        table = joined(data, keys, read_cells(cells, vendor), vendor, matrix, cells)
    data.obs = table.set_axis(data.obs_names)
    data.obsm["spatial"] = table[list(vendor.place)].to_numpy(float, na_value=np.nan)
    return data


def is_cosmx_matrix(path: Path) -> bool:
    """Says whether a lone table is a CosMx matrix.

    CosMx's metadata starts with the same columns, but also has the cells' places.
    """
    header = next(iter(dialect_of(path).lines), [])
    return {*COSMX.keys[0]} <= {*header[:4]} and not any(x.endswith("_px") for x in header)


def read_cosmx_matrix(path: Path) -> Any:
    """Returns a CosMx matrix as a DataFrame, as every other table is."""
    import pandas as pd

    found = read_matrix(path, COSMX)
    return pd.DataFrame(found.counts.astype(float).toarray(), list(found.names), found.genes)
