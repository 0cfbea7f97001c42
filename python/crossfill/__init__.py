"""Choose which rows and columns of a matrix to measure, and fill in the rest from a related one."""

from crossfill import baselines, datasets, kernels, plot, reference, simulate
from crossfill._containers import Block, Entries
from crossfill._errors import CrossfillWarning, InputError
from crossfill._evaluate import evaluate
from crossfill._files.read import read
from crossfill._files.write import write
from crossfill._fit import complete, fit
from crossfill._fitted import Model, load
from crossfill._model.summary import Summary
from crossfill._planning.plan import plan
from crossfill._planning.result import Plan
from crossfill._runtime import build_info, threads
from crossfill._source.decompose import decompose
from crossfill._source.public import Decomposition
from crossfill._version import __version__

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
