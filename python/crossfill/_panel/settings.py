"""Holds the constants of a panel's plan, which the library and `crossfill.reference` share."""

from dataclasses import dataclass


@dataclass(frozen=True)
class PanelPlanSettings:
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
