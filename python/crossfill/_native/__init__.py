"""Imports the one native module that suits this CPU."""

import os
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING

from crossfill._native import _cpu

available = [
    name
    for name in ("baseline", "avx2", "avx512")[: _cpu.level + 1]
    if find_spec(f"{__name__}._{name}")
]
isa = os.environ.get("CROSSFILL_ISA", "").strip().lower() or available[-1]
if isa not in available:
    raise ImportError(
        f"CROSSFILL_ISA is {isa!r}, but this CPU and build offer only {', '.join(available)}."
    )

if TYPE_CHECKING:
    from crossfill._native import _baseline as native
else:
    native = import_module(f"{__name__}._{isa}")

__all__ = ["available", "isa", "native"]
