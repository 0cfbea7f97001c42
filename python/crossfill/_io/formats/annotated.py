"""AnnData files, and Zarr stores."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from crossfill._core.errors import InputError, optional, some
from crossfill._core.machine import require_memory, usable_memory
from crossfill._io.formats.arrays import checked, frame
from crossfill._storage.stores import lazy_zarr

# The filters belong to the process. Two threads that overlapped would restore each other's.
_FILTERS = threading.RLock()


@contextmanager
def quiet() -> Iterator[None]:
    """anndata warns of old layouts and repeated names; the second we report ourselves."""
    with _FILTERS, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def _no_layer(layer: str | None, layers: Any) -> InputError:
    if layer in (None, "X"):
        return InputError(f"it has no X. Choose from {some(layers, 10)} with layer=.")
    return InputError(f"it has no layer {layer!r}, only {some(['X', *layers], 10)}.")


def _with_layer(data: Any, layer: str | None) -> Any:
    if layer == "raw" and layer not in data.layers and data.raw is not None:
        data = data.raw.to_adata()
    elif layer in data.layers and layer not in (None, "X"):
        data = type(data)(data.layers[layer], data.obs, data.var, obsm=data.obsm, varm=data.varm)
    elif layer not in (None, "X") or data.X is None:
        raise _no_layer(layer, data.layers)
    checked(data.X)
    return data


def _left_on_disk(root: Any, layer: str | None) -> Any:
    """An AnnData whose values stay in an HDF5 file or a Zarr group."""
    anndata, layers = optional("anndata", "formats"), list(root.get("layers", ()))
    of_genes = root["raw"] if layer == "raw" and layer not in layers and "raw/X" in root else root
    key = f"layers/{layer}" if layer in layers else "X"
    if key not in of_genes or (key == "X" and of_genes is root and layer not in (None, "X")):
        raise _no_layer(layer, layers)
    stored = of_genes[key]
    values = stored if hasattr(stored, "dtype") else anndata.io.sparse_dataset(stored)
    places = {"obs": root, "obsm": root, "var": of_genes, "varm": of_genes}
    notes = {name: anndata.io.read_elem(x[name]) for name, x in places.items() if name in x}
    return anndata.AnnData(checked(values), **notes)


def read_h5ad(path: Path, layer: str | None, backed: bool) -> Any:
    anndata, h5py = optional("anndata", "formats"), optional("h5py", "formats")
    with quiet():
        if backed and layer not in (None, "X"):
            return _left_on_disk(h5py.File(path, "r"), layer)
        sizes: dict[str, int] = {}
        with h5py.File(path, "r") as file:
            file.visititems(lambda name, item: sizes.update({name: getattr(item, "nbytes", 0)}))
        loaded = sum(x for name, x in sizes.items() if not (backed and name.split("/")[0] == "X"))
        require_memory(1.5 * loaded, "reading it", "" if backed else "Try backed=True.")
        return _with_layer(
            anndata.read_h5ad(path.absolute(), backed="r" if backed else None), layer
        )


def read_zarr(path: Path, layer: str | None, backed: bool) -> Any:
    import pandas as pd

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
