"""Gives the scoreboards on real data one command line."""

import argparse
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path

import crossfill as cf


def run_parts(
    parts: Mapping[str, Callable[[Path, int], None]], description: str | None, data_help: str
) -> None:
    """Runs the parts that the command line names, or else all, on its folder and with its seed."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data", type=Path, help=data_help)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    warnings.simplefilter("ignore", cf.CrossfillWarning)
    for name in args.parts:
        parts[name](args.data, args.seed)
