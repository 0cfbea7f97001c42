"""Parses the bodies of text tables with Arrow, a piece at a time."""

import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from crossfill._core.machine import free_address_space, require_memory
from crossfill._core.runtime import num_threads, started
from crossfill._data.fields import MISSING
from crossfill._io.tables.decoding import TextFile
from crossfill._io.tables.grid import ParsedColumns, ParseRequest

_PIECE = 3 << 20  # Bytes parsed together, unless that is under
_BYTES_PER_COLUMN = 1500  # this many for each column, of which Arrow makes an array.
# Under `ulimit -v`, Arrow aborts if a thread that parses lacks about this many bytes.
ROOM_TO_PARSE = 1 << 28
_LINE = re.compile(rb"[^\r\n]*(?:\r\n|\r|\n|\Z)")
T = TypeVar("T")
R = TypeVar("R")


def _in_order(function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
    """Yields function(item) for each item in order, with a few running ahead on threads.

    The threads last only as long as the iteration.
    """
    count = int(max(1, min(num_threads(), free_address_space() / (2 * ROOM_TO_PARSE))))
    with ThreadPoolExecutor(count) as pool:
        running: deque[Future[R]] = deque()
        for item in items:
            if free_address_space() < ROOM_TO_PARSE:
                raise _IrregularBody
            running.append(started(pool, function, item))
            if len(running) > count:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()


class _IrregularBody(Exception):
    """Signals that the body needs the slow reader, which knows what to do or what to say."""


def _pieces(text: TextFile, order: ParseRequest) -> Iterator[bytes]:
    above, mark = order.first_line - 1, order.end_mark.encode()
    for piece in text.pieces(max(_PIECE, _BYTES_PER_COLUMN * order.width)):
        start = 0
        while above and start < len(piece):
            start, above = _LINE.match(piece, start).end(), above - 1  # type: ignore[union-attr]
        end = piece.find(mark, start) if mark else -1
        if (body := piece[start : None if end < 0 else end]) and not body.isspace():
            yield body
        if end >= 0:
            return
    if mark:
        raise _IrregularBody


def parse(text: TextFile, separator: str, order: ParseRequest) -> ParsedColumns | None:
    import pyarrow as pa
    from pyarrow import csv

    if not separator.isascii() or separator == order.decimal:
        return None
    names = [str(k) for k in range(order.width)]
    numeric, words, blank = (
        [names[k] for k in x] for x in (order.numeric, order.text, order.blank)
    )
    spellings = {form(gap) for gap in MISSING for form in (str, str.upper, str.title)}
    gaps = {*spellings, "NaN", *order.gaps} - ({""} if separator == " " else set())
    converting = csv.ConvertOptions(
        column_types=dict.fromkeys(numeric, pa.float64())
        | dict.fromkeys(words + blank, pa.string()),
        include_columns=numeric + words + blank,
        null_values=sorted(gaps),
        decimal_point=order.decimal,
    )
    parsing, pool = csv.ParseOptions(delimiter=separator), pa.system_memory_pool()

    def parsed(piece: bytes) -> ParsedColumns:
        if b'"' in piece and piece.count(b'"') % 2:
            raise _IrregularBody
        reading = csv.ReadOptions(column_names=names, use_threads=False, block_size=len(piece) + 1)
        table = csv.read_csv(pa.BufferReader(piece), reading, parsing, converting, pool)
        if any(any(table[name].to_pylist()) for name in blank):
            raise _IrregularBody
        values = np.empty((len(table), 0))
        if numeric:
            batch = table.select(range(len(numeric))).combine_chunks().to_batches()[0]
            values = batch.to_tensor(null_to_nan=True, memory_pool=pool).to_numpy()
        return ParsedColumns(values, [table[name].to_pylist() for name in words])

    parts: list[ParsedColumns] = []
    try:
        for part in _in_order(parsed, _pieces(text, order)):
            parts.append(part)
            require_memory(2.0 * len(parts) * part.values.nbytes, "this table")
    except (pa.ArrowInvalid, _IrregularBody):
        return None
    columns = [[field for part in parts for field in part.text[k]] for k in range(len(words))]
    return (
        ParsedColumns(np.concatenate([part.values for part in parts]), columns) if parts else None
    )
