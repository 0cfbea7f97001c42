"""The constants of the default methods. The library and `crossfill.reference` share them."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    """Of the paired fit. A switch that is off, or an empty tuple, leaves a mechanism out."""

    # Features. With the intercept, each set fills whole vector registers.
    components: int = 31  # Later components of real sources gained nothing.
    landmarks: int = 31  # Measured lines at which a curve is pinned. 0 leaves curves out.
    intercept: float = 2.0  # A line's offset varies about twice as much as the rest of its fit.
    summary_weight: float = 0.7  # Of a line's level and log spread, beside its direction.
    direction_floor: float = 0.1  # A line with less pattern than this has no clear direction.
    log_floor: float = 0.05  # Added to a spread before its logarithm, since it can be zero.

    # A line's weight is (spread + floor) to the minus this power. Full inverse variances would
    # ignore the large entries that carry most of the squared error.
    weight_power: float = 0.25
    weight_floor: float = 0.3

    # The trend. Penalties are shares of each covariate's variance.
    trend_penalties: tuple[float, ...] = (1e-3, 0.03, 0.3, 3.0)
    bands: tuple[int, ...] = (1, 4, 12, 31)  # What lies past each of these ranks gets a slope.
    products: bool = True  # Whether the slope may depend on a line's level and spread.
    folds: int = 5  # On each axis.

    # The regression of each measured line. Penalties are in cells, and the blend fills the steps.
    penalties: tuple[float, ...] = (0.05, 0.4, 3.0, 25.0)
    own_slopes: bool = True
    slope_penalty: float = 20.0  # It takes about this many cells to trust a line's own slope.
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

    # Tuning looks at whole lines, up to about this many cells. The last fit uses every cell.
    tuning_cells: int = 50_000
    least_cells_in_line: int = 16  # Thinning stops here, or a line's regression could not be tuned.
    lines_per_feature: int = 4  # Nor may it leave the paper's core too few lines.
    outlier_spread: float = 4.0  # Lines that vary this much more than the average are all kept.

    # Components of the fitted factors are dropped while together they hold less than this share of
    # the held-out error. That keeps predictions quick and models small.
    tolerance: float = 1e-3


@dataclass(frozen=True)
class ErrorSettings:
    """Of the expected errors, the intervals and the test of the source."""

    spread_floor: float = 0.4  # A line that is flat in the source still has errors.
    # Squared errors follow a power of the spread. Far past 1 they would outgrow the entries.
    powers: tuple[float, ...] = tuple(step / 20 for step in range(31))
    prior_power: float = 1.0  # With few lines it stays near this,
    prior_lines: float = 4.0  # which counts as this many lines of evidence.
    prior_cells: float = 8.0  # A measured line's own errors count against this many typical ones.
    spare_lines: float = 2.0  # High quantiles allow for this many lines that are harder than seen.

    false_alarm: float = 0.05  # The most often that an unrelated source is said to help.
    shuffles: int = 199
    tested_lines: int = 256  # More add time, and power only for gains too small to matter.
    fewest_lines: int = 6  # Fewer have too few orders to test.
    least_gain: float = 0.01  # Over plain means, in squared error.
    clear_gain: float = 0.25  # With more than this, a failed test is too weak to warn on.


@dataclass(frozen=True)
class PlanSettings:
    """Of the "average" plan."""

    # Part of a line's spread is predicted whether it is measured or not, and a plan of outliers
    # alone misleads the fit. So only this share counts as saved by measuring it.
    own_share: float = 0.3
    noise_floor: float = 0.3  # Added to a line's spread, as every measurement has some noise.
    candidates_per_pick: float = 1.1  # With more to choose from, the picks are too extreme.
    fewest_candidates: int = 32  # On a short axis, leaving any out only loses good ones.


@dataclass(frozen=True)
class PanelSettings:
    """Of the fit for new samples. Penalties are shares of a standardised gene's variance."""

    shared_penalties: tuple[float, ...] = (0.03, 0.5)  # Of the regressions on shared patterns.
    penalties: tuple[float, ...] = (0.003, 0.2, 2.0)  # Of plain ridge. The blend fills the steps.
    gap_penalty: float = 0.3  # Of the ridge that predicts a panel gene from the others.
    panel_noise: float = 1.0  # A direction of the panel with this variance is halved by denoising.
    most_gain: float = 2.0  # The shares may sum to this.
    size_floor: float = 0.003  # Added to the mean square of a gene's predictions, which can be 0.

    # The squared differences from the reference, over those that sampling explains, between which
    # a target goes from being the reference's platform to being another.
    shift_bars: tuple[float, float] = (3.0, 9.0)
    slope_prior: float = 2.0  # Genes' worth of belief that a trend keeps the reference's order.
    clearly_better: float = 2.0  # How many times closer a line must fit than a power law.
    prior_samples: float = 20.0  # The reference counts as this many samples of the target.

    folds: int = 5
    tuning_samples: int = 3000  # Of the target, for its units and its correlations.
    tried_samples: int = 1000  # Of those, for the blend. More changed no result.
    hidden_genes: int = 120  # Folds stop once this many genes were hidden,
    hidden_samples: int = 400  # or this many samples of the reference,
    tried_genes: int = 500  # of which this many genes are predicted.

    # Components are dropped while together they hold less than this share of the error,
    tolerance: float = 5e-4
    resolution: float = 1e-12  # and those below this share of the largest are round-off.

    # The errors of a seldom detected gene are mostly tiny and now and then large. So genes are
    # calibrated in classes, by the share of samples that detect them.
    detection_classes: tuple[float, ...] = (0.01, 0.03, 0.06, 0.1, 0.2, 0.4, 0.7, 0.99)
    least_size: float = 0.01  # Of a gene's error, as a share of its deviation.

    fewest_samples: int = 10  # With fewer, the target's correlations cannot judge the reference.
    least_correlation: float = 0.02  # A reference that gives less is of no use,
    clear_correlation: float = 0.5  # and with more than this, a failed test is too weak to warn on.


@dataclass(frozen=True)
class PanelPlanSettings:
    """Of a plan for new samples."""

    factors: int = 64  # Twice as many chose no better panels.
    noise: float = 1.0  # Added to a candidate's own, for what another platform will add.
    least_noise: float = 0.02  # No gene is taken to be exact.
    least_detected: float = 0.02  # A gene seen in a smaller share of the samples is never picked,
    fewest_detected: int = 5  # nor one seen in fewer samples, unless most genes are as rare.
    samples: int = 10_000  # Enough to see a cell type of one in a thousand.
    candidates: int = 3000  # The most variable genes that may be picked,
    others: int = 1000  # and a sample of the rest, to be predicted too.
