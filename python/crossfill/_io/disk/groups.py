"""Keeps the Zarr groups around an output readable by their own tools."""

import json
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import takewhile
from pathlib import Path
from typing import Any

from crossfill._core.errors import InputError, optional
from crossfill._io.disk.reading import FILTERS, is_zarr

METADATA = r"zarr\.json|\.z(array|attrs|group|metadata)|\.DS_Store"
DRAFT_PREFIX = ".crossfill-"
SPATIALDATA_NAME = re.compile(r"(?!__|\.\.?$)[\w.-]+")
_ELEMENTS = ("images", "labels", "points", "shapes", "tables")


def _document(path: Path) -> dict[str, Any]:
    with suppress(OSError, ValueError):
        if isinstance(found := json.loads(path.read_bytes()), dict):
            return found
    return {}


def attributes(node: Path) -> dict[str, Any]:
    return _document(node / "zarr.json").get("attributes") or _document(node / ".zattrs")


def is_array(node: Path) -> bool:
    return (node / ".zarray").exists() or _document(node / "zarr.json").get("node_type") == "array"


def _is_spatialdata(folder: Path) -> bool:
    """Says whether this is the root of a SpatialData store. The oldest have no attribute."""
    if not is_zarr(folder) or "encoding-type" in (notes := attributes(folder)):
        return False
    return (
        "spatialdata_attrs" in notes
        or any(is_zarr(x) and not is_array(x) for x in (folder / "shapes", folder / "points"))
        or any("spatialdata-encoding-type" in attributes(x) for x in folder.glob("tables/*"))
    )


def _folder_of(path: Path) -> Path:
    """Returns the folder in which an output, or its draft, will lie."""
    folder = path.resolve().parent
    return folder.parent if folder.name.startswith(DRAFT_PREFIX) else folder


def is_among_tables(path: Path) -> bool:
    """Says whether an output, or its draft, will lie among a SpatialData store's tables."""
    folder = _folder_of(path)
    return folder.name == "tables" and _is_spatialdata(folder.parent)


def _groups_above(path: Path) -> list[Path]:
    """Returns the groups that an output will be a member of, from the nearest outward."""
    folder = _folder_of(path)
    if is_among_tables(path) and not is_zarr(folder):
        folder = folder.parent
    return list(takewhile(is_zarr, [folder, *folder.parents]))


def member_format(path: Path) -> int | None:
    """Returns the Zarr format of the group around an output, which lists members of no other."""
    groups = _groups_above(path)
    return (3 if (groups[0] / "zarr.json").exists() else 2) if groups else None


def needs_named_axes(path: Path) -> bool:
    """Says whether an output joins xarray's arrays, where one without named axes is an error."""
    return any(
        "_ARRAY_DIMENSIONS" in attributes(x) or _document(x / "zarr.json").get("dimension_names")
        for group in _groups_above(path)[:1]
        for x in group.iterdir()
    )


@contextmanager
def _unwarned() -> Iterator[None]:
    """Silences Zarr's warnings of the files in a store that are not its own, such as Parquet."""
    with FILTERS, warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        yield


def _is_consolidated(group: Path) -> bool:
    copies = _document(group / "zarr.json").get("consolidated_metadata")
    return bool(copies) or (group / ".zmetadata").exists()


def _check_table_name(path: Path, store: Path) -> None:
    if not SPATIALDATA_NAME.fullmatch(path.name):
        raise InputError(
            f"{path}: a SpatialData table's name has only letters, digits, '_', '-' and '.', and "
            "does not start with '__'. Choose another name."
        )
    for other in (x for kind in _ELEMENTS for x in (store / kind).glob("*")):
        if other.name.lower() == path.name.lower() and not (path.exists() and path.samefile(other)):
            raise InputError(
                f"{path}: the SpatialData store already has {other.relative_to(store).as_posix()}, "
                "and its names must differ by more than case. Choose another name."
            )


def check_member(path: Path) -> None:
    """Refuses an output that would spoil a store around it."""
    final, is_store = path.resolve(), path.suffix.lower() == ".zarr"
    for node in filter(is_zarr, final.parents):
        kind, *rest = final.relative_to(node).parts
        if rest and kind in _ELEMENTS and _is_spatialdata(node):
            if len(rest) > 1 or (is_store and kind != "tables"):
                raise InputError(
                    f"{path} lies inside the {kind} of the SpatialData store {node}, which could "
                    f"then not be read. Write to {node / 'tables' / 'NAME.zarr'}, or outside it."
                )
            if is_store:
                _check_table_name(final, node)
        is_whole = is_array(node) or "encoding-type" in attributes(node)
        if (is_whole and is_store) or re.fullmatch(METADATA, final.name):
            raise InputError(
                f"{path} lies inside the Zarr store {node}, which has no place for it and could "
                "then not be read. Write outside it."
            )
    for group in filter(_is_consolidated, _groups_above(path) if is_store else ()):
        zarr = optional("zarr", "formats")
        try:
            if not os.access(group, os.W_OK):
                raise PermissionError("it is read-only")
            with _unwarned():
                zarr.open_group(group, mode="r", use_consolidated=False).members(max_depth=None)
        except Exception as error:  # Each codec has errors of its own.
            raise InputError(
                f"{path}: the Zarr group {group} keeps a list of its members, which could not be "
                f"renewed ({error}). Write outside it."
            ) from error


def update_groups(path: Path) -> None:
    """Renews the copies of a new member's metadata that the Zarr groups above it may keep."""
    for group in _groups_above(path) if path.is_dir() else ():
        zarr = optional("zarr", "formats")
        if not is_zarr(folder := _folder_of(path)):  # A SpatialData store's first table.
            zarr.create_group(folder, zarr_format=member_format(path))
        if _is_consolidated(group):
            with _unwarned():
                zarr.consolidate_metadata(group)
        if copies := _document(group / "zmetadata"):  # SpatialData's own name for it, in Zarr 2.
            nodes = (x for x in group.rglob(".z*") if x.name in (".zarray", ".zattrs", ".zgroup"))
            named = {x.relative_to(group).as_posix(): x for x in nodes}
            copies["metadata"] = {
                x: _document(y) for x, y in named.items() if DRAFT_PREFIX not in x
            }
            (draft := group / f"{DRAFT_PREFIX}zmetadata").write_text(json.dumps(copies))
            draft.replace(group / "zmetadata")
