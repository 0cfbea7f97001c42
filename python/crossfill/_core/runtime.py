"""Sets the number of threads, and describes this build."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from crossfill import _native
from crossfill._core import checks
from crossfill._core.errors import InputError
from crossfill._core.machine import usable_cpus
from crossfill._version import __version__

_MOST_THREADS = 1024
_chosen: ContextVar[int] = ContextVar("crossfill_threads", default=0)


def num_threads() -> int:
    if chosen := _chosen.get():
        return chosen
    if own := os.environ.get("CROSSFILL_NUM_THREADS", "").strip():
        if not own.isdecimal() or int(own) < 1:
            raise InputError(f"CROSSFILL_NUM_THREADS must be a positive integer, not {own!r}.")
        return min(int(own), _MOST_THREADS)
    shared = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    if shared.isdecimal() and int(shared) > 0:
        return min(int(shared), usable_cpus())
    return usable_cpus()


_native.native.connect(input_error=InputError, thread_count=num_threads)


def started(pool: ThreadPoolExecutor, function: Callable[[Any], Any], item: Any) -> Future[Any]:
    """Returns the future of function(item), which runs in the pool if it can.

    Once Python's main thread has ended no pool takes work, so the function then runs here.
    """
    try:
        return pool.submit(function, item)
    except RuntimeError:
        done: Future[Any] = Future()
        done.set_result(function(item))
        return done


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Use this many threads for the calls in a `with` block. Results do not depend on it.

    Parameters
    ----------
    count : int
        The number of threads.

    Returns
    -------
    context manager
        It affects only the thread that enters it.

    Examples
    --------
    >>> import crossfill as cf
    >>> with cf.threads(1):
    ...     print(cf.build_info()["threads"])
    1
    """
    token = _chosen.set(checks.integer(count, "the thread count", 1, _MOST_THREADS))
    try:
        yield
    finally:
        _chosen.reset(token)


def build_info() -> dict[str, Any]:
    """Returns a description of this installation.

    Returns
    -------
    dict
        The version, the instruction set in use and those on offer, the vector instructions that it
        stands for, the thread count, and what built the kernels.

    Examples
    --------
    >>> import crossfill as cf
    >>> cf.build_info()["threads"] >= 1
    True
    """
    return {
        "version": __version__,
        "isa": _native.isa,
        "available_isas": list(_native.available),
        "vectors": _native.native.vectors,
        "threads": num_threads(),
        "eigen": _native.native.eigen_version,
        "compiler": _native.native.compiler,
    }
