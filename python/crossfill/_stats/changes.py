"""Holds the changes between groups that both jobs find, and turns them into a table."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from crossfill._core.checks import Array

CALLED = 0.05  # The q-value up to which a picture or a report counts a gene as changed.


@dataclass(frozen=True)
class Changes:
    """Holds each gene's change between one group and those that it is set against."""

    group: Any
    change: Array
    low: Array
    high: Array
    q_value: Array
    measured: Array  # Marks the genes whose change rests on measurements alone.


def q_from_chances(chances: Array) -> Array:
    """Returns q-values, from each gene's posterior chance of having no change or the other sign.

    A gene's q-value is the mean chance of all the genes whose chance is no higher than its own.
    """
    ranked = np.sort(chances)
    means = np.cumsum(ranked) / np.arange(1, len(ranked) + 1)
    last = np.searchsorted(ranked, chances, side="right") - 1
    return np.where(np.isnan(chances), np.nan, means[last])


def q_from_p(p_values: Array) -> Array:
    """Returns Benjamini and Hochberg's q-values, with NaN where a p-value is NaN."""
    from scipy.stats import false_discovery_control

    found, known = np.full(len(p_values), np.nan), ~np.isnan(p_values)
    if known.any():
        found[known] = false_discovery_control(p_values[known])
    return found


def changes_table(found: list[Changes], genes: Any) -> Any:
    """Returns the groups one after another, indexed by the genes' labels or their positions."""
    import pandas as pd

    return pd.concat([pd.DataFrame(vars(changes), genes) for changes in found])
