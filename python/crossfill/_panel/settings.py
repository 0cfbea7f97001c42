"""Holds the constants of a panel's plan and of replicates, which `crossfill.reference` shares."""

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

    # The promise is tested by ridge on held-out samples. Its penalties are shares of a variance.
    penalties: tuple[float, ...] = (0.003, 0.1, 1.0, 5.0)
    folds: int = 4  # Two learn from too few samples, and more leave rare genes unseen in a fold.
    fewest_in_fold: int = 4  # Samples, unless that leaves only one fold.
    tried_samples: int = 3000
    tried_genes: int = 500  # They fix a mean correlation to about 0.01.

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


@dataclass(frozen=True)
class ReplicateSettings:
    genes: int = 384  # Of the sketch. The cosine of unrelated samples is then within 0.1 of zero.
    largest_score: float = 3.0  # So that two samples are not alike for one rare gene.
    patterns: int = 8  # So many leading ones are set aside, since unrelated samples share them,
    lines_per_pattern: int = 10  # but no more than one for this many samples or genes.
    gap: float = 0.8  # A replicate's distance is below this share of the next sample's,
    chance: float = 1e-3  # and below a share that independent samples reach this often.
    largest_group: int = 24  # A larger one is a kind of sample, which new ones may be of too.
    fewest_groups: int = 3  # Nor is a group more than one part in this many of the atlas.
    probes: int = 96  # Samples, whose replicates are looked for first.
    least_share: float = 0.15  # If fewer have any, they move a coverage of 90% by under 2%.
    # New samples are of the atlas's own groups if they come this far, from the closeness of
    # unrelated samples to that of replicates.
    kinship: float = 0.6
