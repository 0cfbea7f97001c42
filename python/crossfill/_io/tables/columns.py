"""Which column of a table labels its rows, and which hold its values."""

import re
from dataclasses import dataclass, field

from crossfill._core.errors import InputError, some
from crossfill._data.headings import names_labels, names_row_numbers
from crossfill._io.tables.cells import is_missing, is_number, looks_measured, number
from crossfill._io.tables.exports import Export
from crossfill._io.tables.layout import Layout, is_missing_or_number
from crossfill._io.tables.options import Options

# Columns that describe a gene, though they may hold numbers.
ANNOTATION = re.compile(
    r"chr|chrom|chromosome|start|end|stop|strand|(gene|effective|transcript)?[ ._]?length"
    r"|(entrez|ncbi)[ ._]?(gene)?[ ._]?(id)?|gene[ ._]?(id|name|symbol|type)|symbol"
    r"|locus[ ._]?id"
    r"|description|notes?|comments?|unnamed: 0(\.\d+)?",
    re.I,
)
_PROSE = re.compile(r".*(description|notes?|comments?|about|title)", re.I)
# Names that each stand on a few rows are replicates. As few kinds as this are groups of rows.
_MOST_GROUPS, _MOST_REPLICATES = 5, 4


@dataclass
class Columns:
    label: int
    data: dict[int, str]  # Each column that may hold values, with the name that it gets.
    left: list[str] = field(default_factory=list)  # The names of those that are known not to.
    long: bool = False  # If so, the data are the column's label and then the value.
    spare_label: int | None = None
    rejects: dict[int, re.Pattern[str]] = field(default_factory=dict)
    zero_is_gap: bool = False
    origin: str = ""  # Why these were taken, if that should be said.
    remark: str = ""  # What else to say, if the table has zeros.
    is_settled: bool = False  # Whether an option or a declaration named the labels.


class _Chooser:
    def __init__(
        self, names: list[str], layout: Layout, head: list[list[str]], options: Options
    ) -> None:
        self.names, self.layout, self.head, self.options = names, layout, head, options

    def find(self, name: str | int, purpose: str) -> int:
        if isinstance(name, str) and name in self.names:
            return self.names.index(name)
        if isinstance(name, str) and name.isdecimal():  # A position, from the command line.
            name = int(name)
        if not isinstance(name, str) and 0 <= (k := name - self.layout.shift) < len(self.names):
            return k
        raise InputError(f"it has no column {name!r} {purpose}, only {some(self.names, 12)}.")

    def cells(self, k: int) -> list[str]:
        return [row[k].strip() for row in self.head if k < len(row) and not is_missing(row[k])]

    def counts_rows(self, k: int) -> bool:
        """Whether it runs 0, 1, 2 or 1, 2, 3, under a name that a sample would not have."""
        cells = self.cells(k)
        runs = ([str(start + i) for i in range(len(cells))] for start in (0, 1))
        named = self.is_counter(k) or names_labels(self.names[k])
        return bool(cells) and cells in runs and (k == 0 or bool(named))

    def is_index(self, k: int) -> bool:
        """Row numbers, perhaps of a table that was since filtered or sorted."""
        is_whole = all(map(str.isdecimal, self.cells(k)))
        return self.counts_rows(k) or (is_whole and self.is_counter(k))

    def holds_names(self, k: int) -> bool:
        cells, name = self.cells(k), self.names[k]
        if 2 * len(cells) < max(len(self.head), 1) or (k and self.is_index(k)):
            return False
        if name and names_labels(name):
            return not any("." in cell and is_number(cell) for cell in cells)
        kinds = len(set(cells))
        are_replicates = kinds > _MOST_GROUPS and _MOST_REPLICATES * kinds >= len(cells)
        return self.holds_words(k) and (2 * kinds > len(cells) or are_replicates)

    def holds_words(self, k: int) -> bool:
        cells = self.cells(k)
        return 2 * sum(not (is_number(x) or looks_measured(x)) for x in cells) > len(cells)

    def is_numbered_long(self) -> bool:
        """Row numbers, then a row, a column and a value."""
        kinds = [self.holds_words(k) for k in range(len(self.names[:5]))]
        return kinds == [False, True, True, False] and self.is_counter(0) and self.is_index(0)

    def label(self) -> tuple[int, bool]:
        """The column of labels, and whether the first column is data instead."""
        first = self.cells(0)
        if self.layout.is_fixed or not all(map(is_missing_or_number, first)):
            return 0, False
        if self.is_numbered_long() and not self.options.layout and "val" in self.names[3].lower():
            return 1, False
        named = [k for k in range(1, len(self.names)) if self.holds_names(k)]
        named.sort(
            key=lambda k: (bool(_PROSE.fullmatch(self.names[k])), not names_labels(self.names[k]))
        )
        if not named:
            return 0, False
        best, heads_labels = (
            named[0],
            names_labels(self.names[0]) or ANNOTATION.fullmatch(self.names[0]),
        )
        is_prose = _PROSE.fullmatch(self.names[best])
        is_last = all(map(self.holds_words, range(best + 1, len(self.names))))
        if self.counts_rows(0) and not (is_last and not (heads_labels or self.is_counter(0))):
            return best, False
        if is_prose:
            return 0, False
        if self.is_counter(0) and self.is_index(0):
            return best, False
        has_fractions = any((number(x, ".") or number(x, ",") or 0) % 1 for x in first)
        return (best, True) if not heads_labels and (is_last or has_fractions) else (0, False)

    def is_counter(self, k: int) -> bool:
        return names_row_numbers(self.names[k])

    def matching(self, pattern: re.Pattern[str], among: list[int], whole: bool) -> dict[int, str]:
        """The columns that match, each named by the pattern's first group if it has one."""
        found = {k: (pattern.fullmatch if whole else pattern.search)(self.names[k]) for k in among}
        return {k: (x[1] if pattern.groups else "") or self.names[k] for k, x in found.items() if x}

    def of_type(self, export: Export, kind: str) -> list[int]:
        """The columns that have this in the export's marked row."""
        types = [self.layout.marked[0].removeprefix(export.marked_row), *self.layout.marked[1:]]
        return [k for k, found in enumerate(types[: len(self.names)]) if found == kind]

    def declared(self, export: Export, among: list[int]) -> dict[int, str]:
        if export.sample_type:
            among = sorted({*among} & {*self.of_type(export, export.sample_type)})
        for pattern in export.samples:
            if found := self.matching(re.compile(pattern), among, whole=True):
                return found
        return {
            k: self.names[k] for k in among if not re.fullmatch(export.annotations, self.names[k])
        }

    def long(self, wanted: tuple[str, ...], origin: str) -> Columns:
        label, *data = (self.find(name, "for a long table") for name in wanted)
        return Columns(
            label, {k: self.names[k] for k in data}, long=True, origin=origin, is_settled=True
        )

    def wide(self, export: Export | None) -> Columns:
        names, options = self.names, self.options
        known = [name for name in (export.labels if export else ()) if name in names]
        if export and export.label_type:
            known += [names[k] for k in self.of_type(export, export.label_type)]
        given = (
            options.label_column if options.label_column is not None else next(iter(known), None)
        )
        if given is None:
            label, first_is_data = self.label()
            first_is_data = first_is_data or bool(label and export and export.samples)
        else:
            label = self.find(given, "to label the rows")
            is_key = names_labels(names[0]) or (self.is_counter(0) and self.is_index(0))
            first_is_data = not is_key
        among = [k for k in range(not first_is_data, len(names)) if k != label]
        among = [
            k for k in among if k not in self.layout.annotations and names[k] not in options.drop
        ]
        if label:  # Saving a table twice leaves two columns of row numbers.
            among = [
                k for k in among if not (k < label and self.is_counter(k) and self.is_index(k))
            ]
        found = Columns(label, {k: names[k] for k in among}, is_settled=given is not None)
        if options.samples:
            found.data = self.matching(options.samples, among, whole=False)
            if not found.data:
                wanted = options.prefix or options.pattern
                raise InputError(f"no column matches {wanted!r}. It has {some(names, 12)}")
        elif export:
            found.data, found.origin = self.declared(export, among), export.program
            taken = {label, *found.data}
            found.left = [
                x for k, x in enumerate(names) if k not in taken and x not in options.drop
            ]
        elif label and given is None:
            found.origin = "a table whose first column is not its labels"
            found.left = [names[k] or "row numbers" for k in range(label) if k not in among]
        return found


def choose_columns(
    names: list[str], layout: Layout, head: list[list[str]], options: Options
) -> Columns:
    """`head` has the first rows of the body."""
    chooser, export = _Chooser(names, layout, head, options), layout.export
    if absent := [name for name in options.drop if name not in names]:
        raise InputError(f"it has no column {some(absent)} to drop.")
    if options.long_columns:
        return chooser.long(options.long_columns, "")
    if export and export.long and options.layout != "wide":
        found = chooser.long(export.long, export.program)
        found.left = [name for name in names if name not in export.long]
    else:
        found = chooser.wide(None if export and export.long else export)
        # A table that someone has already cut down to its samples is theirs, and is left as it is.
        if export and len(found.data) == len(names) - 1 and not (found.label or export.marked_row):
            found = chooser.wide(None)
            if export.zero_is_gap:
                found.remark = (
                    f"its columns are named as {export.program} names them, but it was read as it "
                    "is. If its zeros mean that nothing was detected, give missing=[0]"
                )
            return found
    if export:
        places = {name: k for k, name in enumerate(names)} | {"": found.label}
        found.rejects = {places[x]: re.compile(y) for x, y in export.rejects.items() if x in places}
        found.spare_label = places[export.spare_label] if export.spare_label else None
        # Columns that the user picks may be something else, such as counts of peptides.
        is_sample = re.compile("|".join(export.samples)).fullmatch
        are_samples = found.long or all(is_sample(names[k]) for k in found.data)
        found.zero_is_gap = export.zero_is_gap and are_samples
        if found.zero_is_gap:
            found.origin = export.program
    return found
