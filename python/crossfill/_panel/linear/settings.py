"""Holds the linear model's constants, which the library and `crossfill.reference` share.

A saved model holds all of them, so the names are part of its format.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class LinearSettings:
    # Penalties are shares of a standardised gene's variance. Those of the candidates grow by the
    # panel's size over the atlas's, if that is above 1, as the panel's variances do.
    shared_penalties: tuple[float, ...] = (0.03, 0.5)  # Of the regressions on shared patterns.
    penalties: tuple[float, ...] = (0.003, 0.2, 2.0)  # Of plain ridge. The blend fills the steps.
    gap_penalty: float = 0.3  # Of the ridge that predicts a panel gene from the others.
    panel_noise: float = 1.0  # A direction of the panel with this variance is halved by denoising.
    most_gain: float = 2.0  # The shares may sum to this.
    size_floor: float = 0.003  # Added to the mean square of a gene's predictions, which can be 0.

    leading_axes: int = 128  # Shared patterns are looked for among these. More gained nothing.
    # The patterns are found on some genes: as many as have this many coordinates in all,
    pattern_values: int = 1 << 19
    pattern_genes: tuple[int, int] = (500, 4000)  # within these limits.

    # The squared differences from the atlas, over those that sampling explains, between which a
    # target goes from being the atlas's platform to being another.
    shift_bars: tuple[float, float] = (3.0, 9.0)
    shift_genes: int = 2000  # They fix the median of those differences to 5%.
    slope_prior: float = 2.0  # Genes' worth of belief that a trend keeps the atlas's order.
    prior_samples: float = 20.0  # The atlas counts as this many samples of the target.

    tried_samples: int = 2000  # Of the target, for the blend. More changed no result.
    hidden_genes: int = 120  # Of the panel, each of which is left out in turn.
    widest_slopes: int = (
        20_000  # A wider panel predicts them by plain ridge, which is as good there.
    )
    gap_folds: int = 5  # Gaps are filled once for each, without the hidden genes of that fold.
    hidden_samples: int = 400  # Of the atlas, each of which is left out in turn,
    tried_genes: int = 500  # and of which this many genes are predicted.
    # With this many samples for each gene of the panel, even ten copies of a sample weigh only a
    # tenth in its prediction, and replicates are not looked for.
    samples_per_gene: int = 100

    # Components are dropped while together they hold less than this share of the error,
    tolerance: float = 5e-4
    resolution: float = 1e-6  # and an axis below this share of the first is float32's round-off.

    # The errors of a seldom detected gene are mostly tiny and now and then large. So genes are
    # calibrated in classes, by the share of samples that detect them.
    detection_classes: tuple[float, ...] = (0.01, 0.03, 0.06, 0.1, 0.2, 0.4, 0.7, 0.99)
    least_size: float = 0.01  # Of a gene's error, as a share of its deviation.
    class_prior: float = 0.5  # A class's correlations are like the others' until they sum to this.

    # Of the ridges that foretell a make-up's part in the means. Without any, there is no such part.
    make_up_penalties: tuple[float, ...] = (0.3, 1.0, 3.0, 10.0, 30.0, 100.0)
    # The hidden genes' squared error in the atlas's units, over that in another platform's, between
    # which the target goes from keeping the first to taking the second.
    verdict_bars: tuple[float, float] = (0.93, 0.98)
    # So a near tie goes to the platform. The bars rise by this margin, and it goes to the make-up,
    tie_margin: float = 0.1
    unforetold_bars: tuple[float, float] = (0.2, 0.4)  # as less of the means is left unforetold.
    judged_genes: int = 500  # Of the panel, for that verdict,
    judged_samples: int = 200  # and of the target.
    fewest_judged_genes: int = 6  # With fewer, the trend alone fits them all.
    rarest_share: float = 0.1  # Of a mean in proportion to the atlas's, which is the least.
    unlike_ratio: float = 2.0  # A later batch whose median gene errs by this much more is unlike.
