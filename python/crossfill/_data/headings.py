"""Judges a table's column by its name, in a file or in a table with no index."""

import re

_THING = (
    "(gene|probe|protein|feature|sample|patient|subject|donor|cell|barcode|row|metabolite|drug"
    "|entrez|peptide)"
)
_IDENTIFIER = re.compile(
    r"(?!ids$)"  # IDS is a gene.
    rf"(|(.*[\W_]|{_THING})?(id|name|symbol|label|index)s?|{_THING}s?"
    r"|id_ref|unnamed: 0|entrez[ ._]?gene|(?-i:.*[a-z]I[Dd]s?))",
    re.I,
)
# What pandas, polars, R and people call a column of row numbers.
_COUNTER = re.compile(
    r"|unnamed: 0(\.\d+)?|index|level_0|x(\.\d+)?|\.\.\.1|#|rank|serial"
    r"|((s[lr]?|serial)\.? ?)?n[or]\.?|row([ _]?(nr|num|number))?",
    re.I,
)
# Columns that describe a gene, though they may hold numbers.
ANNOTATION = re.compile(
    r"chr|chrom|chromosome|start|end|stop|strand|(gene|effective|transcript)?[ ._]?length"
    r"|(entrez|ncbi)[ ._]?(gene)?[ ._]?(id)?|gene[ ._]?(id|name|symbol|type)|symbol"
    r"|locus[ ._]?id"
    r"|description|notes?|comments?|unnamed: 0(\.\d+)?",
    re.I,
)


def names_labels(name: str) -> bool:
    return bool(_IDENTIFIER.fullmatch(name.strip()))


def names_row_numbers(name: str) -> bool:
    return bool(_COUNTER.fullmatch(name))


def stem(name: str) -> str:
    """Returns a name without digits or punctuation, which is what numbered samples share."""
    return re.sub(r"[\d\W_]+", "", name)


def describes_genes(name: str) -> bool:
    """Says whether a column's name alone shows an annotation. "Start" and "End" may be samples."""
    return bool(ANNOTATION.fullmatch(name)) and name.lower() not in ("start", "end", "stop")
