"""Choose which rows and columns of a matrix to measure, and fill in the rest from a related one."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from crossfill._api.decompose import decompose
from crossfill._api.fit import complete, fit
from crossfill._api.model import Model, load
from crossfill._api.plan import plan
from crossfill._api.plans import Plan
from crossfill._core.errors import CrossfillWarning, InputError
from crossfill._core.measured import Block, Entries
from crossfill._core.runtime import build_info, threads
from crossfill._source.decomposition import Decomposition
from crossfill._stats.summary import Summary
from crossfill._version import __version__

if TYPE_CHECKING:
    from crossfill import baselines, datasets, kernels, plot, reference, simulate
    from crossfill._evaluation.evaluate import evaluate
    from crossfill._io.read import read
    from crossfill._io.write import write

__all__ = [
    "Block",
    "CrossfillWarning",
    "Decomposition",
    "Entries",
    "InputError",
    "Model",
    "Plan",
    "Summary",
    "__version__",
    "baselines",
    "build_info",
    "complete",
    "datasets",
    "decompose",
    "evaluate",
    "fit",
    "kernels",
    "load",
    "plan",
    "plot",
    "read",
    "reference",
    "simulate",
    "threads",
    "write",
]

# The public names that are not imported above load on first use. These are not modules themselves.
_HOMES = {"evaluate": "_evaluation.evaluate", "read": "_io.read", "write": "_io.write"}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'crossfill' has no attribute {name!r}")
    module = import_module(f"crossfill.{_HOMES.get(name, name)}")
    globals()[name] = getattr(module, name) if name in _HOMES else module
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
