"""Holds the constants that both jobs share."""

from dataclasses import dataclass


@dataclass(frozen=True)
class EvidenceSettings:
    """Holds the constants of the permutation test of whether the source helps."""

    false_alarm: float = 0.05  # The most often that an unrelated source is said to help.
    shuffles: int = 199
    tested_lines: int = 256  # More add time, and power only for gains too small to matter.
    fewest_lines: int = 6  # Fewer have too few orders to test.
