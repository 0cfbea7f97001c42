"""Encodes labels and annotations as JSON, with their types."""

import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import date, datetime, timedelta
from decimal import Decimal
from typing import Any

import numpy as np

from crossfill._core.errors import InputError, some, warn
from crossfill._data.labels import Labels

_PLAIN_KINDS = "biufcmMSU"  # The types of array that an npy file holds without pickling.
_DEEPEST = 50  # Levels of uns, which is well short of the recursion that Python allows.


def _item(value: Any) -> Any:
    """Returns one label in a form for JSON. A tuple is a list, and other types are tagged."""
    import pandas as pd

    if isinstance(value, np.datetime64 | np.timedelta64):
        value = pd.Timestamp(value) if value.dtype.kind == "M" else pd.Timedelta(value)
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, tuple):
        return [_item(part) for part in value]
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, pd.Interval):
        return {"interval": _item((value.left, value.right, value.closed))}
    if isinstance(value, list | dict):
        return {
            type(value).__name__: _item(tuple(value.items() if isinstance(value, dict) else value))
        }
    kinds = {
        datetime: "time",
        date: "date",
        timedelta: "duration",
        Decimal: "decimal",
        bytes: "bytes",
    }
    if tag := next((tag for kind, tag in kinds.items() if isinstance(value, kind)), None):
        return {tag: value.hex() if tag == "bytes" else str(value)}
    raise InputError(f"the label {some([value])} cannot be saved. Turn the labels into text.")


def _restored(value: Any) -> Any:
    import pandas as pd

    if not isinstance(value, dict):
        return tuple(map(_restored, value)) if isinstance(value, list) else value
    ((tag, content),) = value.items()
    makers: dict[str, Any] = {"interval": lambda x: pd.Interval(*x), "list": list, "dict": dict}
    makers |= {"time": pd.Timestamp, "date": date.fromisoformat, "duration": pd.Timedelta}
    makers |= {"decimal": Decimal, "bytes": bytes.fromhex}
    return makers[tag](_restored(content))


def _faithful(values: Any) -> dict[str, Any]:
    """Returns an encoding that decodes to equal values, in their own type or else as objects."""
    import pandas as pd

    for form in (lambda: values, lambda: values.astype(object)):
        with suppress(TypeError, ValueError, NotImplementedError):
            found = _encode(form())
            ours, theirs = (pd.Index(x, tupleize_cols=False) for x in (_decode(found), values))
            if ours.equals(theirs) or ours.astype(object).equals(theirs.astype(object)):
                return found
    raise InputError(f"labels such as {some(values)} cannot be saved. Turn them into text.")


def _annotation(column: Any) -> dict[str, Any]:
    """Returns an annotation's encoding, as text if its own type cannot be saved.

    The fit never used it, so it must not stop the model being saved.
    """
    try:
        return _faithful(column)
    except InputError:
        warn(f"the annotation {some([column.name])} has a type that is saved as text.")
        return _encode(column.map(str).rename(str(column.name)))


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
    items = np.fromiter(map(_restored, found["values"]), object)
    values = items if dtype == "object" else items.tolist()
    return pd.Index(values, dtype, name=_restored(found["name"]), tupleize_cols=False)


def encode_labels(labels: Labels) -> dict[str, Any] | None:
    dims = {"dims": list(map(_item, labels.dims))}
    if labels.rows is None:
        return dims if labels.dims else None
    notes = labels.annotations and [
        [_annotation(column) for _, column in x.items()] for x in labels.annotations
    ]
    return {
        "rows": _faithful(labels.rows),
        "cols": _faithful(labels.cols),
        "annotations": notes,
    } | dims


def _embedding_record(name: str, value: Any) -> dict[str, Any]:
    if hasattr(value, "tocoo"):
        entries = value.tocoo()
        return {
            "name": name,
            "shape": entries.shape,
            "cells": (entries.row, entries.col, entries.data),
        }
    if hasattr(value, "iloc"):
        return {
            "name": name,
            "table": json.dumps([_annotation(column) for _, column in value.items()]),
        }
    if (values := np.asarray(value)).dtype.names:  # As scanpy keeps its ranked genes.
        return {
            "name": name,
            "fields": [_embedding_record(x, values[x]) for x in values.dtype.names],
            "shape": values.shape,
        }
    if values.dtype.kind not in _PLAIN_KINDS:
        values = values.astype(object)
        if not all(isinstance(x, str) for x in values.flat):
            warn(f"the embedding {some([name])} holds objects, which were saved as text.")
        values = values.astype(str)
    return {"name": name, "values": values}


def embeddings_record(labels: Labels) -> list[list[dict[str, Any]]]:
    return [[_embedding_record(*item) for item in own.items()] for own in labels.embeddings]


def _embedding(record: dict[str, Any], index: Any) -> Any:
    from scipy.sparse import csr_matrix

    if "fields" in record:
        fields = {x["name"]: _embedding(x, None) for x in record["fields"]}
        depth = len(record["shape"])
        found = np.empty(
            record["shape"], [(x, y.dtype, y.shape[depth:]) for x, y in fields.items()]
        )
        for name, field in fields.items():
            found[name] = field
        return found
    if "cells" in record:
        rows, cols, values = record["cells"]
        return csr_matrix((values, (rows, cols)), record["shape"])
    return _table(json.loads(record["table"]), index) if "table" in record else record["values"]


def _content(name: Any, value: Any, within: tuple[int, ...]) -> dict[str, Any]:
    """Returns the record of a value of uns, or raises an error if the format cannot hold it."""
    if isinstance(value, Mapping):
        if id(value) in within or len(within) > _DEEPEST:
            raise ValueError("it holds itself, or is too deep.")
        return {"items": [_extra_record(*item, (*within, id(value))) for item in value.items()]}
    if hasattr(value, "columns"):
        found = _embedding_record(name, value) | {"index": json.dumps(_faithful(value.index))}
    elif isinstance(value, np.ndarray) or hasattr(value, "tocoo"):
        found = _embedding_record(name, value)
    else:
        found = {"json": json.dumps(value, default=lambda x: x.tolist())}
    _extras([found | {"name": ""}])  # What could not be loaded must not be saved.
    return found


def _text(value: Any) -> str:
    try:
        return str(value)
    except Exception:
        return type(value).__name__


def _extra_record(name: Any, value: Any, within: tuple[int, ...] = ()) -> dict[str, Any]:
    """Returns the record of one item of an AnnData's uns, as text if need be.

    The fit never used it, and it may be any object, so no error of its own may stop the saving.
    """
    try:
        key = _item(name)
    except InputError:
        key = _text(name)
    try:
        return _content(name, value, within) | {"name": key}
    except Warning:
        raise
    except Exception:
        warn(
            f"the item {some([key])} of uns has a type that the format lacks, and was saved as "
            "text."
        )
        return {"name": key, "json": json.dumps(_text(value))}


def _extras(records: Any) -> dict[str, Any]:
    found = {}
    for record in records:
        if "items" in record:
            value = _extras(record["items"])
        elif "json" in record:
            value = json.loads(record["json"])
        else:
            value = _embedding(record, "index" in record and _decode(json.loads(record["index"])))
        found[_restored(record["name"])] = value
    return found


def others_record(labels: Labels) -> dict[str, Any]:
    """Returns the record of an AnnData's obsp and uns."""
    return {
        "graphs": [_embedding_record(*item) for item in labels.graphs.items()],
        "extras": [_extra_record(*item) for item in labels.extras.items()],
    }


def with_others(labels: Labels, record: dict[str, Any]) -> Labels:
    """Returns the labels with the obsp and uns of a record, which may have no keys for them."""
    graphs = {x["name"]: _embedding(x, None) for x in record.get("graphs", ())}
    return replace(labels, graphs=graphs, extras=_extras(record.get("extras", ())))


def _table(columns: list[dict[str, Any]], index: Any) -> Any:
    import pandas as pd

    decoded = list(map(_decode, columns))
    table = pd.DataFrame(
        {k: x.to_series().reset_index(drop=True) for k, x in enumerate(decoded)}, range(len(index))
    )
    names = pd.Index([x.name for x in decoded], tupleize_cols=False)
    return table.set_axis(index).set_axis(names, axis=1)


def decode_labels(found: dict[str, Any] | None, embeddings: Any) -> Labels:
    dims = tuple(map(_restored, (found or {}).get("dims", ())))
    if found is None or "rows" not in found:
        return Labels(dims=dims)
    rows, cols = _decode(found["rows"]), _decode(found["cols"])
    if found["annotations"] is None:
        return Labels(rows, cols, dims=dims)
    obs, var = map(_table, found["annotations"], (rows, cols))
    obsm, varm = (
        {record["name"]: _embedding(record, index) for record in own}
        for own, index in zip(embeddings, (rows, cols), strict=True)
    )
    return Labels(rows, cols, (obs, var), (obsm, varm))
