"""Holds the constants of the paired job. The library and `crossfill.reference` share them."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    """Holds the fit's constants.

    A switch that is off, or an empty tuple, leaves a mechanism out.
    """

    # Features. With the intercept, each set fills whole vector registers.
    components: int = 31  # Later components of real sources gained nothing.
    landmarks: int = 31  # Measured lines at which a curve is pinned. 0 leaves curves out.
    intercept: float = 2.0  # A line's offset varies about twice as much as the rest of its fit.
    summary_weight: float = 0.7  # Of a line's mean and log spread, beside its direction.
    direction_floor: float = 0.1  # A line with less pattern than this has no clear direction.
    log_floor: float = 0.05  # Added to a spread before its logarithm, since it can be zero.

    # A line's weight is (spread + floor) to the minus this power. Full inverse variances would
    # ignore the large entries that carry most of the squared error.
    weight_power: float = 0.25
    weight_floor: float = 0.3

    # The trend. Penalties are shares of each covariate's variance.
    trend_penalties: tuple[float, ...] = (1e-3, 0.03, 0.3, 3.0)
    bands: tuple[int, ...] = (1, 4, 12, 31)  # What lies past each of these ranks gets a slope.
    products: bool = True  # Whether the slope may depend on a line's mean and spread.
    folds: int = 5  # On each axis.

    # The regression of each measured line. Penalties count as observations; blends fill the steps.
    penalties: tuple[float, ...] = (0.05, 0.4, 3.0, 25.0)
    own_slopes: bool = True
    # It takes about this many observations to trust a line's own slope.
    slope_penalty: float = 20.0
    pooling: bool = True  # Whether the lines' regressions are smoothed across lines.

    # The paper's core.
    paper: bool = True
    paper_offset: bool = True  # Whether it may take a constant, which the paper's model lacks,
    offset_confidence: float = 0.995  # once the measurements show one as clearly as this.
    few_spare: float = 3.0  # Lines beyond the rank at which leaving one out half tests it.
    untested_share: float = 0.1  # Of the source's own misfit, where no line can be held out.
    offset_slack: float = 3.0  # Standard errors by which its mean may differ from the line's.

    mirror: bool = True  # Whether a symmetric pair's measurements also fill their mirror images.
    mirror_evidence: int = 8  # Entries that were measured both ways round, and agree.

    # How many times the range of the other measurements a wild one lies beyond them.
    wild_factor: float = 3.0

    # Tuning looks at whole lines, up to about this many observations. The last fit uses them all.
    tuning_observations: int = 50_000
    fewest_in_line: int = 16  # Thinning stops here, or a line's regression could not be tuned.
    lines_per_feature: int = 4  # Nor may it leave the paper's core too few lines.
    outlier_spread: float = 4.0  # Lines that vary this much more than the average are all kept.

    # Components of the fitted factors are dropped while together they hold less than this share of
    # the held-out error. That keeps predictions quick and models small.
    tolerance: float = 1e-3


@dataclass(frozen=True)
class ErrorSettings:
    """Holds the constants of the expected errors and the intervals."""

    spread_floor: float = 0.4  # A line that is flat in the source still has errors.
    # Squared errors follow a power of the spread. Far past 1 they would outgrow the entries.
    powers: tuple[float, ...] = tuple(step / 20 for step in range(31))
    prior_power: float = 1.0  # With few lines it stays near this,
    prior_lines: float = 4.0  # which counts as this many lines of evidence.
    # A measured line's own errors count against this many typical ones.
    prior_observations: float = 8.0
    spare_lines: float = 2.0  # High quantiles allow for this many lines that are harder than seen.

    # The figures are rough if this share of the held-out entries has half their squared error,
    rough_share: float = 0.01
    rough_leverage: float = 3.0  # or the measured entries have this many times the mean leverage.

    least_gain: float = 0.01  # A source must save this share of the squared error of plain means.
    clear_gain: float = 0.25  # With more than this, a failed test is too weak to warn on.


@dataclass(frozen=True)
class UnitSettings:
    """Holds the constants by which lines get units of their own."""

    # Units are tried if a line's range is this many times the median line's, or as much less.
    # Logged genes stay within it, and so never pay for a second fit.
    doubtful_span: float = 30.0
    glanced_lines: int = 128  # Of the target on each axis, for that test.
    crossing_lines: int = 2000  # Of the source. They fix a line's deviation to 2%.
    fewest_values: int = 5  # With fewer, a line's deviation can be tiny by chance.
    same_unit: float = 3.0  # A line within this factor of the median keeps the unit 1.
    same_target_unit: float = 20.0  # The target has the source's unit, if within this of it.
    # They are used if the lines' squared errors fall to this share, by their geometric mean,
    clear_ratio: float = 0.8
    whole_weight: float = 3.0  # once that is multiplied by the whole error's ratio to this power.


@dataclass(frozen=True)
class PlanSettings:
    """Holds the constants of the "average" plan."""

    # Part of a line's spread is predicted whether it is measured or not, and a plan of outliers
    # alone misleads the fit. So only this share counts as saved by measuring it.
    own_share: float = 0.3
    noise_floor: float = 0.3  # Added to a line's spread, as every measurement has some noise.
    candidates_per_pick: float = 1.1  # With more to choose from, the picks are too extreme.
    fewest_candidates: int = 32  # On a short axis, leaving any out only loses good ones.
