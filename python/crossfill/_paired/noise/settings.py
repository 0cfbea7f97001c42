"""Holds the constants of a fit with standard errors, which `crossfill.reference` shares."""

from dataclasses import dataclass


@dataclass(frozen=True)
class NoiseSettings:
    """Holds the constants. A switch that is off, or a count of 0, leaves a mechanism out."""

    # Observations that are held out together. Each takes about a kilobyte while that lasts.
    part_observations: int = 250_000
    weighted: bool = True  # Whether precise measurements count for more in the regressions,
    most_weight: float = 1.8  # up to this many average ones. The regressions take less than 2.

    # The target's own factors, which the source does not show.
    factors: int = 32  # As many as the regressions have features.
    folds: int = 10  # Of lines. A line's factors are learnt from the other folds.
    penalties: tuple[float, ...] = (0.3, 1.0, 3.0, 10.0)  # 1 is right if the factors are exact.
    widest: int = 1024  # Past this many lines across, their covariance costs more than the fit.
    least_density: float = 0.1  # With less, too few pairs of lines were measured together.

    # The variance of what the prediction misses.
    sizes: bool = True  # Whether it follows the standard error, and the lines' spreads.
    line_variances: bool = True
    # A line's log variance, about the common one. The ends are 25 times the deviation either way.
    log_scales: tuple[float, ...] = tuple(0.4 * step for step in range(-16, 17))
    heavy_tails: bool = True
    # An entry's log variance, about that of its lines. Outliers need the longer reach upward.
    log_tails: tuple[float, ...] = tuple(0.75 * step for step in range(-4, 9))
    prior_count: float = 4.0  # Lines, or entries, that a standard normal law of either counts as.
    steps: int = 30  # Of each iteration. Later ones move no estimate by much.

    far: float = 5.0  # Noise does not carry a value this many deviations.
    overstated: float = 0.7  # Squared misses below this share of the noise show errors too large.
