"""Zarr stores, as every worker of a cluster must see them."""

import hashlib
import os
import uuid
from pathlib import Path
from typing import Any

from crossfill._errors import InputError, optional

_SAMPLED_FILES, _SAMPLED_BYTES = 64, 1 << 16  # What a signature reads, besides every size.


def local_folder(array: Any) -> Path | None:
    """Where a Zarr array is kept, if that is a folder of this file system."""
    store = getattr(array, "store", None)
    while hasattr(store, "_store"):  # A wrapper, such as one that logs.
        store = store._store  # type: ignore[union-attr]
    if root := getattr(store, "root", None):
        return Path(root, array.path).resolve()
    if "file" in getattr(getattr(store, "fs", None), "protocol", ()):
        return Path(store.path, array.path).resolve()  # type: ignore[union-attr]
    return None


def anchored(array: Any) -> Any:
    """The same array by an absolute path, since a worker has a working folder of its own."""
    if (folder := local_folder(array)) is None:
        return array
    if not folder.is_dir():
        raise InputError(
            f"the Zarr store {folder} is not there. If it was opened by a relative path, the "
            "working folder has changed since; open it again."
        )
    zarr = optional("zarr", "dask")
    store = zarr.storage.LocalStore(folder, read_only=array.read_only)
    mode = "r" if array.read_only else "r+"
    return zarr.open_array(store, mode=mode, zarr_format=array.metadata.zarr_format)


def current_client() -> Any:
    """The Dask client that would run a computation now, or None for local threads."""
    import dask.base

    client = getattr(dask.base.get_scheduler(), "__self__", None)
    return client if hasattr(client, "scheduler_info") else None


def _signature(folder: Path) -> tuple[Any, ...] | None:
    """What tells a store from another of the same name, on any machine that mounts it."""
    digest, count = hashlib.sha256(), 0
    for parent, folders, names in os.walk(folder):
        folders.sort()
        for name in sorted(names):
            path = Path(parent, name)
            digest.update(f"{path.relative_to(folder)} {path.stat().st_size}".encode())
            if (count := count + 1) <= _SAMPLED_FILES:
                with path.open("rb") as file:
                    digest.update(file.read(_SAMPLED_BYTES))
    return (count, digest.hexdigest()) if count else None


def _unseen(folder: Path, workers: list[str], verb: str) -> InputError:
    return InputError(
        f"the worker {workers[0]} does not see the Zarr store {folder} as this process does, so it "
        f"cannot {verb} it. Keep the store on a file system that every worker shares."
    )


def check_readable(array: Any) -> None:
    """Refuses a store that some worker lacks, or has another version of."""
    folder, client = local_folder(array), current_client()
    if folder and client:
        expected = _signature(folder)
        if others := [
            x for x, found in client.run(_signature, folder).items() if found != expected
        ]:
            raise _unseen(folder, others, "read")


def workers_can_write(array: Any) -> bool:
    """Whether what a task writes to this array will be there for the caller."""
    import dask.base
    import dask.local
    import dask.threaded

    if dask.base.get_scheduler() in (None, dask.threaded.get, dask.local.get_sync):
        return type(array.store).__name__ != "ZipStore"  # Which takes one writer at a time.
    folder, client = local_folder(array), current_client()
    if folder is None:
        return False
    if client is None:  # Other processes of this machine.
        return True
    token = folder / f".crossfill-{uuid.uuid4().hex}"
    token.touch()
    try:
        seen = client.run(Path.exists, token)
    finally:
        token.unlink()
    return bool(seen) and all(seen.values())


def lazy_zarr(array: Any) -> Any:
    """A Dask array under a new name, so that no chunk a cluster kept can stand in for today's."""
    name = f"zarr-{uuid.uuid4().hex}"
    return optional("dask.array", "dask").from_zarr(anchored(array), name=name)
