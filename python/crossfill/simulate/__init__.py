"""Simulates data with a known truth, and measures it.

Every `seed` may also be a NumPy Generator.
"""

from crossfill.simulate.cells import tissue
from crossfill.simulate.masks import above_limit, by_batch, by_value, cross
from crossfill.simulate.pairs import Pair, coherent, corrupt, measure, partition, passive, transfer

__all__ = [
    "Pair",
    "above_limit",
    "by_batch",
    "by_value",
    "coherent",
    "corrupt",
    "cross",
    "measure",
    "partition",
    "passive",
    "tissue",
    "transfer",
]
