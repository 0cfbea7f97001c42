"""Opens files with clear errors, and limits how far they may unpack."""

import bz2
import gzip
import lzma
import math
import mmap
import os
import re
import threading
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from crossfill._core.errors import InputError, some
from crossfill._core.machine import free_address_space, require_memory

_PACKERS: dict[bytes, Any] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
# How Arrow, HDF5 and the system say so, in errors of other types.
_SHORT_OF_MEMORY = re.compile(
    "out of memory|bad_alloc|allocate memory|allocation failed|[me]alloc of size|start new thread",
    re.I,
)
# The filters of warnings belong to the process. Two threads would restore each other's.
FILTERS = threading.RLock()
_ARROW_ARENA = 1 << 30  # Bytes.
_LARGE, _MOST_PACKING = 64 << 20, 500  # No real table this large packs tighter than this.


def as_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path) or not str(path):
        raise InputError(f"a file's path is needed, not {type(path).__name__} {str(path)[:40]!r}.")
    return Path(path).expanduser()


@contextmanager
def reading(path: Path, kind: str, shown: Path | None = None) -> Iterator[None]:
    """Puts the path on our errors, and turns the many that a library can raise into InputError."""
    shown = shown or path
    try:
        path.stat()
        if not (path.is_file() or path.is_dir()):
            raise InputError("not a regular file.")
        yield
    except InputError as error:
        raise InputError(f"{shown}: {error}") from None
    except (ImportError, Warning):
        raise
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise InputError(f"{shown}: {error.strerror or error}.") from None
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        if isinstance(error, MemoryError) or _SHORT_OF_MEMORY.search(cause):
            raise InputError(
                f"{shown}: there is not enough memory to read it ({cause})."
            ) from error
        raise InputError(f"{shown}: damaged, or not {kind} ({cause}).") from error


@contextmanager
def sparing_arrow() -> Iterator[None]:
    """Under `ulimit -v`, keeps Arrow's allocator from reserving the gigabyte that it would like.

    Most of Arrow can be told to use the system's allocator. The rest makes its first reservation
    while half of the room is held back, and so settles for less.
    """
    if (room := free_address_space()) == math.inf:
        yield
        return
    import pyarrow

    before = pyarrow.default_memory_pool()
    with mmap.mmap(-1, int(min(room, 4 * _ARROW_ARENA)) // 2 + 1):
        pyarrow.allocate_buffer(1, before)
    pyarrow.set_memory_pool(pyarrow.system_memory_pool())
    try:
        yield
    finally:
        pyarrow.set_memory_pool(before)


def _check_packing(size: int, packed: int) -> None:
    if size > _LARGE and size > _MOST_PACKING * packed:
        raise InputError(
            f"it unpacks to over {_MOST_PACKING} times its size. If it is sound, unpack it first."
        )


@contextmanager
def opened(path: Path) -> Iterator[IO[bytes]]:
    """Opens a file, through gzip, bzip2, xz or zip if its first bytes say so."""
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
    with opened(path) as file:
        while piece := file.read(size):
            _check_packing(total := total + len(piece), packed)
            require_memory(total, "reading it")
            yield piece


def unpacked(path: Path) -> bytes:
    return b"".join(unpacked_pieces(path, 1 << 24))


def check_archive(archive: zipfile.ZipFile) -> None:
    """Refuses an archive that is too large to read whole.

    The declared sizes can be trusted, since a member never unpacks past its own.
    """
    members = archive.infolist()
    size = sum(member.file_size for member in members)
    require_memory(1.5 * size, "unpacking it")
    if size > 16 * _LARGE:
        _check_packing(size, sum(x.compress_size for x in members))


def is_zarr(folder: Path) -> bool:
    return any((folder / name).exists() for name in ("zarr.json", ".zarray", ".zgroup"))
