"""Timing, peak memory, and the machine's own limits."""

import ctypes
import statistics
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import crossfill as cf

PAUSE = 0.15  # Seconds for the other side's idle threads to stop spinning.
_QUICK = 0.3  # Seconds under which one run says too little.
_BRIEF = 0.05  # Seconds under which a peer is always raced.
_FEWEST_ROUNDS, _MOST_ROUNDS = 5, 9
_ENOUGH = 4.0  # Seconds of timed work after which a race ends, so that the whole bench stays short.
Entrant = tuple[Callable[[], Any], int | None]


def memory_status(field: str) -> float:
    """A field of the kernel's account of this process, in bytes. Linux only."""
    line = next(
        x for x in Path("/proc/self/status").read_text().splitlines() if x.startswith(field)
    )
    return 1024 * float(line.split()[1])


def extra_memory(call: Callable[[], Any]) -> tuple[Any, float]:
    """The call's result, and how far it raised resident memory."""
    if not Path("/proc/self/clear_refs").exists():
        return call(), float("nan")
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")
    before = memory_status("VmRSS")
    return call(), memory_status("VmHWM") - before


def _touch(size: float) -> None:
    """Uses and frees this many bytes.

    A virtual machine hands idle pages back to its host, and whichever call needs them next can take
    three times as long. So each call finds the memory that it needs freshly freed.
    """
    if size > 0:
        np.ones(int(1.2 * size), np.uint8)


@dataclass
class Timing:
    seconds: float
    memory: float
    result: Any
    rounds: list[float]


def contenders(entrants: dict[str, Entrant]) -> dict[str, Entrant]:
    """Those that are quick, or are one of the two fastest in a trial run and close.

    The rest only take time. A quick peer can win its trial by luck, and then stall on its threads.
    """
    seconds = {}
    for name, (call, limit) in entrants.items():
        with threadpool_limits(limit, "blas"):
            seconds[name] = _once(call)
            if seconds[name] < _QUICK:
                seconds[name] = min(seconds[name], _once(call), _once(call))
    best = sorted(seconds, key=seconds.__getitem__)[:2]
    close = [name for name in best if seconds[name] < 1.3 * seconds[best[0]]]
    return {name: x for name, x in entrants.items() if name in close or seconds[name] < _BRIEF}


def race(calls: Sequence[Entrant]) -> list[Timing]:
    """Median times of interleaved runs, after one run each that measures memory.

    Each call comes with its limit on BLAS threads, or None for the present one.
    """
    first = []
    for call, limit in calls:
        with threadpool_limits(limit, "blas"):
            first.append(extra_memory(call))
    times: list[list[float]] = [[] for _ in calls]
    for done in range(_MOST_ROUNDS):
        if done >= _FEWEST_ROUNDS and sum(map(sum, times)) > _ENOUGH:
            break
        for (call, limit), (_, memory), seen in zip(calls, first, times, strict=True):
            with threadpool_limits(limit, "blas"):
                time.sleep(PAUSE)
                _touch(memory)
                start = time.perf_counter()
                result = call()
                seen.append(time.perf_counter() - start)
            del result
    return [
        Timing(statistics.median(seen), memory, result, seen)
        for seen, (result, memory) in zip(times, first, strict=True)
    ]


def _once(call: Callable[[], Any]) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def _fastest(call: Callable[[], Any]) -> float:
    return min(_once(call) for _ in range(7))


@cache
def gemm_rate(dtype: str = "float64") -> float:
    """Multiply-adds a second in a large BLAS product."""
    a = np.ones((2000, 2000), dtype)
    return 2000**3 / _fastest(lambda: a @ a)


@cache
def bandwidth(kind: str = "read") -> float:
    """Bytes a second when every thread reads, or writes, its own 400 MB."""
    count = cf.build_info()["threads"]
    arrays = [np.ones(50_000_000) for _ in range(count)]
    touch = np.max if kind == "read" else lambda array: array.view(np.uint8).fill(1)
    time.sleep(PAUSE)
    with ThreadPoolExecutor(count) as pool:
        return count * arrays[0].nbytes / _fastest(lambda: list(pool.map(touch, arrays)))


def geometric_mean(ratios: Any) -> float:
    return float(np.exp(np.mean(np.log(ratios))))


def print_row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_header(*names: str) -> None:
    print()
    print_row(*names)
    print("|" + "---|" * len(names))
