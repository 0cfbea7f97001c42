"""Writes files so that each is either whole or left as it was."""

import io
import os
import re
import shutil
import stat
import tempfile
import threading
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

from crossfill._core.background import in_background
from crossfill._core.errors import InputError, some
from crossfill._core.runtime import num_threads, started
from crossfill._io.disk.groups import (
    DRAFT_PREFIX,
    METADATA,
    attributes,
    check_member,
    is_array,
    update_groups,
)
from crossfill._io.disk.reading import is_zarr

_SYNC_PAUSE = 0.05  # Seconds between syncs, so that a small file needs none.
_ANY_WRITER = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH


def check_writable(path: Path) -> None:
    if not path.parent.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist.")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"{path}: the folder {path.parent} is read-only.")
    check_member(path)
    if not path.exists():
        return
    # The mode is read too, since the superuser may write to anything.
    if not (os.access(path, os.W_OK) and path.stat().st_mode & _ANY_WRITER):
        raise InputError(f"{path}: it is read-only. Choose another name, or make it writable.")
    if path.is_file():
        return
    if not (path.suffix.lower() == ".zarr" and is_zarr(path)):
        raise InputError(f"{path}: it exists, and is neither a regular file nor a Zarr store.")
    if others := _other_members(path):
        raise InputError(
            f"{path}: it holds more than one matrix's own files, and replacing it would delete "
            f"{some(others, 5)}. Choose another name."
        )


def _other_members(store: Path) -> list[str]:
    """Returns the names of what a store holds besides one array, or one AnnData."""
    own = METADATA
    if attributes(store).get("encoding-type") == "anndata":
        own += "|X|obs[mp]?|var[mp]?|layers|uns|raw"
    elif is_array(store):
        own += r"|c|(c\.)?\d+(\.\d+)*"
    return sorted(x.name for x in store.iterdir() if not re.fullmatch(own, x.name))


def _inherit_access(draft: Path, final: Path) -> None:
    """Gives a draft the original's permissions, so that it is open to no one new."""
    before = final.stat()
    mode = stat.S_IMODE(before.st_mode)
    inside = list(draft.rglob("*")) if draft.is_dir() else []
    shutil.copystat(final, draft)  # For its access lists.
    os.utime(draft)
    for path in [*inside, draft] if hasattr(os, "chown") else ():
        for owner in (before.st_uid, -1):
            with suppress(OSError):
                os.chown(path, owner, before.st_gid)
                break
    if draft.stat().st_gid != before.st_gid:
        mode &= ~stat.S_IRWXG
    for path in inside:
        path.chmod(stat.S_IMODE(path.stat().st_mode) & (mode | stat.S_IRWXU))
    draft.chmod(mode)


class EagerFile(io.FileIO):
    """Syncs a new file to the disk while it grows, so that `atomic` has little to wait for.

    That saves about a seventh of the time that a large CSV file takes to write.
    """

    def __init__(self, path: Path) -> None:
        self._helper = ThreadPoolExecutor(1)
        self._syncing: Future[None] | None = None
        super().__init__(path, "wb")

    def _wait(self) -> None:
        """Waits for the running sync and raises its error, which the system reports only once."""
        syncing, self._syncing = self._syncing, None
        if syncing:
            syncing.result()

    def write(self, data: Any) -> int:
        is_idle = self._syncing is None or self._syncing.done()
        if self.tell() and is_idle and num_threads() > 1:
            self._wait()
            self._syncing = started(self._helper, os.fsync, self.fileno())
        return super().write(data)

    def close(self) -> None:
        try:
            self._helper.shutdown()
            self._wait()
        finally:
            super().close()


def sync(draft: Path) -> None:
    """Waits until a file is on the disk. A folder is left to the system."""
    if draft.is_file():
        with draft.open("rb+") as file:
            os.fsync(file.fileno())


@contextmanager
def syncing(draft: Path) -> Iterator[None]:
    """Does for a file that a library writes what `EagerFile` does for our own."""
    is_written = threading.Event()

    def keep_syncing() -> None:
        while not is_written.wait(_SYNC_PAUSE):
            sync(draft)

    with in_background(keep_syncing) as finish:
        try:
            yield
        finally:
            is_written.set()
        finish()  # The system reports a failed sync only once.


def _put_in_place(draft: Path, final: Path) -> None:
    """Renames a draft to its final path.

    Windows will not replace a file that a program has open. The draft is then kept beside it.
    """
    try:
        draft.replace(final)
    except PermissionError:
        names = (final.with_name(f"new-{k}-{final.name}") for k in count(1))
        draft.rename(spare := next(name for name in names if not name.exists()))
        raise PermissionError(
            f"{final} could not be replaced, perhaps because a program has it open. The result is "
            f"in {spare.name}, beside it."
        ) from None


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yields a draft path of the same name, which takes the place of `path` only on success."""
    check_writable(path)
    final = path.resolve()
    folder = Path(tempfile.mkdtemp(prefix=DRAFT_PREFIX, dir=final.parent))
    draft, old = folder / path.name, folder / f"old-{path.name}"
    try:
        yield draft
        sync(draft)
        if final.exists():
            if draft.is_dir() == final.is_dir():
                _inherit_access(draft, final)
            if draft.is_dir() or final.is_dir():  # A folder cannot be renamed onto anything.
                final.rename(old)
        _put_in_place(draft, final)
    except RuntimeError as error:  # HDF5 fails again as it closes, which hides a full disk.
        raise error.__context__ if isinstance(error.__context__, OSError) else error from None
    finally:
        if old.exists() and not final.exists():
            old.rename(final)
        shutil.rmtree(folder, ignore_errors=True)
    update_groups(final)
