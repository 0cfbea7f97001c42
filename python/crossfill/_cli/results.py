"""Writes the results of the commands `complete` and `apply`."""

import threading
from argparse import Namespace
from collections.abc import Callable
from contextlib import ExitStack
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

import crossfill as cf
from crossfill._api.model import fit_of
from crossfill._cli import report
from crossfill._cli.files import drafts
from crossfill._core import checks
from crossfill._core.errors import InputError, warn
from crossfill._data.labels import Labels
from crossfill._io.disk.writing import atomic
from crossfill._io.formats.slabs import Slabs
from crossfill._io.saved.archive import write_model
from crossfill._io.write import MATRICES, TABLES, ending, write_rows, write_slabs
from crossfill._output.painter import Painter
from crossfill._output.tiles import render

Result: TypeAlias = tuple[str, dict[str, Any]]
AXIS_WORDS = {"rows": "row", "cols": "column"}
_ANNOTATED = (".h5ad", ".zarr")
# The columns by which genes can be left out, and what each asks of the others.
_FILTERS = {
    "correlation": "promise a correlation of {:g}",
    "beyond_depth": "promise {:g} beyond depth",
    "support": "are detected in {:,} of the atlas's samples",
}


def wrote(*paths: Path | None) -> Result:
    names = [str(path) for path in paths if path]
    return f"\nWrote {', '.join(names)}" if names else "", {"outputs": names}


def _beside(path: Path, word: str) -> Path:
    stem = len(path.name.lower().removesuffix(".gz").removesuffix(ending(path, MATRICES)))
    return path.with_name(f"{path.name[:stem]}.{word}{path.name[stem:]}")


def _reliability_rows(model: cf.Model) -> list[list[Any]]:
    new = fit_of(model).headline().new  # For new samples, the table is of the genes.
    tables = {word: model.reliability(axis) for axis, word in AXIS_WORDS.items() if axis != new}
    lines = [
        [axis, str(label), *values]
        for axis, table in tables.items()
        for label, *values in table.itertuples()
    ]
    return [["axis", "label", *next(iter(tables.values()))], *lines]


def _annotation_rows(model: cf.Model) -> list[list[Any]]:
    import pandas as pd

    fit = fit_of(model)
    table = pd.DataFrame(fit.sample_figures(), fit.labels[fit.new or 0])
    table = table.astype(object).where(table.notna(), None)
    return [["sample", *table], *([str(name), *rest] for name, *rest in table.itertuples())]


def flag_of(column: str) -> str:
    return f"--min-{column.replace('_', '-')}"


def gene_filters(args: Namespace) -> dict[str, float]:
    """Returns the least value that an unmeasured gene must have in each of these columns."""
    given = {name: getattr(args, f"min_{name}") for name in _FILTERS}
    return {
        name: checks.real(x, flag_of(name), 0, 1, closed=True)
        if name != "support"
        else checks.integer(x, flag_of(name), 0)
        for name, x in given.items()
        if x is not None
    }


def _chosen_lines(model: cf.Model, least: dict[str, float]) -> tuple[Any, Any]:
    """Returns the rows and the columns to write."""
    lines, new = [np.arange(length) for length in model.shape], fit_of(model).new
    if least and new is not None:
        genes = model.reliability()
        if unknown := [name for name in least if genes[name].isna().all()]:
            raise InputError(f"this model has no {unknown[0]}, so leave out {flag_of(unknown[0])}.")
        is_good = (genes[list(least)] >= list(least.values())).all(axis=1)
        lines[1 - new] = np.flatnonzero(is_good | (genes.measured > 0))
    return lines[0], lines[1]


def _slabs(painter: Painter, labels: Labels, which: int, rows: Any, cols: Any, dtype: Any) -> Slabs:
    """Returns one of the painter's matrices, to be made a slab at a time as it is written."""

    def slab(span: slice) -> Any:
        outs = list(np.empty((painter.count, len(rows[span]), len(cols)), dtype))
        return render(painter, rows[span], cols, outs)[which]

    return Slabs((len(rows), len(cols)), dtype, labels.keep(0, rows).keep(1, cols), slab)


def _once(call: Callable[[], cf.Summary]) -> Callable[[], cf.Summary]:
    """Returns a function that makes the call once, however many threads ask for its result."""
    lock, cached = threading.Lock(), cache(call)

    def result() -> cf.Summary:
        with lock:
            return cached()

    return result


def _save(model: cf.Model, args: Namespace) -> None:
    """Saves the model once the results are in place, so that a failure cannot cost them."""
    try:
        with atomic(args.save_model) as draft:
            write_model(fit_of(model), model._provenance, draft, not args.without_source)
    except Exception as error:
        kind = InputError if isinstance(error, InputError) else OSError
        raise kind(
            f"{args.output} was written, but the model could not be saved to {args.save_model}: "
            f"{str(error) or type(error).__name__}"
        ) from error


def write_results(
    args: Namespace, notices: list[str], fitted: Callable[[], cf.Model], origin: Path
) -> Result:
    """Checks every output, then calls `fitted` for the model and writes its results."""
    level, kind = checks.real(args.level, "--level", 0, 1), ending(args.output, MATRICES)
    low, high = (_beside(args.output, word) if args.intervals else None for word in ("low", "high"))
    denoised = _beside(args.output, "denoised") if vars(args).get("standard_errors") else None
    least = gene_filters(args)
    for table in filter(None, (args.reliability, args.annotations)):
        ending(table, TABLES)
    outputs = drafts(
        args,
        output=args.output,
        denoised=denoised,
        low=low,
        high=high,
        later=args.save_model,
        reliability=args.reliability,
        annotations=args.annotations,
    )
    with outputs as draft, ExitStack() as meanwhile:
        model = fitted()
        summarise, labels = _once(model.summary), model._labels
        if args.report:
            title = f"{args.target.name}, completed from {origin.name}"
            page = partial(report.model_page, model, summarise, level)
            meanwhile.enter_context(
                report.reporting(draft["report"], title, page, notices, args.words)
            )
        summary = summarise()
        if least and (kind == ".npy" or labels.rows is None):
            raise InputError(
                f"{flag_of(next(iter(least)))} leaves genes out, so the output needs labels. "
                "Give labelled inputs, and write a format other than npy."
            )
        if kind == ".npy" and labels.rows is not None:
            warn(f"{args.output} holds no labels; its rows and columns are in the source's order.")
        rows, cols = _chosen_lines(model, least)
        dtype = np.dtype(args.dtype or ("float32" if summary.counts else "float64"))
        write_slabs(
            draft["output"], _slabs(fit_of(model).painter(True), labels, 0, rows, cols, dtype)
        )
        if denoised:
            painter = fit_of(model).painter(False)
            write_slabs(draft["denoised"], _slabs(painter, labels, 0, rows, cols, dtype))
        if args.intervals:
            painter = fit_of(model).interval_painter(rows, cols, level)
            for end, name in enumerate(("low", "high")):
                write_slabs(draft[name], _slabs(painter, labels, end, rows, cols, dtype))
        if args.reliability:
            write_rows(draft["reliability"], _reliability_rows(model))
        if args.annotations:
            write_rows(draft["annotations"], _annotation_rows(model))
        elif "group" in fit_of(model).sample_figures() and not (
            kind in _ANNOTATED and labels.annotations
        ):
            warn(f"{args.output} cannot hold the samples' groups. Write them with --annotations.")
    if args.save_model:
        _save(model, args)
    text, data = wrote(
        args.output,
        denoised,
        low,
        high,
        args.reliability,
        args.annotations,
        args.save_model,
        args.report,
    )
    if least:
        kept, genes = (x[summary.new == "rows"] for x in ((len(rows), len(cols)), model.shape))
        text += f"\nKept {kept:,} of {genes:,} genes: those measured, and those that "
        text += " and ".join(_FILTERS[name].format(x) for name, x in least.items()) + "."
    return f"{summary}{text}", summary.to_dict() | data
