"""Holds the constants of a fit with a detection limit."""

from dataclasses import dataclass


@dataclass(frozen=True)
class LimitSettings:
    """Holds the constants. A count of zero, or a switch that is off, leaves a mechanism out."""

    sweeps: int = 8  # More change the error by a few parts in a hundred.
    damping: float = 0.7  # A row's gaps all move at once, and whole steps would overshoot.
    factors: int = 8  # Patterns that the target's rows share, and the source lacks.
    components: int = 8  # Of the source, on which each column is regressed.
    rows_per_feature: int = 10  # Fewer rows than this for each, and a regression learns noise.
    prior_entries: float = 8.0  # A line's own errors count against this many typical ones.
    # An error is normal with one of these deviations. Their shares make light or heavy tails.
    scales: tuple[float, ...] = (0.5, 1.0, 2.5)

    sample: int = 6000  # Seen entries, and gaps, that fix what all the lines share.
    own_limits: bool = True  # Whether each line may have a limit of its own,
    fewest_in_line: int = (
        12  # if it has this many entries. Among fewer, any value may be the least.
    )
    batches: bool = True  # Whether columns that are lost together are looked for.
    together: float = 0.9  # Columns of a batch share this much of their unexplained gaps,
    fewest_lost: float = 5.0  # and have at least this many, or chance could do it.

    # The seen values that show the tail's shape, as a share of the hidden ones. More reach up
    # into the bulk, and fewer are noisy.
    window: float = 0.5
    fewest_in_tail: int = 200  # With fewer hidden values, that window says too little.


@dataclass(frozen=True)
class SignSettings:
    """Holds the constants of the warning that gaps look censored."""

    lines: int = 128  # Of each axis, that are looked at.
    short: int = 12  # Lines this short have so few patterns of gaps that they repeat by chance.
    fewest_gaps: int = 20
    least_share: float = 0.02  # Fewer gaps than this do little harm.
    sure: float = 5.0  # Standard errors by which a sign must stand out.
    lower: float = 0.4  # Deviations by which the gaps are predicted below the rest of their lines.
    correlation: float = 0.3  # Between a line's share of gaps and how low its other values are.
