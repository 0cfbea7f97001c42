"""Builds one table of a side's genes: each one's identifier, symbol and kind of feature.

An AnnData is labelled by identifier or by symbol, and often carries both in `var`.
"""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from crossfill._core.checks import Array

SYMBOL_HEADING = re.compile(
    r"((external|approved|official)[ ._]?)?"
    r"((gene|feature|hgnc|mgi)[ ._]?(symbol|(short_)?name)s?|symbols?|genes?)",
    re.I,
)
IDENTIFIER_HEADING = re.compile(
    r"(gene|feature|ensembl([ ._]gene)?)[ ._]?ids?|ensembl|accession|identifiers?", re.I
)
# These hold the symbols only if the labels do not. R's converters write the first two.
_VAGUE_HEADING = re.compile(r"_index|features?|names?|index", re.I)
_KIND_HEADING = re.compile(r"(feature[ ._]?)?(bio)?types?|modality|kind|assay", re.I)

# Ensembl's identifiers, with those that it takes from FlyBase and WormBase, and their version.
_STABLE = r"(?P<id>ENS[A-Z]*G\d{11}|FBgn\d{7}|WBGene\d{8})(\.\d+)?(?P<copy>_PAR_Y)?"
_HAS_STABLE = re.compile(_STABLE)
_SPELLINGS = (
    re.compile(rf"((?P<symbol>.+?)(_+|[-|:]| ?\())?{_STABLE}\)?"),
    re.compile(rf"{_STABLE}(_+|[-|:]| \(?)(?P<symbol>.+?)\)?"),
)
_NUMBERED = re.compile(r"(.+)([-.])([1-9]\d?)")
_BLANKS = {"", "nan", "NaN", "NA", "None", "<NA>", "N/A", "-"}

_GENE_KIND = re.compile(r"gene[ _]expression|gex", re.I)
_PLAIN_GENE_KIND = re.compile(r"genes?|m?rna|protein[ _]coding", re.I)
# Biotypes such as protein_coding share these columns, so a kind is a gene unless it is known.
_OTHER_KIND = re.compile(
    r".*(antibod|capture|control|codeword|spike).*|prot(eins?)?([ _]expression)?|adt|hto|peaks"
    r"|atac|blank|negative",
    re.I,
)
_CONTROL = re.compile(
    r"(NegControl(Probe|Codeword)_|(Unassigned|Deprecated)Codeword_|BLANK_|Blank-|NegPrb"
    r"|SystemControl)\d+"
)


@dataclass(frozen=True)
class GeneNames:
    """Holds arrays of text with an entry for each line. What is not known is empty."""

    labels: Array
    stable: Array  # Identifiers that are known by their form, without versions.
    symbols: Array  # Without suffixes.
    kinds: Array  # Empty for a gene.
    has_kinds: bool  # Whether a column says which features are genes.
    stable_origin: str  # Words that tell the user where `stable` is from,
    symbol_origin: str  # and `symbols`.
    other_identifiers: dict[str, Array]  # Columns that only a heading shows, under such words.
    written_symbols: dict[str, Array]  # Likewise, each with its suffixes.

    @property
    def identifiers(self) -> Array:
        """Returns each gene's best identifier. Where none is known, its label stands in."""
        return _first([self.stable, *self.other_identifiers.values(), self.labels])

    @property
    def is_gene(self) -> Array:
        """Marks the genes, or every line if none is a gene: then the others are the subject."""
        found = self.kinds == ""
        return found if found.any() else ~found

    @property
    def tells_more(self) -> bool:
        """Says whether the table holds anything that the labels alone do not."""
        others = self.other_identifiers or self.written_symbols
        return bool(others or self.has_kinds or (self.stable != "").any())

    def spellings(self) -> dict[str, Array]:
        """Returns every way to name the lines but by `stable`, the surest first."""
        found = {"labels": self.labels} | self.other_identifiers | self.written_symbols
        return found | {f"{self.symbol_origin}, without suffixes": self.symbols}


def split_name(name: str) -> tuple[str, str]:
    """Returns the identifier and the symbol in a name such as TP73_ENSG00000078900.16."""
    if _HAS_STABLE.search(name):
        for spelling in _SPELLINGS:
            if found := spelling.fullmatch(name):
                return found["id"] + (found["copy"] or ""), found["symbol"] or ""
    return "", name


def is_control(name: str) -> bool:
    """Says whether this is an imaging vendor's name for a probe that detects no gene."""
    return bool(_CONTROL.fullmatch(name))


def _texts(values: Any) -> Array:
    texts = (str(x).strip() for x in values.tolist())
    return np.array(["" if x in _BLANKS else x for x in texts], object)


def _split(names: Array) -> tuple[Array, Array]:
    if not _HAS_STABLE.search(" ".join(names)):
        return np.full(len(names), "", object), names
    identifiers, symbols = np.array([split_name(x) for x in names], object).T
    return identifiers, symbols


def _first(columns: list[Array]) -> Array:
    """Returns each line's first entry that is not empty."""
    found = columns[0]
    for column in columns[1:]:
        found = np.where(found == "", column, found)
    return found


def _unnumbered(symbols: Array) -> Array:
    """Takes off the numbers that make repeats unique: X, X-1, X-2 in anndata, and X.1 in R.

    NKX2-1 stays whole, since no NKX2 comes with it.
    """
    present = set(symbols)

    def bare(symbol: str) -> str:
        if not (found := _NUMBERED.fullmatch(symbol)) or found[1] not in present:
            return symbol
        earlier = (f"{found[1]}{found[2]}{k}" for k in range(1, int(found[3])))
        return found[1] if present.issuperset(earlier) else symbol

    return np.array([bare(x) for x in symbols], object)


def _kinds(columns: dict[str, Array], length: int) -> tuple[Array, bool]:
    """Returns the kind of each feature that is no gene, and whether any column tells kinds."""
    found = []
    for name in filter(_KIND_HEADING.fullmatch, columns):
        kinds = set(column := columns[name])
        # A bare "type" may be the samples', where "control" is no kind of feature.
        is_of_features = "feature" in name.lower() or any(map(_PLAIN_GENE_KIND.fullmatch, kinds))
        if genes := set(filter(_GENE_KIND.fullmatch, kinds)):
            others = kinds - genes
        elif not (is_of_features and (others := set(filter(_OTHER_KIND.fullmatch, kinds)))):
            continue
        found.append(np.array([x if x in others else "" for x in column], object))
    return _first([*found, np.full(length, "", object)]), bool(found)


def _stable(parts: dict[str, tuple[Array, Array]]) -> tuple[Array, str]:
    """Returns the identifiers, and the name of the column that gives most of them.

    A column with another heading than a gene's may hold orthologues or neighbours, so it counts
    only if it is mostly identifiers, and no other has any.
    """
    counts = {name: np.count_nonzero(x != "") for name, (x, _) in parts.items()}
    headings = IDENTIFIER_HEADING, SYMBOL_HEADING
    names = [x for x in parts if counts[x] and (not x or any(h.fullmatch(x) for h in headings))]
    if not names or 2 * max(counts[x] for x in names) <= len(parts[""][0]):
        full = [x for x, (a, b) in parts.items() if 2 * counts[x] > ((a != "") | (b != "")).sum()]
        names += [x for x in full if not re.search("ortholog|homolog|nearest", x, re.I)][:1]
    names = names or [""]
    return _first([parts[x][0] for x in names]), max(names, key=counts.__getitem__)


def gene_names(index: Any, notes: Any = None) -> GeneNames:
    """Returns the table for these labels and their annotations. Every line of each is read."""
    labels = np.array([str(x) for x in index.to_flat_index().tolist()], object)
    columns = {
        str(name): _texts(column)
        for name, column in (() if notes is None else notes.items())
        if name != "" and (column.dtype.kind in "OUT" or IDENTIFIER_HEADING.fullmatch(str(name)))
    }
    parts = {name: _split(x) for name, x in ({"": labels} | columns).items()}
    stable, origin = _stable(parts)
    are_numbers = all(x.isdecimal() for x in labels)
    symbolic = [x for x in columns if SYMBOL_HEADING.fullmatch(x)]
    if are_numbers or 2 * np.count_nonzero(parts[""][1] == "") > len(labels):
        symbolic += [x for x in columns if _VAGUE_HEADING.fullmatch(x)]
    symbols = _first([parts[x][1] for x in (*symbolic, "")])
    kinds, has_kinds = _kinds(columns, len(labels))
    return GeneNames(
        labels,
        stable,
        symbols if notes is None else _unnumbered(symbols),
        kinds,
        has_kinds,
        f"identifiers in {origin!r}" if origin else "identifiers, without versions",
        f"symbols in {symbolic[0]!r}" if symbolic else "symbols",
        {
            f"identifiers in {name!r}": parts[name][1]
            for name in columns
            if IDENTIFIER_HEADING.fullmatch(name) and (parts[name][1] != "").any()
        },
        {f"symbols in {name!r}": columns[name] for name in symbolic},
    )
