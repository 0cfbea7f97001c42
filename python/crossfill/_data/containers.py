"""Splits each kind of matrix that users bring into its values and its labels."""

import sys
from dataclasses import replace
from typing import Any

import numpy as np

from crossfill._core import checks
from crossfill._core.checks import Array
from crossfill._core.errors import InputError, some
from crossfill._core.machine import require_memory
from crossfill._data.labels import Labels

# Tables with no index, whose row labels are a column.
_COLUMNAR = (("polars", "DataFrame"), ("pyarrow", "Table"), ("pyarrow", "RecordBatch"))


def is_instance(value: Any, module: str, name: str) -> bool:
    """Says whether the value is of this class, without importing a package that is not loaded."""
    kind = getattr(sys.modules.get(module), name, None)
    return kind is not None and isinstance(value, kind)


def frame_values(frame: Any, name: str) -> Array:
    """Returns a DataFrame's numbers, copied only if its columns differ in type."""
    dtypes = set(frame.dtypes)
    if all(isinstance(dtype, np.dtype) and dtype.kind in "iuf" for dtype in dtypes):
        return checks.numeric(frame.to_numpy(), name, 2)
    values = np.empty(frame.shape)
    for j, (label, column) in enumerate(frame.items()):
        if column.dtype.kind in "iufb":
            values[:, j] = column.to_numpy(float, na_value=np.nan)
            continue
        fields = column.astype(object).where(column.notna(), None).to_numpy()
        words = (k for k, field in enumerate(fields) if isinstance(field, str))
        if (k := next(words, None)) is not None:
            raise InputError(
                f"{name}'s column {some([label])} must hold real numbers, but has text "
                f"{some([fields[k]])} in row {some([frame.index[k]])}."
            )
        values[:, j] = checks.numeric(fields, f"{name}'s column {some([label])}", 1)
    return values


def arrow_frame(table: Any) -> Any:
    """Returns an Arrow table as a DataFrame.

    Integers beside gaps stay integers, which keeps each digit.
    """
    import pandas as pd
    import pyarrow

    exact = {pyarrow.int64(): pd.Int64Dtype(), pyarrow.uint64(): pd.UInt64Dtype()}
    has_gaps = any(column.type in exact and column.null_count for column in table.columns)
    return table.to_pandas(use_threads=False, types_mapper=exact.get if has_gaps else None)


def _from_xarray(array: Any, name: str) -> tuple[Any, Labels]:
    if array.ndim != 2:
        raise InputError(f"{name} must have 2 dimensions, but has {some(array.dims, 9) or 'none'}.")
    dims = array.dims
    for dim in [dim for dim in dims if dim not in array.indexes]:  # Labels may lie beside it.
        beside = {label: x for label, x in array.coords.items() if x.dims == (dim,)}
        text = [label for label, x in beside.items() if x.dtype.kind in "OUT"]
        whole = [label for label, x in beside.items() if x.dtype.kind in "iu"]
        distinct = [x for x in text + whole if beside[x].to_series().is_unique]
        if keys := distinct + text:
            array = array.swap_dims({dim: keys[0]})
    rows, cols = map(array.get_index, array.dims) if array.indexes else (None, None)
    return array.data, Labels(rows, cols, dims=dims)


def is_sparse(matrix: Any) -> bool:
    """Says whether a matrix is sparse: in memory, on disk, or in the chunks of a Dask array."""
    return hasattr(getattr(matrix, "_meta", matrix), "tocoo") or hasattr(matrix, "to_memory")


def in_memory(value: Any) -> Any:
    """Returns a Dask array, or one of anndata's lazy tables and arrays, loaded into memory."""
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
    """Returns the values and the labels of any container."""
    if isinstance(matrix, np.ndarray):
        return matrix, Labels()
    if is_instance(matrix, "polars", "LazyFrame"):
        matrix = matrix.collect()
    if is_instance(matrix, "dask.dataframe", "DataFrame"):
        matrix = matrix.compute()
    if any(is_instance(matrix, *kind) for kind in _COLUMNAR):
        from crossfill._data.label_column import with_index

        table = matrix.to_arrow() if hasattr(matrix, "to_arrow") else matrix
        matrix = with_index(arrow_frame(table), name)
    if is_instance(matrix, "pandas", "DataFrame"):
        return frame_values(matrix, name), Labels(matrix.index, matrix.columns)
    if is_instance(matrix, "anndata", "Raw"):
        whole = matrix._adata  # to_adata() would copy the values, and fails if they are on disk.
        matrix = type(whole)(matrix.X, whole.obs, matrix.var, obsm=whole.obsm, varm=matrix.varm)
    if is_instance(matrix, "anndata", "AnnData"):
        return _from_anndata(matrix, name)
    if is_instance(matrix, "xarray", "Dataset"):
        raise InputError(f"{name} is a Dataset. Give one of its variables: {some(matrix, 10)}")
    if is_instance(matrix, "xarray", "DataArray"):
        return _from_xarray(matrix, name)
    return matrix, Labels()


def labelled_target(target: Any, source: Labels) -> tuple[Any, Labels]:
    """Returns a target's values and labels, with its named axes in the order of the source's."""
    matrix, own = labelled(target, "the target")
    if is_instance(target, "anndata", "AnnData"):
        graphs = {name: in_memory(x) for name, x in target.obsp.items()}
        own = replace(own, graphs=graphs, extras=dict(target.uns))
    if own.dims != source.dims and own.dims == source.dims[::-1]:
        return matrix.T, own.turned()
    return matrix, own


def plain_matrix(matrix: Any, name: str) -> Array:
    """Returns a matrix's numbers, dense and in memory. What a sparse one leaves out is zero."""
    values = labelled(matrix, name)[0]
    if not isinstance(values, np.ndarray) and hasattr(values, "shape"):
        require_memory(8.0 * np.prod(values.shape, dtype=float), f"{name}, as a dense matrix,")
        values = in_memory(values)
        values = values.toarray() if hasattr(values, "toarray") else values
    return checks.numeric(values, name, 2)
