"""Turns the flags that include and exclude lines into the options of `plan`."""

from argparse import Namespace
from collections.abc import Callable
from typing import Any

import numpy as np

from crossfill._core.errors import some, warn
from crossfill._data.containers import labelled
from crossfill._data.gene_matching import match_genes
from crossfill._data.gene_names import GeneNames, gene_names, split_name
from crossfill._data.labels import AXES, Labels, plain
from crossfill._io.disk.reading import as_path
from crossfill._io.lists import Listed, read_list


def _entries(words: list[str], known: Callable[[str], bool], axis: int) -> list[Listed]:
    found = []
    for word in words:
        is_file = word.startswith("@")
        found += read_list(as_path(word[1:]), known, AXES[axis]) if is_file else [Listed(word)]
    return found


def _knower(names: GeneNames) -> Callable[[str], bool]:
    """Returns a function that says whether the source has a name."""
    spelt = {x for way in (names.stable, *names.spellings().values()) for x in way}
    spelt = (spelt | {plain(x) for x in names.labels if x.endswith(":00")}) - {""}

    def known(name: str) -> bool:
        is_one_word = not any(x in name for x in "\t,;| ")
        return name in spelt or (is_one_word and split_name(name)[0] in spelt)

    return known


def _listed(words: list[str], labels: Labels, axis: int, flag: str, is_lenient: bool) -> list[Any]:
    """Returns the source's labels for what the words and their files list.

    If `is_lenient`, names that the source lacks are left out, as a vendor's panel always has some.
    Otherwise they stay, so that the plan refuses them and says what the source has.
    """
    import pandas as pd

    labels = labels.keep(axis, np.flatnonzero(~labels[axis].duplicated()))
    ours = labels.names(axis)
    entries = _entries(words, _knower(ours), axis)
    if not entries:
        return []
    names, identifiers = map(list, zip(*entries, strict=True))
    wanted = gene_names(pd.Index(names, dtype=object), pd.DataFrame({"identifier": identifiers}))
    match = match_genes(ours, wanted, exclusive=False, any_case=False)
    match.refuse_doubts()
    match.warn_of_guesses(flag)
    is_known = match.found >= 0
    found = [labels[axis][at] if at >= 0 else x for x, at in zip(names, match.found, strict=True)]
    if is_known.all() or not (is_lenient and is_known.any()):
        return found
    absent = list(dict.fromkeys(wanted.labels[~is_known]))
    warn(
        f"{len(absent):,} genes of {flag} are not in the source, so they were left out, and do "
        f"not count toward the budget: {some(absent, len(absent))}"
    )
    return [x for x, known in zip(found, is_known, strict=True) if known]


def constraints(args: Namespace, source: Any) -> dict[str, Any]:
    """Returns the options that the four flags stand for."""
    found: dict[str, Any] = {}
    for name in ("include_row", "include_col", "exclude_row", "exclude_col"):
        if (words := getattr(args, f"{name}s")) is None:
            continue
        labels, axis = labelled(source, "the source")[1], int(name.endswith("col"))
        if labels.rows is None:
            names = [x.name for x in _entries(words, str.isdecimal, axis)]
            if all(x.isdecimal() for x in names):
                found[f"{name}s"] = list(map(int, names))
            else:
                found[f"{name}_labels"] = names
        elif any(x.startswith("@") for x in words):
            flag = f"--{name.replace('_', '-')}s"
            found[f"{name}_labels"] = _listed(words, labels, axis, flag, bool(args.new))
        else:
            found[f"{name}_labels"] = words
    return found
