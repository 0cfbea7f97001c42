"""Reads AnnData files and Zarr stores."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from crossfill._core.errors import InputError, optional, some, warn
from crossfill._core.machine import require_memory, usable_memory
from crossfill._io.disk.reading import FILTERS, is_zarr
from crossfill._io.formats.arrays import checked, frame
from crossfill._storage.stores import lazy_zarr

_VALUES = re.compile(r"(X|raw[/.]X|layers)(/|$)")
_SMALL_LAYERS = 1 << 25  # Bytes that are loaded even with backed=True, as anndata would load them.


@contextmanager
def quiet() -> Iterator[None]:
    """Silences anndata's warnings of old layouts and of repeated names, which we report."""
    with FILTERS, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def _no_layer(layer: str | None, layers: Any) -> InputError:
    if layer in (None, "X"):
        return InputError(f"it has no X. Choose from {some(layers, 10)} with layer=.")
    return InputError(f"it has no layer {layer!r}, only {some(['X', *layers], 10)}.")


def _named(data: Any) -> Any:
    """Returns the AnnData with the genes' names that R's converters leave in a column."""
    if "_index" in data.var and all(x == str(k) for k, x in enumerate(data.var_names)):
        data.var = data.var.set_index(data.var["_index"].astype(str).rename(None)).drop(
            columns="_index"
        )
    return data


def _with_layer(data: Any, layer: str | None) -> Any:
    if layer == "raw" and layer not in data.layers and data.raw is not None:
        data = _named(data.raw.to_adata())
    elif layer in data.layers and layer not in (None, "X"):
        parts = {name: getattr(data, name) for name in ("obsm", "varm", "obsp", "uns")}
        data = type(data)(data.layers[layer], data.obs, data.var, **parts)
    elif layer not in (None, "X") or data.X is None:
        raise _no_layer(layer, data.layers)
    checked(data.X)
    return data


def _stored(item: Any) -> Any:
    return (
        item if hasattr(item, "dtype") else optional("anndata", "formats").io.sparse_dataset(item)
    )


def _left_on_disk(root: Any, layer: str | None) -> Any:
    """Returns an AnnData whose values stay in an HDF5 file or a Zarr group."""
    anndata, layers = optional("anndata", "formats"), list(root.get("layers", ()))
    of_genes = root["raw"] if layer == "raw" and layer not in layers and "raw/X" in root else root
    key = f"layers/{layer}" if layer in layers else "X"
    if key not in of_genes or (key == "X" and of_genes is root and layer not in (None, "X")):
        raise _no_layer(layer, layers)
    values = _stored(of_genes[key])
    places = {"obs": root, "obsm": root, "var": of_genes, "varm": of_genes}
    places |= {"obsp": root, "uns": root}
    notes = {name: anndata.io.read_elem(x[name]) for name, x in places.items() if name in x}
    return _named(anndata.AnnData(checked(values), **notes))


def _backed(path: Path, file: Any) -> Any:
    """Returns what anndata's backed mode gives, but with the layers left on disk too."""
    anndata = optional("anndata", "formats")
    names = {"obs", "var", "obsm", "varm", "obsp", "varp", "uns"} & {*file}
    parts = {name: anndata.io.read_elem(file[name]) for name in names}
    parts["layers"] = {name: _stored(x) for name, x in file["layers"].items()}
    if "raw/X" in file:
        parts["raw"] = {x: anndata.io.read_elem(y) for x, y in file["raw"].items() if x != "X"}
    return anndata.AnnData(filename=path.absolute(), filemode="r", **parts)


def read_h5ad(path: Path, layer: str | None, backed: bool) -> Any:
    anndata, h5py = optional("anndata", "formats"), optional("h5py", "formats")
    with quiet():
        if backed and layer not in (None, "X"):
            return _left_on_disk(h5py.File(path, "r"), layer)
        sizes: dict[str, int] = {}
        with h5py.File(path, "r") as file:
            file.visititems(lambda name, item: sizes.update({name: getattr(item, "nbytes", 0)}))
        loaded = sum(x for name, x in sizes.items() if not (backed and _VALUES.match(name)))
        require_memory(1.5 * loaded, "reading it", "" if backed else "Try backed=True.")
        layers = sum(x for name, x in sizes.items() if name.startswith("layers/"))
        if backed and layers > _SMALL_LAYERS:
            return _with_layer(_backed(path, h5py.File(path, "r")), layer)
        return _with_layer(
            anndata.read_h5ad(path.absolute(), backed="r" if backed else None), layer
        )


def _table_of_store(store: Path) -> Path | None:
    """Returns the one table of a SpatialData store, or None if this is no such store."""
    groups = [
        x for x in ("tables", "table", "images", "labels", "points", "shapes") if is_zarr(store / x)
    ]
    if not groups or is_zarr(store / "obs"):
        return None
    tables = sorted(
        x for name in ("tables", "table") for x in (store / name).glob("*") if is_zarr(x)
    )
    if len(tables) != 1:
        found = some([x.relative_to(store).as_posix() for x in tables], 10)
        raise InputError(
            f"this SpatialData store has several tables: {found}. Add one to the path."
            if tables
            else f"this SpatialData store has no table of counts, only {some(groups, 5)}."
        )
    return tables[0]


def _read_store(table: Path, layer: str | None, backed: bool) -> Any:
    data = read_zarr(table, layer, backed)
    if not data.obs_names.is_unique:
        warn(f"{table}: its cells' names repeat, so the repeats were numbered.")
        with quiet():
            data.obs_names_make_unique()
    if "spatial" not in data.obsm:
        warn(f'{table}: it has no obsm["spatial"]. To use the cells\' places, give coordinates=.')
    return data


def read_zarr(path: Path, layer: str | None, backed: bool) -> Any:
    import pandas as pd

    if table := _table_of_store(path):
        return _read_store(table, layer, backed)
    stored = optional("zarr", "formats").open(path.absolute(), mode="r")
    if not hasattr(stored, "dtype"):
        with quiet():
            if backed:
                return _left_on_disk(stored, layer)
            size = sum(getattr(item, "nbytes", 0) for _, item in stored.members(max_depth=None))
            require_memory(1.5 * size, "reading it", "Try backed=True.")
            return _with_layer(optional("anndata", "formats").read_zarr(path), layer)
    labels = [checked(stored).attrs.get(name) for name in ("row_labels", "col_labels")]
    if None in labels:
        return stored
    if not backed and stored.nbytes < usable_memory() / 4:
        return frame(stored[:], *labels)
    obs, var = (pd.DataFrame(index=list(map(str, names))) for names in labels)
    return optional("anndata", "formats").AnnData(lazy_zarr(stored), obs=obs, var=var)
