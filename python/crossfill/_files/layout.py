"""Where the table is in a grid of cells: its header, its rows, and its annotations."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import dropwhile, islice, pairwise, takewhile

from crossfill._errors import InputError
from crossfill._files.cells import Row, is_missing, is_number, number
from crossfill._files.text import Grid

_HEAD = 200  # Rows that the layout is judged from.
_IDENTIFIER = re.compile(
    r"|(.*[\W_]|gene|probe|sample|entrez|row)?(id|name|symbol|label|index)s?|id_ref|unnamed: 0|"
    r"(gene|probe|protein|feature|sample|patient|cell|row|metabolite|drug|entrez|peptide)s?",
    re.I,
)
_FEATURE_COUNTS = ["Geneid", "Chr", "Start", "End", "Strand", "Length"]
_SAY = 'Say which it has with labels="both", "rows", "cols" or "none".'


@dataclass
class Layout:
    header: list[str]  # One name for each cell of a row, the first for the labels.
    rows: Callable[[], Iterator[Row]]
    header_line: int = 0
    annotations: set[int] = field(default_factory=set)  # Known from the format.
    declared_rows: int | None = None
    shift: int = 0  # Added to a cell's index to give its column in the file, from 0.
    labelled: bool = True


def names_labels(corner: str) -> bool:
    return bool(_IDENTIFIER.fullmatch(corner.strip()))


def trimmed(cells: list[str]) -> list[str]:
    end = len(cells)
    while end and not cells[end - 1].strip():
        end -= 1
    return cells[:end]


def is_comment(cells: list[str]) -> bool:
    """A label may start with # too, but then values follow it."""
    first = cells[0].strip()
    has_values = first.strip("#") and any(is_missing_or_number(x) for x in cells[1:] if x.strip())
    return first.startswith("#") and not has_values


def is_missing_or_number(cell: str) -> bool:
    return is_missing(cell) or is_number(cell)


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
    )


def _geo(grid: Grid) -> Layout:
    marks = {cells[0].strip(): line for line, cells in grid.rows() if cells[0].startswith("!")}
    begin, end = (marks.get(f"!series_matrix_table_{word}", 0) for word in ("begin", "end"))
    if not 0 < begin < end:
        raise InputError("this GEO series matrix is cut short: its table does not begin and end.")

    def table(skip: int = 1) -> Iterator[Row]:
        return islice(takewhile(lambda row: row[0] < end, _after(grid, begin)()), skip, None)

    if next(table(), None) is None:
        raise InputError(
            "this GEO series matrix has an empty table, as most sequencing studies do. Their "
            "values are in the series' supplementary files."
        )
    line, header = next(table(0))
    return Layout(trimmed(header), table, line)


def _first_row(head: list[Row]) -> int:
    """The index of the table's first row. Titles above it are narrower."""
    rows = [(k, trimmed(cells)) for k, (_, cells) in enumerate(head) if not is_comment(cells)]
    rows = [(k, cells) for k, cells in rows if len(cells) > 1]
    if not rows:
        raise InputError("no table was found: no line has a label and a value.")
    numeric = {k for k, cells in rows if any(map(is_number, cells[1:50]))}
    widths = Counter(len(cells) for k, cells in rows if k in numeric or not numeric)
    width = max(widths, key=lambda size: (widths[size], size))
    wide = [(k, cells) for k, cells in rows if len(cells) >= width - 1]
    # A row of labels that are themselves numbers ends the search, but may still win it.
    above = list(takewhile(lambda row: row[0] not in numeric, wide))
    if len(above) < len(wide):
        k, cells = wide[len(above)]
        later = [row for _, row in wide[len(above) + 1 :]]
        longest = len(cells) > max((len(x) for _, x in above), default=0)
        cornered = [bool(x[0].strip()) and names_labels(x[0]) for _, x in (*above, (k, cells))]
        if (
            not above
            or (longest and _heads_numbers(cells, later))
            or (cornered[-1] and not any(cornered[:-1]))
        ):
            return k
    return max(above, key=lambda row: sum(not is_missing(cell) for cell in row[1][1:]))[0]


def _heads_numbers(cells: list[str], below: list[list[str]]) -> bool:
    """Whether a row has words where those below it have numbers."""
    return any(
        not is_missing_or_number(cell)
        and any(is_number(row[k]) for row in below[:20] if k < len(row))
        for k, cell in enumerate(cells[1:], 1)
    )


def _stem(name: str) -> str:
    return re.sub(r"[\d\W_]+", "", name)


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
        elif counting and _stem(corner) not in map(_stem, keys):
            return "both"
        raise InputError(f"line {line} may be column labels or the first row of values. {_SAY}")
    fractions = any("." in key or "," in key for key in keys)
    if numeric_keys and (fractions or {_stem(corner)} == set(map(_stem, names))):
        raise InputError(f"line {line}, column 1: {corner!r} may head row labels or values. {_SAY}")
    return "both"


def find_layout(grid: Grid, labels: str | None) -> Layout:
    head = list(islice(grid.rows(), _HEAD))
    if not head:
        raise InputError("the file is empty.")
    if head[0][1][0].strip() in ("#1.2", "#1.3"):
        return _gct(grid, head)
    if any(cells[0].lower().startswith("!series_") for _, cells in head):
        return _geo(grid)
    if all(is_comment(cells) for _, cells in head):
        head = list(islice(dropwhile(lambda row: is_comment(row[1]), grid.rows()), _HEAD))
    index = _first_row(head)
    body = [cells for _, cells in head[index:] if not is_comment(cells)]
    margin = min(next(k for k, cell in enumerate(cells) if cell.strip()) for cells in body)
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
    line, cells = row
    if line >= top and any(map(str.strip, cells[:margin])) and not is_comment(cells):
        raise InputError(f"line {line}, column 1: {cells[0]!r} lies to the left of the table.")
    return line, cells[margin:] if line >= top and not is_comment(cells) else cells


def _plain(grid: Grid, head: list[Row], index: int, labels: str | None) -> Layout:
    (line, first), below = head[index], [x for _, x in head[index + 1 :] if not is_comment(x)]
    below = [cells for cells in below if len(trimmed(cells)) > 1] or below
    header = trimmed(first)
    above = trimmed(head[index - 1][1]) if index and labels is None else []
    is_data = any(map(is_number, header[1:])) and not _heads_numbers(header, below)
    if len(above) == len(header) and is_comment(above) and is_data:
        line = head[index - 1][0]  # The header is itself commented out.
        return Layout([above[0].lstrip("# "), *above[1:]], _after(grid, line), line)
    if header[:6] == _FEATURE_COUNTS:
        return Layout(header, _after(grid, line), line, set(range(1, 6)))
    # R leaves out the corner, so its header is one cell short.
    longer = [len(trimmed(cells)) > len(header) for cells in below]
    short = bool(below) and len(first) == len(header) and all(len(x) > len(header) for x in below)
    if (short or not grid.separator) and not names_labels(header[0]):
        alike = len(header) > 1 and len(set(map(_stem, header))) == 1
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
        width = max(len(trimmed(cells)) for cells in (first, *below))
        header, line = (
            ["", *map(str, range(width - 1))] if labels == "rows" else list(map(str, range(width))),
            line - 1,
        )
    if labels in ("both", "rows"):
        return Layout(header, _after(grid, line), line)

    def numbered() -> Iterator[Row]:
        rows = (row for row in _after(grid, line)() if not is_comment(row[1]))
        return ((at, [str(k), *cells]) for k, (at, cells) in enumerate(rows))

    return Layout(["", *header], numbered, line, shift=-1, labelled=labels != "none")
