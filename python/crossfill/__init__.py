"""Choose which rows and columns of a matrix to measure, and fill in the rest from a related one."""

from crossfill import datasets, kernels, reference
from crossfill._errors import CrossfillWarning, InputError
from crossfill._fitting.fit import fit
from crossfill._fitting.model import Model
from crossfill._inputs.containers import Block, Entries
from crossfill._planning.plan import Plan, plan
from crossfill._runtime import build_info, threads
from crossfill._spectral.decompose import decompose
from crossfill._spectral.decomposition import Decomposition

__all__ = [
    "Block",
    "CrossfillWarning",
    "Decomposition",
    "Entries",
    "InputError",
    "Model",
    "Plan",
    "build_info",
    "datasets",
    "decompose",
    "fit",
    "kernels",
    "plan",
    "reference",
    "threads",
]
