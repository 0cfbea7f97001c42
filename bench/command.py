"""The command on a Xenium section, from the start of Python to its exit.

python bench/command.py [--against FOLDER] [--rounds 5]

CROSSFILL_TEST_DATA must name a folder that holds data/cells/xenium_breast_typed. FOLDER holds
another version's package, which takes turns with this one.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from harness import print_header, print_row

CASES = {
    "With the report": ["--report", "report.html"],
    "With the report, on one thread": ["--report", "report.html", "--threads", "1"],
    "Without it": [],
}


def seconds(words: list[str], package: str | None) -> float:
    """The time of one run, which writes to an empty folder."""
    environment = os.environ | ({"PYTHONPATH": package} if package else {})
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        command = [sys.executable, "-m", "crossfill", *words]
        subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
        return time.perf_counter() - start


def spread(times: list[float]) -> str:
    return f"{statistics.median(times):.1f} ({min(times):.1f}–{max(times):.1f})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=os.path.abspath, metavar="FOLDER")
    parser.add_argument("--rounds", type=int, default=5)
    args = parser.parse_args()
    if not (root := os.environ.get("CROSSFILL_TEST_DATA")):
        parser.error("set CROSSFILL_TEST_DATA to the folder that holds data/cells.")
    data = Path(root).resolve() / "data/cells/xenium_breast_typed"
    job = ["complete", f"{data}/source.h5ad", f"{data}/target.h5ad", "--new", "rows"]
    packages = [None, args.against] if args.against else [None]
    print_header("Case", "Seconds", *["Other version", "Ratio"] * bool(args.against))
    for name, options in CASES.items():
        words = [*job, "-o", "filled.h5ad", *options]
        rounds = [[seconds(words, x) for x in packages] for _ in range(args.rounds)]
        ours, *others = map(list, zip(*rounds, strict=True))
        ratios = [f"{statistics.median(x) / statistics.median(ours):.2f}×" for x in others]
        print_row(name, spread(ours), *map(spread, others), *ratios)


if __name__ == "__main__":
    main()
