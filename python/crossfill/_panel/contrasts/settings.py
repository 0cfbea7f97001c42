"""Holds the constants of a comparison, which the library and `crossfill.reference` share.

The scores on the real sets are flat in all of them, so each is a round number.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class ContrastSettings:
    freedom: float = 4.0  # Of the errors' Student law. A few genes of every contrast stray far.
    slope_deviation: float = 0.5  # Of the prior on the slope of real on predicted changes, about 1.
    shared_error: float = 0.3  # The share of an error that genes with like slopes have in common.
    directions: int = 48  # The leading scores, by which slopes are alike.
    # An error's variance grows as 1 + this × the predicted change squared,
    growth_with_change: float = 0.1
    growth_with_spread: float = 2.0  # plus this × the deviation of the gene's predictions.
    reweightings: int = 2  # Of the hidden genes, by Student's law. More changed nothing.
    # The errors' variance is sought on a grid, down to this share of the changes' own.
    least_variance: float = 1e-5
    most_odds: float = 1000.0  # So are the odds of no change, up to these.
    grid: int = 64

    fewest_hidden: int = 6  # Fewer genes cannot show how far predicted changes stray.
    hidden_genes: int = 400  # Of a panel of counts. They fix that to about 5%.
    predicted_cells: int = 50_000  # They stand for all the cells in a predicted change,
    fewest_predicted: int = 500  # but no group is cut to fewer than this.
    pseudocount: float = 0.5  # Added to a group's total count, which may be zero.
    least_measured: float = 0.2  # A gene with less of a group's samples counts as unmeasured.
