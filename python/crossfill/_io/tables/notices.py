"""Words why a table is refused, or what was taken from it and what was left."""

from crossfill._core.errors import InputError, some, warn
from crossfill._data import fields as text
from crossfill._io.tables.body import BodyReader, ParsedTable

NO_VALUES = "the table has no values."
_MOST_NAMED, _MOST_NOTES = 10, 100  # Columns that a warning lists: a vendor's, and any others.


def refusal(reader: BodyReader, parsed: ParsedTable, index: int) -> InputError:
    words = parsed.words[index]
    where, field = reader.where(words.line, index), some([words.first.strip()])
    on_line = sum(other.line == words.line for other in parsed.words.values())
    is_early = words.line in (line for line, _ in reader.head[:5])
    if is_early and on_line == len(reader.columns.data) > 1 and words.count < len(parsed.labels):
        return InputError(
            f"{where}: {field} starts what looks like a second header line. Leave out the header "
            f"lines that do not name the columns, as with skip=[{words.line}]."
        )
    advice = (
        "Mend it, name it in missing= if it marks a gap, or leave the column out with drop=. To "
        "keep only some columns, give prefix= or pattern=."
    )
    if text.is_number(words.first):
        advice = 'The file mixes decimal marks or separates thousands; give decimal="." or ",".'
    return InputError(f"{where}: {field} is not a number. {advice}")


def report(reader: BodyReader, parsed: ParsedTable, taken: list[str], notes: list[str]) -> None:
    """Says in one line what was taken and what was left, if that is not plain."""
    columns, left, remaining = reader.columns, [], set(parsed.labels)
    if columns.lost:
        names = some(columns.lost, len(columns.lost))
        left.append(f"columns with no usable values were left out: {names}")
    # Those that only their fields give away come first, since a sample could be among them.
    if notes or columns.left:
        names = some(notes + columns.left, max(_MOST_NAMED, min(len(notes), _MOST_NOTES)))
        left.append(f"annotation columns were left out: {names}")
    for (what, is_kept), labels in parsed.flagged.items():
        fate = "kept" if is_kept else "left out"
        # A long table's row may lose only some of its lines.
        named = dict.fromkeys(x for x in labels if is_kept or x not in remaining)
        left.append(f"{len(labels):,} {what} were {fate}" + f": {some(named)}" * bool(named))
    if reader.layout.export and not columns.long and len(remaining) < len(parsed.labels):
        left.append(
            f"{len(parsed.labels) - len(remaining):,} rows repeat an earlier label. If they are "
            "sites or ions, and not replicates, name a column that tells them apart with "
            "label_column="
        )
    if parsed.unlabelled:
        left.append(f"{parsed.unlabelled:,} rows with no label were left out")
    if not columns.long and (count := parsed.labels.count("NA")) > 1:
        left.append(f"{count:,} rows were kept with the label 'NA', which may mean a missing one")
    if columns.remark and (parsed.values == 0).any():
        left.append(columns.remark)
    if columns.origin:
        label = reader.names[columns.label]
        took = f"read as {columns.origin}, with rows from {label!r} and {len(taken):,} columns"
        left.insert(0, f"{took} ({some(taken)})" + "; 0 is a gap" * columns.zero_is_gap)
    if left:
        warn(f"{reader.grid.name}: {'; '.join(left)}")
