"""What a column's name says about it, in a file or in a table with no index."""

import re

_IDENTIFIER = re.compile(
    r"|(.*[\W_]|gene|probe|sample|entrez|row)?(id|name|symbol|label|index)s?|id_ref|unnamed: 0|"
    r"(gene|probe|protein|feature|sample|patient|cell|row|metabolite|drug|entrez|peptide)s?|"
    r"entrez[ ._]?gene",
    re.I,
)
# What pandas, polars, R and people call a column of row numbers.
_COUNTER = re.compile(
    r"|unnamed: 0(\.\d+)?|index|level_0|x(\.\d+)?|\.\.\.1|#|rank|serial"
    r"|((s[lr]?|serial)\.? ?)?n[or]\.?|row([ _]?(nr|num|number))?",
    re.I,
)


def names_labels(name: str) -> bool:
    return bool(_IDENTIFIER.fullmatch(name.strip()))


def names_row_numbers(name: str) -> bool:
    return bool(_COUNTER.fullmatch(name))
