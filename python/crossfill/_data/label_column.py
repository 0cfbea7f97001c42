"""Finds the column of a table that labels its rows. One rule serves every file and container."""

import re
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import Any, Literal

from crossfill._core.errors import some, warn
from crossfill._data.fields import (
    as_text,
    is_missing,
    is_missing_or_number,
    is_number,
    looks_measured,
    number,
)
from crossfill._data.headings import (
    ANNOTATION,
    describes_genes,
    names_labels,
    names_row_numbers,
    stem,
)

_PROSE = re.compile(r".*(description|notes?|comments?|about|title)", re.I)
# Names that each stand on a few rows are replicates. As few kinds as this are groups of rows.
_MOST_GROUPS, _MOST_REPLICATES = 5, 4
_FEWEST_RISING = 10  # This many measurements are in rising order once in 3.6 million tables.
_HEAD_ROWS, _HEAD_FIELDS = 200, 10_000  # The most that columns are judged from,
FEWEST_HEAD_ROWS = 20  # but for very wide tables.


def head_length(width: int) -> int:
    return min(_HEAD_ROWS, max(FEWEST_HEAD_ROWS, _HEAD_FIELDS // width))


def _has_fractions(fields: list[str]) -> bool:
    return any((number(x, ".") or number(x, ",") or 0) % 1 for x in fields)


@dataclass
class TableHead:
    """Holds a table's column names and first rows, as text."""

    names: list[str]
    rows: list[list[str]]

    @classmethod
    def of_frame(cls, frame: Any) -> "TableHead":
        top = frame.head(head_length(frame.shape[1]))
        fields = top.to_numpy(object, na_value=None).tolist()
        return cls(list(map(str, frame.columns)), [[as_text(x, False) for x in y] for y in fields])

    def fields(self, k: int) -> list[str]:
        return [row[k].strip() for row in self.rows if k < len(row) and not is_missing(row[k])]

    def is_counter(self, k: int) -> bool:
        return names_row_numbers(self.names[k])

    def counts_rows(self, k: int) -> bool:
        """Says whether column k runs 0, 1, 2 or 1, 2, 3, under a name that no sample would have."""
        fields = self.fields(k)
        runs = ([str(start + i) for i in range(len(fields))] for start in (0, 1))
        is_named = self.is_counter(k) or names_labels(self.names[k])
        return bool(fields) and fields in runs and (k == 0 or is_named)

    def is_index(self, k: int) -> bool:
        """Says whether column k has row numbers, perhaps of a table since filtered or sorted."""
        return self.is_counter(k) and all(map(str.isdecimal, self.fields(k)))

    def holds_words(self, k: int) -> bool:
        fields = self.fields(k)
        return 2 * sum(not (is_number(x) or looks_measured(x)) for x in fields) > len(fields)

    def holds_names(self, k: int) -> bool:
        fields, name = self.fields(k), self.names[k]
        if 2 * len(fields) < max(len(self.rows), 1) or self.is_index(k) or self.counts_rows(k):
            return False
        kinds = len(set(fields))
        are_replicates = kinds > _MOST_GROUPS and _MOST_REPLICATES * kinds >= len(fields)
        are_many = 2 * kinds > len(fields) or are_replicates
        is_named = bool(name) and names_labels(name)
        if self.holds_words(k):
            return is_named or are_many
        return is_named and are_many and not _has_fractions(fields)

    def first_column(self) -> Literal["labels", "values", "either"]:
        """Says what a first column of numbers is, if no other column has names."""
        name, fields = self.names[0], self.fields(0)
        if names_labels(name) or self.is_index(0):
            return "labels"
        if any("." in x or "," in x for x in fields) or len(set(map(stem, self.names))) == 1:
            return "values"
        among_counts = not _has_fractions([x for row in self.rows for x in row[1:]])
        if len(set(fields)) < len(fields):  # Three columns may be a long table.
            return "values" if among_counts and len(self.names) > 3 else "either"
        keys = [int(x) for x in fields if x.isdecimal()]
        rises = len(keys) >= _FEWEST_RISING and all(a < b for a, b in pairwise(keys))
        return "labels" if rises or not among_counts else "either"

    def label(self) -> tuple[int, bool]:
        """Returns the column of labels, and whether the first column is data instead."""
        first, names = self.fields(0), self.names
        if not all(map(is_missing_or_number, first)):
            return 0, False
        named = [k for k in range(1, len(names)) if self.holds_names(k)]
        if not named:
            return 0, False
        best = min(
            named, key=lambda k: (bool(_PROSE.fullmatch(names[k])), not names_labels(names[k]))
        )
        heads_labels = names_labels(names[0]) or ANNOTATION.fullmatch(names[0])
        is_last = all(map(self.holds_words, range(best + 1, len(names))))
        if self.counts_rows(0) and (heads_labels or self.is_counter(0) or not is_last):
            return best, False
        if _PROSE.fullmatch(names[best]):
            return 0, False
        if self.is_index(0):
            return best, False
        is_data = not heads_labels and (is_last or _has_fractions(first))
        return (best, True) if is_data else (0, False)


def first_labels_rows(frame: Any, name: str) -> bool:
    """Says whether the first column labels the rows of a table with types and no index.

    Such a table may have no labels at all.
    """
    heading, kind = str(frame.columns[0]), frame.dtypes.iloc[0].kind
    if kind not in "iu":
        return kind not in "fb" or names_labels(heading)
    head = TableHead.of_frame(frame)
    verdict = head.first_column()
    if verdict == "either" and not head.label()[0]:
        warn(
            f"{name}'s first column, {some([heading])}, has whole numbers that were read as "
            'values. If they label the rows, make them text, or end the column\'s name in "_id".'
        )
    return verdict == "labels"


def with_index(frame: Any, name: str) -> Any:
    """Returns a table from polars or Arrow, with its column of labels as its index."""
    if frame.index.inferred_type != "integer" or frame.index.name is not None or frame.empty:
        return frame
    head, kinds = TableHead.of_frame(frame), [dtype.kind for dtype in frame.dtypes]
    texts = [k for k, kind in enumerate(kinds) if kind == "O" and _holds_text(frame.iloc[:, k])]
    if first_labels_rows(frame, name):
        label, first_is_data = head.label()
    else:
        label, first_is_data = None, True
    if label is None or (kinds[label] == "O" and not (label in texts or head.holds_words(label))):
        whole = (k for k, kind in enumerate(kinds) if kind in "iu" and head.holds_names(k))
        label = next(chain(texts, whole), None)
    counters = [k for k in range(len(kinds)) if head.is_index(k) and kinds[k] in "iu"]
    left = {k for k in counters if frame.iloc[:, k].is_unique}
    left |= {k for k, x in enumerate(head.names) if describes_genes(x) and label is not None}
    left |= set() if first_is_data else {0}
    left |= set() if label in texts else {*texts[:1]}
    if names := [frame.columns[k] for k in sorted(left - {label})]:
        warn(f"{name}'s column {some(names)} was taken for row numbers or notes, and left out.")
    kept = frame.drop(columns=names)
    return kept if label is None else kept.set_index(frame.columns[label])


def _holds_text(column: Any) -> bool:
    return any(isinstance(field, str) for field in column.dropna()[:1])
