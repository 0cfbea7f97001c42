"""Finds the table in a grid of fields: its header, its rows and its annotations."""

import dataclasses
import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import dropwhile, islice, pairwise, takewhile

from crossfill._core.errors import InputError, some, warn
from crossfill._data.fields import Row, is_missing, is_missing_or_number, is_number, number
from crossfill._data.headings import names_labels, stem
from crossfill._data.label_column import TableHead
from crossfill._io.tables.exports import EXPORTS, SUMMARY_ROW, Export, recognised
from crossfill._io.tables.grid import Grid
from crossfill._io.tables.options import Options

_HEAD, _HEAD_FIELDS, _FEWEST_ROWS = 200, 10_000, 30  # What the layout is judged from.
_TITLES = 10  # Lines at the top, among which an export's header is.
_NAMED_HEADERS = {export.header_row for export in EXPORTS if export.header_row}
_FEATURE_COUNTS = ["Geneid", "Chr", "Start", "End", "Strand", "Length"]
_GEO_BEGIN, _GEO_END = "!series_matrix_table_begin", "!series_matrix_table_end"
_SAY = 'Say which it has with labels="both", "rows", "cols" or "none".'


@dataclass
class Layout:
    """Says where a table's header, rows and annotations lie in its grid."""

    header: list[str]  # One name for each field of a row, the first for the labels.
    rows: Callable[[], Iterator[Row]]
    header_line: int = 0
    annotations: set[int] = dataclasses.field(default_factory=set)  # Known from the format.
    declared_rows: int | None = None
    shift: int = 0  # Added to a field's index to give its column in the file, from 0.
    labelled: bool = True
    is_fixed: bool = False  # Whether the format says that the first column has the labels.
    end_mark: str = ""  # What a line starts with that ends the table.
    export: Export | None = None
    marked: list[str] = dataclasses.field(default_factory=list)  # The export's marked row.


class _AmbiguousLabels(InputError):
    """Signals that the first line or column may be either labels or values."""


class _LikelyHeader(_AmbiguousLabels):
    """Signals a first line whose numbers rise, as days and doses do.

    The first row of a table of counts may do so too.
    """


def trimmed(fields: list[str]) -> list[str]:
    end = len(fields)
    while end and not fields[end - 1].strip():
        end -= 1
    return fields[:end]


def is_comment(fields: list[str]) -> bool:
    """Says whether a row is a comment. A label may start with # too, but then values follow it."""
    first = fields[0].strip()
    if first.startswith("#!{"):  # Perseus describes its columns so, and may use numbers.
        return True
    has_values = first.strip("#") and any(is_missing_or_number(x) for x in fields[1:] if x.strip())
    return first.startswith("#") and not has_values


def _after(grid: Grid, line: int) -> Callable[[], Iterator[Row]]:
    return lambda: dropwhile(lambda row: row[0] <= line, grid.rows())


def _gct(grid: Grid, head: list[Row]) -> Layout:
    modern = head[0][1][0].strip() == "#1.3"
    sizes = trimmed(head[1][1]) if len(head) > 2 else []
    if len(sizes) != 2 + 2 * modern or not all(x.strip().isdecimal() for x in sizes):
        raise InputError("the second line of a GCT file must give its dimensions.")
    m, n, row_notes, col_notes = (*map(int, sizes), 1, 0)[:4]
    line, header = head[2][0], trimmed(head[2][1])
    if len(header) != 1 + row_notes + n:
        raise InputError(
            f"line {line} has {len(header)} cells, but the dimensions call for {1 + row_notes + n}."
        )
    return Layout(
        header,
        lambda: islice(_after(grid, line)(), col_notes, None),
        line,
        set(range(1, 1 + row_notes)),
        m,
        is_fixed=True,
    )


def _geo(grid: Grid) -> Layout:
    cut_short = InputError("this GEO series matrix is cut short: its table does not begin and end.")
    begin = next((line for line, fields in grid.rows() if fields[0].strip() == _GEO_BEGIN), None)
    if begin is None:
        raise cut_short

    def table(skip: int = 1) -> Iterator[Row]:
        for k, row in enumerate(_after(grid, begin)()):
            if row[1][0].strip() == _GEO_END:
                return
            if k >= skip:
                yield row
        raise cut_short

    if next(table(), None) is None:
        raise InputError(
            "this GEO series matrix has an empty table, as most sequencing studies do. Their "
            "values are in the series' supplementary files."
        )
    line, header = next(table(0))
    return Layout(trimmed(header), table, line, is_fixed=True, end_mark=_GEO_END)


def _first_row(head: list[Row]) -> int:
    """Returns the index of the table's first row. Titles above it are narrower."""
    rows = [(k, trimmed(fields)) for k, (_, fields) in enumerate(head) if not is_comment(fields)]
    rows = [(k, fields) for k, fields in rows if len(fields) > 1]
    if not rows:
        raise InputError("no table was found: no line has a label and a value.")
    numeric = {k for k, fields in rows if any(map(is_number, fields[1:50]))}
    widths = Counter(len(fields) for k, fields in rows if k in numeric or not numeric)
    width = max(widths, key=lambda size: (widths[size], size))
    wide = [(k, fields) for k, fields in rows if len(fields) >= width - 1]
    # A row of labels that are themselves numbers ends the search, but may still win it.
    above = list(takewhile(lambda row: row[0] not in numeric, wide))
    if len(above) < len(wide):
        k, fields = wide[len(above)]
        later = [row for _, row in wide[len(above) + 1 :]]
        longest = len(fields) > max((len(x) for _, x in above), default=0)
        cornered = [bool(x[0].strip()) and names_labels(x[0]) for _, x in (*above, (k, fields))]
        if (
            not above
            or (longest and _heads_numbers(fields, later))
            or (cornered[-1] and not any(cornered[:-1]))
        ):
            return k
    return max(above, key=lambda row: sum(not is_missing(field) for field in row[1][1:]))[0]


def _heads_numbers(fields: list[str], below: list[list[str]]) -> bool:
    """Says whether a row has words where those below it have numbers."""
    return any(
        not is_missing_or_number(field)
        and any(is_number(row[k]) for row in below[:20] if k < len(row))
        for k, field in enumerate(fields[1:], 1)
    )


def _guess_labels(line: int, first: list[str], below: list[list[str]]) -> str:
    corner, names = first[0].strip(), first[1:]
    if names_labels(corner):
        return "both"
    keys = [row[0].strip() for row in below]
    numeric_keys = bool(keys) and all(map(is_missing_or_number, keys))
    values = [number(name, ".") for name in names]
    if (
        not _heads_numbers(first, below)
        and any(map(is_number, names))
        and not all(re.match(r"0\d|\d+E\d", x) or x in ("NA", "None") for x in names)
    ):
        rising = len(names) > 1 and None not in values and all(a < b for a, b in pairwise(values))  # type: ignore[operator]
        counting = rising and all(name.strip().isdecimal() for name in names)
        if is_missing_or_number(corner) and (numeric_keys or not keys):
            if not counting:
                return "none"
        elif counting and stem(corner) not in map(stem, keys):
            are_counts = all(field.strip().isdecimal() for row in below for field in row[1:])
            if not are_counts or names == list(map(str, range(len(names)))):
                return "both"
            raise _LikelyHeader(
                f"line {line} ({some(first)}) was taken for the column labels. If it is the first "
                'row of values, give labels="rows".'
            )
        raise _AmbiguousLabels(
            f"line {line} may be column labels or the first row of values. {_SAY}"
        )
    has_names = any(map(names_labels, filter(None, names))) or any(
        not any(is_missing_or_number(x) for x in column) and len(set(column)) == len(column)
        for column in (zip(*below, strict=False) if numeric_keys else ())
    )
    verdict = TableHead(first, below).first_column() if numeric_keys and not has_names else "labels"
    if verdict == "values":
        raise InputError(f"line {line}, column 1: {corner!r} may head row labels or values. {_SAY}")
    if verdict == "either" and len(first) > 3:  # Three columns may be a long table.
        warn(
            f"the whole numbers under {corner!r} were taken for row labels. If they are values, "
            'give labels="cols".'
        )
    return "both"


def _head(rows: Iterator[Row]) -> list[Row]:
    """Returns the first rows, and fewer of them if they are wide."""
    head, fields = [], 0
    for row in islice(rows, _HEAD):
        head.append(row)
        if (fields := fields + len(row[1])) > _HEAD_FIELDS and len(head) >= _FEWEST_ROWS:
            break
    return head


def _declared(grid: Grid, head: list[Row], header_lines: int) -> Layout | None:
    """Returns the layout of a known program's export, whose header is among the first lines."""
    first_fields = [fields[0].strip() for _, fields in head]
    for line, fields in head[:header_lines]:
        header = [field.strip() for field in trimmed(fields)]
        if export := recognised(header, first_fields):
            marked = next(x for _, x in head if x[0].strip().startswith(export.marked_row))
            return Layout(header, _after(grid, line), line, export=export, marked=marked)
        # Past the first wide line, only a header that is declared by its first field is looked for.
        if len(header) > 2 and not is_comment(fields) and not _NAMED_HEADERS & {*first_fields}:
            break
    return None


def find_layout(grid: Grid, options: Options, has_header: bool) -> Layout:
    head = _head(grid.rows())
    if not head:
        raise InputError("the file is empty.")
    labels = options.labels
    if labels in (None, "both") and (found := _declared(grid, head, 1 if has_header else _TITLES)):
        return found
    if has_header:
        return Layout(head[0][1], _after(grid, 1), 1)
    if isinstance(options.label_column, str) or options.long_columns or options.samples:
        labels = labels or "both"
    try:
        return _found(grid, head, labels)
    except _AmbiguousLabels as doubt:
        # HTSeq and STAR write no header, but their summary rows give them away.
        if any(SUMMARY_ROW.fullmatch(fields[0].strip()) for _, fields in grid.rows()):
            return _found(grid, head, "rows")
        if not isinstance(doubt, _LikelyHeader):
            raise InputError(str(doubt)) from None
        warn(f"{grid.name}: {doubt}")
    return _found(grid, head, "both")


def _found(grid: Grid, head: list[Row], labels: str | None) -> Layout:
    if head[0][1][0].strip() in ("#1.2", "#1.3"):
        return _gct(grid, head)
    if any(fields[0].lower().startswith("!series_") for _, fields in head):
        return _geo(grid)
    if all(is_comment(fields) for _, fields in head):
        head = _head(dropwhile(lambda row: is_comment(row[1]), grid.rows()))
    index = _first_row(head)
    body = [fields for _, fields in head[index:] if not is_comment(fields)]
    margin = min(next(k for k, field in enumerate(fields) if field.strip()) for fields in body)
    if margin and len(body) > 1:  # The table does not start in the first column.
        rows = grid.rows
        moved = Grid(
            grid.name,
            lambda: (_without_margin(row, margin, head[index][0]) for row in rows()),
            grid.separator,
        )
        layout = _plain(
            moved, [_without_margin(row, margin, head[index][0]) for row in head], index, labels
        )
        layout.shift += margin
        return layout
    return _plain(grid, head, index, labels)


def _without_margin(row: Row, margin: int, top: int) -> Row:
    line, fields = row
    if line >= top and any(map(str.strip, fields[:margin])) and not is_comment(fields):
        raise InputError(f"line {line}, column 1: {fields[0]!r} lies to the left of the table.")
    return line, fields[margin:] if line >= top and not is_comment(fields) else fields


def _plain(grid: Grid, head: list[Row], index: int, labels: str | None) -> Layout:
    (line, first), below = head[index], [x for _, x in head[index + 1 :] if not is_comment(x)]
    below = [fields for fields in below if len(trimmed(fields)) > 1] or below
    header = trimmed(first)
    above = trimmed(head[index - 1][1]) if index and labels is None else []
    is_data = any(map(is_number, header[1:])) and not _heads_numbers(header, below)
    if len(above) == len(header) and is_comment(above) and is_data:
        line = head[index - 1][0]  # The header is itself commented out.
        return Layout([above[0].lstrip("# "), *above[1:]], _after(grid, line), line)
    if header[:6] == _FEATURE_COUNTS:
        return Layout(header, _after(grid, line), line, set(range(1, 6)), is_fixed=True)
    # R leaves out the corner, so its header is one field short.
    longer = [len(trimmed(fields)) > len(header) for fields in below]
    short = bool(below) and len(first) == len(header) and all(len(x) > len(header) for x in below)
    if (short or not grid.separator) and not names_labels(header[0]):
        alike = len(header) > 1 and len(set(map(stem, header))) == 1
        if (any(longer) and labels in (None, "both")) or (
            short and alike and grid.separator and labels is None
        ):
            return Layout(["", *header], _after(grid, line), line)
        if short and labels is None and grid.separator:
            raise InputError(
                f"line {line}, column 1: {header[0]!r} may head the row labels or the first "
                "values, as "
                "the other lines end with one more, empty cell. Start the line with a separator, "
                'or give labels="both" if it heads the labels.'
            )
    labels = labels or _guess_labels(line, header, below)
    if labels in ("rows", "none"):
        width = max(len(trimmed(fields)) for fields in (first, *below))
        header, line = (
            ["", *map(str, range(width - 1))] if labels == "rows" else list(map(str, range(width))),
            line - 1,
        )
    if labels in ("both", "rows"):
        return Layout(header, _after(grid, line), line)

    def numbered() -> Iterator[Row]:
        rows = (row for row in _after(grid, line)() if not is_comment(row[1]))
        return ((at, [str(k), *fields]) for k, (at, fields) in enumerate(rows))

    return Layout(["", *header], numbered, line, shift=-1, labelled=labels != "none")
