"""Holds the constants of the model of counts.

Accuracy on the real sets is flat in all of them, so each is a round number from the middle of the
range that was tried. A saved model holds all of them, so the names are part of its format.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class CountSettings:
    # A panel gene's feature is √count / (depth + floor)^power. A power of ½ would remove depth
    # wholly, but a deep sample's pattern deserves more trust than a shallow one's.
    depth_floor: float = 0.1
    depth_power: float = 0.4
    least_depth: float = 0.02  # Added to a depth before its logarithm, for empty samples.

    anchor_sharpness: float = 12.0  # An anchor weighs exp(this × its cosine with a sample),
    peer_sharpness: float = 8.0  # and a peer less sharply, as its job is to average noise away.
    own_cosine: float = 0.5  # A sample with nothing closer than this keeps mostly its own scores.
    neighbours: int = 8  # In space. It is about the ring of cells that touch one.

    rank: int = 48  # More gained nothing, and this fills whole vectors.
    rate_gain: float = 3.0  # A rate is damped as log(1 + this × count / size) would be.
    half_weight: float = 0.5  # A sample of this size counts half as much as a very deep one.
    genes_per_factor: float = 1.2  # As many factors as genes would leave no noise to judge them by.
    factor_samples: int = 4000  # Of the atlas, for its factors and its anchors,
    factor_genes: int = 4000  # and the most often detected genes, for its factors.
    power_steps: int = 2  # Before the pass over the whole atlas, which is one more.
    least_signal: float = 0.05  # Of a factor, in units of its slopes' sampling variance.
    strength_prior: float = 5.0  # Factors' worth of belief that a gene's slopes are of usual size,
    least_strength: float = 0.2  # and the least share of that size that they are taken to have.

    least_noise: float = 0.05  # No gene of the panel is taken to be exact,
    platform_noise: float = 0.5  # and measuring it anew adds this share of its variance.
    depth_penalty: float = 0.003  # Of the ridge that predicts a sample's size.

    anchors: int = 256
    peers: int = 128
    group_samples: int = 4  # The fewest samples that an anchor or a peer has on average.
    cluster_steps: int = 3  # Anchors need to cover the samples, and not to be the best that do.

    section_samples: int = 2000  # They fix a section's means to 2% of a deviation.
    fewest_samples: int = 30  # A smaller section takes the units of all the samples together.
    prior_samples: float = 20.0  # The atlas counts as this many samples of a section.
    mix_genes: int = 512  # More than this add time, and little about the mix.
    mix_steps: int = 100  # Stopping early keeps the mix near the atlas's, where data is thin.
    mix_misfit: float = 0.05  # The relative variance that even a right mix leaves in a gene's mean.
    # A section's misfit is the root mean square of the logarithms of its means over the mix's.
    shift_bars: tuple[float, float] = (0.1, 0.25)  # Between these it becomes a platform's effect,
    trust_bars: tuple[float, float] = (0.35, 0.6)  # and between these, the mix becomes doubtful.
    # A section's breadth is the variance of its leading scores, over the atlas's. Between these
    # it goes from holding few types of cell to holding many.
    breadth_bars: tuple[float, float] = (0.55, 0.75)
    leading_scores: int = 8
    # Where the mix of the means is doubtful, the cells are matched to the anchors one by one.
    matched_samples: int = 500  # They fix a type's share to 2% of the section.
    match_steps: int = 6
    fewest_matched_genes: int = 20  # Half of fewer genes say too little of the other half.
    match_smoothing: float = 0.1  # The share of the atlas's mean that is added to an anchor.
    saturation: float = 30.0  # No cell says more of its anchor than this many independent counts.
    gain_power: float = 0.7  # Below 1, so that a section of one type cannot pass for any other.
    # The misfit under that mix, over the one under the atlas's own. Between these the mix goes
    # from being trusted to being dropped.
    match_bars: tuple[float, float] = (0.87, 0.95)
    unlike_misfit: float = (
        0.5  # A later batch that misses its predictions by this is unlike the first.
    )
    dead_count: float = 30.0  # A gene that should total this much is not all zero by chance.

    folds: int = 10  # So that a trial has nine tenths of the panel.
    hidden_genes: int = 100  # Folds stop once this many genes were hidden.
    tried_samples: int = 800  # Of the target. More changed no share.
    # Of the ridge, the anchors, the peers and the neighbours; and then of the three sizes.
    prior_shares: tuple[float, ...] = (0.4, 0.2, 0.3, 0.1, 0.2, 0.2, 0.6)
    prior_information: float = 30.0  # About what a few hundred counts tell of a share.
    trial_dispersion: float = 0.3  # Keeps a few large counts from deciding the shares.
    share_steps: int = 4
    longest_step: float = 0.4  # Of a share. Fisher scoring can overshoot from far away.

    promise_samples: int = 256  # They fix an expected correlation to a few percent.
    dispersion_prior: float = 3.0  # Pairs of counts' worth of belief in the typical dispersion.
    least_dispersion: float = 0.01
    wild_factor: float = 100.0  # A count this many times all the others is taken for a code.
