"""Finds every file that a command may read, and refuses an output that would change one."""

import os
import re
from argparse import Namespace
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

from crossfill._cli.arguments import READING
from crossfill._core.errors import InputError
from crossfill._io.disk.groups import is_among_tables
from crossfill._io.disk.reading import is_zarr
from crossfill._io.instruments.vendors import VENDORS
from crossfill._io.read import format_of
from crossfill._storage.places import overlap

# The arguments that never name a file. Any other may, so that a new flag is guarded from the start.
_WORDS = {"command", "words", "batch", "groups", "by", "against", *READING}
_TENX = ("matrix.mtx", "barcodes.tsv", "features.tsv", "genes.tsv")
# The endings of outputs that are never read as a part of a folder.
_APART = (".h5ad", ".zarr", ".npy", ".npz", ".xlsx", ".html", ".crossfill")
_DEPTHS = ("*", "*/*", "*/*/*", "*/*/*/*")  # A run is two steps down at most, and has folders.


def named_inputs(args: Namespace, outputs: Collection[Path]) -> Iterator[Path]:
    """Yields each path that an argument names, alone or after @, but for the outputs' own."""
    for name, value in vars(args).items():
        if re.sub("^(source|target)_", "", name) in _WORDS:
            continue
        for word in value if isinstance(value, list | tuple) else [value]:
            if isinstance(word, Path) and not any(word is x for x in outputs):
                yield word
            elif isinstance(word, str) and (word.startswith("@") or word is value):
                texts = map(os.path.expanduser, {word, word.removeprefix("@")})
                # A bare word such as "spatial" is a key, even if a folder has that name.
                paths = map(Path, filter(os.path.exists, texts))
                yield from (x for x in paths if x.suffix or x.is_file())


def _is_named(path: Path, names: Iterable[str]) -> bool:
    return any(re.fullmatch(rf"(.*[_.-])?{re.escape(x)}(\.gz)?", path.name) for x in names)


def _is_of_a_run(path: Path) -> bool:
    """Says whether the reader of a folder looks for files of this name."""
    names = (name for x in VENDORS for name in (*x.matrices, *x.cells, *x.marks))
    return path.name.removesuffix(".gz").endswith(_TENX) or _is_named(path, names)


def _changes_folder(path: Path, folder: Path) -> bool:
    """Says whether an output could change what is read from a folder that does not lie in it."""
    is_inside = path.resolve().is_relative_to(folder.resolve())
    if is_zarr(folder):
        return is_inside and (path.exists() or not is_among_tables(path))
    if path.suffix.lower() in _APART:
        return False
    if path.exists():  # The folder may hold a link to it.
        members = (x for depth in _DEPTHS for x in folder.glob(depth))
        return is_inside or any(x.exists() and x.samefile(path) for x in members)
    is_part = path.suffix in (".parquet", ".pq") and format_of(folder) == "parquet"
    return is_inside and (is_part or _is_of_a_run(path))


def check_spares(path: Path, given: Path) -> None:
    """Refuses an output that would replace this input, or change what is read from it."""
    if given.is_dir() and not given.resolve().is_relative_to(path.resolve()):
        if _changes_folder(path, given):
            raise InputError(
                f"{path} lies inside the input {given}, and may be read as a part of it. Choose "
                "another name or another folder."
            )
    elif overlap(path, given):
        raise InputError(f"{path} would overwrite the input {given}. Choose another name.")
    # An instrument's matrix is read with the table of cells that lies beside it.
    is_beside = given.resolve().parent in path.resolve().parents[:2]
    are_a_pair = any(_is_named(given, x.matrices) and _is_named(path, x.cells) for x in VENDORS)
    if is_beside and are_a_pair and path.exists():
        raise InputError(f"{path} belongs to the run of the input {given}. Choose another name.")
