"""Makes the cells' metadata fit for every store, so that no column can stop a run."""

import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np

from crossfill._core.errors import some, warn
from crossfill._io.instruments.dialects import decoded

# A column of a Zarr store is a folder, so its name must be one on every system.
_NO_FOLDER = re.compile(r'[/\\:*?"<>|\x00-\x1f]|\.$')
_RESERVED = re.compile(r"_index|__.*|\.z(attrs|group|array|metadata)|zarr\.json", re.I)
_LONGEST_NAME = 200  # Bytes. File systems allow 255.


def distinct(names: list[str], first: Collection[str] = ()) -> list[str]:
    """Returns names that differ in more than case. Those in `first` are the last to be changed."""
    found, given = list(names), {x.lower() for x in names}
    taken: set[str] = set()
    for k in sorted(range(len(names)), key=lambda k: names[k] not in first):
        number = 1
        while found[k] and found[k].lower() in (taken | given if number > 1 else taken):
            found[k] = f"{names[k]}_{(number := number + 1)}"
        taken.add(found[k].lower())
    return found


def _safe_name(name: str) -> str:
    name = _NO_FOLDER.sub("_", name.encode()[:_LONGEST_NAME].decode(errors="ignore"))
    return f"column{name}" if _RESERVED.fullmatch(name) else name


def _plain(column: Any) -> Any:
    """Returns a column as numbers, flags or text. Text with blanks is categorical."""
    import pandas as pd

    if (blank := column.isna()).all():  # Arrow gives it a type that no file can hold.
        return np.full(len(column), np.nan)
    if column.dtype.kind in "iufb":
        return column.array
    texts = [
        None if is_blank else decoded(x) if isinstance(x, bytes) else str(x)
        for x, is_blank in zip(column, blank, strict=True)
    ]
    return pd.Categorical(texts) if blank.any() or column.dtype == "category" else texts


def storable(table: Any, names: list[str], own: Collection[str], path: Path) -> Any:
    """Returns a table whose columns, called `names` in its file, any store can hold.

    The instrument's `own` columns keep their names. Columns with no name are left out.
    """
    import pandas as pd

    safe = distinct([_safe_name(x) for x in names], own)
    if changed := [f"{x} as {y}" for x, y in zip(names, safe, strict=True) if x != y]:
        warn(
            f"{path}: columns were renamed, since a store cannot hold names that differ only in "
            f"case or that cannot name a folder: {some(changed, 10)}."
        )
    columns = {x: _plain(table.iloc[:, k]) for k, x in enumerate(safe) if x}
    return pd.DataFrame(columns, table.index)
