"""Reads a text file as pieces of UTF-8, so that it is never held whole."""

import codecs
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import TypeVar

from crossfill._core.errors import InputError, warn
from crossfill._io.disk.reading import unpacked_pieces

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = "this is not text, and its name does not end like a format that crossfill reads."
T = TypeVar("T")


class _NotUtf8(Exception):
    """Signals the line at which a file that named no encoding stopped being UTF-8."""


def marked_encoding(start: bytes, encoding: str | None) -> str | None:
    """Returns the encoding that a file's first bytes show."""
    found = next((codec for mark, codec in _MARKS if start.startswith(mark)), None)
    start = start[:400]
    if not (found or encoding) and 0 in start[:2] and start.count(0) > len(start) / 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return found


@dataclass(frozen=True)
class TextFile:
    path: Path
    encoding: str | None

    def _decoded(self, size: int) -> Iterator[bytes]:
        pieces = unpacked_pieces(self.path, size)
        first = next(pieces, b"")
        named = marked_encoding(first, self.encoding) or self.encoding
        try:
            b"a".decode(named or "utf-8", "ignore")
        except LookupError:
            raise InputError(f"there is no encoding {named!r}.") from None
        decoder, done = codecs.getincrementaldecoder(named or "utf-8")(), 0
        for piece in chain([first], pieces, [b""]):
            try:
                is_plain = not named and piece.isascii() and not decoder.getstate()[0]
                text = piece if is_plain else decoder.decode(piece, not piece).encode()
            except UnicodeDecodeError as error:
                if not named and 0 in piece:
                    raise InputError(_NOT_TEXT) from None
                line = self._line_at(done + error.start)
                if not named:
                    raise _NotUtf8(line) from None
                raise InputError(
                    f"line {line} is not {named} text. Name its code page with encoding=."
                ) from None
            if 0 in text:
                raise InputError(_NOT_TEXT)
            while not done and text.startswith(codecs.BOM_UTF8):
                text = text.removeprefix(codecs.BOM_UTF8)
            done += len(piece)
            yield text

    def _line_at(self, offset: int) -> int:
        line = 1
        for piece in unpacked_pieces(self.path, 1 << 20):
            line += piece.count(b"\n", 0, offset)
            if (offset := offset - len(piece)) <= 0:
                break
        return line

    def pieces(self, size: int = 1 << 16) -> Iterator[bytes]:
        """Yields about `size` bytes at a time, each ending with a whole line."""
        held: list[bytes | memoryview] = []
        for piece in self._decoded(size):
            # A last \r may be half of \r\n.
            if end := 1 + piece.rfind(b"\n") or 1 + piece.rfind(b"\r", 0, -1):
                yield b"".join([*held, memoryview(piece)[:end]])
                held = []
            held.append(piece[end:])
        if last := b"".join(held).rstrip(b"\x1a"):
            yield last

    def lines(self) -> Iterator[str]:
        for piece in self.pieces():
            yield from map(bytes.decode, piece.splitlines(keepends=True))


def with_text(path: Path, encoding: str | None, use: Callable[[TextFile], T]) -> T:
    """Calls `use` on the file as UTF-8, and again as Windows-1252 if it proves not to be."""
    try:
        return use(TextFile(path, encoding))
    except _NotUtf8 as error:
        line = error.args[0]
    found = use(TextFile(path, "cp1252"))
    warn(
        f"{path}: line {line} is not UTF-8, so the file was read as Windows-1252. If labels look "
        "wrong, give encoding=."
    )
    return found
