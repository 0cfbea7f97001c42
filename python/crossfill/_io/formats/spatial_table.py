"""Makes an AnnData into a table that spatialdata accepts, since one bad table stops a store."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from crossfill._core.errors import some, warn
from crossfill._io.disk.groups import SPATIALDATA_NAME

_LINK = "spatialdata_attrs"
_KEYS = ("region_key", "instance_key")
_VERSIONS = {2: "0.1", 3: "0.2"}  # Of a table, in each Zarr format.


def _new_names(names: Iterable[Any]) -> dict[Any, str]:
    """Returns another name for each that has a forbidden character, or repeats but for case."""
    taken, refused, found = {"_index"}, [], {}
    for name in names:
        if isinstance(name, str) and SPATIALDATA_NAME.fullmatch(name) and name.lower() not in taken:
            taken.add(name.lower())
        else:
            refused.append(name)
    for name in refused:
        new = re.sub(r"[^\w.-]", "_", str(name)).lstrip("_.") or "unnamed"
        while new.lower() in taken:
            new += "_"
        taken.add(new.lower())
        found[name] = new
    return found


def _linked(obs: Any, link: Any, renamed: dict[Any, str]) -> dict[str, Any] | None:
    """Returns the link from the cells to their regions, or None if obs cannot make one."""
    import pandas as pd

    keys = [link.get(key) if isinstance(link, Mapping) else None for key in _KEYS]
    region, instance = names = [renamed.get(x, x) if isinstance(x, str) else None for x in keys]
    if not all(name in obs and obs[name].notna().all() for name in names):
        return None
    kind = pd.api.types.infer_dtype(obs[instance].astype(object))
    if kind not in ("integer", "string"):
        return None
    if kind == "integer" and obs[instance].dtype not in ("i2", "u2", "i4", "u4", "i8", "u8"):
        obs[instance] = obs[instance].astype("int64")
    obs[region] = obs[region].astype("category")
    regions = obs[region].unique().tolist()  # Those that are left, if cells were taken out.
    is_single = isinstance(link.get("region"), str) and len(regions) == 1
    return {"region": regions[0] if is_single else regions, **dict(zip(_KEYS, names, strict=True))}


def make_table(parts: dict[str, Any], zarr_format: int) -> dict[str, Any]:
    """Mends the parts of an AnnData in place, and returns the attributes of its group."""
    renamed = {name: _new_names(part) for name, part in parts.items() if name != "raw"}
    for name, new in renamed.items():
        if new and name in ("obs", "var"):
            parts[name] = parts[name].rename(columns=new)
        elif new:
            parts[name] = {new.get(key, key): item for key, item in parts[name].items()}
        if new:
            warn(
                f"SpatialData does not allow the names {some(new)} in {name}, so they were written "
                f"as {some(new.values())}."
            )
    link = None
    if (given := parts["uns"].pop(_LINK, None)) is not None:
        if link := _linked(parts["obs"], given, renamed["obs"]):
            parts["uns"][_LINK] = link
        else:
            warn(
                f'obs lacks the regions or the instances that uns["{_LINK}"] names, so the table '
                "annotates no element of the SpatialData store."
            )
    notes = {"spatialdata-encoding-type": "ngff:regions_table", "version": _VERSIONS[zarr_format]}
    return notes | (link or dict.fromkeys(("region", *_KEYS)))
