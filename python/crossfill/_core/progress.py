"""Shows progress bars, but only on a terminal and only for steps that turn out to be long."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

DELAY = 1.0  # Seconds before a bar appears.
silenced: ContextVar[bool] = ContextVar("crossfill_quiet", default=False)


@contextmanager
def progress(
    title: str, total: int | None = None, unit: str = "it"
) -> Iterator[Callable[[int], object]]:
    """Yields advance(steps). Steps inside this one show no bar of their own."""
    if silenced.get() or not (sys.stderr and sys.stderr.isatty()):
        yield lambda steps: None
        return
    from tqdm import tqdm

    token = silenced.set(True)
    try:
        with tqdm(desc=title, total=total, unit=unit, delay=DELAY, leave=False) as bar:
            yield bar.update
    finally:
        silenced.reset(token)
