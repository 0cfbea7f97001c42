"""Threads, and what this build is."""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

from crossfill import _checks, _native
from crossfill._errors import InputError
from crossfill._machine import usable_cpus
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


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Use `count` threads for the calls in this block. The results do not depend on it."""
    token = _chosen.set(_checks.integer(count, "the thread count", 1, _MOST_THREADS))
    try:
        yield
    finally:
        _chosen.reset(token)


def build_info() -> dict[str, Any]:
    """The instruction set in use, those on offer, the thread count, and what built the kernels."""
    return {
        "version": __version__,
        "isa": _native.isa,
        "available_isas": list(_native.available),
        "threads": num_threads(),
        "eigen": _native.native.eigen_version,
        "compiler": _native.native.compiler,
    }


@cache
def _blas_libraries() -> list[Any]:
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


class _SerialBlas:
    """Holds BLAS at one thread from the first concurrent call's start to the last one's end."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.calls = 0
        self.saved: list[tuple[Any, int]] = []

    def __enter__(self) -> None:
        with self.lock:
            if not self.calls:
                self.saved = [(blas, blas.get_num_threads()) for blas in _blas_libraries()]
                for blas, _ in self.saved:
                    blas.set_num_threads(1)
            self.calls += 1

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self.calls = max(self.calls - 1, 0)
            if not self.calls:
                for blas, count in self.saved:
                    blas.set_num_threads(count)

    def after_fork(self) -> None:
        self.lock = threading.Lock()  # Its holder does not exist in the child.


_serial = _SerialBlas()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_serial.after_fork)

P = ParamSpec("P")
R = TypeVar("R")


def serial_blas(function: Callable[P, R]) -> Callable[P, R]:
    """Run a public call with one BLAS thread.

    Threaded BLAS changes its rounding with the thread count, and its idle threads spin on the
    cores that the kernels need. Only small algebra is left to it.
    """

    @wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> R:
        with _serial:
            return function(*args, **kwargs)

    return wrapper
