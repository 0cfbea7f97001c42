"""Keeps a table of positions from being taken for a matrix."""

import re
from typing import Any

from crossfill._core.errors import InputError, some, warn

_WORD = r"(cent(er|re|roid)|global|local|spatial|location|pos(ition)?|coord(inate)?|px|um|mm)"
_AXIS = re.compile(rf"({_WORD}[ ._]?)?(?P<axis>[xyz])([ ._]?{_WORD})*", re.I)
_GRID = re.compile(r"(pxl_|array_|image)(?P<axis>row|col)(_in_fullres)?", re.I)
_GENE = re.compile(r"(gene|feature|target)s?[ ._]?(id|name|symbol)?", re.I)
_COUNT = re.compile(r"((mid|umi|exon)[ ._]?)?counts?|umis?", re.I)


def check_not_places(table: Any, name: str) -> None:
    """Refuses a table of transcripts, or of cells' places among other figures.

    A table of nothing but each cell's place passes, since that is how coordinates are given.
    """
    columns = [str(x) for x in table.columns]
    places = {
        x: y["axis"].lower() for x in columns if (y := _AXIS.fullmatch(x) or _GRID.fullmatch(x))
    }
    if not any(pair <= {*places.values()} for pair in ({"x", "y"}, {"row", "col"})):
        return
    others, label = [x for x in columns if x not in places], str(table.index.name)
    counts = [x for x in others if _COUNT.fullmatch(x)]
    if (counts and _GENE.fullmatch(label)) or (
        not table.index.is_unique
        and (counts or _GENE.fullmatch(label))
        and 2 * table.index.nunique() <= len(table)
    ):
        offer = ["+".join(places), label, *counts[:1]]
        raise InputError(
            f"it lists transcripts by their positions, {some(places)}, and is no matrix. Count "
            "them in cells or bins first"
            + (f", or read each place as a row with long_columns={offer}." if counts else ".")
        )
    if not others:
        return
    if any(len(x) > 1 for x in places):
        raise InputError(
            f"it is a table of positions, {some(places, 4)}, and no matrix. Give the instrument's "
            "folder. To read some of its columns, choose them with pattern= or drop=."
        )
    warn(
        f"{name}: the columns {some(places)} were read as values. If they are positions, leave "
        "them out with drop=, and give them as coordinates=."
    )
