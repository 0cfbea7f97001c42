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
    rough_leverage: float = 3.0  # or the measured entries have this many times the mean leverage,
    rough_arm: int = 3  # or an arm of a cross has fewer whole lines than this.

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


@dataclass(frozen=True)
class NameSettings:
    """Holds the constants of the search for misnamed lines. A lead is in chance deviations."""

    # These sizes keep the search to a few milliseconds.
    glance: int = 64  # Lines in the first look, and in the search for a shift.
    probes: int = 128  # Lines that are compared with every candidate.
    entries: int = 32_768  # Of the target, in a sample,
    least_sample: int = 64  # unless that leaves fewer lines across than this.
    most_lines: int = 4096  # Of a longer axis, so many are checked.
    candidate_entries: int = 131_072  # Unmeasured lines are candidates if the source's are so few.

    fewest_lines: int = 6  # Fewer pair off by chance.
    fewest_across: int = 16  # A line with fewer values resembles others by chance.

    # The share of lines that resemble their namesakes most decides what to look for.
    mostly: float = 0.5  # Below this, a shift or a shuffle.
    least_recognised: float = 0.3  # From this up, swaps.
    # Names that save this share of plain means' error on held-out lines are not shuffled. A shift
    # can save more, as neighbours are often alike.
    shuffle_gain: float = 0.25
    shift_gain: float = 0.75

    own_lead: float = 3.0  # Standard errors by which namesakes clearly resemble each other.
    opposed: float = -0.5  # Without that, average lines that correlate less have opposite signs.
    # A whole axis gets the permutation test if its names save less than this,
    unmatched_gain: float = 0.1
    fewest_unmatched: int = 12  # and it has the lines for a failure to mean something.

    reach: int = 5  # The longest shift that is tried. Longer ones show in the partners.
    shift_lead: float = 4.5  # Of the mean match. Chance gives it once in 10,000 fits.
    shifted: float = 0.3  # The least share of the lines that match best at that shift.

    mutual_excess: float = 4.0  # Deviations by which mutual best matches exceed a half.
    margin: float = 0.6  # Of the best match over the second. Chance gives about 0.3,
    margin_slack: float = 4.0  # give or take a part of this, over the root of the number of lines.

    # A swapped line matches its namesake `odd` deviations worse than is typical, its partner better
    # by `lead`, and its partner at least `match` times as well as is typical.
    odd: float = 2.0
    lead: float = 2.0
    match: float = 0.6
    crowd: int = 5  # The partner must also lead all but this many lines,
    crowd_lead: float = 0.5  # by this.
    return_lead: float = 1.0  # This is enough for the other line of a pair.
    fewest_trusted: int = 4  # Lines that show what is typical.
    penalty: float = 0.1  # Of the regression on them, whose patterns have length 1.
    # Suspects that form no ring count if so many of them, and such a share, form chains.
    fewest_chained: int = 5
    chained: float = 0.75
    confirmed: float = 0.3  # If a smaller share of the suspects is borne out, that is chance.
    fewest_shifted: int = 3  # Misnamed lines that must share a step for it to be reported.
    # An unmeasured partner cannot confirm a swap, so more is asked.
    lone_own: float = 0.25  # The most of the typical match that the line has with its namesake.
    lone_recognised: float = 0.8
    lone_odd: float = 3.5
    lone_lead: float = 1.5
    lone_match: float = 0.8
