"""A link maps the values that users give to the scale that a model works on, and back."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from crossfill._core import checks
from crossfill._core.checks import Array, Range
from crossfill._core.errors import InputError
from crossfill._native import native


@dataclass(frozen=True)
class Link:
    """Leaves values as they are. Every other link derives from this one."""

    transform: ClassVar[str | None] = None  # As the argument `transform` names it.
    least: ClassVar[float] = -np.inf  # The least value that it takes.

    def check(self, least: float, name: str) -> None:
        """Refuses data whose least value the link cannot take."""

    def forward(self, values: Any) -> Any:
        """Returns an array, or a sparse matrix's stored entries, on the link's scale.

        The result may be `values` itself.
        """
        return values

    def inverse(self, values: Array) -> Array:
        """Puts the values back on the user's scale, in place, and returns them."""
        return values

    def forward_range(self, ends: Range) -> Range:
        return ends

    def inverse_range(self, ends: Range) -> Range:
        low, high = self.inverse(np.array(ends, float)).tolist()
        return low, high


class Log1p(Link):
    """Maps x to log(1 + x)."""

    transform = "log1p"
    least = 0.0

    def check(self, least: float, name: str) -> None:
        if least < 0:
            raise InputError(
                f'transform="log1p" is for counts, but {name} has the negative value {least:g}. '
                "If that side is already on a log scale, take the logarithms of the other side "
                "yourself, and leave the transform out."
            )

    def forward(self, values: Any) -> Any:
        if hasattr(values, "tocoo"):
            values = values.tocsr(copy=True)
            values.sum_duplicates()
            values.data = self.forward(values.data)
            return values
        values = checks.numeric(values, "the source", np.ndim(values))
        if values.dtype.kind in "if":  # A target is checked on its way in, and a source here.
            self.check(np.fmin.reduce(values, axis=None, initial=0), "the source")
        return np.log1p(values, dtype=np.float64)

    def inverse(self, values: Array) -> Array:
        native.undo_logarithms(np.atleast_2d(values))
        return values

    def forward_range(self, ends: Range) -> Range:
        if ends[1] <= -1:
            raise InputError(f'transform="log1p" gives nothing as low as the bound {ends[1]:g}.')
        low, high = (float(np.log1p(end)) if end > -1 else -np.inf for end in ends)
        return low, high


IDENTITY, LOG1P = Link(), Log1p()


def link_of(transform: Any) -> Link:
    """Returns the link that the argument `transform` names."""
    if transform is None:
        return IDENTITY
    checks.choice(transform, "transform", ["log1p"])
    return LOG1P
