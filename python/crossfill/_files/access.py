"""Opening files safely: clear errors, bounded unpacking, and writes that are all or nothing."""

import bz2
import gzip
import lzma
import os
import shutil
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from crossfill._errors import InputError
from crossfill._machine import require_memory

_PACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh9": bz2.open, b"\xfd7zXZ": lzma.open}
_EXPANSION = 10  # Bytes of memory that one byte of a table can come to.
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
    except ImportError:
        raise
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise InputError(f"{path}: {error.strerror or error}.") from None
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(f"{path}: damaged, or not {kind} ({cause}).") from error


def _check_unpacked(size: int, packed: int) -> None:
    require_memory(_EXPANSION * size, "reading it")
    if size > _LARGE and size > _MOST_PACKING * packed:
        raise InputError(
            f"it unpacks to over {_MOST_PACKING} times its size. If it is sound, unpack it first."
        )


def unpacked(path: Path) -> bytes:
    """A file's bytes, through gzip, bzip2 or xz if its first bytes say so."""
    packed = path.stat().st_size
    with path.open("rb") as file:
        start = file.read(6)
    opener = next((opener for magic, opener in _PACKERS.items() if start.startswith(magic)), open)
    pieces, size = [], 0
    _check_unpacked(packed, packed)
    with opener(path, "rb") as file:
        while piece := file.read(1 << 24):
            pieces.append(piece)
            _check_unpacked(size := size + len(piece), packed)
    return b"".join(pieces)


def check_archive(archive: zipfile.ZipFile) -> None:
    """For archives that are read whole. A member never unpacks past its declared size."""
    members = archive.infolist()
    size = sum(member.file_size for member in members)
    require_memory(1.5 * size, "unpacking it")
    if size > 16 * _LARGE:
        _check_unpacked(size // _EXPANSION, sum(x.compress_size for x in members) // _EXPANSION)


def is_zarr(folder: Path) -> bool:
    return any((folder / name).exists() for name in ("zarr.json", ".zarray", ".zgroup"))


def check_writable(path: Path) -> None:
    if not path.parent.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist.")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"{path}: the folder {path.parent} is read-only.")
    if path.exists() and not path.is_file() and not (path.suffix == ".zarr" and is_zarr(path)):
        raise InputError(f"{path}: it exists, and is neither a regular file nor a Zarr store.")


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
            if final.is_file():
                shutil.copymode(final, draft)
        elif final.exists():  # A folder cannot be renamed onto anything.
            final.rename(old)
        draft.replace(final)
    except RuntimeError as error:  # HDF5 fails again as it closes, which hides a full disk.
        raise error.__context__ if isinstance(error.__context__, OSError) else error from None
    finally:
        if old.exists() and not final.exists():
            old.rename(final)
        shutil.rmtree(folder, ignore_errors=True)
