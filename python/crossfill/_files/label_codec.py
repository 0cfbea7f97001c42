"""Labels and annotations as JSON, with their types."""

from typing import Any

import numpy as np

from crossfill._errors import InputError, some
from crossfill._inputs.labels import Labels


def _item(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, tuple):
        return [_item(part) for part in value]
    if value is None or isinstance(value, str | int | float):
        return value
    raise InputError(f"the label {some([value])} cannot be saved. Turn the labels into text.")


def _restored(value: Any) -> Any:
    return tuple(map(_restored, value)) if isinstance(value, list) else value


def _encode(values: Any) -> dict[str, Any]:
    import pandas as pd

    index, found = pd.Index(values, tupleize_cols=False), {"name": _item(values.name)}
    if isinstance(values, pd.MultiIndex):
        return {"levels": [_encode(values.get_level_values(k)) for k in range(values.nlevels)]}
    if isinstance(index, pd.CategoricalIndex):
        return found | {
            "categories": _encode(index.categories),
            "codes": index.codes.tolist(),
            "ordered": index.ordered,
        }
    timed = isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex | pd.PeriodIndex)
    items = [
        None if gap else str(x) if timed else _item(x)
        for x, gap in zip(index, index.isna(), strict=True)
    ]
    return found | {"dtype": str(index.dtype), "values": items}


def _decode(found: dict[str, Any]) -> Any:
    import pandas as pd

    if "levels" in found:
        return pd.MultiIndex.from_arrays([_decode(level) for level in found["levels"]])
    if "categories" in found:
        values = pd.Categorical.from_codes(
            found["codes"], _decode(found["categories"]), found["ordered"]
        )
        return pd.Index(values, name=_restored(found["name"]))
    # "str" means text to pandas 3, but would turn a gap into "None" in pandas 2.
    dtype = None if found["dtype"] == "str" else found["dtype"]
    return pd.Index(
        list(map(_restored, found["values"])),
        dtype,
        name=_restored(found["name"]),
        tupleize_cols=False,
    )


def encode_labels(labels: Labels) -> dict[str, Any] | None:
    if labels.rows is None:
        return None
    notes = labels.annotations and [
        [_encode(column) for _, column in x.items()] for x in labels.annotations
    ]
    return {"rows": _encode(labels.rows), "cols": _encode(labels.cols), "annotations": notes}


def decode_labels(found: dict[str, Any] | None) -> Labels:
    if found is None:
        return Labels()
    import pandas as pd

    rows, cols = _decode(found["rows"]), _decode(found["cols"])
    if found["annotations"] is None:
        return Labels(rows, cols)
    obs, var = (
        pd.DataFrame({column.name: column.array for column in map(_decode, notes)}, index=index)
        for notes, index in zip(found["annotations"], (rows, cols), strict=True)
    )
    return Labels(rows, cols, (obs, var))
