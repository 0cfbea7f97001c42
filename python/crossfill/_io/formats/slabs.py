"""Defines a matrix that gives a slab of rows at a time, so that any size can be written."""

from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import IO, Any

import numpy as np

from crossfill._core.background import in_background
from crossfill._core.checks import Array
from crossfill._core.progress import progress
from crossfill._data.fields import is_number
from crossfill._data.headings import names_labels
from crossfill._data.labels import Labels

SLAB = 1 << 22  # Entries.


@dataclass
class Slabs:
    shape: tuple[int, int]
    dtype: np.dtype[Any]
    labels: Labels
    rows: Callable[[slice], Array]

    def __iter__(self) -> Generator[tuple[slice, Array], None, None]:
        step = max(1, SLAB // self.shape[1])
        with progress("Writing", self.shape[0], "row") as advance:
            for at in range(0, self.shape[0], step):
                span = slice(at, min(at + step, self.shape[0]))
                yield span, np.ascontiguousarray(self.rows(span), self.dtype)
                advance(span.stop - at)

    def fill(self, stored: Any) -> None:
        """Stores each slab while the next is made."""
        with closing(self.__iter__()) as slabs:
            made = next(slabs, None)
            while made:
                with in_background(partial(stored.__setitem__, *made)) as finish:
                    made = next(slabs, None)
                    finish()

    def names(self, axis: int) -> list[str]:
        index = self.labels[axis]
        return list(map(str, range(self.shape[axis]) if index is None else index))

    def corner(self) -> str:
        """Returns the row labels' name, unless it would make numeric labels look like values."""
        name = str(getattr(self.labels.rows, "name", None) or "")
        if names_labels(name):
            return name
        numeric = any(map(is_number, self.names(1))) or all(map(is_number, self.names(0)))
        return "" if numeric else name

    def fields(self, gap: Any) -> Iterator[list[Any]]:
        """Yields the header, then each row after its label."""
        yield [self.corner(), *self.names(1)]
        names = self.names(0)
        for span, slab in self:
            values = slab.astype(np.uint8 if slab.dtype == bool else slab.dtype).astype(object)
            values[np.isnan(slab)] = gap
            yield from (
                [name, *row] for name, row in zip(names[span], values.tolist(), strict=True)
            )


def write_npy(file: IO[bytes], matrix: Slabs) -> None:
    header = {"descr": matrix.dtype.str, "fortran_order": False, "shape": matrix.shape}
    np.lib.format.write_array_header_1_0(file, header)
    for _, slab in matrix:
        file.write(slab.data.cast("B"))
