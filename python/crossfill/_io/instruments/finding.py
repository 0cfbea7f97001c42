"""Finds an instrument's files by their names, and the runs within a folder."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from crossfill._core.errors import InputError, some, warn
from crossfill._io.disk.reading import is_zarr
from crossfill._io.instruments.cell_tables import has_places
from crossfill._io.instruments.dialects import dialect_of
from crossfill._io.instruments.vendors import VENDORS, Vendor

_DEEPEST = 4  # Steps down to a run, as in sample/outs/binned_outputs/square_008um.
_PLACES = re.compile(r"(?!\.).*(position|coord|location|centroid|spatial(\.|$)).*", re.I)
_FLAT = ("matrix.mtx",)  # Cell Ranger's three files, with no folder of their own.
_NO_RUN = "filtered|raw|feature|bc|cell|counts?|spatial|list|outs"  # Words that name no run.


@dataclass(frozen=True)
class RunFile:
    path: Path
    run: str  # What its name has before and after the instrument's own.


def _listed(folder: Path) -> list[Path]:
    return sorted([*folder.glob("*"), *folder.glob("*spatial/*")], reverse=True)


def _named(files: list[Path], names: Iterable[str], suffixes: bool = True) -> list[RunFile]:
    """Returns the files of the first name that any has, one for each run.

    A name with a suffix counts only if there is none without. An unpacked file stands for its
    packed copy.
    """
    for suffix in ("", "(?:[_ -][^.]+)?")[: 1 + suffixes]:
        for name in names:
            stem, dot, ending = name.partition(".")
            pattern = re.compile(
                rf"((?!\.).*[_.-]|){stem}({suffix}){re.escape(dot + ending)}(\.gz)?"
            )
            found = {}
            for x in files:
                if (parts := pattern.fullmatch(x.name)) and (dot or x.is_dir()):
                    is_inner = x.parent in files
                    outer = x.parent.name.removesuffix("spatial") if is_inner else ""
                    run = (parts[1] or outer) + parts[2]
                    found[run] = RunFile(x, run)
            if found:
                return list(found.values())
    return []


def _flat_vendors(files: list[Path]) -> list[Vendor]:
    """Returns the vendors whose places lie beside Cell Ranger's three files."""
    if not _named(files, _FLAT, suffixes=False):
        return []
    return [
        vendor
        for vendor in VENDORS
        if not vendor.has_text_matrix
        # Only Visium's positions have a name that no other program uses.
        and any(vendor.header or has_places(x.path, vendor) for x in _named(files, vendor.cells))
    ]


def with_matrix(folder: Path) -> list[Vendor]:
    """Returns the vendors whose matrices this folder holds."""
    files = _listed(folder)
    return [x for x in VENDORS if _named(files, x.matrices)] or _flat_vendors(files)


def is_placed(folder: Path) -> bool:
    """Says whether a folder of Cell Ranger's three files also has an instrument's places."""
    return bool(_flat_vendors(_listed(folder)))


def vendors_of(folder: Path) -> list[Vendor]:
    """Returns the vendors whose instruments wrote some file of this folder."""
    files = _listed(folder)
    # Other programs write tables of cells under the same names, so those alone count least.
    found = with_matrix(folder) or [x for x in VENDORS if _named(files, x.marks, suffixes=False)]
    if found or folder.suffix in (".parquet", ".pq"):
        return found
    return [x for x in VENDORS if _named(files, x.cells, suffixes=False)]


def runs_within(folder: Path, depth: int = _DEEPEST) -> list[Path]:
    """Returns the instruments' folders below this one, such as outs/ or a slide's regions."""
    found: list[Path] = []
    for inner in sorted(folder.glob("*/")) if depth else ():
        # A folder named key=value is a part of a Parquet table.
        if inner.is_dir() and not (re.match(r"\.|.*=", inner.name) or is_zarr(inner)):
            found += [inner] if with_matrix(inner) else runs_within(inner, depth - 1)
    return found


def _one(found: list[RunFile], vendor: Vendor, names: tuple[str, ...], advice: str = "") -> RunFile:
    if not found:
        raise InputError(f"this {vendor.name} folder lacks {' or '.join(names)}.{advice}")
    if len(found) > 1:
        raise InputError(
            f"it holds {some(sorted(x.path.name for x in found), 5)}, and only one can be "
            "meant. Put each run's files in a folder of their own."
        )
    return found[0]


def _is_one_run(first: str, second: str, vendor: Vendor) -> bool:
    """Says whether two files' names allow one run.

    GEO may give Cell Ranger's files and the positions their own accessions, or a word more.
    """
    if not (first and second) or vendor.has_text_matrix:
        return not (first and second) or first == second
    words = [re.findall(r"[^\W_]+", x.lower()) for x in (first, second)]
    words = [[x for x in y if not re.fullmatch(_NO_RUN, x)] for y in words]
    named = [[x for x in y if not re.fullmatch(r"gs[me]\d+", x)] for y in words]
    short, long = sorted(named if all(named) else words, key=len)
    rest = iter(long)
    return all(x in rest for x in short)


def files_of(folder: Path, vendor: Vendor) -> tuple[Path, Path]:
    """Returns the matrix and the table of cells of a folder's one run."""
    files = _listed(folder)
    flat = [] if vendor.has_text_matrix else _named(files, _FLAT, suffixes=False)
    matrix = _one(_named(files, vendor.matrices) or flat, vendor, vendor.matrices)
    advice = f" To do without the cells' places, give the path of {matrix.path.name} itself."
    cells = _one(_named(files, vendor.cells), vendor, vendor.cells, advice)
    if not _is_one_run(matrix.run, cells.run, vendor):
        # Every run of an instrument may name its cells alike, so a join would not show it.
        raise InputError(
            f"{matrix.path.name} and {cells.path.name} seem to be from different runs. If they "
            "are of one, name them alike."
        )
    return matrix.path, cells.path


def refuse_positions(path: Path) -> None:
    """Refuses Visium's positions if they have no header, so that only their name shows them."""
    for vendor in (x for x in VENDORS if x.header and _named([path], x.cells)):
        if [len(x) for x in dialect_of(path).lines[:1]] == [len(vendor.header)]:
            raise InputError(
                f"it is {vendor.name}'s table of positions, and no matrix. Give the instrument's "
                "folder."
            )


def warn_of_places(path: Path) -> None:
    """Names the places beside a matrix that was read without them."""
    name = [path.absolute()]
    for vendor in (x for x in VENDORS if _named(name, x.matrices)):
        run = _named(name, vendor.matrices)[0].run
        beside = _named(_listed(name[0].parent), vendor.cells)
        if cells := [x for x in beside if _is_one_run(run, x.run, vendor)]:
            warn(
                f"{path}: the cells' places in {cells[0].path.name} were left out. To use them, "
                "give the folder that holds both."
            )
            return
    if path.is_dir():
        files = _listed(path)
        known = {x.path for vendor in VENDORS for x in _named(files, vendor.cells)}
        three = re.compile(r".*(matrix\.mtx|(barcodes|features|genes)\.tsv)(\.gz)?")
        others = (x for x in files if not three.fullmatch(x.name))
        if found := sorted(x.name for x in others if x in known or _PLACES.fullmatch(x.name)):
            warn(
                f"{path}: {some(found)} may hold the cells' positions, but in no layout that "
                "crossfill knows, and was left out. To use them, give coordinates=."
            )
