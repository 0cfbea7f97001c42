"""Runs a call on a second thread, while the caller goes on with other work."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from typing import TypeVar

from crossfill._core.errors import collected_warnings, warn
from crossfill._core.progress import silenced
from crossfill._core.runtime import num_threads, started

R = TypeVar("R")


def _unseen(call: Callable[[], R]) -> tuple[R, list[str]]:
    silenced.set(True)  # Its bar would fight with the caller's.
    with collected_warnings() as messages:
        return call(), messages


@contextmanager
def in_background(call: Callable[[], R]) -> Iterator[Callable[[], R]]:
    """Starts the call, and yields a function that waits for its result, to be used once.

    That function raises the call's warnings and its error, so their order does not depend on
    timing. If only one thread may be used, it makes the call itself. The thread never outlives the
    block.
    """
    if num_threads() == 1:
        yield call
        return
    with ThreadPoolExecutor(1) as pool:
        context = copy_context()
        future = started(pool, lambda x: context.run(_unseen, x), call)

        def result() -> R:
            value, messages = future.result()
            for message in messages:
                warn(message)
            return value

        yield result
