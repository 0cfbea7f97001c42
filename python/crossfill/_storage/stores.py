"""Makes sure that every worker of a cluster sees the same Zarr stores and large arguments."""

import hashlib
import os
import uuid
from collections.abc import Iterator, Sequence
from dataclasses import is_dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from crossfill._core.errors import InputError, optional

_SAMPLED_FILES, _SAMPLED_BYTES = 64, 1 << 16  # What a signature reads, besides every file's size.
_IN_GRAPH = 1 << 20  # Bytes that a task graph may carry. Dask warns of ten times as many.


def is_zarr_array(value: Any) -> bool:
    return hasattr(value, "store_path") and hasattr(value, "dtype")


def _named_folder(array: Any) -> Path | None:
    """Returns a Zarr array's folder as its store names it, if it is one of this file system."""
    store = array.store
    while hasattr(store, "_store"):  # A wrapper, such as one that logs.
        store = store._store
    if root := getattr(store, "root", None):
        return Path(root, array.path)
    is_local = "file" in getattr(getattr(store, "fs", None), "protocol", ())
    return Path(store.path, array.path) if is_local else None


def local_folder(array: Any) -> Path | None:
    folder = _named_folder(array)
    return folder and folder.resolve()


def anchored(array: Any) -> Any:
    """Returns the same array by an absolute path, since a worker has its own working folder."""
    folder = _named_folder(array)
    if folder is None or folder.is_absolute():
        return array
    if not folder.is_dir():
        raise InputError(
            f"the Zarr store {folder} is not in the working folder, which has changed since it was "
            "opened. Open it by an absolute path."
        )
    zarr = optional("zarr", "dask")
    store = zarr.storage.LocalStore(folder.resolve(), read_only=array.read_only)
    mode = "r" if array.read_only else "r+"
    return zarr.open_array(store, mode=mode, zarr_format=array.metadata.zarr_format)


def lazy_zarr(array: Any) -> Any:
    """Returns a Dask array of a Zarr array.

    It has a new name, so that no chunk that a cluster kept can stand in for the present one.
    """
    name = f"zarr-{uuid.uuid4().hex}"
    return optional("dask.array", "dask").from_zarr(anchored(array), name=name)


def _unwrapped(item: Any) -> Iterator[Any]:
    if isinstance(item, partial):  # anndata reads its chunks so.
        for argument in item.args:
            yield from _unwrapped(argument)
    elif type(item).__module__.startswith("xarray."):  # It has several layers of adapters.
        inner = item.get_array() if hasattr(item, "get_array") else getattr(item, "array", None)
        yield from _unwrapped(inner)
    elif isinstance(item, Path) or (
        hasattr(item, "dtype") and len(getattr(item, "shape", ())) == 2
    ):
        yield item


def holders(lazy: Any) -> Iterator[Any]:
    """Yields the arrays and the files that a Dask array reads."""
    for layer in lazy.__dask_graph__().layers.values():
        if type(layer).__name__ == "MaterializedLayer":
            found = (getattr(node, "value", node) for node in layer.values())
        else:
            found = (argument for argument, index in getattr(layer, "indices", ()) if index is None)
        for item in found:
            yield from _unwrapped(item)


def current_client() -> Any:
    """Returns the Dask client that would run a computation now, or None if it would run here."""
    import dask.base

    client = getattr(dask.base.get_scheduler(), "__self__", None)
    return client if hasattr(client, "scheduler_info") else None


def _signature(folder: Path) -> str:
    """Returns a digest that tells a store from another of the same name, on any machine."""
    paths = sorted(Path(parent, name) for parent, _, names in os.walk(folder) for name in names)
    paths = [path for path in paths if not path.name.startswith(".crossfill-")]
    digest = hashlib.sha256(repr([(str(path), path.stat().st_size) for path in paths]).encode())
    for path in paths[:: len(paths) // _SAMPLED_FILES + 1]:
        with path.open("rb") as file:
            digest.update(file.read(_SAMPLED_BYTES))
    return digest.hexdigest()


def check_readable(lazy: Any, client: Any) -> None:
    """Refuses a Dask array over a store that some worker lacks, or has another version of."""
    for folder in filter(None, map(_named_folder, filter(is_zarr_array, holders(lazy)))):
        expected = _signature(folder)
        for worker, found in client.run(_signature, folder).items():
            if found != expected:
                raise InputError(
                    f"the worker {worker} does not see the Zarr store {folder} as this process "
                    "does. Open it by an absolute path, on a file system that every worker shares."
                )


def workers_can_write(array: Any) -> bool:
    """Says whether what a task writes to this anchored Zarr array will be there for the caller."""
    folder, client = local_folder(array), current_client()
    if folder is None or client is None:
        return folder is not None
    token = folder / f".crossfill-{uuid.uuid4().hex}"
    token.touch()
    try:
        seen = client.run(os.path.exists, str(token))
    finally:
        token.unlink()
    return bool(seen) and all(seen.values())


def _size(value: Any) -> int:
    if isinstance(value, np.ndarray) and value.dtype != object:
        return value.nbytes
    if isinstance(value, tuple | list | np.ndarray):
        return sum(map(_size, value))
    is_ours = is_dataclass(value) or type(value).__module__.startswith("crossfill")
    return _size(list(getattr(value, "__dict__", {}).values())) if is_ours else 0


def shipped(values: Sequence[Any]) -> list[Any]:
    """Returns each value as one piece of data for tasks.

    Large ones go to the workers beside the graph.

    Every worker gets a copy, so that losing one loses nothing.
    """
    import dask

    client = current_client()
    if client and _size(values) > _IN_GRAPH:
        values = client.scatter(list(values), broadcast=True, hash=False)
        return [dask.delayed(future) for future in values]
    return [dask.delayed(x, name=f"data-{uuid.uuid4().hex}", traverse=False) for x in values]
