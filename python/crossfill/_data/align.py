"""Matches a target's labels to the source's."""

from typing import Any

import numpy as np

from crossfill._core.checks import Array
from crossfill._core.errors import InputError, some, warn
from crossfill._data.aliases import aliases, look_up
from crossfill._data.labels import AXES, Labels, plain, positions_of

_MAP = (
    "Map one to the other first. An AnnData may keep its genes' other names in var, as "
    '"gene_symbols", "feature_name" or "gene_ids".'
)


def _match(index: Any, wanted: Any) -> tuple[Array, Array]:
    """Returns each wanted label's position or −1, and a mask of the loose matches.

    A loose match differs only in case, spaces or type.
    """
    if index.nlevels == wanted.nlevels > 1 and any(index.names) and any(wanted.names):
        if set(index.names) == set(wanted.names) and len(set(index.names)) == index.nlevels:
            wanted = wanted.reorder_levels(list(map(list(wanted.names).index, index.names)))
        elif list(index.names) != list(wanted.names):
            warn(
                f"the target's levels {some(wanted.names)} were matched in order to the source's "
                f"{some(index.names)}, whose names differ."
            )
    found = positions_of(index, wanted)
    missing = found < 0
    if missing.any():
        taken = set(found.tolist())
        loose: dict[str, int] = {}
        for position, label in enumerate(index):
            key = plain(label)
            loose[key] = -1 if key in loose or position in taken else position
        found[missing] = [loose.get(plain(label), -1) for label in wanted[missing]]
        # Two spellings that claim one label may be two different things.
        claims: dict[int, set[Any]] = {}
        for position, label in zip(found[missing].tolist(), wanted[missing], strict=True):
            claims.setdefault(position, set()).add(label)
        found[np.isin(found, [at for at, spellings in claims.items() if len(spellings) > 1])] = -1
    return found, missing & (found >= 0)


def _by_aliases(
    source: Labels, target: Labels, axis: int, match: tuple[Array, Array]
) -> tuple[Array, Array]:
    """Returns the match by identifiers or symbols, if the labels themselves match far fewer."""
    matched = np.count_nonzero(match[0] >= 0)
    if 2 * matched >= len(match[0]) or source[axis].nlevels + target[axis].nlevels > 2:
        return match
    ours, theirs = ({"labels": x[axis].map(str)} | aliases(x, axis) for x in (source, target))
    tries = {(a, b): look_up(ours[a], theirs[b]) for a in ours for b in theirs}
    (a, b), (found, is_doubtful) = max(tries.items(), key=lambda x: np.count_nonzero(x[1][0] >= 0))
    if np.count_nonzero(found >= 0) <= 2 * matched:
        return match
    # Two of the target's own labels that share a name are two things, and not replicates.
    distinct = ~target[axis].duplicated()
    is_doubtful |= (found >= 0) & theirs[b].isin(
        theirs[b][distinct][theirs[b][distinct].duplicated()]
    )
    message = f"the target's {b} were matched to the source's {a}."
    if is_doubtful.any():
        message += (
            f" These stand for more than one identifier, so they were left out: "
            f"{some(theirs[b][is_doubtful].unique(), 10)}. To use one, label it by its identifier."
        )
    warn(message)
    return np.where(is_doubtful, -1, found), np.zeros(len(found), bool)


def _positional(wanted: Any, length: int, word: str) -> Array:
    """Returns the positions of a labelled target's lines in a source that has no labels.

    The labels must be positions themselves, or else be as many as the source's lines.
    """
    if all(isinstance(label, str) and label.isdecimal() and len(label) < 11 for label in wanted):
        wanted = wanted.astype(np.int64)  # As positions come back from a file.
    if wanted.dtype.kind in "iu" and ((wanted >= 0) & (wanted < length)).all():
        if len(wanted) > 1 and (wanted == np.arange(1, len(wanted) + 1)).all():
            warn(
                f"the target's {word} labels run from 1, but the source has none, so they were "
                "taken as positions, which start at 0."
            )
        return wanted.to_numpy(np.int64)
    if len(wanted) == length:
        warn(
            f"the source has no labels, so the target's {word} labels ({some(wanted)}) were not "
            f"used, and its {word}s were taken to be in the source's order."
        )
        return np.arange(length)
    raise InputError(
        f"the target has {len(wanted):,} labelled {word}s ({some(wanted)}), but the source has "
        f"{length:,} without labels. Label the source, or give positions with cf.Block."
    )


def align(source: Labels, target: Labels, shape: tuple[int, int]) -> tuple[Array, Array, bool]:
    """Returns the source position, or −1, of each row and each column of the target.

    The third result says whether the target had to be transposed.
    """
    if source.rows is None:
        return (
            _positional(target.rows, shape[0], "row"),
            _positional(target.cols, shape[1], "column"),
            False,
        )
    matches = [_by_aliases(source, target, k, _match(source[k], target[k])) for k in (0, 1)]
    turned = False
    if any((found < 0).all() for found, _ in matches):
        crossed = [_match(source[axis], target[1 - axis]) for axis in (0, 1)]
        if all((found >= 0).any() for found, _ in crossed):
            warn("the target's rows are the source's columns, so it was transposed.")
            matches, target, turned = crossed, Labels(target.cols, target.rows), True
    for axis, (found, _) in enumerate(matches):
        if (found < 0).all():
            raise _no_match(source, target, axis, bool((matches[1 - axis][0] >= 0).any()))
    for axis, match in enumerate(matches):
        _report(source, target, axis, match, f"\n{_new_samples(axis)}")
    return matches[0][0], matches[1][0], turned


def _new_samples(axis: int) -> str:
    return f'If these are new samples, pass new="{("rows", "cols")[axis]}".'


def _no_match(source: Labels, target: Labels, axis: int, may_be_new: bool) -> InputError:
    advice = _new_samples(axis) if may_be_new else _MAP
    return InputError(
        f"none of the target's {len(target[axis]):,} {AXES[axis]} labels is in the source.\n"
        f"Target has {some(target[axis])}; source has {some(source[axis])}  {advice}"
    )


def _counts_lines(index: Any) -> bool:
    """Says whether these are the default names 0, 1, 2, or R's 1, 2, 3, as numbers or as text."""
    first = str(index[0]) if len(index) else ""
    if first not in ("0", "1") or str(index[-1]) != str(int(first) + len(index) - 1):
        return False
    return all(str(label) == str(k) for k, label in enumerate(index, int(first)))


def _is_bare(index: Any) -> bool:
    return index.dtype.kind in "iu" and _counts_lines(index)


def _report(
    source: Labels, target: Labels, axis: int, match: tuple[Array, Array], hint: str, fate: str = ""
) -> None:
    (found, loose), word, wanted = match, AXES[axis], target[axis]
    # Two tables of one shape that have no labels at all are only arrays.
    are_arrays = all(len(source[k]) == len(target[k]) and _is_bare(source[k]) for k in (0, 1))
    if _counts_lines(wanted) and _counts_lines(source[axis]) and not are_arrays:
        warn(
            f"both sides have only default {word} labels ({some(wanted)}), which are no evidence "
            f"of a match. The target's {len(wanted):,} {word}s were matched by position among the "
            f"source's {len(source[axis]):,}. Name them, or give positions with cf.Block.{hint}"
        )
    if loose.any():
        warn(
            f"{loose.sum():,} of the target's {word} labels matched the source's only after "
            f"ignoring case, spaces or type: {some(wanted[loose])} as "
            f"{some(source[axis][found[loose]])}"
        )
    if (absent := found < 0).any():
        warn(
            f"{absent.sum():,} of the target's {len(found):,} {word} labels are not in the "
            f"source, so their values are not used{fate}: {some(wanted[absent], 10)}{hint}"
        )


def align_genes(source: Labels, target: Labels, axis: int, length: int) -> tuple[Array, bool]:
    """Returns the source position, or −1, of each gene, and whether the target was transposed.

    The genes lie on this axis of the source.
    """
    if source.rows is None:
        return _positional(target[axis], length, AXES[axis]), False
    match, turned = _by_aliases(source, target, axis, _match(source[axis], target[axis])), False
    if (match[0] < 0).all():
        match = _by_aliases(source, target.turned(), axis, _match(source[axis], target[1 - axis]))
        turned = True
        if (match[0] < 0).all():
            error = _no_match(source, target, axis, False)
            if len(source[1 - axis]) and (_match(source[1 - axis], target[1 - axis])[0] >= 0).any():
                raise InputError(f"{error} `new` names the axis that holds the samples.")
            raise error
        warn("the target's rows are the source's columns, so it was transposed.")
    _report(
        source,
        target.turned() if turned else target,
        axis,
        match,
        "",
        ", and are left out of the result's matrix",
    )
    return match[0], turned
