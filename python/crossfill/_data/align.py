"""Matches a target's labels to the source's."""

from typing import Any, NamedTuple

import numpy as np

from crossfill._core.checks import Array
from crossfill._core.errors import InputError, some, warn
from crossfill._data.gene_matching import GeneMatch, match_genes
from crossfill._data.gene_names import gene_names
from crossfill._data.labels import AXES, Labels, plain, positions_of

_MAP = (
    "Map one to the other first. An AnnData may keep its genes' other names in var, as "
    '"gene_symbols", "feature_name" or "gene_ids".'
)


class _Match(NamedTuple):
    found: Array  # Each wanted label's position, or −1.
    loose: Array  # Marks those that differ in case, spaces or type,
    not_genes: Array | bool = False  # and those that a warning of their own has named.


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


def _warn_of_kinds(match: GeneMatch, are_genes: bool) -> None:
    """Warns of proteins and controls: those left out, and those used where genes are expected."""
    ours, theirs, found = match.ours, match.wanted, match.found
    if (left := ~theirs.is_gene & (found < 0)).any():
        warn(
            f"{left.sum():,} of the target's features are not genes, but "
            f"{some(dict.fromkeys(theirs.kinds[left]), 5)}, so they were left out: "
            f"{some(theirs.labels[left], 10)}"
        )
    kinds = np.where(theirs.kinds == "", ours.kinds[found], theirs.kinds)
    if are_genes and (used := (found >= 0) & (kinds != "") & ~ours.is_gene[found]).any():
        warn(
            f"{used.sum():,} of the target's features were matched to the source's "
            f"{some(dict.fromkeys(kinds[used]), 5)}, which are not genes: "
            f"{some(theirs.labels[used], 10)}. If they are on another scale, leave them out."
        )
    elif (
        are_genes
        and (used := (found >= 0) & (theirs.kinds != "") & (ours.kinds[found] == "")).any()
    ):
        warn(
            f"the target has no genes, only {some(dict.fromkeys(kinds[used]), 5)}. They were "
            "taken for the source's genes of the same names."
        )


def _by_names(source: Labels, target: Labels, axis: int, are_genes: bool = False) -> _Match:
    """Returns the match by labels, with what the two tables of genes' names add or overrule."""
    by_label, loose = _match(source[axis], target[axis])
    is_plain = not any(x.annotations and len(x.annotations[axis].columns) for x in (source, target))
    if source[axis].nlevels + target[axis].nlevels > 2 or (is_plain and (by_label >= 0).all()):
        return _Match(by_label, loose)
    if axis == 0 and not are_genes and 2 * np.count_nonzero(by_label >= 0) >= len(by_label):
        # These are an AnnData's samples, whose column "gene" would be the one that was perturbed.
        ours, theirs = gene_names(source.rows), gene_names(target.rows)
    else:
        ours, theirs = source.names(axis), target.names(axis)
    if not (ours.tells_more or theirs.tells_more):
        return _Match(by_label, loose)
    match = match_genes(ours, theirs)
    # Dates and numbers may be equal though they are spelt differently.
    rest = (match.found < 0) & (by_label >= 0) & ~np.isin(by_label, match.found)
    rest &= theirs.is_gene & ours.is_gene[by_label]
    rest[list(match.doubtful)] = False
    found = match.found = np.where(rest, by_label, match.found)
    if not (found >= 0).any() and not match.doubtful:
        return _Match(found, np.zeros(len(found), bool))
    loose &= found == by_label
    said = []
    if (found != by_label).any():
        said += [f"the target's {b} were matched to the source's {a}." for b, a in match.ways]
    if len(moved := theirs.labels[(by_label >= 0) & (found >= 0) & (found != by_label)]):
        said.append(f"the source has these labels on other features: {some(moved, 10)}.")
    if match.doubtful:
        said.append(
            "these stand for more than one identifier, so they were left out: "
            f"{some(dict.fromkeys(match.doubtful.values()), 10)}. To use one, label it by its "
            "identifier."
        )
    if said:
        warn(" ".join([said[0], *(x[0].upper() + x[1:] for x in said[1:])]))
    match.warn_of_guesses("the target")
    _warn_of_kinds(match, are_genes)
    return _Match(found, loose, ~theirs.is_gene)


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
    matches = [_by_names(source, target, k) for k in (0, 1)]
    turned = False
    if any((x.found < 0).all() for x in matches):
        crossed = [_Match(*_match(source[axis], target[1 - axis])) for axis in (0, 1)]
        if all((x.found >= 0).any() for x in crossed):
            warn("the target's rows are the source's columns, so it was transposed.")
            matches, target, turned = crossed, Labels(target.cols, target.rows), True
    for axis, (found, *_) in enumerate(matches):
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
    source: Labels, target: Labels, axis: int, match: _Match, hint: str, fate: str = ""
) -> None:
    (found, loose, not_genes), word, wanted = match, AXES[axis], target[axis]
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
    if (absent := (found < 0) & np.logical_not(not_genes)).any():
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
    match, turned = _by_names(source, target, axis, True), False
    if (match[0] < 0).all():
        match = _by_names(source, target.turned(), axis, True)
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
