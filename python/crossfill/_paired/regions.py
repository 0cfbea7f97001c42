"""Defines the four regions in which an entry can lie."""

from enum import IntEnum

from crossfill._core.checks import Array


class Region(IntEnum):
    """Says where an entry lies: 1 if its row was not measured, plus 2 if its column was not."""

    GAPS = 0
    NEW_ROWS = 1
    NEW_COLS = 2
    BOTH = 3

    def is_new(self, axis: int) -> bool:
        return bool(self >> axis & 1)


# The region in which the lines of each axis are new, and those across them were measured.
NEW_ON = (Region.NEW_ROWS, Region.NEW_COLS)


def region_sizes(shape: tuple[int, int], lines: tuple[Array, Array], observed: int) -> list[float]:
    """Returns how many entries of each region are left to predict, if `observed` were measured."""
    rows, cols = float(len(lines[0])), float(len(lines[1]))
    new_rows, new_cols = shape[0] - rows, shape[1] - cols
    return [rows * cols - observed, new_rows * cols, rows * new_cols, new_rows * new_cols]
