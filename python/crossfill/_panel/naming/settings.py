"""Holds the constants by which samples are named and their novelty is judged.

Each is a round number from a range in which the real sets' scores are flat, but for the bar of the
warning. A saved model holds all of them, so the names are part of its format.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class NamingSettings:
    atlas_samples: int = 4000  # Enough to see a type of one in five hundred.
    section_samples: int = 2000  # They stand for a section.
    fewest_samples: int = 30  # A smaller section is read in the units of the whole target.
    prior_samples: float = 20.0  # The atlas's own units count as this many samples of a section.
    novelty_genes: int = 512  # The most variable of a wider panel, as every fit checks these,
    naming_genes: int = 2000  # and those that name the samples.
    wild_factor: float = 100.0  # A value this many times the others' range away is a gap.

    least_total: float = 100.0  # Counts are scaled to the shallower side's total, or to this.
    scale_floor: float = 0.25  # Of the median gene's deviation. It keeps rare genes from leading.
    rank: int = 30  # Of the scores by which like samples are found.
    power_steps: int = 3
    cluster_steps: int = 4
    anchors: int = 128  # Groups of the atlas's samples,
    peers: int = 64  # and of a section's.
    group_samples: int = 12  # A group has this many samples on average,
    fewest_groups: int = 24  # unless that leaves fewer groups than this.

    matching_steps: int = 3  # Of matching the section to the atlas, and then mending its units.
    sharpness: float = 10.0  # An anchor weighs exp(this × its cosine with a peer).
    other_spread: float = 3.0  # Spreads that differ by more than this factor are in other units.
    fewest_for_units: int = 5  # Fewer samples may lie far from the atlas by their own nature.
    stretch_floor: float = 0.2  # Of the mean deviation. It keeps a flat gene from being stretched.

    mixed_anchors: int = 3  # A peer may be a sum of this many, as cells that touch are.
    least_signal: float = 0.3  # The share of a profile's energy that is never taken for noise.
    novelty_neighbours: int = 15
    samples_per_neighbour: int = 25  # A small section has fewer neighbours, as its types are small.
    # A sample is unlike the atlas if its novelty passes the bar + the slope × its section's lower
    # quartile, which a platform raises. With a complete atlas, real sections stay below that.
    unlike_bar: float = 0.34
    unlike_slope: float = 0.6
    unlike_gap: float = 0.1  # A group is unlike it too if it lies this far above the others,
    least_apart: float = 0.32  # and above this,
    gap_share: float = 0.03  # with no more than this share of the samples in between.
    gap_samples: int = 500  # They show such a gap.
    sizeable_share: float = 0.1  # Of a section. A smaller group may be one odd peer.
    member_margin: float = 0.08  # Once there is such a group, samples this near the bar are in it.
    fewest_checked: int = 200  # Samples on each side. Fewer give profiles too noisy to warn by.
    checked_sections: int = 16  # The largest.

    folds: int = 3  # Of the atlas. Each tests a classifier, and those are then averaged.
    penalty: float = 0.03  # Of the logistic regression's squared slopes, against its mean loss.
    regression_steps: int = 12
    anchors_of_type: int = 12
    anchor_samples: int = 25  # On average, in an anchor of one type.
    type_counts: float = 5.0  # For each gene: the counts' worth of its type that an anchor gets,
    atlas_counts: float = 0.1  # and of the whole atlas that a type gets.
    stray_share: float = 0.1  # Of a cell's counts, which come from the cells around it.
    saturation: float = 30.0  # No cell says more of its type than this many independent counts.
    gain_power: float = 0.7  # Below 1, so that a section of one type cannot pass for any other.
    mixture_share: float = 1 / 3  # Of the blend. The regression has the rest.
    naming_neighbours: int = 30
    clarity_slack: float = 1.5  # Neighbours win back what this much more noise costs.
    powers: tuple[float, float] = (0.01, 4.0)  # The range of those that calibrate probabilities.
