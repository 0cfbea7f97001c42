"""What a method of `fit` gives."""

from dataclasses import dataclass, field

from crossfill._checks import Array
from crossfill._model.surface import Surface
from crossfill._model.validation import HeldOut, Validation


@dataclass
class Estimate:
    surface: Surface
    description: str
    core: Array | None = None  # Of least squares,
    determined: int = 0  # and how many of its directions the measurements fix.
    validation: Validation | HeldOut | None = None  # Least squares holds out only when asked.
    mirrored: bool = False  # Whether a measurement of (i, j) is also one of (j, i).
    gain_from_doubling: float | None = None  # As it was saved. Otherwise it is found when asked.
    shares: dict[str, float] = field(default_factory=dict)  # What the blender gave each term.
