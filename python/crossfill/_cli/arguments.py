"""Defines and parses the arguments of the command line."""

import argparse
import sys
from typing import Any, NoReturn

from crossfill._api.plan import METHODS, SHAPES
from crossfill._core.errors import InputError
from crossfill._io.disk.reading import as_path
from crossfill._version import __version__


def skip(text: str) -> int | list[int]:
    return int(text) if text.isdecimal() else [int(x) for x in text.strip("[],").split(",")]


# The options of `crossfill.read`.
READING: dict[str, dict[str, Any]] = {
    "sheet": {"help": "the worksheet's name"},
    "layer": {"help": "the AnnData layer, or the array of an npz file"},
    "backed": {"action": "store_true", "help": "leave an h5ad or Zarr matrix on disk"},
    "layout": {"choices": ["wide", "long"], "help": "long: each line is row, column, value"},
    "labels": {"choices": ["both", "rows", "cols", "none"], "help": "which labels a table has"},
    "encoding": {"help": "a text file's code page, such as cp1250"},
    "sep": {"metavar": "CHAR", "help": "a text file's separator"},
    "decimal": {"metavar": "CHAR", "help": "the decimal mark, . or ,"},
    "missing": {
        "action": "append",
        "metavar": "TEXT",
        "help": "another spelling of a gap, or a code such as -999",
    },
    "drop": {"action": "append", "metavar": "COLUMN", "help": "a column to leave out"},
    "label_column": {"metavar": "COLUMN", "help": "the column that labels the rows"},
    "prefix": {"metavar": "TEXT", "help": "keep the columns that start with this, and take it off"},
    "pattern": {"metavar": "REGEX", "help": "keep the columns that match this"},
    "skip": {
        "type": skip,
        "metavar": "N",
        "help": "skip N lines at the top; [2,3] skips those lines",
    },
    "long_columns": {"nargs": 3, "metavar": ("ROW", "COL", "VALUE"), "help": "of a long table"},
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a later option shares it.
        super().__init__(**options, allow_abbrev=False)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See '{self.prog} --help'.")


def rank(text: str) -> int | str:
    return text if text == "auto" else int(text)


def budget(text: str) -> tuple[Any, ...]:
    return tuple(
        None if x == "all" else int(x) if x.isdecimal() else float(x) for x in text.split(",")
    )


def switch(text: str) -> bool | str:
    words: dict[str, bool | str] = {"true": True, "yes": True, "false": False, "no": False}
    if text.lower() not in (*words, "auto"):
        raise argparse.ArgumentTypeError(f"it must be auto, true or false, not {text!r}")
    return words.get(text.lower(), "auto")


def ceiling(text: str) -> float | str | None:
    return {"auto": "auto", "none": None}[text] if text in ("auto", "none") else float(text)


def bounds(text: str) -> Any:
    if text in ("auto", "none"):
        return "auto" if text == "auto" else None
    low, high = (float(end) if end.strip() else None for end in text.split(","))
    return low, high


def _add_common(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("general options")
    unset: dict[str, Any] = {
        "default": argparse.SUPPRESS
    }  # So that they work on either side of the command.
    group.add_argument(
        "--threads", type=int, metavar="N", help="threads to use (default: every core)", **unset
    )
    group.add_argument(
        "--seed", type=int, metavar="N", help="of every random choice (default: 0)", **unset
    )
    group.add_argument(
        "-q", "--quiet", action="store_true", help="print only warnings and errors", **unset
    )
    group.add_argument("--json", action="store_true", help="print the result as JSON", **unset)


def _add_inputs(parser: argparse.ArgumentParser, second: str | None) -> None:
    parser.add_argument("source", type=as_path, help="the complete matrix")
    if second:
        parser.add_argument("target", type=as_path, metavar=second, help="the related matrix")
    parser.add_argument(
        "--rank", type=rank, default="auto", help="how many features (default: auto)"
    )
    parser.add_argument(
        "--merge-repeats", choices=["mean", "sum"], help="merge repeated source labels"
    )
    parser.add_argument(
        "--new",
        choices=["rows", "cols"],
        help="the target's samples are new, and this axis of the source holds samples",
    )
    parser.add_argument("--transform", choices=["log1p"], help="work on log(1 + x)")
    _add_reading(parser, bool(second))


def _add_reading(parser: argparse.ArgumentParser, has_two: bool) -> None:
    parser.add_argument("--report", type=as_path, metavar="HTML", help="write a page with pictures")
    note = (
        "For one file only, put --source- or --target- first: --target-sheet." if has_two else None
    )
    group = parser.add_argument_group("reading options, needed only if an error asks for one", note)
    for keyword, options in READING.items():
        name = keyword.replace("_", "-")
        group.add_argument(f"--{name}", **options)
        for side in ("source", "target"):
            group.add_argument(f"--{side}-{name}", **options).help = argparse.SUPPRESS


def _add_counts(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--counts",
        type=switch,
        nargs="?",
        const=True,
        default="auto",
        metavar="{auto,true,false}",
        help="whether new samples are modelled as raw counts (default: auto)",
    )


def _add_sections(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--batch", metavar="COLUMN", help="the column of the target's obs that names each section"
    )
    parser.add_argument(
        "--coordinates",
        default="auto",
        metavar="KEY",
        help="the target's places: a key of obsm, a table's file, or none (default: spatial)",
    )


def _add_panel_options(parser: argparse.ArgumentParser) -> None:
    _add_counts(parser)
    parser.add_argument(
        "--platform",
        choices=["auto", "same", "other"],
        default="auto",
        help="whether new samples come from the source's platform (default: auto)",
    )
    _add_sections(parser)


def _add_plan(parser: argparse.ArgumentParser) -> None:
    _add_inputs(parser, None)
    _add_counts(parser)
    parser.add_argument(
        "--groups",
        metavar="COLUMN",
        help="the column of the source's obs with the types to tell apart",
    )
    parser.add_argument(
        "--ceiling",
        type=ceiling,
        default="auto",
        metavar="MEAN",
        help="the highest mean of a picked gene, or none (default: for counts, the 99th "
        "percentile)",
    )
    parser.add_argument("--rows", type=int, metavar="N", help="rows to measure (default: all)")
    parser.add_argument("--cols", type=int, metavar="N", help="columns to measure (default: all)")
    parser.add_argument(
        "-o", "--output", type=as_path, required=True, help="the picks: csv, tsv or xlsx"
    )
    parser.add_argument(
        "--template", type=as_path, metavar="FILE", help="write an empty target sheet to fill in"
    )
    parser.add_argument(
        "--method", choices=METHODS, default="auto", help="what the picks aim at (default: auto)"
    )
    parser.add_argument(
        "--shape",
        choices=list(SHAPES),
        default="block",
        help="measure where the rows and columns meet, or each of them whole (default: block)",
    )
    parser.add_argument("--replicates", action="store_true", help="allow a line to be picked again")
    for verb in ("include", "exclude"):
        for axis in ("rows", "cols"):
            parser.add_argument(
                f"--{verb}-{axis}",
                nargs="+",
                metavar="LABEL",
                help=f"{verb} these; labels, or @FILE with a list or a table of them",
            )


def _add_results(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o",
        "--output",
        type=as_path,
        required=True,
        help="the completed matrix: csv, tsv, xlsx, parquet, npy, npz, h5ad or zarr",
    )
    parser.add_argument(
        "--intervals", action="store_true", help="also write OUT.low.* and OUT.high.*"
    )
    parser.add_argument("--level", type=float, default=0.9, help="of the intervals (default: 0.9)")
    parser.add_argument(
        "--reliability", type=as_path, metavar="FILE", help="write how far to trust each line"
    )
    parser.add_argument(
        "--annotations",
        type=as_path,
        metavar="FILE",
        help="write each new sample's novelty, group and probability",
    )
    parser.add_argument(
        "--dtype",
        choices=["float32", "float64"],
        help="of the results (default: float32 for counts, and otherwise float64)",
    )
    parser.add_argument(
        "--min-correlation",
        type=float,
        metavar="R",
        help="for new samples, write only the measured genes and those that promise this much",
    )
    parser.add_argument(
        "--min-beyond-depth",
        type=float,
        metavar="R",
        help="the same for what they promise beyond depth",
    )
    parser.add_argument(
        "--min-support",
        type=int,
        metavar="N",
        help="the same for how many of the atlas's samples detect them",
    )
    parser.add_argument("--save-model", type=as_path, metavar="FILE", help="save the fitted model")


def _add_fitting(parser: argparse.ArgumentParser) -> None:
    _add_panel_options(parser)
    parser.add_argument(
        "--groups",
        metavar="COLUMN",
        help="the column of the source's obs with the types to name new samples by",
    )
    parser.add_argument(
        "--bounds",
        type=bounds,
        default="auto",
        metavar="LOW,HIGH",
        help="hold results inside these, as in 0,1 or --bounds=-5, for a floor alone; or none "
        "(default: a floor of 0 if no input is negative)",
    )
    parser.add_argument(
        "--detection-limit",
        metavar="LIMIT",
        help="gaps in measured lines lie below this: auto, a number, or a table with each "
        "feature's name and limit",
    )


def _add_complete(parser: argparse.ArgumentParser) -> None:
    _add_inputs(parser, "target")
    _add_fitting(parser)
    _add_results(parser)
    parser.add_argument(
        "--method",
        choices=["auto", "least_squares"],
        default="auto",
        help="least_squares is the paper's estimator (default: auto)",
    )
    parser.add_argument(
        "--standard-errors",
        type=as_path,
        metavar="FILE",
        help="those of the target's values, read as the target is; intervals are then for the "
        "noise-free values, and OUT.denoised.* holds their estimates",
    )
    parser.add_argument(
        "--without-source", action="store_true", help="leave the source out of the saved model"
    )


def _add_apply(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", type=as_path, help="a model saved by complete --new --save-model")
    parser.add_argument("target", type=as_path, help="further samples, measured on the same panel")
    _add_reading(parser, False)
    _add_sections(parser)
    _add_results(parser)


def _add_compare(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", type=as_path, help="a model saved by complete or apply")
    parser.add_argument(
        "--by",
        required=True,
        metavar="COLUMN",
        help="the column of obs, or of --samples, that holds the groups",
    )
    parser.add_argument(
        "--samples",
        type=as_path,
        metavar="FILE",
        help="a text table whose first column names the samples",
    )
    parser.add_argument(
        "--against", metavar="GROUP", help="set the others against this (default: the rest)"
    )
    parser.add_argument(
        "--axis", choices=["rows", "cols"], help="which has the groups, if in doubt"
    )
    parser.add_argument("--level", type=float, default=0.9, help="of the intervals (default: 0.9)")
    parser.add_argument("--source", type=as_path, help="for a model that was saved without it")
    parser.add_argument(
        "--merge-repeats", choices=["mean", "sum"], help="merge repeated source labels"
    )
    parser.add_argument(
        "-o", "--output", type=as_path, required=True, help="the changes: csv, tsv or xlsx"
    )
    _add_reading(parser, False)


def _add_evaluate(parser: argparse.ArgumentParser) -> None:
    from crossfill._evaluation.evaluate import SCORES
    from crossfill._evaluation.paired import PairedRehearsal

    _add_inputs(parser, "truth")
    _add_fitting(parser)
    parser.add_argument(
        "--budgets",
        nargs="+",
        type=budget,
        default=[0.1, 0.3, 0.5],
        metavar="ROWS[,COLS]",
        help="counts, shares or 'all', as in 0.3 or 200,all",
    )
    parser.add_argument(
        "--plans",
        nargs="+",
        choices=PairedRehearsal.plans,
        default=["random"],
        metavar="PLAN",
        help=f"how lines are chosen: {', '.join(PairedRehearsal.plans)}",
    )
    parser.add_argument(
        "--methods",
        nargs="+",
        choices=PairedRehearsal.methods,
        default=["auto", "least_squares", "rescaled_source"],
        metavar="METHOD",
        help=f"what to compare: {', '.join(PairedRehearsal.methods)}",
    )
    parser.add_argument("--trials", type=int, default=5, help="draws for each budget (default: 5)")
    parser.add_argument("--noise", type=float, default=0.0, help="added to the measurements")
    parser.add_argument(
        "--score", choices=SCORES, default="hidden", help="which entries count (default: hidden)"
    )
    parser.add_argument("--replicates", action="store_true", help="allow plans to repeat a line")
    parser.add_argument("-o", "--output", type=as_path, help="every trial: csv, tsv or xlsx")


def parse(argv: list[str] | None) -> argparse.Namespace:
    parser = _Parser(
        prog="crossfill",
        description="Choose what to measure in a matrix, and fill in the rest from a related one.",
    )
    parser.add_argument("--version", action="version", version=f"crossfill {__version__}")
    _add_common(parser)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, add, purpose in (
        ("plan", _add_plan, "choose the rows and columns to measure"),
        ("complete", _add_complete, "fill in a partly measured target"),
        ("apply", _add_apply, "fill in further samples with a saved model"),
        ("compare", _add_compare, "find what differs between groups of samples"),
        ("evaluate", _add_evaluate, "rehearse on a target that is known"),
        ("demo", None, "plan, fit and score the example data"),
        ("info", None, "show the instruction set, threads and versions"),
    ):
        command = commands.add_parser(name, help=purpose, description=f"{purpose.capitalize()}.")
        # Only a command that is named needs its options. Those of evaluate are slow to import.
        if add and name in (sys.argv[1:] if argv is None else argv):
            add(command)
        _add_common(command)
    return parser.parse_args(
        argv, argparse.Namespace(threads=None, seed=0, quiet=False, json=False)
    )
