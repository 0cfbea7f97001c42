"""Simulates data with a known truth, and measures it.

Every `seed` may also be a NumPy Generator.
"""

from crossfill.simulate.cells import tissue
from crossfill.simulate.pairs import Pair, coherent, corrupt, measure, partition, passive, transfer

__all__ = ["Pair", "coherent", "corrupt", "measure", "partition", "passive", "tissue", "transfer"]
