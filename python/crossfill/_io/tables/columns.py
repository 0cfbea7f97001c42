"""Chooses the columns that hold a table's labels and values, by its options and its export."""

import re
from dataclasses import dataclass, field
from itertools import takewhile

from crossfill._core.errors import InputError, some
from crossfill._data.headings import ANNOTATION, names_labels
from crossfill._data.label_column import TableHead
from crossfill._io.tables.exports import Export, Flag
from crossfill._io.tables.layout import Layout
from crossfill._io.tables.options import Options


@dataclass
class Columns:
    """Says which columns hold a table's labels and values, and how to read them."""

    label: int
    data: dict[int, str]  # Each column that may hold values, with the name that it gets.
    left: list[str] = field(default_factory=list)  # The names of those that are known not to.
    long: bool = False  # If so, the data are the column's label and then the value,
    joined: tuple[list[int], list[int]] = ([], [])  # these add to the row's and the column's label,
    qualifier: int | None = None  # and this adds to a column's label if that is not enough.
    spare_label: int | None = None
    flags: list[tuple[int, Flag]] = field(default_factory=list)
    zero_is_gap: bool = False
    origin: str = ""  # Why these were taken, if that should be said.
    lost: list[str] = field(default_factory=list)  # Samples that lack the chosen quantity.
    remark: str = ""  # What else to say, if the table has zeros.
    is_settled: bool = False  # Whether an option or a declaration named the labels.


def _is_same_sample(other: str, taken: str) -> bool:
    """Says whether two columns' names belong to one sample.

    "L s1" is a part of "s1", and "s1" and "1" are sums over "1 s1".
    """
    return other.endswith(f" {taken}") or f" {other} " in f" {taken} "


class _ColumnChooser:
    def __init__(self, head: TableHead, layout: Layout, options: Options) -> None:
        self.head, self.names, self.layout, self.options = head, head.names, layout, options

    def find(self, name: str | int, purpose: str) -> int:
        if isinstance(name, str) and name in self.names:
            return self.names.index(name)
        if isinstance(name, str) and name.isdecimal():  # A position, from the command line.
            name = int(name)
        if not isinstance(name, str) and 0 <= (k := name - self.layout.shift) < len(self.names):
            return k
        raise InputError(f"it has no column {name!r} {purpose}, only {some(self.names, 12)}.")

    def label(self) -> tuple[int, bool]:
        """Returns the column of labels, and whether the first column is data instead."""
        if self.layout.is_fixed:
            return 0, False
        kinds = [self.head.holds_words(k) for k in range(len(self.names[:5]))]
        is_numbered_long = kinds == [False, True, True, False] and self.head.is_index(0)
        if is_numbered_long and not self.options.layout and "val" in self.names[3].lower():
            return 1, False
        return self.head.label()

    def matching(self, pattern: re.Pattern[str], among: list[int], whole: bool) -> dict[int, str]:
        """Returns the columns that match, each named by the pattern's first group if it has one."""
        found = {k: (pattern.fullmatch if whole else pattern.search)(self.names[k]) for k in among}
        return {k: (x[1] if pattern.groups else "") or self.names[k] for k, x in found.items() if x}

    def of_type(self, export: Export, kind: str) -> list[int]:
        """Returns the columns whose field in the export's marked row matches `kind`."""
        types = [self.layout.marked[0].removeprefix(export.marked_row), *self.layout.marked[1:]]
        return [k for k, found in enumerate(types[: len(self.names)]) if re.fullmatch(kind, found)]

    def offer(self, export: Export) -> str:
        """Returns the option most likely to read a relative of this export, or "" if none is."""
        names = self.names
        for pattern in export.offered:
            if any(re.search(pattern, name) for name in names):
                return f'pattern=r"{pattern}"'
        if export.offered_long:
            long = [next((x for x in y.split("|") if x in names), "") for y in export.offered_long]
            return f"long_columns={long}" if all(long) else ""
        vendors = re.compile("|".join((*export.marks, export.annotations, export.quantities)))
        last = takewhile(  # The columns after the vendor's own have names that the user chose.
            lambda k: not (self.head.holds_words(k) or vendors.fullmatch(names[k])),
            range(len(names) - 1, 0, -1),
        )
        chosen = [names[k] for k in sorted(last) if self.head.fields(k)]
        chosen = chosen or [x for x in names if x and re.fullmatch(export.quantities, x)][-1:]
        return f'pattern=r"^({"|".join(map(re.escape, chosen))})$"' if chosen else ""

    def declared(self, export: Export, among: list[int]) -> tuple[dict[int, str], list[str]]:
        """Returns an export's samples, and the names of others that only a later pattern finds."""
        if export.sample_type:
            among = sorted({*among} & {*self.of_type(export, export.sample_type)})
        found = [self.matching(re.compile(x), among, whole=True) for x in export.samples]
        if export.annotations:
            notes = {k for k in among if re.fullmatch(export.annotations, self.names[k])}
            others = {k: self.names[k] for k in among if k not in notes}
            numeric = [
                k
                for k, name in others.items()
                if self.head.fields(k)
                and not (self.head.holds_words(k) or ANNOTATION.fullmatch(name))
            ]
            is_broken = numeric and any(numeric[0] < k < numeric[-1] for k in notes)
            found = [] if is_broken else [others]
        if not any(found):
            offer = self.offer(export)
            raise InputError(
                f"it looks like a table from {export.program}, but not one whose samples crossfill "
                "can tell from its annotations. Name them yourself, "
                + (f"as with {offer}." if offer else "with pattern= or long_columns=.")
            )
        taken, *later = filter(None, found)
        names = dict.fromkeys(taken.values())
        rest = dict.fromkeys(x for more in later for x in more.values() if x not in names)
        lost = [x for x in rest if not any(_is_same_sample(x, name) for name in names)]
        if export.qualifiers and len(names) < len(taken):
            repeats = [x for x in names if list(taken.values()).count(x) > 1]
            taken |= {k: f"{x}_{self.layout.marked[k]}" for k, x in taken.items() if x in repeats}
        return taken, lost

    def long(self, wanted: tuple[str, ...]) -> Columns:
        """Returns the columns of a long table. A name such as "Run+Channel" joins two of them."""
        parts = [[x] if x in self.names else str(x).split("+") for x in wanted[:2]]
        rows, cols, values = (
            [self.find(name, "for a long table") for name in part] for part in (*parts, wanted[2:])
        )
        data = {k: self.names[k] for k in (cols[0], *values)}
        return Columns(rows[0], data, long=True, joined=(rows[1:], cols[1:]), is_settled=True)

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
            first_is_data = not (names_labels(names[0]) or self.head.is_index(0))
        among = [k for k in range(not first_is_data, len(names)) if k != label]
        among = [
            k for k in among if k not in self.layout.annotations and names[k] not in options.drop
        ]
        # Saving a table twice leaves two columns of row numbers.
        among = [k for k in among if not (k < label and self.head.is_index(k))]
        found = Columns(label, {k: names[k] for k in among}, is_settled=given is not None)
        if options.samples:
            found.data = self.matching(options.samples, among, whole=False)
            if not found.data:
                wanted = options.prefix or options.pattern
                raise InputError(f"no column matches {wanted!r}. It has {some(names, 12)}")
        elif export:
            found.data, found.lost = self.declared(export, among)
            found.origin = export.program
            taken = {label, *found.data}
            found.left = [
                x for k, x in enumerate(names) if k not in taken and x not in options.drop
            ]
        elif label and given is None:
            found.origin = "a table whose first column is not its labels"
            found.left = [names[k] or "row numbers" for k in range(label) if k not in among]
        return found

    def follow_vendor(self, found: Columns, export: Export) -> None:
        """Records in `found` what an export's flags and zeros mean, whoever chose its columns."""
        names = self.names
        for flag in sorted(export.flags, key=lambda flag: flag.is_kept):
            places = (*enumerate(names), (found.label, ""))
            shown = {
                k for k, x in places if re.fullmatch(flag.columns, x) and (x or k == found.label)
            }
            found.flags += [(k, flag) for k in sorted(shown)]
        found.spare_label = names.index(export.spare_label) if export.spare_label else None
        qualifiers = [names.index(x) for x in export.qualifiers if x in names and found.long]
        found.qualifier = next(iter(qualifiers), None)
        # Columns that the user picks may be something else, such as counts of peptides.
        values = list(found.data)[found.long :]
        found.zero_is_gap = all(
            x and re.fullmatch(export.quantities, x) for x in (names[k] for k in values)
        )
        if found.zero_is_gap:
            found.origin = export.program


def choose_columns(head: TableHead, layout: Layout, options: Options) -> Columns:
    chooser, export, names = _ColumnChooser(head, layout, options), layout.export, head.names
    if absent := [name for name in options.drop if name not in names]:
        raise InputError(f"it has no column {some(absent)} to drop.")
    if options.long_columns:
        found = chooser.long(options.long_columns)
    elif export and export.long and options.layout != "wide":
        found = chooser.long(export.long)
        found.origin = export.program
        found.left = [name for name in names if name not in export.long]
    else:
        is_relative = export and not (export.samples or export.annotations)
        # With its vendor's columns dropped, a relative is a table like any other.
        is_plain = export and (
            export.long or not export.fits([x for x in names if x not in options.drop])
        )
        found = chooser.wide(None if is_relative and is_plain else export)
        # A table that someone has already cut down to its samples is theirs, and is left as it is.
        if export and len(found.data) == len(names) - 1 and not (found.label or export.marked_row):
            found = chooser.wide(None)
            if export.quantities:
                found.remark = (
                    f"its columns are named as {export.program} names them, but it was read as it "
                    "is. If its zeros mean that nothing was detected, give missing=[0]"
                )
            return found
    if export:
        chooser.follow_vendor(found, export)
    return found
