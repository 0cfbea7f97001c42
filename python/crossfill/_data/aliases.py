"""Finds genes' other names.

An AnnData is labelled by identifier or by symbol, and often carries both.
"""

import re
from typing import Any

import numpy as np

from crossfill._core.checks import Array

_SYMBOLS = re.compile(
    r"(gene|feature|hgnc|mgi)[ ._]?(symbol|(short_)?name)s?|symbols?|genes?", re.I
)
_IDENTIFIERS = re.compile(r"(gene|feature|ensembl(_gene)?)[ ._]?ids?|ensembl|accession", re.I)
_ENSEMBL = re.compile(r"(ENS[A-Z]*G\d{11})(\.\d+)?")
_JUDGED = 50  # Labels that show whether all are identifiers.


def _columns(labels: Any, axis: int, pattern: re.Pattern[str]) -> dict[str, Any]:
    import pandas as pd

    notes = labels.annotations[axis] if labels.annotations else {}
    return {
        name: pd.Index(column.astype(object).where(column.notna(), "").map(str), dtype=object)
        for name, column in notes.items()
        if pattern.fullmatch(str(name))
    }


def _are_identifiers(index: Any) -> bool:
    first = [str(label) for label in index[:_JUDGED]]
    return 2 * sum(bool(_ENSEMBL.fullmatch(label)) for label in first) > len(first)


def symbols(labels: Any, axis: int) -> Any:
    """Returns the genes' symbols as an Index, or None if the labels do not give them."""
    found = [*_columns(labels, axis, _SYMBOLS).values(), labels[axis]]
    return next((x.map(str) for x in found if x is not None and not _are_identifiers(x)), None)


def identifiers(labels: Any, axis: int) -> Any:
    """Returns the genes' identifiers as an Index, or None if there are no labels.

    Where no identifiers are known, the labels stand in for them.
    """
    if labels[axis] is None:
        return None
    others = [] if _are_identifiers(labels[axis]) else _columns(labels, axis, _IDENTIFIERS).values()
    return next(iter(others), labels[axis]).map(str)


def aliases(labels: Any, axis: int) -> dict[str, Any]:
    """Returns every other way to name the lines, each under words that describe it to the user."""
    found: dict[str, Any] = {}
    for kind, pattern in (("identifiers", _IDENTIFIERS), ("symbols", _SYMBOLS)):
        found |= {f"{kind} in {name!r}": x for name, x in _columns(labels, axis, pattern).items()}
    if _are_identifiers(labels[axis]):
        found["identifiers, without versions"] = labels[axis].map(str)
    return {
        words: x.str.replace(f"^{_ENSEMBL.pattern}$", r"\1", regex=True)
        for words, x in found.items()
    }


def look_up(names: Any, wanted: Any) -> tuple[Array, Array]:
    """Returns each wanted name's position or −1, and a mask of those that several lines have."""
    is_repeated = names.duplicated(keep=False)
    places = np.append(np.flatnonzero(~is_repeated & (names != "")), -1)
    found = places[names[places[:-1]].astype(object).get_indexer(wanted.astype(object))]
    return found, wanted.isin(names[is_repeated]) & (wanted != "")
