"""Reads a table's rows as labels and numbers.

A library parses them if they are regular. Otherwise they are read field by field.
"""

import dataclasses
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice

import numpy as np

from crossfill._core.checks import Array
from crossfill._core.errors import InputError, some
from crossfill._core.machine import require_memory
from crossfill._data import fields as text
from crossfill._data.fields import Row, is_missing_or_number
from crossfill._data.headings import ANNOTATION
from crossfill._data.label_column import FEWEST_HEAD_ROWS, TableHead, head_length
from crossfill._io.tables.columns import Columns, choose_columns
from crossfill._io.tables.exports import SUMMARY_ROW, Flag
from crossfill._io.tables.grid import Grid, ParseRequest
from crossfill._io.tables.layout import Layout, is_comment, trimmed
from crossfill._io.tables.options import Options, coded

_COMMON_GAPS = dict.fromkeys(["", "NA", "NaN", "null", "#N/A"], "nan")
_MOST_BLANK = 0.25  # If more of the labels are blank, the wrong column was probably taken.


_SUMMARY = Flag("summary rows", "", SUMMARY_ROW.pattern)


class IrregularTable(Exception):
    """Signals that the table must be read field by field."""


@dataclass
class NonNumericFields:
    """Describes the fields of one column that are not numbers."""

    line: int
    first: str
    count: int = 0
    kinds: set[str] = dataclasses.field(default_factory=set)


@dataclass
class ParsedTable:
    """Holds a table's labels and numbers, and what was met that is neither."""

    labels: list[str]
    columns: list[int]  # Those that `values` has.
    values: Array
    doubtful: dict[int, Array]  # The other columns asked for, which may prove to be words.
    keys: dict[int, list[str]]  # The fields of more columns, as text.
    words: dict[int, NonNumericFields]  # Such fields are NaN among the values.
    flagged: dict[
        tuple[str, bool], list[str]
    ]  # Labels, by what they are and whether they are kept.
    unlabelled: int  # How many rows were left out for having none.


@lru_cache(1 << 16)  # A long table repeats the same few fields.
def _shows(sign: str | float, field: str) -> bool:
    if isinstance(sign, str):
        return bool(re.fullmatch(sign, field.strip()))
    return (text.number(field, ".") or text.number(field, ",") or 0) > sign


class BodyReader:
    def __init__(self, grid: Grid, layout: Layout, options: Options, quickly: bool) -> None:
        self.grid, self.layout, self.options, self.quickly = grid, layout, options, quickly
        self.names = [grid.label(name) for name in layout.header]
        self.gaps = _COMMON_GAPS | dict.fromkeys(options.missing, "nan")
        self.note: tuple[int, str] | None = None
        self.head = list(islice(self.rows(), head_length(len(self.names))))
        head = TableHead(self.names, [fields for _, fields in self.head])
        self.columns: Columns = choose_columns(head, layout, options)
        self.flags = [*self.columns.flags, (self.columns.label, _SUMMARY)]  # The first one counts.
        spare = self.columns.spare_label
        self.spare = self.columns.label if spare is None else spare

    def where(self, line: int, index: int) -> str:
        name = self.names[index] if index < len(self.names) else ""
        return f"line {line}, column {index + self.layout.shift + 1}" + f" ({some([name])})" * bool(
            name
        )

    def rows(self) -> Iterator[Row]:
        """Yields the rows, each as long as the header, without comments or closing notes."""
        width, separator, note = len(self.names), self.grid.separator, None
        for line, fields in self.layout.rows():
            # "#12" with nothing measured is a row, where "# a note" is not.
            bare = " " not in fields[0] and len(trimmed(fields)) == 1
            if is_comment(fields) and not (bare and (len(fields) == width or not separator)):
                continue
            if len(fields) == 1 < width and separator:
                if len(fields[0].splitlines()) > 1 and separator in fields[0]:
                    raise InputError(f"line {line} has a quotation that is never closed.")
                note = note or (line, fields[0])
                continue
            if note or (len(fields) < width and separator):
                line, count = (note[0], 1) if note else (line, len(fields))
                raise InputError(
                    f"{self.where(line, count)}: the line ends after {count} of its {width} cells."
                )
            if len(fields) > width and (count := len(trimmed(fields))) > width:
                raise InputError(
                    f"{self.where(line, count - 1)}: {some([fields[count - 1]])} lies past the "
                    "last column label."
                )
            yield line, fields[:width] + [""] * (width - len(fields))
        self.note = note

    def _label(self, field: str, spare: str) -> str:
        label = self.grid.label(field)
        is_spare = self.columns.spare_label is not None and text.is_missing(label)
        return self.grid.label(spare) if is_spare else label

    def _is_left_out(self, label: str, flag: Flag | None) -> bool:
        if flag:
            self.flagged[flag.what, flag.is_kept].append(label)
        return flag is not None and not flag.is_kept

    def parse(self, columns: list[int], keys: Sequence[int] = ()) -> ParsedTable:
        self.words: dict[int, NonNumericFields] = {}
        self.flagged: dict[tuple[str, bool], list[str]] = defaultdict(list)
        self.every_key: set[str] = set()  # The first key's fields, on lines that are left out too.
        found = self._quickly(columns, keys) if self.quickly else self._slowly(columns, keys)
        codes = self.options.codes + [0.0] * self.columns.zero_is_gap
        if codes:
            for values in (found.values, *found.doubtful.values()):
                values[coded(values, codes)] = np.nan
        return found

    def _decimal(self, rows: Iterator[Row], columns: list[int]) -> str:
        picked = ((line, ["", *(fields[k] for k in columns)]) for line, fields in rows)
        return self.options.decimal or text.decimal_mark(picked, self.grid.separator)

    def _order(self, columns: list[int], keys: Sequence[int]) -> ParseRequest:
        """Returns what to ask of a fast parser.

        The arguments count the table's columns. The request counts the file's, which are those plus
        the layout's shift.
        """
        shift, width = self.layout.shift, len(self.names)
        first = next(self.layout.rows(), None)
        if first is None or max(self.options.skipped, default=0) > first[0]:
            raise IrregularTable

        def has_words(k: int) -> bool:
            fields = (fields[k] for _, fields in self.head[:FEWEST_HEAD_ROWS])
            return not all(x in self.gaps or is_missing_or_number(x) for x in fields)

        numeric = [k for k in columns if not (ANNOTATION.fullmatch(self.names[k]) or has_words(k))]
        # The first field shows a comment, whatever else it is.
        limited = {k for k, flag in self.flags if isinstance(flag.fields, float)} - {
            *keys,
            *columns,
        }
        numeric += sorted(limited)
        others = {0, self.columns.label, self.spare, *keys, *dict(self.flags)} - limited
        words = {*others, *columns} - {*numeric}
        if others & {*numeric} - {0}:
            raise IrregularTable
        total = max(len(first[1]), width)
        return ParseRequest(
            first_line=first[0],
            width=total + shift,
            numeric=[k + shift for k in numeric],
            text=sorted(k + shift for k in words if k + shift >= 0),
            blank=[*range(shift), *range(width + shift, total + shift)],
            decimal=self._decimal(iter(self.head), columns),
            gaps=[x for x in self.options.missing if not text.is_number(x)],
            end_mark=self.layout.end_mark,
        )

    def _quickly(self, columns: list[int], keys: Sequence[int]) -> ParsedTable:
        order, shift = self._order(columns, keys), self.layout.shift
        if not (body := self.grid.quickly and self.grid.quickly(order)):
            raise IrregularTable
        self.decimal, count = order.decimal, len(body.values)
        fields = {k - shift: column for k, column in zip(order.text, body.text, strict=True)}
        if shift < 0:
            fields[0] = list(map(str, range(count)))
        # Comments, blank rows and quotations that follow a space have rules of their own.
        first = (
            x.lstrip()[:1] for k in fields if k in (0, self.columns.label, *keys) for x in fields[k]
        )
        if self.grid.separator and not {"#", '"'}.isdisjoint(first):
            raise IrregularTable
        numeric = [k - shift for k in order.numeric]
        is_numeric, flags = set(numeric), np.full(count, None)
        for k, flag in reversed(self.flags):
            if k in fields:
                flags[np.array([_shows(flag.fields, x) for x in fields[k]], bool)] = flag
            else:
                flags[body.values[:, numeric.index(k)] > float(flag.fields)] = flag
        labels, kept, unlabelled = [], [], 0
        for i, label in enumerate(map(self._label, fields[self.columns.label], fields[self.spare])):
            if self._is_left_out(label, flags[i]):
                continue
            if label:
                labels.append(label)
                kept.append(i)
            elif any(x[i].strip() for x in fields.values()) or not np.isnan(body.values[i]).all():
                unlabelled += 1
        if shift < 0 and np.isnan(body.values).all(axis=1).any():
            raise IrregularTable
        self._check_unlabelled(unlabelled, len(labels), 0)
        doubtful = {
            k: np.array([self._field(0, k, fields[k][i]) for i in kept])
            for k in columns
            if k not in is_numeric
        }
        values = body.values if len(kept) == count else body.values[kept]
        texts = {k: [fields[k][i] for i in kept] for k in keys}
        self.every_key.update(*(fields[k] for k in keys[:1]))
        asked = len(columns) - len(doubtful)  # The columns that only flag lines come last.
        return ParsedTable(
            labels,
            numeric[:asked],
            values[:, :asked],
            doubtful,
            texts,
            self.words,
            self.flagged,
            unlabelled,
        )

    def _check_unlabelled(self, count: int, labelled: int, line: int) -> None:
        if count > _MOST_BLANK * (count + labelled) and not self.columns.is_settled:
            raise InputError(
                f"{self.where(line, self.columns.label)}: the row has no label, like {count:,} of "
                f"the {count + labelled:,}. Name the column of labels with label_column=, and rows "
                "that are blank there are left out."
            )

    def _slowly(self, columns: list[int], keys: Sequence[int]) -> ParsedTable:
        self.decimal = self._decimal(self.rows(), columns)
        labels, found, blank = [], [], []
        texts: dict[int, list[str]] = {k: [] for k in keys}
        for line, fields in self.rows():
            label = self._label(fields[self.columns.label], fields[self.spare])
            self.every_key.update(fields[k] for k in keys[:1])
            flag = next((x for k, x in self.flags if _shows(x.fields, fields[k])), None)
            if self._is_left_out(label, flag):
                continue
            if not label:
                blank.append(line)
                continue
            for k, column in texts.items():
                column.append(fields[k])
            if self.columns.long and not fields[keys[0]].strip():
                raise InputError(f"{self.where(line, keys[0])}: the value has no column label.")
            labels.append(label)
            found.append(self._row(line, fields, columns))
            if not len(found) % 1024:
                require_memory(16.0 * len(found) * len(columns), "this table")
        self._check_unlabelled(len(blank), len(labels), min(blank, default=0))
        values = np.array(found).reshape(len(found), len(columns))
        return ParsedTable(labels, columns, values, {}, texts, self.words, self.flagged, len(blank))

    def _row(self, line: int, fields: list[str], columns: list[int]) -> Array:
        if self.decimal == "," and not self.grid.separator:  # Stored numbers have no such mark.
            return np.array([self._field(line, k, fields[k]) for k in columns])
        for k in self.words:
            fields[k] = repr(self._field(line, k, fields[k])).replace(".", self.decimal)
        quick = [self.gaps.get(fields[k], fields[k]) for k in columns]
        joined = "\0".join(quick)
        # NumPy would also take 1_000, and digits of other scripts.
        if "_" not in joined and joined.isascii() and not (self.decimal == "," and "." in joined):
            try:
                plain = joined.replace(",", ".").split("\0") if self.decimal == "," else quick
                return np.array(plain, float)
            except ValueError:
                pass
        return np.array([self._field(line, k, fields[k]) for k in columns])

    def _field(self, line: int, index: int, field: str) -> float:
        if isinstance(field, text.StoredNumber):
            return float(field)
        if text.is_missing(field) or field.strip() in self.gaps:
            return np.nan
        if (value := text.number(field, self.decimal, bool(self.options.decimal))) is not None:
            return value
        words = self.words.setdefault(index, NonNumericFields(line, field))
        words.count += 1
        if len(words.kinds) < 2:
            words.kinds.add(field)
        return np.nan
