"""Runs the commands. Each returns its result as text, and as data for --json."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

import crossfill as cf
from crossfill._api.cross_plans import CrossPlan
from crossfill._cli import report
from crossfill._cli.constraints import constraints
from crossfill._cli.files import drafts, read_input
from crossfill._cli.results import AXIS_WORDS, Result, flag_of, gene_filters, write_results, wrote
from crossfill._core.display import Pairs, as_lines
from crossfill._core.errors import InputError, warn
from crossfill._data.labels import Labels
from crossfill._io.formats.slabs import Slabs
from crossfill._io.write import TABLES, check_fits, ending, write_rows, write_table


def _shared(args: Namespace) -> dict[str, Any]:
    names = "rank", "seed", "merge_repeats", "new", "transform"
    return {name: getattr(args, name) for name in names}


def plan(args: Namespace, notices: list[str]) -> Result:
    if args.rows is None and args.cols is None:
        raise InputError("say how many to measure, with --rows, --cols or both.")
    for path in filter(None, (args.output, args.template)):
        ending(path, TABLES)
    if args.template and args.template.exists():
        raise InputError(
            f"{args.template} exists, and may hold measurements. Remove it or choose another name."
        )
    with drafts(args, output=args.output, template=args.template) as draft:
        source = read_input(args, "source")
        options = _shared(args) | constraints(args, source)
        options |= {name: getattr(args, name) for name in ("counts", "groups", "ceiling", "shape")}
        chosen = cf.plan(
            source, args.rows, args.cols, method=args.method, replicates=args.replicates, **options
        )
        table = chosen.table()
        picks = table.astype(object).where(table.notna(), None).to_dict("records")
        write_rows(draft["output"], [list(picks[0]), *(list(pick.values()) for pick in picks)])
        rows, cols = (
            [pick["label"] for pick in picks if pick["axis"] == axis] for axis in ("row", "column")
        )
        if args.template and isinstance(chosen, CrossPlan):
            check_fits(draft["template"], chosen.decomposition.shape)
            write_rows(draft["template"], chosen._sheet())
        elif args.template:
            # New samples have no names yet, so the sheet gets one to start from.
            rows, cols = rows or ["sample 1"], cols or ["sample 1"]
            shape = len(rows), len(cols)
            empty = np.broadcast_to(np.nan, shape)
            write_table(
                draft["template"], Slabs(shape, empty.dtype, Labels(rows, cols), empty.__getitem__)
            )
        if args.report:
            title, page = f"What to measure, from {args.source.name}", report.plan_page(chosen)
            report.write_report(draft["report"], title, page, notices, args.words)
    text, data = wrote(args.output, args.template, args.report)
    data |= {"method": chosen.method, "shape": chosen.shape, "picks": picks}
    data |= {
        key: [x["label"] for x in picks if x["axis"] == axis] for key, axis in AXIS_WORDS.items()
    }
    if args.new:
        data["correlation_by_budget"] = chosen.correlation_by_budget().to_dict("records")
        if args.groups:
            data["recall_by_budget"] = chosen.recall_by_budget().reset_index().to_dict("records")
    else:
        data |= {"rank": chosen.decomposition.rank, "efficiency": chosen.efficiency}
    return f"{chosen}{text}", data


def _sections(args: Namespace) -> dict[str, Any]:
    coordinates = None if args.coordinates.lower() == "none" else args.coordinates
    if coordinates and Path(coordinates).suffix and Path(coordinates).exists():
        coordinates = cf.read(coordinates)
    return {"batch": args.batch, "coordinates": coordinates}


def _detection_limit(text: str | None) -> Any:
    """Returns the flag's word or number, or the one column of the table that it names."""
    if text is None or text == "auto":
        return text
    try:
        return float(text)
    except ValueError:
        table = cf.read(text) if Path(text).exists() else None
    if table is None or 1 not in table.shape:
        raise InputError(
            f"--detection-limit must be auto, a number, or a table with one column, not {text!r}."
        )
    return table.squeeze()


def complete(args: Namespace, notices: list[str]) -> Result:
    def fitted() -> cf.Model:
        source, target = read_input(args, "source"), read_input(args, "target")
        names = "method", "bounds", "counts", "platform", "groups"
        options = {name: getattr(args, name) for name in names}
        if args.standard_errors:
            options["standard_errors"] = read_input(args, "target", args.standard_errors)
        options["detection_limit"] = _detection_limit(args.detection_limit)
        return cf.fit(source, target, **options, **_shared(args), **_sections(args))

    if (least := gene_filters(args)) and not args.new:
        raise InputError(f"{flag_of(next(iter(least)))} is for new samples, so it needs --new.")
    if args.annotations and not args.new:
        raise InputError("--annotations is for new samples, so it needs --new.")
    return write_results(args, notices, fitted, args.source)


def apply(args: Namespace, notices: list[str]) -> Result:
    def fitted() -> cf.Model:
        return cf.load(args.model).apply(read_input(args, "target"), **_sections(args))

    args.without_source = True
    return write_results(args, notices, fitted, args.model)


def _verdicts(medians: Any) -> Pairs:
    """Returns a sentence for each budget, which names the best method and its lead on the next."""
    found = []
    for (rows, cols), runs in medians.dropna(subset="mean_squared_error").groupby(
        ["n_rows", "n_cols"]
    ):
        runs = runs.sort_values("mean_squared_error")
        best, others = runs.iloc[0], runs[runs.method != runs.method.iloc[0]]
        plan = f" with the {best.plan} plan" * (runs.plan.nunique() > 1)
        text = f"The best is {best.method}{plan}, with errors of {best.mean_squared_error**0.5:.3g}"
        if len(others) and (next_error := others.mean_squared_error.iloc[0]) > 0:
            gain = 1 - (best.mean_squared_error / next_error) ** 0.5
            text += f", {gain:.0%} below those of {others.method.iloc[0]}"
        found.append((f"{rows:,}×{cols:,}", f"{text}."))
    return found


def evaluate(args: Namespace, notices: list[str]) -> Result:
    if args.output:
        ending(args.output, TABLES)
    names = ("budgets", "plans", "methods", "trials", "noise", "score", "replicates")
    with drafts(args, output=args.output) as draft:
        options = _shared(args) | {name: getattr(args, name) for name in names}
        options |= {
            name: getattr(args, name) for name in ("counts", "platform", "groups", "bounds")
        }
        options |= {"detection_limit": _detection_limit(args.detection_limit)} | _sections(args)
        table = cf.evaluate(read_input(args, "source"), read_input(args, "target"), **options)
        metrics, runs = (
            ["correlation"] * bool(args.new)
            + ["mean_squared_error", "max_squared_error", "coverage"],
            table.groupby(["n_rows", "n_cols", "plan", "method"], sort=False),
        )
        medians = (
            runs[[*metrics, "seconds"]]
            .median()
            .assign(warned=runs.warning.agg(lambda x: (x != "").sum()))
        )
        medians = medians.reset_index()
        answers, shown = _verdicts(medians), medians.to_string(index=False, float_format="%.3g")
        summary = "\n".join(
            [*as_lines(answers), "", f"Medians of {table.trial.max() + 1} trials", shown]
        )
        warned = table[table.warning != ""]
        kinds = warned.warning.str.replace(r"\d[\d.,e+]*", "", regex=True)  # But for their figures.
        for (method, _), alike in warned.groupby([warned.method, kinds], sort=False):
            warn(f"{method}, in {len(alike)} of its fits: {alike.warning.iloc[0]}")
        if args.output:
            write_rows(draft["output"], [list(table), *table.astype(object).to_numpy().tolist()])
        if args.report:
            title, page = (
                f"Rehearsal on {args.target.name}",
                report.evaluation_page(table, medians, answers),
            )
            report.write_report(draft["report"], title, page, notices, args.words)
    text, data = wrote(args.output, args.report)
    return summary + text, data | {"trials": table.to_dict("records")}


def info(args: Namespace, notices: list[str]) -> Result:
    found = cf.build_info()
    shown = {name: ", ".join(x) if isinstance(x, list) else x for name, x in found.items()}
    return "\n".join(f"{name:<16}{value}" for name, value in shown.items()), found
