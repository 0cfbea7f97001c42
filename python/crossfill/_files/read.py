"""One reader for every format."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

from crossfill import _checks
from crossfill._errors import InputError
from crossfill._files import binary
from crossfill._files.access import as_path, is_zarr, reading
from crossfill._files.table import Options, read_table
from crossfill._files.text import sheet_grid, text_grid

_BY_ENDING = {".xlsx": "xlsx", ".xlsm": "xlsx", ".pq": "parquet", ".mm": "mtx"} | {
    f".{name}": name for name in ("parquet", "npy", "npz", "mtx", "h5ad", "zarr")
}
_TABLE = {"decimal", "labels", "layout", "missing", "drop"}
_TAKES = {
    "text": _TABLE | {"encoding", "sep"},
    "xlsx": _TABLE | {"sheet"},
    "parquet": _TABLE,
    "npz": {"layer"},
    "h5ad": {"layer", "backed"},
    "zarr": {"layer", "backed"},
}


def format_of(path: Path) -> str:
    if path.is_dir():
        return "zarr" if is_zarr(path) else "10x"
    return _BY_ENDING.get(Path(path.name.lower().removesuffix(".gz")).suffix, "text")


def options_for(path: Path) -> set[str]:
    return _TAKES.get(format_of(path), set())


def read(
    path: str | Path,
    *,
    sheet: str | int | None = None,
    layer: str | None = None,
    backed: bool = False,
    layout: str | None = None,
    labels: str | None = None,
    encoding: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    missing: Collection[str] = (),
    drop: Collection[str] = (),
) -> Any:
    """A matrix from a file: a DataFrame for tables, an AnnData for h5ad and 10x, else an array.

    Every option is worked out from the file where that is safe; an error names the one needed.
    `sheet` picks a worksheet, `layer` an AnnData layer or an npz array, and `backed` leaves the
    values on disk. `layout` is "wide" or "long" (row, column, value). `labels` says whether a table
    has them on "both" axes, "rows", "cols" or "none". `missing` adds spellings of a gap, and
    `drop` names columns to leave out.
    """
    path = as_path(path)
    given = {"sheet": sheet, "layer": layer, "backed": backed, "layout": layout, "labels": labels}
    given |= {"encoding": encoding, "sep": sep, "decimal": decimal}
    gaps, dropped = ([x] if isinstance(x, str) else list(map(str, x)) for x in (missing, drop))
    for name, choices in (
        ("layout", ["wide", "long"]),
        ("labels", ["both", "rows", "cols", "none"]),
        ("decimal", ".,"),
    ):
        if given[name] is not None:
            _checks.choice(given[name], name, list(choices))
    if sep is not None and not (isinstance(sep, str) and len(sep) == 1):
        raise InputError(f"sep must be one character, not {sep!r}.")
    with reading(path, "a file that crossfill reads"):
        kind = format_of(path)
        used = {
            name for name, value in (given | {"missing": gaps, "drop": dropped}).items() if value
        }
        if unused := used - options_for(path):
            raise InputError(f"{', '.join(sorted(unused))} does not apply to {kind} files.")
        if path.suffix.lower() in (".xls", ".ods"):
            with path.open("rb") as file:
                if file.read(2) in (b"\xd0\xcf", b"PK"):
                    raise InputError(
                        "this kind of spreadsheet is not read. Save it as xlsx or CSV."
                    )
    options = Options(decimal, labels, layout, gaps, dropped)
    readers = {
        "text": lambda: read_table(text_grid(path, encoding, sep), options),
        "xlsx": lambda: read_table(sheet_grid(path, sheet), options),
        "parquet": lambda: binary.read_parquet(path, options),
        "npy": lambda: binary.read_npy(path),
        "npz": lambda: binary.read_npz(path, layer),
        "mtx": lambda: binary.read_mtx(path),
        "10x": lambda: binary.read_10x(path),
        "h5ad": lambda: binary.read_h5ad(path, layer, backed),
        "zarr": lambda: binary.read_zarr(path, layer, backed),
    }
    with reading(path, f"in {kind} format"):
        return readers[kind]()
