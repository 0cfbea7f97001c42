"""Writes an AnnData, without closing or changing the one that was given."""

from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from crossfill._core.errors import InputError, optional, some
from crossfill._data.containers import in_memory
from crossfill._io.disk.groups import is_among_tables, member_format
from crossfill._io.disk.writing import syncing
from crossfill._io.formats.annotated import quiet
from crossfill._io.formats.slabs import SLAB, Slabs
from crossfill._io.formats.spatial_table import make_table

_MAPPINGS = ("obsm", "varm", "obsp", "varp", "layers", "uns")
_ARRAY = {"encoding-type": "array", "encoding-version": "0.2.0"}


def _plain_index(index: Any) -> Any:
    import pandas as pd

    is_text = pd.api.types.is_string_dtype(index.dtype) or index.dtype.kind == "O"
    return pd.Index(index.to_numpy(object), object, name=index.name) if is_text else index


def _plain_column(column: Any) -> Any:
    """Returns a column in a type that every anndata writes.

    Some versions cannot write the Arrow text of pandas 3.
    """
    import pandas as pd

    is_text = column.dtype.kind in "OU" and pd.api.types.infer_dtype(column) == "string"
    if is_text and not column.isna().any():
        return pd.Series(column.to_numpy(object), dtype=object)
    if column.dtype == object and not is_text:  # A Zarr store would make text of them.
        raise InputError(
            f"an AnnData file cannot hold the annotation {some([column.name])}, whose values are "
            "objects that are not all text."
        )
    if not (is_text or isinstance(column.dtype, pd.CategoricalDtype)):
        return column.reset_index(drop=True)
    coded = column.astype("category").cat
    # The format has no intervals, so the bins of pd.cut become their names.
    is_binned = isinstance(coded.categories, pd.IntervalIndex)
    categories = _plain_index(coded.categories.map(str) if is_binned else coded.categories)
    return pd.Series(pd.Categorical.from_codes(coded.codes, categories, coded.ordered))


def _plain(value: Any) -> Any:
    """Returns a value in memory and in plain types, sharing nothing that anndata might change."""
    import pandas as pd

    value = in_memory(value)
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items() if key is not None}
    if isinstance(value, pd.DataFrame):
        if not value.columns.is_unique:
            raise InputError("an AnnData file cannot hold annotations with the same name.")
        columns = {name: _plain_column(column) for name, column in value.items()}
        return pd.DataFrame(columns, range(len(value))).set_axis(_plain_index(value.index))
    if isinstance(value, np.ndarray) and value.dtype.kind == "T":  # Text, as Zarr gives it.
        return value.astype(object)
    is_stored = hasattr(value, "chunks") and not isinstance(value, np.ndarray)
    return np.asarray(value) if is_stored else value


def _clear(root: Any) -> None:
    if "X" in root:  # Some versions of anndata write a placeholder.
        del root["X"]


def _stream_zarr(path: Path, matrix: Slabs) -> None:
    group = optional("zarr", "formats").open_group(path, mode="r+", use_consolidated=False)
    _clear(group)
    chunks = (min(matrix.shape[0], max(1, SLAB // matrix.shape[1])), matrix.shape[1])
    matrix.fill(
        group.create_array(
            "X", shape=matrix.shape, dtype=matrix.dtype, chunks=chunks, attributes=_ARRAY
        )
    )


def _write_zarr(path: Path, data: Any) -> None:
    """Writes an AnnData in the Zarr format of the group around it, if there is one."""
    settings = optional("anndata", "formats").settings
    with ExitStack() as stack:
        if zarr_format := member_format(path):
            # Since 0.14, anndata follows Zarr's default. Before that it had settings of its own.
            config = optional("zarr", "formats").config
            stack.enter_context(config.set({"default_zarr_format": zarr_format}))
            if hasattr(settings, "zarr_write_format"):
                if zarr_format == 2 and getattr(settings, "auto_shard_zarr_v3", False):
                    stack.enter_context(settings.override(auto_shard_zarr_v3=False))
                stack.enter_context(settings.override(zarr_write_format=zarr_format))
        data.write_zarr(path, convert_strings_to_categoricals=False)


def _stream_hdf5(path: Path, matrix: Slabs) -> None:
    with syncing(path), optional("h5py", "formats").File(path, "r+") as file:
        _clear(file)
        stored = file.create_dataset("X", matrix.shape, matrix.dtype)
        stored.attrs.update(_ARRAY)
        matrix.fill(stored)


def write_annotated(path: Path, matrix: Slabs, sparse: Any = None, whole: Any = None) -> None:
    """Writes an AnnData whose values are `sparse`, or else are streamed from `matrix`.

    If `whole` is an AnnData, its other parts are kept.
    """
    import pandas as pd

    anndata, labels = optional("anndata", "formats"), matrix.labels
    obs, var = labels.annotations or (pd.DataFrame(index=matrix.names(axis)) for axis in (0, 1))
    parts = {"obs": obs, "var": var, "obsm": labels.embeddings[0], "varm": labels.embeddings[1]}
    parts |= {"obsp": labels.graphs, "uns": labels.extras}
    if whole is not None:
        parts |= {name: getattr(whole, name) for name in _MAPPINGS}
        if whole.raw is not None:
            parts["raw"] = {"X": whole.raw.X, "var": whole.raw.var, "varm": dict(whole.raw.varm)}
    parts, is_store, attributes = _plain(parts), path.suffix.lower() == ".zarr", {}
    if is_store and is_among_tables(path):
        attributes = make_table(parts, member_format(path) or 3)
    with quiet():
        data = anndata.AnnData(sparse, **parts)
        try:
            if is_store:
                _write_zarr(path, data)
            else:
                data.write_h5ad(path, convert_strings_to_categoricals=False)
        except (TypeError, ValueError, anndata._io.specs.registry.IORegistryError) as error:
            cause = " ".join([str(error), *getattr(error, "__notes__", ())])
            raise InputError(f"an AnnData file cannot hold these annotations: {cause}") from error
        if is_store:
            if sparse is None:
                _stream_zarr(path, matrix)
            zarr = optional("zarr", "formats")
            zarr.open_group(path, mode="r+", use_consolidated=False).attrs.update(attributes)
            zarr.consolidate_metadata(path)
    if sparse is None and not is_store:  # Other threads may warn meanwhile.
        _stream_hdf5(path, matrix)
