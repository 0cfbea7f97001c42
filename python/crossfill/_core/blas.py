"""Limits BLAS to one thread for the length of a call.

Threaded BLAS changes its rounding with the thread count, and its idle threads spin on the cores
that the kernels need. Only small algebra is left to it.
"""

import os
import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar


@dataclass(frozen=True)
class _Library:
    count: Callable[[], int]
    set_count: Callable[[int], object]
    is_per_thread: bool


def _library(controller: Any) -> _Library:
    if controller.internal_api != "openblas":
        return _Library(controller.get_num_threads, controller.set_num_threads, False)
    if controller.threading_layer == "openmp":
        return _Library(controller.get_num_threads, controller.set_num_threads, True)
    # threadpoolctl's own setter makes its first caller the owner, and then ignores other threads.
    names = (f"{a}openblas_set_num_threads{b}" for a in ("", "scipy_") for b in ("", "64_", "_64"))
    setters = (getattr(controller.dynlib, x) for x in names if hasattr(controller.dynlib, x))
    return _Library(controller.get_num_threads, next(setters, controller.set_num_threads), False)


@cache
def _libraries() -> list[_Library]:
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return [_library(x) for x in ThreadpoolController().select(user_api="blas").lib_controllers]


def _lowered(is_per_thread: bool) -> list[tuple[_Library, int]]:
    counts = [(x, x.count()) for x in _libraries() if x.is_per_thread == is_per_thread]
    for library, _ in counts:
        library.set_count(1)
    return counts


def _restore(counts: list[tuple[_Library, int]]) -> None:
    for library, count in counts:
        if library.count() == 1:  # Otherwise the host has since chosen a count of its own.
            library.set_count(count)


class _ThreadLimit:
    """Keeps BLAS at one thread from the first of several calls' start to the last one's end."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.callers: set[int] = set()
        self.shared: list[tuple[_Library, int]] = []

    def run(self, call: Callable[[], Any]) -> Any:
        caller, own = threading.get_ident(), []
        if caller in self.callers:
            return call()
        try:
            with self.lock:
                self.callers.add(caller)
                self.shared = self.shared or _lowered(False)
            own = _lowered(True)
            return call()
        finally:
            _restore(own)
            with self.lock:
                self.callers.discard(caller)
                self._release()

    def _release(self) -> None:
        if not self.callers:
            _restore(self.shared)
            self.shared = []

    def after_fork(self) -> None:
        """Forgets the other threads and their limits, since they do not exist in a forked child."""
        self.lock = threading.Lock()
        self.callers &= {threading.get_ident()}
        self._release()


_hold = _ThreadLimit()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_hold.after_fork)

P = ParamSpec("P")
R = TypeVar("R")


def serial_blas(function: Callable[P, R]) -> Callable[P, R]:
    @wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> R:
        return _hold.run(lambda: function(*args, **kwargs))

    return wrapper
