"""Runs a command, and keeps its failures to a line or two."""

import gc
import json
import math
import os
import re
import signal
import sys
import threading
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

from crossfill._cli import commands
from crossfill._cli.arguments import READING, parse
from crossfill._cli.compare import compare
from crossfill._cli.demo import demo
from crossfill._core import progress
from crossfill._core.errors import InputError, collected_warnings
from crossfill._core.runtime import threads

_FITTING = (
    "merge_repeats",
    "new",
    "transform",
    "counts",
    "platform",
    "batch",
    "coordinates",
    "groups",
    "detection_limit",
    "by",
    "against",
    "axis",
)
# New objects between collections of cycles. At Python's own 700, imports take a third longer.
_COLLECT_AFTER = 200_000
# Seconds that a thread may keep the interpreter. At Python's own 0.005, writing waits on drawing.
_TURN = 0.0005
_OPTION = re.compile(rf"\b({'|'.join([*READING, *_FITTING])})=(True)?")


def _say(kind: str, message: str) -> None:
    """Prints a warning or an error, with Python's keyword options spelt as flags."""
    text = _OPTION.sub(lambda found: f"--{found[1].replace('_', '-')} ", message)
    text = (
        re.sub(r"(--[a-z-]+) ([ .,])", r"\1\2", text)
        .replace("n_rows", "--rows")
        .replace("n_cols", "--cols")
    )
    print(f"crossfill: {kind}: {text}", file=sys.stderr)


def _strict(value: Any) -> Any:
    """Returns the value with None for each NaN or infinity, which JSON cannot hold."""
    if isinstance(value, dict):
        return {name: _strict(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


@contextmanager
def _terminable() -> Iterator[None]:
    """Lets a scheduler's SIGTERM and a closed terminal's SIGHUP clean up drafts, as Ctrl-C does."""
    is_main = threading.current_thread() is threading.main_thread()
    known = [getattr(signal, x) for x in ("SIGTERM", "SIGHUP") if is_main and hasattr(signal, x)]
    heeded = [x for x in known if signal.getsignal(x) != signal.SIG_IGN]  # As nohup leaves it.
    before = {x: signal.signal(x, signal.default_int_handler) for x in heeded}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _hide_unused(args: Namespace) -> None:
    """Makes Dask and xarray look absent, or anndata would spend a third of its import on them.

    Only a Zarr store, which is a folder, is ever read through Dask.
    """
    paths = (Path(x) for x in vars(args).values() if isinstance(x, str | Path))
    if not any(map(os.path.isdir, paths)):
        for name in ("dask", "xarray"):
            sys.modules.setdefault(name, None)  # type: ignore[arg-type]


def _run(argv: list[str] | None, notices: list[str], owns_process: bool) -> str:
    args = parse(argv)
    if owns_process:
        _hide_unused(args)
    args.words = sys.argv[1:] if argv is None else argv
    token = progress.silenced.set(args.quiet)
    try:
        with nullcontext() if args.threads is None else threads(args.threads), _terminable():
            command = {"demo": demo, "compare": compare}.get(args.command)
            text, data = (command or getattr(commands, args.command))(args, notices)
    finally:
        progress.silenced.reset(token)
    if args.json:
        return json.dumps(_strict(data | {"warnings": list(dict.fromkeys(notices))})) + "\n"
    return "" if args.quiet else text + "\n"


def main(argv: list[str] | None = None, *, owns_process: bool = False) -> int:
    """Runs the command, and returns its exit status.

    That is 2 for bad input, 130 if it was interrupted, and 1 for any other failure.
    """
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")
    output, status, failure = "", 0, ""
    with collected_warnings() as notices:
        try:
            output = _run(argv, notices, owns_process)
        except InputError as error:
            status, failure = 2, str(error)
        except KeyboardInterrupt:
            status, failure = 130, "interrupted."
        except (OSError, ImportError) as error:
            status, failure = 1, " ".join(str(error).split())
        except MemoryError:
            status, failure = 1, "out of memory."
        except Exception as error:
            status, failure = (
                1,
                f"unexpected {type(error).__name__}: {' '.join(str(error).split())}",
            )
    for notice in dict.fromkeys(notices):
        _say("warning", notice)
    if status:
        _say("error", failure)
    try:
        sys.stdout.write(output)
        sys.stdout.flush()
    except OSError as error:
        sys.stdout = None  # Or Python would fail again as it exits.
        if not isinstance(error, BrokenPipeError):
            _say("error", str(error))
            return 1
    return status


def program() -> int:
    """Runs the command as a process of its own, which is free to tune the interpreter."""
    gc.set_threshold(_COLLECT_AFTER)
    sys.setswitchinterval(_TURN)
    status = main(owns_process=True)
    gc.freeze()  # Or Python would search all of the libraries' objects as it exits.
    return status
