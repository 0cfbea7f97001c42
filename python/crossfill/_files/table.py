"""From rows of cells to a labelled matrix."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from crossfill._errors import InputError, size_text, some, warn
from crossfill._files import cells as text
from crossfill._files.cells import Row
from crossfill._files.layout import Layout, find_layout, is_comment, is_missing_or_number, trimmed
from crossfill._files.text import Grid
from crossfill._machine import require_memory

# Columns that describe a gene, though they may hold numbers.
ANNOTATION = re.compile(
    r"chr|chrom|chromosome|start|end|stop|strand|(gene|effective|transcript)?[ ._]?length"
    r"|(entrez|ncbi)[ ._]?(gene)?[ ._]?(id)?|gene[ ._]?(id|name|symbol|type)|symbol"
    r"|description|notes?|comments?",
    re.I,
)
_COMMON_GAPS = dict.fromkeys(["", "NA", "NaN", "null", "#N/A"], "nan")


@dataclass
class Options:
    decimal: str | None = None
    labels: str | None = None
    layout: str | None = None
    missing: Collection[str] = ()
    drop: Collection[str] = ()


@dataclass
class _Words:
    """The cells of one column that are not numbers."""

    line: int
    first: str
    count: int = 0
    kinds: set[str] = field(default_factory=set)


class _Reader:
    def __init__(self, grid: Grid, layout: Layout, options: Options) -> None:
        self.grid, self.layout, self.options = grid, layout, options
        self.names = [grid.label(name) for name in layout.header]
        if absent := [name for name in options.drop if name not in self.names[1:]]:
            raise InputError(f"it has no column {some(absent)} to drop.")
        self.columns = [
            k
            for k, name in enumerate(self.names)
            if k and k not in layout.annotations and name not in options.drop
        ]
        self.words: dict[int, _Words] = {}

    def where(self, line: int, index: int) -> str:
        name = (
            f" ({some([self.names[index]])})"
            if index < len(self.names) and self.names[index]
            else ""
        )
        return f"line {line}, column {index + self.layout.shift + 1}{name}"

    def rows(self) -> Iterator[Row]:
        """Each as long as the header. Comments are left out, and so are notes under the table."""
        width, note = len(self.names), None
        for line, cells in self.layout.rows():
            # "#12" with nothing measured is a row, where "# a note" is not.
            bare = " " not in cells[0] and len(trimmed(cells)) == 1
            if is_comment(cells) and not (
                bare and (len(cells) == width or not self.grid.separator)
            ):
                continue
            if len(cells) == 1 < width and self.grid.separator:
                note = note or (line, cells[0])
                continue
            if note or (len(cells) < width and self.grid.separator):
                line, count = (note[0], 1) if note else (line, len(cells))
                raise InputError(
                    f"{self.where(line, count)}: the line ends after {count} of its {width} cells."
                )
            if len(cells) > width and (count := len(trimmed(cells))) > width:
                raise InputError(
                    f"{self.where(line, count - 1)}: {some([cells[count - 1]])} lies past the "
                    "last column label."
                )
            if not cells[0].strip():
                raise InputError(
                    f"line {line}, column {self.layout.shift + 1}: the row has no label."
                )
            yield line, cells[:width] + [""] * (width - len(cells))
        if note:
            warn(
                f"{self.grid.name}: the text from line {note[0]} on was left out: {some([note[1]])}"
            )

    def numbers(self, columns: list[int]) -> tuple[list[str], Any]:
        """Each row's label, and the values in these columns. Words become NaN, and are noted."""
        picked = ((line, ["", *(cells[k] for k in columns)]) for line, cells in self.rows())
        self.decimal = self.options.decimal or text.decimal_mark(picked, self.grid.separator)
        self.gaps = _COMMON_GAPS | dict.fromkeys(self.options.missing, "nan")
        labels, found = [], []
        for line, cells in self.rows():
            labels.append(self.grid.label(cells[0]))
            found.append(self._row(line, cells, columns))
            if not len(found) % 1024:
                require_memory(16.0 * len(found) * len(columns), "this table")
        return labels, np.array(found).reshape(len(found), len(columns))

    def _row(self, line: int, cells: list[str], columns: list[int]) -> Any:
        for k in self.words:
            cells[k] = repr(self._cell(line, k, cells[k])).replace(".", self.decimal)
        gaps = self.gaps
        quick = [gaps.get(cells[k], cells[k]) for k in columns]
        joined = "\0".join(quick)
        # NumPy would also take 1_000, and digits of other scripts.
        if "_" not in joined and joined.isascii() and not (self.decimal == "," and "." in joined):
            try:
                return np.array(
                    joined.replace(",", ".").split("\0") if self.decimal == "," else quick, float
                )
            except ValueError:
                pass
        return np.array([self._cell(line, k, cells[k]) for k in columns])

    def _cell(self, line: int, index: int, cell: str) -> float:
        if text.is_missing(cell) or cell.strip() in self.gaps:
            return np.nan
        if (value := text.number(cell, self.decimal, bool(self.options.decimal))) is not None:
            return value
        words = self.words.setdefault(index, _Words(line, cell))
        words.count += 1
        if len(words.kinds) < 2:
            words.kinds.add(cell)
        return np.nan

    def refuse(self, index: int) -> InputError:
        words = self.words[index]
        advice = (
            "Mend it, name it in missing= if it marks a gap, or leave the column out with drop=."
        )
        if text.is_number(words.first):
            advice = 'The file mixes decimal marks or separates thousands; give decimal="." or ",".'
        return InputError(
            f"{self.where(words.line, index)}: {some([words.first.strip()])} is not a number. "
            f"{advice}"
        )

    def wide(self) -> Any:
        import pandas as pd

        columns = self.columns
        labels, values = self.numbers(columns)
        counts, kept, notes = (
            dict(zip(columns, (~np.isnan(values)).sum(axis=0), strict=True)),
            [],
            [],
        )
        for k in sorted(columns, key=lambda k: self.words[k].line if k in self.words else 0):
            words, known = self.words.get(k), ANNOTATION.fullmatch(self.names[k])
            if words and not known:
                mostly = counts[k] == 0 or (words.count > 3 * counts[k] and len(words.kinds) > 1)
                if not mostly or text.looks_measured(words.first):
                    raise self.refuse(k)
            if not self.names[k] and counts[k] and not words:
                raise InputError(
                    f"{self.where(self.layout.header_line, k)}: the column has values but no label."
                )
            # "Start" and "End" may be samples, unless words beside them mark annotations.
            described = known and (
                self.words or self.names[k].lower() not in ("start", "end", "stop")
            )
            if words or described:
                notes.append(self.names[k])
            elif self.names[k]:
                kept.append(k)
        if self.words and not kept:
            raise self.refuse(min(self.words))
        if not (labels and kept):
            raise InputError("the table has no values.")
        if self.layout.declared_rows not in (None, len(labels)):
            raise InputError(
                f"it declares {self.layout.declared_rows:,} rows, but has {len(labels):,}."
            )
        repetitive = len(kept) < 3 and len(set(labels)) <= len(labels) / 2
        if self.words and repetitive and not self.options.layout:
            raise InputError(
                f"{self.where(self.layout.header_line, min(self.words))} may hold column labels, "
                'as in a long table. Keep three columns with drop=, or give layout="wide".'
            )
        if notes:
            warn(f"{self.grid.name}: annotation columns were left out: {some(notes, 10)}")
        if len(kept) < len(columns):
            values = values[:, np.searchsorted(columns, kept)]
        if not self.layout.labelled:
            return values
        index = pd.Index(labels, name=self.names[0] or None)
        return pd.DataFrame(values, index, [self.names[k] for k in kept], copy=False)

    def is_long(self) -> bool:
        """Three columns, of which the first two repeat their labels or are named row and column."""
        if len(self.columns) != 2 or not self.layout.labelled:
            return False
        second, third = (self.names[k].lower() for k in self.columns)
        if re.fullmatch("col(umn)?s?|j|variable|sample", second) and "val" in third:
            return True
        keys = [(cells[0], cells[self.columns[0]]) for _, cells in self.rows()]
        rows, cols = ({key[axis] for key in keys} for axis in (0, 1))
        if len(cols) == len(keys) or ANNOTATION.fullmatch(second):
            return False
        if sum(map(is_missing_or_number, cols)) < len(cols) / 2:
            if len(rows) < len(keys):
                return True
        elif len(rows) == len(keys) or len(cols) > 0.6 * len(keys):
            return False
        raise InputError(
            f"{self.where(self.layout.header_line, self.columns[0])} may hold column labels, with "
            "one value on "
            'each line, or be a column of the table. Say which with layout="long" or "wide".'
        )

    def long(self) -> Any:
        """A repeated pair goes to a repeated row, which makes it a replicate."""
        import pandas as pd

        if len(columns := self.columns) != 2:
            raise InputError(
                "a long table has three columns: row, column and value. Leave others out with "
                "drop=."
            )
        rows, values = self.numbers(columns[1:])
        if self.words:
            raise self.refuse(columns[1])
        cols = []
        for line, cells in self.rows():
            cols.append(self.grid.label(cells[columns[0]]))
            if not cols[-1]:
                raise InputError(f"{self.where(line, columns[0])}: the value has no column label.")
        if not rows:
            raise InputError("the table has no values.")
        repeat = pd.Series(rows).groupby([np.array(rows), np.array(cols)]).cumcount()
        (i, row_labels), (j, col_labels) = (
            pd.MultiIndex.from_arrays([rows, repeat]).factorize(),
            pd.Index(cols).factorize(),
        )
        shape = len(row_labels), len(col_labels)
        require_memory(
            8.0 * shape[0] * shape[1], f"this long table, as a {size_text(shape)} matrix,"
        )
        table = np.full(shape, np.nan)
        table[i, j] = values[:, 0]
        return pd.DataFrame(
            table,
            row_labels.get_level_values(0).rename(self.names[0] or None),
            col_labels,
            copy=False,
        )


def read_table(grid: Grid, options: Options) -> Any:
    reader = _Reader(grid, find_layout(grid, options.labels), options)
    long = options.layout == "long" if options.layout else reader.is_long()
    table = reader.long() if long else reader.wide()
    if not isinstance(table, np.ndarray):
        for axis, labels in (("row", list(table.index)), ("column", list(table.columns))):
            text.point_out_dates(labels, axis, grid.name)
            if re.fullmatch(r"(grand )?totals?:?|sum|average", labels[-1], re.I):
                warn(
                    f"{grid.name}: the last {axis}, {labels[-1]!r}, looks like a total, but was "
                    "read as data."
                )
    return table
