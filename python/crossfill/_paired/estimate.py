"""Defines what a method of the paired fit returns."""

from dataclasses import dataclass, field

from crossfill._core.checks import Array
from crossfill._paired.misnaming import Misnaming
from crossfill._paired.validation import PairedHeldOut, PairedValidation
from crossfill._stats.surface import Surface


@dataclass
class Estimate:
    """Holds a fitted surface, and what its method found on the way."""

    surface: Surface
    description: str
    core: Array | None = None  # Of least squares,
    determined: int = 0  # and how many of its directions the measurements fix.
    # Least squares holds out only when asked.
    validation: PairedValidation | PairedHeldOut | None = None
    mirrored: bool = False  # Whether a measurement of (i, j) is also one of (j, i).
    gain_from_doubling: float | None = None  # As it was saved. Otherwise it is found when asked.
    shares: dict[str, float] = field(default_factory=dict)  # What the blender gave each term.
    gains_by_axis: tuple[float, float] | None = None  # Of doubling each alone, as they were saved.
    misnamings: tuple[Misnaming, ...] = ()
