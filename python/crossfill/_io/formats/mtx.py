"""Reads Matrix Market files. SciPy parses them, once it is sure to read every number whole."""

import io
import re
from inspect import signature
from pathlib import Path
from typing import Any

import numpy as np

from crossfill._core.errors import InputError
from crossfill._core.machine import require_memory
from crossfill._data.source import check_shape
from crossfill._io.formats.arrays import checked
from crossfill._io.tables.decoding import with_text
from crossfill._storage.base import spans

_TOP = re.compile(rb"(?:[ \t]*(?:%[^\n]*)?\n)*[^\n]*\n")  # The comments, and the line of sizes.
_NUMBER = rb"[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?|(?i:inf|infinity|nan))"
_NOT_A_NUMBER = re.compile(rb"\s(?!" + _NUMBER + rb"\s)(\S+)")
_SLAB = 1 << 24  # Bytes.


def _check_numbers(data: bytes, start: int, per_line: int) -> None:
    """Refuses lines that SciPy would misread.

    SciPy stops at the first character that it does not know, and skips the rest of the line.
    """
    body = memoryview(data)[start - 1 :]
    is_whole = not data[start:].translate(None, b"0123456789 \t\n")
    if not is_whole and (bad := _NOT_A_NUMBER.search(data, start - 1)):
        line = data.count(b"\n", 0, bad.start(1)) + 1
        raise InputError(f"line {line}: {bad[1][:40].decode()!r} is not a number.")
    codes, words, lines = np.frombuffer(body, np.uint8), 0, data.count(b"\n", start)
    for span in spans(len(codes) - 1, _SLAB):
        filled = codes[span.start : span.stop + 1] > ord(" ")
        words += int(np.count_nonzero(filled[1:] > filled[:-1]))
    if words != per_line * lines:
        for line, text in enumerate(data[start:].split(b"\n"), data.count(b"\n", 0, start) + 1):
            if len(text.split()) not in (0, per_line):
                raise InputError(f"line {line} has {len(text.split())} numbers, not {per_line}.")


def read_mtx(path: Path) -> Any:
    import scipy.io
    import scipy.sparse

    data = with_text(path, None, lambda text: b"".join(text.pieces(_SLAB))).rstrip() + b"\n"
    require_memory(6.0 * len(data), "reading it")
    data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    m, n, count, form, field, _ = scipy.io.mminfo(io.BytesIO(data))
    check_shape((m, n), "its matrix")
    if not 0 <= count <= len(data):
        raise InputError(f"it declares {count:,} entries, but has only {len(data):,} bytes.")
    if field == "complex":
        raise InputError("it holds complex values, but only real numbers can be used.")
    top = _TOP.match(data)
    assert top
    head, body = (
        top[0],
        data[top.end() :].translate(bytes.maketrans(b"dD", b"ee")),
    )  # As in 1.5D+03.
    if field == "integer":  # SciPy would cut 1.5 to 1.
        head = re.sub(rb"(?i)integer", b"real", head, count=1)
    data = head + body
    _check_numbers(data, len(head), 1 if form == "array" else 2 if field == "pattern" else 3)
    # SciPy has this option since 1.15, and later warns unless it is given.
    as_array = {"spmatrix": False} if "spmatrix" in signature(scipy.io.mmread).parameters else {}
    found = scipy.io.mmread(io.BytesIO(data), **as_array)
    return checked(scipy.sparse.csr_array(found) if hasattr(found, "tocoo") else found)
