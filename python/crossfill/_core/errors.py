"""Defines the one exception and the one warning that crossfill raises."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import import_module
from itertools import islice
from typing import Any


class InputError(ValueError):
    """Bad input or a bad file. The message names the cause.

    Examples
    --------
    >>> import crossfill as cf
    >>> try:
    ...     cf.decompose([[0.0]])
    ... except cf.InputError as error:
    ...     print(error)
    the source has no features: every value is zero or missing.
    """

    __module__ = "crossfill"


class CrossfillWarning(UserWarning):
    """The call went on, but its result needs a second look.

    Examples
    --------
    >>> import crossfill as cf
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", cf.CrossfillWarning)
    ...     print(cf.decompose([[1, 2], [2, 4]], 2).rank)
    1
    """

    __module__ = "crossfill"


_OUR_FRAMES = ("crossfill", "contextlib", "functools")
_collector: ContextVar[list[str] | None] = ContextVar("crossfill_warnings", default=None)
# The list that records warnings, and the collector that was in force when it began.
_recorder: ContextVar[tuple[list[str], list[str] | None] | None] = ContextVar(
    "crossfill_record", default=None
)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Gathers this thread's warnings in a list, rather than raising them."""
    messages: list[str] = []
    token = _collector.set(messages)
    try:
        yield messages
    finally:
        _collector.reset(token)


@contextmanager
def recorded_warnings() -> Iterator[list[str]]:
    """Lists this thread's warnings, and lets them go on. Those that are gathered inside are not."""
    messages: list[str] = []
    token = _recorder.set((messages, _collector.get()))
    try:
        yield messages
    finally:
        _recorder.reset(token)


def warn(message: str) -> None:
    """Warns at the nearest line outside the package."""
    messages, recorder = _collector.get(), _recorder.get()
    if recorder and recorder[1] is messages:
        recorder[0].append(message)
    if messages is not None:
        messages.append(message)
        return
    frame, depth = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] in _OUR_FRAMES:
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, CrossfillWarning, stacklevel=depth)


def some(items: Iterable[object], most: int = 3) -> str:
    """Returns the first few items, for a message."""
    first = [repr(x.item() if hasattr(x, "item") else x)[:60] for x in islice(items, most + 1)]
    return ", ".join(first[:most]) + (", ..." if len(first) > most else "")


def infinity_at(name: str, place: str) -> str:
    return (
        f"{name} has an infinite value at {place}. If it is the logarithm of zero, make it a gap "
        'with missing=["-inf"] or NaN.'
    )


def size_text(shape: Iterable[int]) -> str:
    return "×".join(f"{length:,}" for length in shape) or "a scalar"


def optional(module: str, extra: str) -> Any:
    """Imports and returns a package of an extra, or says how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"this needs {module.split('.')[0]}. Install it with: pip install 'crossfill[{extra}]'"
        ) from error
