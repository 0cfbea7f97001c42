"""Reads a command's inputs, and guards its outputs."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from crossfill._cli.arguments import READING
from crossfill._cli.inputs import check_spares, named_inputs
from crossfill._core.errors import InputError, optional
from crossfill._io.disk.writing import atomic, check_writable, sync
from crossfill._io.read import format_of, options_for, read
from crossfill._storage.places import overlap


def _matrices(args: Namespace) -> list[Path]:
    return [getattr(args, side) for side in ("source", "target") if getattr(args, side, None)]


def read_input(args: Namespace, side: str, like: Path | None = None) -> Any:
    """Returns the source or the target, read with the options that apply to it.

    An option that names no side goes to each input whose format takes it. `like` is another
    file to read in the same way, with those of the options that its own format takes.
    """
    path = getattr(args, side)
    options: dict[str, Any] = {}
    paths, shared = _matrices(args), []
    for name in READING:
        takers = [x for x in paths if name in options_for(x)]
        if name == "layer":  # A 10x file has layers only in an old layout, for its genomes.
            takers = [x for x in takers if format_of(x) != "10x HDF5"] or takers
        own = getattr(args, f"{side}_{name}")
        if value := own or ((path in takers or not takers) and getattr(args, name)):
            options[name] = "\t" if (name, value) == ("sep", r"\t") else value
            shared += [name.replace("_", "-")] * (not own and len(takers) > 1)
    if like:
        return read(like, **{name: x for name, x in options.items() if name in options_for(like)})
    try:
        return read(path, **options)
    except InputError as error:
        if not shared:
            raise
        flags = f"--source-{shared[0]} or --target-{shared[0]}"
        raise InputError(
            f"{error} --{shared[0]} goes to both files. For one, use {flags}."
        ) from None


@contextmanager
def drafts(
    args: Namespace, later: Path | None = None, **outputs: Path | None
) -> Iterator[dict[str, Path]]:
    """Checks the outputs before any work, and puts them in place only once all are synced.

    `later` is an output that is checked with them, and that the caller writes afterwards.
    """
    wanted = {name: path for name, path in (outputs | {"report": args.report}).items() if path}
    paths = [*wanted.values(), *filter(None, [later])]
    inputs = list(named_inputs(args, paths))
    for k, path in enumerate(paths):
        for given in inputs:
            check_spares(path, given)
        if any(overlap(path, other) for other in paths[:k]):
            raise InputError(f"{path} is named for two outputs.")
        check_writable(path)
    if args.report:
        optional("matplotlib", "plot")
    with ExitStack() as stack:
        made = {name: stack.enter_context(atomic(path)) for name, path in wanted.items()}
        yield made
        for draft in made.values():  # A full disk may show only now.
            sync(draft)
