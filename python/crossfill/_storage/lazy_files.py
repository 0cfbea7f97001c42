"""Finds the files that a lazy container reads when it is asked for its values."""

import gc
import os
import re
from collections.abc import Iterator
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

# What these packages' objects refer to is a whole running program.
_SERVICES = ("distributed", "asyncio", "logging", "threading")


def _in_graph(graph: Any) -> Iterator[Any]:
    """Yields every array and path that a Dask graph refers to, however its tasks keep them."""
    waiting, seen = [graph], {}
    while waiting:
        if id(item := waiting.pop()) in seen:
            continue
        seen[id(item)] = item
        if isinstance(item, str | Path):
            yield from [Path(item)] if os.path.isfile(item) else []  # noqa: PTH113 (never raises)
        elif isinstance(item, np.ndarray):
            yield item
        elif isinstance(item, FunctionType):
            named = [item.__globals__.get(name) for name in item.__code__.co_names]
            waiting += [item.__closure__, item.__defaults__]
            waiting += [x for x in named if isinstance(x, np.ndarray | str | Path)]
        elif not isinstance(item, type | ModuleType):
            is_service = str(type(item).__module__).startswith(_SERVICES)
            waiting += [] if is_service else gc.get_referents(item)


def _scanned(frame: Any) -> Iterator[Path]:
    """Yields the files that a polars plan scans.

    Of many files it names only the first, so those beside that one count too.
    """
    for listed in re.findall(r"SCAN \[(.*)\]", frame.explain(optimized=False)):
        names, _, more = listed.partition(", ... ")
        for path in map(Path, names.split(", ")):
            yield from path.parent.glob(f"*{path.suffix}") if more else [path]


def read_lazily(data: Any) -> Iterator[Any]:
    """Yields the paths and arrays behind a lazy container, which taking its values would hide."""
    if hasattr(type(data), "isbacked"):  # An AnnData. A view of one loads its values when asked.
        whole = data._adata_ref if data.is_view else data
        yield Path(whole.filename) if whole.isbacked else whole.X
        yield from () if whole.isbacked else read_lazily(whole.X)
    elif type(data).__name__ == "LazyFrame":
        yield from _scanned(data)
    elif type(data).__module__.startswith("xarray.") and "source" in data.encoding:
        yield Path(data.encoding["source"])
    elif hasattr(data, "__dask_graph__"):
        yield from _in_graph(data.__dask_graph__())
