"""Reads an instrument's folder as an AnnData of cells × genes, with their metadata and places."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from crossfill._core.errors import InputError, optional, some, warn
from crossfill._io.disk.reading import reading
from crossfill._io.formats import tenx
from crossfill._io.formats.annotated import quiet
from crossfill._io.instruments.cell_tables import first_lines, read_cells, read_matrix
from crossfill._io.instruments.vendors import COSMX, VENDORS, Vendor


def _named(folder: Path, name: str) -> dict[str, Path]:
    """Returns the files of this name, by their prefixes.

    An unpacked one stands for its packed copy.
    """
    pattern = re.compile(rf"((?!\.).*[_.-])?{re.escape(name)}(\.gz)?")
    files = sorted([*folder.glob("*"), *folder.glob("spatial/*")], reverse=True)
    return {found[1] or "": x for x in files if (found := pattern.fullmatch(x.name))}


def vendors_of(folder: Path) -> list[Vendor]:
    """Returns the vendors whose instruments wrote some file of this folder."""

    def has(names: Iterable[str]) -> bool:
        return any(_named(folder, name) for name in names)

    # Other programs write tables of cells under the same names, so those alone count least.
    by_matrix = [x for x in VENDORS if has(x.matrices)] or [x for x in VENDORS if has(x.marks)]
    return by_matrix or [
        x for x in VENDORS if has(x.cells) and folder.suffix not in (".parquet", ".pq")
    ]


def runs_within(folder: Path) -> list[Path]:
    """Returns instruments' folders one or two steps down, such as outs/ or a slide's regions."""
    for depth in ("*/", "*/*/"):
        inner = sorted(x for x in folder.glob(depth) if x.is_dir() and not x.name.startswith("."))
        if found := [x for x in inner if any(_named(x, m) for v in VENDORS for m in v.matrices)]:
            return found
    return []


def _one(
    folder: Path, vendor: Vendor, names: tuple[str, ...], advice: str = ""
) -> tuple[str, Path]:
    found = next(filter(None, (_named(folder, name) for name in names)), None)
    if not found:
        raise InputError(f"this {vendor.name} folder lacks {' or '.join(names)}.{advice}")
    if len(found) > 1:
        raise InputError(
            f"it holds {some(sorted(x.name for x in found.values()), 5)}, and only one can be "
            "meant. Put each run's files in a folder of their own."
        )
    return next(iter(found.items()))


def _counts(path: Path, vendor: Vendor) -> tuple[Any, Any]:
    """Returns an AnnData of the counts, and the keys of its cells."""
    import pandas as pd

    if ".csv" not in path.suffixes:
        data = tenx.read_folder(path) if path.is_dir() else tenx.read_h5(path, None)
        if not (names := data.obs_names).is_unique:
            raise InputError(
                f"its cells' names repeat: {some(names[names.duplicated()].unique())}."
            )
        return data, names
    found = read_matrix(path, vendor)
    obs, var = (pd.DataFrame(index=list(x)) for x in (found.names, found.genes))
    with quiet():
        return optional("anndata", "formats").AnnData(found.counts, obs, var), found.keys


def _metadata(path: Path, vendor: Vendor, keys: Any) -> Any:
    """Returns the metadata of the cells with these keys, in their order."""
    table = read_cells(path, vendor)
    if (absent := ~keys.isin(table.index)).any():
        raise InputError(
            f"it lacks {np.count_nonzero(absent):,} of the matrix's {len(keys):,} cells: "
            f"{some(keys[absent])} It has {some(table.index)} Are both from one run?"
        )
    for name in vendor.place:
        if name not in table or table[name].dtype.kind not in "iuf":
            raise InputError(f"it has no column {name!r} of numbers, to place the cells by.")
    return table.loc[keys]


def read_folder(folder: Path) -> Any:
    if len(runs := runs_within(folder)) and not any(
        _named(folder, m) for v in VENDORS for m in v.matrices
    ):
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
    prefix, matrix = _one(folder, vendor, vendor.matrices)
    advice = f" To do without the cells' places, give the path of {matrix.name} itself."
    other_prefix, cells = _one(folder, vendor, vendor.cells, advice)
    if prefix and other_prefix and prefix != other_prefix and ".csv" in matrix.suffixes:
        # Every run of these instruments numbers its cells alike, so a join would not show it.
        raise InputError(f"{matrix.name} and {cells.name} seem to be from different runs.")
    with reading(matrix, f"a {vendor.name} matrix", matrix.relative_to(folder)):
        data, keys = _counts(matrix, vendor)
    with reading(cells, f"a {vendor.name} table of cells", cells.relative_to(folder)):
        table = _metadata(cells, vendor, keys)
    data.obs = table.set_axis(data.obs_names)
    data.obsm["spatial"] = table[list(vendor.place)].to_numpy(float)
    if vendor.in_tissue in table and (outside := np.count_nonzero(table[vendor.in_tissue] == 0)):
        warn(
            f"{matrix}: {outside:,} of its {len(table):,} spots lie outside the tissue. Keep the "
            f'others with adata[adata.obs["{vendor.in_tissue}"] == 1].'
        )
    return data


def is_cosmx_matrix(path: Path) -> bool:
    """Says whether a lone table is a CosMx matrix.

    CosMx's metadata starts with the same columns, but also has the cells' places.
    """
    header = next(iter(first_lines(path)), [])
    return {*COSMX.keys[0]} <= {*header[:4]} and not any(x.endswith("_px") for x in header)


def read_cosmx_matrix(path: Path) -> Any:
    """Returns a CosMx matrix as a DataFrame, as every other table is."""
    import pandas as pd

    found = read_matrix(path, COSMX)
    return pd.DataFrame(found.counts.astype(float).toarray(), list(found.names), found.genes)
