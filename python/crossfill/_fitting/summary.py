"""A model's account of itself."""

import math
from dataclasses import asdict, dataclass
from typing import Any

from crossfill._errors import size_text

RIVALS = ("model", "rescaled_source", "means")
REGIONS = {"new_rows": "new rows", "new_cols": "new columns", "both": "both new", "gaps": "gaps"}
NO_HELP = (
    "the source does not help: on held-out rows and columns, the model is not clearly better than "
    "plain means. Check that the two matrices are related and aligned, or measure more."
)


@dataclass(frozen=True, repr=False)
class Summary:
    """`held_out[region][rival]` is a root mean squared error, or NaN if it could not be tested."""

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

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    def __repr__(self) -> str:
        lines = [
            f"Method       {self.method}: {self.description}",
            f"Measured     {self.measurements:,} values in {size_text(self.measured_shape)} "
            f"of {size_text(self.shape)}",
            f"Rank         {self.rank}",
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
            lines.append(f"Warning: {NO_HELP}")
        return "\n".join(lines)


def _number(value: float) -> str:
    return "n/a" if math.isnan(value) else f"{value:.3g}"
