"""The constants of the panel job. The library and `crossfill.reference` share them."""

from dataclasses import dataclass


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
    prior_samples: float = 20.0  # The reference counts as this many samples of the target.

    folds: int = 5
    tried_samples: int = 1000  # Of the target, for the blend. More changed no result.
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

    # A class's correlations are taken to be like all the others' until they sum to this.
    class_prior: float = 0.5
    # A difference of means may be one of cell types if this share of it lies in the reference's
    # leading patterns, and each has this many times as much of it as the other patterns do.
    make_up_share: float = 0.35
    make_up_ratio: float = 6.0
    fewest_make_up_genes: int = 12  # Fewer have too few patterns to tell.
    rarest_share: float = 0.1  # Of a level in proportion to the reference's, which is the least.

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
    ceiling_quantile: float = 0.99  # Of the genes' means. More abundant ones crowd an image.

    # The types count this much beside the genes. Much more costs 2% of the genes' correlation.
    type_weight: float = 0.8
    type_balance: float = 0.25  # A sample weighs its type's size to minus this power.
    fewest_of_type: int = 3  # Samples. It is also the number of folds that test the recall.
    most_types: int = 1000  # More are no types, but the samples' own names.
    samples_of_type: int = 100  # The least that are read of a type, if it has so many.
    markers_of_type: int = 30  # Its best markers are candidates, however rare they are overall,
    marker_detected: float = 0.1  # if this share of its samples detect them.
    least_contrast: float = 4.0  # A gene marks a type if Welch's t is this high.
    type_penalty: float = 0.1  # Of the discriminant, as a share of a gene's variance.
    confused_recall: float = 0.8  # A type that is recalled less often is named as confused.
