"""The kinds of matrix that users bring, as values and labels."""

import sys
from typing import Any

import numpy as np

from crossfill import _checks
from crossfill._checks import Array
from crossfill._errors import InputError, some
from crossfill._inputs.labels import Labels
from crossfill._machine import require_memory

# Tables with no index, whose row labels are a column.
_COLUMNAR = (("polars", "DataFrame"), ("pyarrow", "Table"), ("pyarrow", "RecordBatch"))


def is_instance(value: Any, module: str, name: str) -> bool:
    """isinstance, without importing a package that the caller never used."""
    kind = getattr(sys.modules.get(module), name, None)
    return kind is not None and isinstance(value, kind)


def frame_values(frame: Any, name: str) -> Array:
    """A DataFrame's numbers, copied only if its columns differ in type."""
    dtypes = set(frame.dtypes)
    if all(isinstance(dtype, np.dtype) and dtype.kind in "iuf" for dtype in dtypes):
        return _checks.numeric(frame.to_numpy(), name, 2)
    values = np.empty(frame.shape)
    for j, (label, column) in enumerate(frame.items()):
        if column.dtype.kind in "iufb":
            values[:, j] = column.to_numpy(float, na_value=np.nan)
            continue
        cells = column.astype(object).where(column.notna(), None).to_numpy()
        words = (k for k, cell in enumerate(cells) if isinstance(cell, str))
        if (k := next(words, None)) is not None:
            raise InputError(
                f"{name}'s column {some([label])} must hold real numbers, but has text "
                f"{some([cells[k]])} in row {some([frame.index[k]])}."
            )
        values[:, j] = _checks.numeric(cells, f"{name}'s column {some([label])}", 1)
    return values


def _with_index(frame: Any) -> Any:
    """A columnar table as pandas has it. Its first column of text labels the rows."""
    if frame.index.inferred_type == "integer" and frame.index.name is None:
        text = [name for name, x in frame.items() if x.dtype.kind == "O" and _holds_text(x)]
        return frame.set_index(text[0]) if text else frame
    return frame


def _holds_text(column: Any) -> bool:
    return any(isinstance(cell, str) for cell in column.dropna()[:1])


def _from_xarray(array: Any, name: str) -> tuple[Any, Labels]:
    if array.ndim != 2:
        raise InputError(f"{name} must have 2 dimensions, but has {some(array.dims, 9) or 'none'}.")
    for label, coordinate in list(array.coords.items()):  # Names may lie beside a bare dimension.
        is_text = coordinate.ndim == 1 and coordinate.dtype.kind in "OUT"
        if is_text and coordinate.dims[0] not in array.indexes:
            array = array.swap_dims({coordinate.dims[0]: label})
    if not array.indexes:
        return array.data, Labels()
    return array.data, Labels(*map(array.get_index, array.dims))


def is_sparse(matrix: Any) -> bool:
    """In memory, on disk, or as the chunks of a Dask array."""
    return hasattr(getattr(matrix, "_meta", matrix), "tocoo") or hasattr(matrix, "to_memory")


def in_memory(value: Any) -> Any:
    """anndata's lazy tables and arrays, loaded."""
    if is_instance(value, "dask.array", "Array"):
        return value.compute()
    return value.to_memory() if hasattr(value, "to_memory") else value


def _from_anndata(data: Any, name: str) -> tuple[Any, Labels]:
    if data.X is None:
        raise InputError(f"{name} has no X. Its layers are {some(data.layers, 10)}.")
    obs, var = (in_memory(notes).copy() for notes in (data.obs, data.var))
    obsm, varm = ({key: in_memory(x) for key, x in own.items()} for own in (data.obsm, data.varm))
    return data.X, Labels(obs.index, var.index, (obs, var), (obsm, varm))


def labelled(matrix: Any, name: str) -> tuple[Any, Labels]:
    """Takes the labels off whatever carries them."""
    if isinstance(matrix, np.ndarray):
        return matrix, Labels()
    if is_instance(matrix, "polars", "LazyFrame"):
        matrix = matrix.collect()
    if is_instance(matrix, "dask.dataframe", "DataFrame"):
        matrix = matrix.compute()
    if any(is_instance(matrix, *kind) for kind in _COLUMNAR):
        matrix = _with_index(matrix.to_pandas())
    if is_instance(matrix, "pandas", "DataFrame"):
        return frame_values(matrix, name), Labels(matrix.index, matrix.columns)
    if is_instance(matrix, "anndata", "AnnData"):
        return _from_anndata(matrix, name)
    if is_instance(matrix, "xarray", "Dataset"):
        raise InputError(f"{name} is a Dataset. Give one of its variables: {some(matrix, 10)}")
    if is_instance(matrix, "xarray", "DataArray"):
        return _from_xarray(matrix, name)
    return matrix, Labels()


def plain_matrix(matrix: Any, name: str) -> Array:
    """A matrix's numbers, dense and in memory. What a sparse one leaves out is zero."""
    values = labelled(matrix, name)[0]
    if not isinstance(values, np.ndarray) and hasattr(values, "shape"):
        require_memory(8.0 * np.prod(values.shape, dtype=float), f"{name}, as a dense matrix,")
        values = in_memory(values)
        values = values.toarray() if hasattr(values, "toarray") else values
    return _checks.numeric(values, name, 2)
