"""Matches one table of genes' names to another, gene by gene, and says what was doubtful."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from crossfill._core.checks import Array
from crossfill._core.errors import InputError, some, warn
from crossfill._data.gene_names import GeneNames

_Step = tuple[str, str, Array, Array]  # Words for the wanted names and for ours, then the names.
_AS_LABELLED = ("labels", "labels")
_ANY_CASE = ("symbols, in any case,", "symbols")


@dataclass
class GeneMatch:
    """Holds each wanted gene's position among ours or −1, and how it was found."""

    ours: GeneNames
    wanted: GeneNames
    found: Array
    doubtful: dict[int, str] = field(default_factory=dict)  # Names that stand for several genes.
    ways: Counter[tuple[str, str]] = field(default_factory=Counter)

    def take(self, step: _Step, seekers: Array, offered: Array, exclusive: bool) -> None:
        """Matches those of the seekers that are left to the offered lines, by one kind of name.

        If `exclusive`, two different genes never get one line. A repeated label is a replicate.
        """
        *words, wanted, ours = step
        left = np.flatnonzero(seekers & (self.found < 0) & (wanted != ""))
        if not (shared := set(wanted[left]).intersection(ours)):
            return
        lines, claims = defaultdict(list), defaultdict(list)
        for at in np.flatnonzero(offered).tolist():
            if ours[at] in shared:
                lines[ours[at]].append(at)
        for k in left.tolist():
            if wanted[k] in lines:
                claims[wanted[k]].append(k)
        taken = set(self.found.tolist())
        for name, claimants in claims.items():
            genes = {(self.wanted.labels[k], self.wanted.stable[k]) for k in claimants}
            at, *others = lines[name]
            if others or (exclusive and (len(genes) > 1 or at in taken)):
                for k in claimants:
                    self.doubtful.setdefault(k, name)
                continue
            self.found[claimants] = at
            if self.ours.labels[at] != self.wanted.labels[claimants[0]]:
                self.ways[words[0], words[1]] += len(claimants)

    def refuse_doubts(self) -> None:
        """Refuses a name that was asked for, if it stands for several genes."""
        for name in self.doubtful.values():
            ways = [self.ours.stable, *self.ours.spellings().values()]
            genes = self.ours.labels[np.any([x == name for x in ways], axis=0)]
            raise InputError(
                f"{name!r} stands for more than one gene: {some(genes, 5)}. Name the one that is "
                "meant."
            )

    def warn_of_guesses(self, whose: str) -> None:
        """Warns of the genes that a symbol matched, though the identifiers leave room for doubt."""
        ours, wanted, matched = self.ours, self.wanted, np.flatnonzero(self.found >= 0)
        at = self.found[matched]
        both = (wanted.stable[matched] != "") & (ours.stable[at] != "")
        if len(odd := matched[both & (wanted.stable[matched] != ours.stable[at])]):
            pairs = (
                f"{wanted.labels[k]}: {wanted.stable[k]} as {ours.stable[self.found[k]]}"
                for k in odd
            )
            warn(
                f"{len(odd):,} genes of {whose} were matched by symbol, though the source gives "
                f"that symbol another identifier: {some(pairs, 10)}. If they are different "
                "genes, leave them out."
            )
        spare = ours.is_gene & (ours.symbols != "") & (ours.stable != "")
        spare[at] = False
        twins = set(ours.symbols[spare])
        shared = [k for k in matched[~both] if wanted.symbols[k] in twins]
        if shared := [
            k for k in shared if wanted.labels[k] == wanted.symbols[k] and wanted.is_gene[k]
        ]:
            warn(
                f"the source has several genes for each of these symbols of {whose}, and the one "
                f"without a suffix was taken: {some(wanted.labels[shared], 10)}. To use another, "
                "label it by its identifier."
            )


def _contradicts(ours: GeneNames, wanted: GeneNames, a: Array, b: Array) -> bool:
    """Says whether two columns disagree with most labels, as each side's own numbering would."""
    known = dict(zip(ours.labels, a, strict=True))
    pairs = zip(wanted.labels, b, strict=True)
    alike = [known[label] == x for label, x in pairs if x and known.get(label)]
    return 2 * sum(alike) < len(alike)


def _steps(ours: GeneNames, wanted: GeneNames, any_case: bool) -> Iterator[_Step]:
    """Yields the pairs of names to try, in order: identifiers, labels, and then symbols."""
    # Several probes or transcripts may share an identifier, and then their labels tell them apart.
    both = [np.where(x.stable == "", "", x.labels + " " + x.stable) for x in (wanted, ours)]
    yield *_AS_LABELLED, both[0], both[1]
    yield wanted.stable_origin, ours.stable_origin, wanted.stable, ours.stable
    for theirs, b in wanted.other_identifiers.items():
        for own, a in ours.other_identifiers.items():
            if not _contradicts(ours, wanted, a, b):
                yield theirs, own, b, a
    for theirs, b in wanted.spellings().items():
        for own, a in ours.spellings().items():
            if theirs not in wanted.other_identifiers or own not in ours.other_identifiers:
                yield theirs, own, b, a
    if not any_case:
        return
    folded = [np.array([s.strip().casefold() for s in x.symbols], object) for x in (wanted, ours)]
    yield *_ANY_CASE, folded[0], folded[1]


def match_genes(
    ours: GeneNames, wanted: GeneNames, exclusive: bool = True, any_case: bool = True
) -> GeneMatch:
    """Returns where each wanted gene is. A protein or a control matches only its own kind."""
    match = GeneMatch(ours, wanted, np.full(len(wanted.labels), -1))
    pools = [(wanted.kinds == x, ours.kinds == x) for x in sorted({*wanted.kinds} - {""})]
    pools.append((wanted.is_gene, ours.is_gene))
    for step in _steps(ours, wanted, any_case):
        for seekers, offered in pools:
            match.take(step, seekers, offered, exclusive)
        if (match.found >= 0).all():
            break
    if not wanted.has_kinds:  # A plain table may name the source's proteins by their labels.
        free = np.ones(len(wanted.labels), bool)
        free[list(match.doubtful)] = False
        match.take((*_AS_LABELLED, wanted.labels, ours.labels), free, ~ours.is_gene, exclusive)
    match.doubtful = {k: name for k, name in match.doubtful.items() if match.found[k] < 0}
    return match
