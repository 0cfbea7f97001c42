"""Reads Cell Ranger's matrices as cells × genes.

Genes are labelled by identifier, since symbols repeat.
"""

import io
from pathlib import Path
from typing import Any

import numpy as np

from crossfill._core.errors import InputError, optional, size_text, some, warn
from crossfill._core.machine import require_memory
from crossfill._io.disk.reading import unpacked
from crossfill._io.formats.annotated import quiet
from crossfill._io.formats.arrays import checked
from crossfill._io.formats.mtx import read_mtx

_GENES = "Gene Expression"
_FIELDS = ["gene_symbols", "feature_types"]


def _annotated(path: Path, matrix: Any, cells: Any, features: Any) -> Any:
    """Returns an AnnData of the genes in `matrix`, which is features × cells.

    The columns of `features` are the identifier, the symbol and the type.
    """
    import pandas as pd

    if matrix.shape != (len(features), len(cells)):
        raise InputError(
            f"its matrix is {size_text(matrix.shape)}, but it lists {len(features):,} genes and "
            f"{len(cells):,} cells."
        )
    var = pd.DataFrame(
        dict(zip(_FIELDS, features.to_numpy(object).T[1:], strict=False)),
        pd.Index(features.iloc[:, 0].to_numpy(object)),
    )
    values = matrix.T.tocsr() if hasattr(matrix, "tocsr") else matrix.T
    if "feature_types" in var:
        is_gene = (var.feature_types == _GENES).to_numpy()
        if is_gene.any() and not is_gene.all():
            kinds = some(var.feature_types[~is_gene].unique(), 5)
            warn(f"{path}: {(~is_gene).sum():,} features that are not genes were left out: {kinds}")
            values, var = values[:, is_gene], var[is_gene]
        elif not is_gene.any():
            warn(f"{path}: it has no genes, only {some(var.feature_types.unique(), 5)}.")
    with quiet():
        return optional("anndata", "formats").AnnData(values, pd.DataFrame(index=list(cells)), var)


def read_folder(folder: Path) -> Any:
    import pandas as pd

    def one(*endings: str) -> Path:
        shown = (x for x in sorted(folder.iterdir()) if not x.name.startswith("."))
        found = [x for x in shown if x.name.removesuffix(".gz").endswith(endings)]
        if len({x.name.removesuffix(".gz") for x in found}) != 1:
            raise InputError(
                f"a 10x folder needs one {' or '.join(endings)}, and this has {len(found)}."
            )
        return found[0]

    matrix = read_mtx(one("matrix.mtx"))
    cells, features = (
        pd.read_csv(io.BytesIO(unpacked(path)), sep="\t", header=None, dtype=str, na_filter=False)
        for path in (one("barcodes.tsv"), one("features.tsv", "genes.tsv"))
    )
    return _annotated(folder, matrix, cells[0], features)


def _whole(stored: Any) -> Any:
    """Returns a stored array as integers. R writes whole numbers as doubles."""
    values = stored[:]
    if values.dtype.kind == "f" and not ((values % 1 == 0) & (np.abs(values) < 2**53)).all():
        raise InputError(f"{stored.name} must hold whole numbers.")
    return values.astype(np.int64) if values.dtype.kind == "f" else values


def read_h5(path: Path, layer: str | None) -> Any:
    """Returns a 10x HDF5 file as an AnnData.

    The old layout has a group for each genome, of which `layer` picks one.
    """
    import pandas as pd
    from scipy.sparse import csc_array

    h5py = optional("h5py", "formats")
    with h5py.File(path, "r") as file:
        groups = [x for x in file if isinstance(file[x], h5py.Group) and "barcodes" in file[x]]
        if not groups:
            raise InputError(f"this HDF5 file is not a 10x matrix: it holds {some(file, 10)}.")
        if layer not in groups and (layer or len(groups) > 1):
            raise InputError(f"it holds {some(groups, 10)}. Choose one with layer=.")
        group = file[layer or groups[0]]
        require_memory(4.0 * group["indices"].nbytes, "reading it")
        indices, starts, shape = (_whole(group[name]) for name in ("indices", "indptr", "shape"))
        matrix = checked(csc_array((group["data"][:], indices, starts), tuple(shape.tolist())))
        current = ["features/id", "features/name", "features/feature_type"]
        names = [x for x in current if x in group] or ["genes", "gene_names"]
        cells, *columns = (group[x].asstr("utf-8")[:] for x in ("barcodes", *names))
    return _annotated(path, matrix, cells, pd.DataFrame(dict(enumerate(columns))))
