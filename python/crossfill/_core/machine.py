"""Finds how many cores and how much memory this process may use."""

import math
import os
from collections.abc import Iterator
from functools import cache
from itertools import permutations
from pathlib import Path

from crossfill._core.errors import InputError

_CGROUP_ROOT = Path("/sys/fs/cgroup")
_CGROUP_MEMBERSHIP = Path("/proc/self/cgroup")
_WORTH_CHECKING = 1e7  # Bytes. For less, asking the system would cost more than the work.


def _numbers(*paths: Path) -> list[int]:
    try:
        return [int(word) for path in paths for word in path.read_text().split()]
    except (OSError, ValueError):  # No such limit, or "max".
        return []


def _cgroups(controller: str) -> Iterator[Path]:
    """Yields the folders whose limits bind this process, under cgroup v1 and v2."""
    try:
        lines = _CGROUP_MEMBERSHIP.read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, names, path = line.split(":", 2)
        if not names or controller in names.split(","):
            own = Path(path.lstrip("/"))
            # Controllers that share a mount may be listed in another order than it is named in.
            mounts = {",".join(order) for order in permutations(names.split(","))}
            for mount in sorted(mounts | {controller} if names else mounts):
                yield from (_CGROUP_ROOT / mount / part for part in (own, *own.parents))


@cache
def _cpu_quota() -> float:
    quota = math.inf
    for folder in _cgroups("cpu"):
        pair = _numbers(folder / "cpu.max") or _numbers(
            folder / "cpu.cfs_quota_us", folder / "cpu.cfs_period_us"
        )
        if len(pair) == 2 and min(pair) > 0:
            quota = min(quota, math.ceil(pair[0] / pair[1]))
    return quota


def usable_cpus() -> int:
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return int(min(cpus or 1, _cpu_quota()))


@cache
def _installed_memory() -> float:
    import psutil

    limits = [psutil.virtual_memory().total]
    for folder in _cgroups("memory"):
        limits += _numbers(folder / "memory.max") + _numbers(folder / "memory.limit_in_bytes")
    return min(limits)


def free_address_space() -> float:
    """Returns the bytes that `ulimit -v` leaves. Windows has no such limit."""
    try:
        import resource
    except ImportError:
        return math.inf
    cap = resource.getrlimit(resource.RLIMIT_AS)[0]
    if cap == resource.RLIM_INFINITY:
        return math.inf
    import psutil

    return max(cap - psutil.Process().memory_info().vms, 0)


def usable_memory() -> float:
    """Returns the least of the installed memory, the cgroup limit and the free address space.

    All are in bytes.
    """
    return min(_installed_memory(), free_address_space())


def require_memory(size: float, what: str, advice: str = "") -> None:
    """Refuses at once a request for more bytes than there are."""
    if size > _WORTH_CHECKING and size > (usable := usable_memory()):
        raise InputError(
            f"{what} needs {_amount(size)} of memory, but this process can have only "
            f"{_amount(usable)}. {advice}".strip()
        )


def _amount(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:.0f} MB"
