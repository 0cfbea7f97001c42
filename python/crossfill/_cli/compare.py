"""Runs the command `compare`, which finds what differs between groups in a saved model."""

import csv
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

import crossfill as cf
from crossfill._api.model import fit_of
from crossfill._cli import report
from crossfill._cli.files import drafts, read_input
from crossfill._cli.results import Result, wrote
from crossfill._core.checks import AXIS_NAMES
from crossfill._core.display import Pairs, as_lines, named
from crossfill._core.errors import InputError, some, warn
from crossfill._io.disk.reading import reading
from crossfill._io.tables.decoding import with_text
from crossfill._io.write import TABLES, ending, write_rows
from crossfill._stats.changes import CALLED

_NAMED_GENES = 5  # Of each group, in the printed answer.
_NO_GROUP = ("", "NA", "NaN", "nan")


def _groups_by_sample(path: Path, column: str) -> dict[str, str | None]:
    """Returns each sample's group, from a sheet with a header whose first column names them."""
    with reading(path, "a sheet of samples"):
        lines = with_text(path, None, lambda text: [x for x in text.lines() if x.strip()])
    for separator in "\t,;":
        rows = [[x.strip() for x in row] for row in csv.reader(lines, delimiter=separator)]
        rows = [row for row in rows if any(row)]
        if len(rows) > 1 and len(rows[0]) == len(rows[1]) - 1:  # As R writes it.
            rows[0].insert(0, "")
        if rows and column in rows[0][1:]:
            break
    else:
        raise InputError(
            f"{path} has no column {column!r}. It must be a text table with a header, and with the "
            "samples' names in its first column."
        )
    at, found = rows[0].index(column, 1), dict[str, str | None]()
    for row in rows[1:]:
        if len(row) != len(rows[0]):
            raise InputError(f"{path} has {len(row)} fields for {row[0]!r}, not {len(rows[0])}.")
        group = None if row[at] in _NO_GROUP else row[at]
        if found.setdefault(row[0], group) != group:
            raise InputError(f"{path} puts {row[0]!r} in two groups.")
    return found


def _from_sheet(args: Namespace, model: cf.Model) -> tuple[Any, str]:
    """Returns the groups in the model's order, and the axis whose lines the sheet names."""
    fit, groups = fit_of(model), _groups_by_sample(args.samples, args.by)
    axes = [AXIS_NAMES.index(args.axis)] if args.axis else [0, 1] if fit.new is None else [fit.new]
    names = {
        axis: list(
            map(str, range(fit.shape[axis]) if fit.labels.rows is None else fit.labels[axis])
        )
        for axis in axes
    }
    if not (found := [axis for axis in axes if groups.keys() & names[axis]]):
        raise InputError(
            f"{args.samples} names {some(list(groups))}, but the model has {some(names[axes[-1]])}."
        )
    if len(found) > 1:
        raise InputError(f"{args.samples} names rows and columns. Pass --axis rows or cols.")
    if unknown := sorted(groups.keys() - names[found[0]]):
        warn(f"{len(unknown):,} samples of {args.samples} are not in the model: {some(unknown)}")
    return np.array([groups.get(x) for x in names[found[0]]], object), AXIS_NAMES[found[0]]


def _answers(table: Any) -> Pairs:
    found = []
    for group, own in table.groupby("group", sort=False):
        called = own[own.q_value <= CALLED]
        text = f"{len(called):,} of {len(own):,} genes differ at a q-value of {CALLED}"
        text += f", and {called.measured.sum():,} of those were measured."
        if len(raised := called.low[called.change > 0].nlargest(_NAMED_GENES)):
            text += f" Most surely raised: {named(list(map(str, raised.index)))}"
        found.append((str(group), text))
    return found


def compare(args: Namespace, notices: list[str]) -> Result:
    ending(args.output, TABLES)
    with drafts(args, output=args.output) as draft:
        source = args.source and read_input(args, "source")
        model = cf.load(args.model, source=source, merge_repeats=args.merge_repeats)
        by, axis = _from_sheet(args, model) if args.samples else (args.by, args.axis)
        table = model.compare(by, args.against, args.level, axis=axis)
        rows = [[str(gene), str(group), *rest] for gene, group, *rest in table.itertuples()]
        write_rows(draft["output"], [["gene", *table.columns], *rows])
        answers = _answers(table)
        if args.report:
            title, page = f"What differs by {args.by}", report.comparison_page(table, answers)
            report.write_report(draft["report"], title, page, notices, args.words)
    text, data = wrote(args.output, args.report)
    called = (table.q_value <= CALLED).groupby(table.group.map(str), sort=False).sum()
    return "\n".join(as_lines(answers)) + text, data | {"called": called.to_dict()}
