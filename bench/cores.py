"""Each whole job on one thread and on two: python bench/cores.py."""

import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

import crossfill as cf
import speed
from harness import print_header, print_row

ROUNDS = 7


def seconds(call: Callable[[], Any], threads: int) -> float:
    with cf.threads(threads):
        start = time.perf_counter()
        call()
        return time.perf_counter() - start


def main() -> None:
    """With times t₁ and t₂, Amdahl's law gives a serial share of 2 t₂ / t₁ − 1."""
    warnings.simplefilter("ignore", cf.CrossfillWarning)
    print_header("Job", "One thread, ms", "Two, ms", "Gain", "Serial share")
    for group in (speed.paired, speed.new_samples, speed.linear):
        for case in group(np.random.default_rng(0)):
            one, two = np.min([[seconds(case.ours, n) for n in (1, 2)] for _ in range(ROUNDS)], 0)
            times = speed.milliseconds(one), speed.milliseconds(two)
            print_row(case.name, *times, f"{one / two:.2f}×", f"{2 * two / one - 1:.0%}")


if __name__ == "__main__":
    main()
