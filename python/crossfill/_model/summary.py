"""A model's account of itself."""

import math
import textwrap
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from typing import Any

from crossfill._errors import size_text

RIVALS = ("model", "rescaled_source", "means")
REGIONS = {"new_rows": "new rows", "new_cols": "new columns", "both": "both new", "gaps": "gaps"}
_WIDTH = 80  # Of a terminal.
NO_FIT = (
    "the source does not help: the panel's genes do not go together in the target as they do in "
    "it. Check that the reference is of the same tissue, and that the genes' labels are right."
)


def no_help(verdicts: Iterable[bool | None]) -> str:
    """The warning for a source that failed on some axes."""
    failed = [
        word for word, found in zip(("rows", "columns"), verdicts, strict=True) if found is False
    ]
    lines = " or ".join(failed) or "rows and columns"
    return (
        f"the source does not help with new {lines}: when measured ones are held out, the model is "
        "not clearly better than plain means. Check that the two matrices are related and aligned, "
        "or measure more."
    )


@dataclass(frozen=True, repr=False)
class Summary:
    """A model's account of itself.

    `held_out[region][rival]` is the root mean squared error to expect on the entries of that region
    that were not measured, or NaN if it could not be tested. `source_helps_with` gives the verdict
    on "rows" and on "cols", and `shares` how much of each term the default method took.
    """

    __module__ = "crossfill"

    method: str
    description: str
    shape: tuple[int, int]
    measured_shape: tuple[int, int]
    measurements: int
    rank: int
    noise: float
    incoherence: tuple[float, float]
    held_out: dict[str, dict[str, float]]
    source_helps: bool | None
    source_helps_with: dict[str, bool | None] = field(default_factory=dict)
    shares: dict[str, float] = field(default_factory=dict)
    new: str | None = None
    held_out_correlation: float = math.nan
    platform_shift: float = math.nan
    transform: str | None = None

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    def __repr__(self) -> str:
        lines = [
            *textwrap.wrap(
                f"Method       {self.method}: {self.description}",
                _WIDTH,
                subsequent_indent=" " * 13,
            ),
            f"Measured     {self.measurements:,} values in {size_text(self.measured_shape)} "
            f"of {size_text(self.shape)}",
            f"Rank         {self.rank}",
        ]
        return "\n".join(lines + (self._of_panel() if self.new else self._of_pair()))

    def _of_panel(self) -> list[str]:
        lines = [f"Held-out correlation of panel genes  {_number(self.held_out_correlation)}"]
        return lines + [f"Warning: {NO_FIT}"] * (self.source_helps is False)

    def _of_pair(self) -> list[str]:
        lines = [
            f"Noise level  {_number(self.noise)}",
            f"Incoherence  {self.incoherence[0]:.1f} (rows), {self.incoherence[1]:.1f} (columns)",
            f"{'Held-out RMSE':<14}{'model':>10}{'rescaled source':>17}{'means':>10}",
        ]
        for region, name in REGIONS.items():
            ours, source, means = (_number(self.held_out[region][rival]) for rival in RIVALS)
            lines.append(f"  {name:<12}{ours:>10}{source:>17}{means:>10}")
        if self.source_helps is None:
            lines.append("Too little was measured, or varies, to test whether the source helps.")
        elif not self.source_helps:
            verdicts = map(self.source_helps_with.get, ("rows", "cols"))
            lines.append(f"Warning: {no_help(verdicts)}")
        return lines


def _number(value: float) -> str:
    return "n/a" if math.isnan(value) else f"{value:.3g}"
