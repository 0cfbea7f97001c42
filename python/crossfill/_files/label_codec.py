"""Labels and annotations as JSON, with their types."""

import json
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


def _embedding_record(name: str, value: Any) -> dict[str, Any]:
    if hasattr(value, "tocoo"):
        cells = value.tocoo()
        return {"name": name, "shape": cells.shape, "cells": (cells.row, cells.col, cells.data)}
    if hasattr(value, "iloc"):
        return {"name": name, "table": json.dumps([_encode(column) for _, column in value.items()])}
    if (values := np.asarray(value)).dtype.kind == "O":
        raise InputError(f"the embedding {some([name])} holds objects, which cannot be saved.")
    return {"name": name, "values": values}


def embeddings_record(labels: Labels) -> list[list[dict[str, Any]]]:
    return [[_embedding_record(*item) for item in own.items()] for own in labels.embeddings]


def _embedding(record: dict[str, Any], index: Any) -> Any:
    from scipy.sparse import csr_matrix

    if "cells" in record:
        rows, cols, values = record["cells"]
        return csr_matrix((values, (rows, cols)), record["shape"])
    return _table(json.loads(record["table"]), index) if "table" in record else record["values"]


def _table(columns: list[dict[str, Any]], index: Any) -> Any:
    import pandas as pd

    return pd.DataFrame({x.name: x.array for x in map(_decode, columns)}, index=index)


def decode_labels(found: dict[str, Any] | None, embeddings: Any) -> Labels:
    if found is None:
        return Labels()
    rows, cols = _decode(found["rows"]), _decode(found["cols"])
    if found["annotations"] is None:
        return Labels(rows, cols)
    obs, var = map(_table, found["annotations"], (rows, cols))
    obsm, varm = (
        {record["name"]: _embedding(record, index) for record in own}
        for own, index in zip(embeddings, (rows, cols), strict=True)
    )
    return Labels(rows, cols, (obs, var), (obsm, varm))
