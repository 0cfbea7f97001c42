"""Opening files safely: clear errors, bounded unpacking, and writes that are all or nothing."""

import bz2
import gzip
import io
import json
import lzma
import os
import re
import shutil
import stat
import tempfile
import zipfile
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from itertools import takewhile
from pathlib import Path
from typing import IO, Any

from crossfill._errors import InputError, optional, some
from crossfill._machine import require_memory
from crossfill._runtime import started

_PACKERS: dict[bytes, Any] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_METADATA = r"zarr\.json|\.z(array|attrs|group|metadata)|\.DS_Store"
_LARGE, _MOST_PACKING = 64 << 20, 500  # No real table this large packs tighter than this.


def as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path) or not str(path):
        raise InputError(f"a file's path is needed, not {type(path).__name__} {str(path)[:40]!r}.")
    return Path(path).expanduser()


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Puts the path on our errors, and turns the many that a library can raise into InputError."""
    try:
        path.stat()
        if not (path.is_file() or path.is_dir()):
            raise InputError("not a regular file.")
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (ImportError, Warning):
        raise
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise InputError(f"{path}: {error.strerror or error}.") from None
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(f"{path}: damaged, or not {kind} ({cause}).") from error


def _check_packing(size: int, packed: int) -> None:
    if size > _LARGE and size > _MOST_PACKING * packed:
        raise InputError(
            f"it unpacks to over {_MOST_PACKING} times its size. If it is sound, unpack it first."
        )


@contextmanager
def _opened(path: Path) -> Iterator[IO[bytes]]:
    """Through gzip, bzip2, xz or zip, if the file's first bytes say so."""
    with path.open("rb") as file:
        start = file.read(6)
    if not start.startswith(b"PK\x03\x04"):
        with next((x for magic, x in _PACKERS.items() if re.match(magic, start)), open)(
            path, "rb"
        ) as file:
            yield file
        return
    with zipfile.ZipFile(path) as archive:
        names = [x for x in archive.namelist() if not re.search(r"(^|/)(\.|__MACOSX|$)", x)]
        if len(names) != 1:
            raise InputError(
                f"a zip file must hold one table, but this has {some(names, 5) or 'none'}."
            )
        with archive.open(names[0]) as file:
            yield file


def unpacked_pieces(path: Path, size: int) -> Iterator[bytes]:
    packed, total = path.stat().st_size, 0
    with _opened(path) as file:
        while piece := file.read(size):
            _check_packing(total := total + len(piece), packed)
            require_memory(total, "reading it")
            yield piece


def unpacked(path: Path) -> bytes:
    return b"".join(unpacked_pieces(path, 1 << 24))


def check_archive(archive: zipfile.ZipFile) -> None:
    """For archives that are read whole. A member never unpacks past its declared size."""
    members = archive.infolist()
    size = sum(member.file_size for member in members)
    require_memory(1.5 * size, "unpacking it")
    if size > 16 * _LARGE:
        _check_packing(size, sum(x.compress_size for x in members))


def is_zarr(folder: Path) -> bool:
    return any((folder / name).exists() for name in ("zarr.json", ".zarray", ".zgroup"))


def update_groups(path: Path) -> None:
    """A Zarr group may keep a copy of its members' metadata, which a new member outdates."""
    for group in takewhile(is_zarr, path.resolve().parents) if path.is_dir() else ():
        zarr = optional("zarr", "formats")
        if zarr.open_group(group, mode="r").metadata.consolidated_metadata:
            zarr.consolidate_metadata(group)


def check_writable(path: Path) -> None:
    if not path.parent.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist.")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"{path}: the folder {path.parent} is read-only.")
    if not path.exists() or path.is_file():
        return
    if not (path.suffix.lower() == ".zarr" and is_zarr(path)):
        raise InputError(f"{path}: it exists, and is neither a regular file nor a Zarr store.")
    if others := _other_members(path):
        raise InputError(
            f"{path}: it holds more than one matrix's own files, and replacing it would delete "
            f"{some(others, 5)}. Choose another name."
        )


def _other_members(store: Path) -> list[str]:
    """What a store holds besides one array, or one AnnData."""
    notes: dict[str, Any] = {}
    for name in ("zarr.json", ".zattrs"):
        with suppress(OSError, ValueError):
            notes |= json.loads((store / name).read_text())
    own = _METADATA
    if notes.get("attributes", notes).get("encoding-type") == "anndata":
        own += "|X|obs[mp]?|var[mp]?|layers|uns|raw"
    elif notes.get("node_type") == "array" or (store / ".zarray").exists():
        own += r"|c|(c\.)?\d+(\.\d+)*"
    return sorted(x.name for x in store.iterdir() if not re.fullmatch(own, x.name))


def _inherit_access(draft: Path, final: Path) -> None:
    """A replacement is open to no one that the original was closed to."""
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
    """A new file that goes to the disk while it grows, so that `atomic` has little to wait for."""

    def __init__(self, path: Path) -> None:
        self._helper = ThreadPoolExecutor(1)
        self._syncing: Future[None] | None = None
        super().__init__(path, "wb")

    def _wait(self) -> None:
        """Raises the error of a sync, which the system reports only once."""
        syncing, self._syncing = self._syncing, None
        if syncing:
            syncing.result()

    def write(self, data: Any) -> int:
        if self.tell() and (self._syncing is None or self._syncing.done()):
            self._wait()
            self._syncing = started(self._helper, os.fsync, self.fileno())
        return super().write(data)

    def close(self) -> None:
        try:
            self._helper.shutdown()
            self._wait()
        finally:
            super().close()


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yields a draft path of the same name, which takes the place of `path` only on success."""
    check_writable(path)
    final = path.resolve()
    folder = Path(tempfile.mkdtemp(prefix=".crossfill-", dir=final.parent))
    draft, old = folder / path.name, folder / f"old-{path.name}"
    try:
        yield draft
        if draft.is_file():
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
        if final.exists():
            if draft.is_dir() == final.is_dir():
                _inherit_access(draft, final)
            if draft.is_dir() or final.is_dir():  # A folder cannot be renamed onto anything.
                final.rename(old)
        draft.replace(final)
    except RuntimeError as error:  # HDF5 fails again as it closes, which hides a full disk.
        raise error.__context__ if isinstance(error.__context__, OSError) else error from None
    finally:
        if old.exists() and not final.exists():
            old.rename(final)
        shutil.rmtree(folder, ignore_errors=True)
