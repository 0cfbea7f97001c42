"""Holds the constants with which groups of a cohort are compared."""

from dataclasses import dataclass


@dataclass(frozen=True)
class CompareSettings:
    """Holds the constants of `compare`. A switch that is off leaves a mechanism out."""

    fewest_measured: int = 2  # One sample cannot tell its group's effect from its own noise.

    components: int = 15  # Twice as many changed the error on real cohorts by under 2%.
    bands: tuple[int, ...] = (1, 4, 12)  # The source's part up to each rank gets a shared slope.
    spread_floor: float = 0.01  # Added to a gene's spread, since it can be zero.
    # A sample's effects are shrunk as if by this many genes, so no gene's own noise sets them.
    effect_penalty: float = 30.0

    # The prior is learnt from at least this many genes, and from more until they have this many
    # observations. Its dozen numbers then vary more with the samples than with the genes.
    tuning_genes: int = 500
    tuning_observations: int = 8000
    rounds: int = 6  # By then the variances move by a few percent, and the changes by less.
    # Each variance starts at this share of the noise's, which counts as this many genes' evidence.
    first_variance: float = 0.1
    prior_genes: float = 4.0

    # Genes share their samples, so a cohort's intervals tend to miss together. They are made wide
    # enough to reach their level in this share of cohorts. At 0.5 they reach it only on average.
    assurance: float = 0.8
    shown_samples: int = 100  # Their pairs are enough to show how far the genes' errors are shared.
    group_noise: bool = True  # Whether one group's samples may be noisier than another's.
    tail_freedom: float = 3.0  # No interval follows a Student's t heavier than this without cause.

    # Genes with no measurement are regressed on up to this many that have some.
    known_genes: int = 4000
    penalties: tuple[float, ...] = (0.3, 3.0, 30.0, 300.0, 1e5)  # As numbers of genes.
