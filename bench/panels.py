"""Accuracy on new samples: python bench/panels.py DATA/panels [PART ...]."""

from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np
import scipy.linalg
import scipy.sparse.linalg
from numpy import ndarray as Array
from scipy.stats import spearmanr

import crossfill as cf
import pairs
from harness import geometric_mean, print_header, print_row
from parts import run_parts

NAMES = (
    "osmfish_cortex",
    "pbmc_sorted_frozen",
    "pbmc_ifnb",
    "celllines_celseq_dropseq",
    "breast_metabric_tcga",
    "breast_cohorts",
)
GENES, PANEL, PLANNED, TRIALS = 2000, 100, 50, 5
PENALTIES, NEIGHBOURS, NEIGHBOUR_AXES = (0.1, 0.3, 1, 3, 10), (15, 50), 20


@cache
def load(folder: Path, name: str) -> tuple[Array, Array]:
    """The source's most variable genes, among those that vary on both sides."""
    source, target = pairs.load(folder, name)
    genes = np.flatnonzero((source.std(axis=0) > 0) & (target.std(axis=0) > 0))
    genes = genes[np.argsort(-source[:, genes].var(axis=0))[:GENES]]
    return source[:, genes], target[:, genes]


def draws(genes: int, seed: int) -> Iterator[tuple[Array, Array]]:
    """Random panels, each with the other genes. A set that is itself a panel keeps most of it."""
    is_panel = genes < PANEL
    size = round(0.8 * genes) if is_panel else min(PANEL, genes // 5)
    for trial in range(TRIALS * (4 if is_panel else 1)):
        order = np.random.default_rng([seed, trial]).permutation(genes)
        yield order[:size], order[size:]


def z_scores(x: Array) -> Array:
    return (x - x.mean(axis=0)) / (x.std(axis=0) + 1e-12)


def pearson(predicted: Array, truth: Array) -> Array:
    return np.mean(z_scores(predicted) * z_scores(truth), axis=0)


def fitted(source: Array, target: Array, panel: Array) -> cf.Model:
    return cf.fit(source, cf.Block(target[:, panel], range(len(target)), panel), new="rows")


def ridge(x: Array, y: Array, penalty: float) -> Array:
    return scipy.linalg.solve(
        x.T @ x + penalty * len(x) * np.eye(x.shape[1]), x.T @ y, assume_a="pos"
    )


def rivals(known: Array, wanted: Array, given: Array) -> Iterator[tuple[str, Array]]:
    """Ridge, and nearest neighbours by cosine, with each gene standardised on each side."""
    known, wanted, given = z_scores(known), z_scores(wanted), z_scores(given)
    for penalty in PENALTIES:
        yield "ridge", given @ ridge(known, wanted, penalty)
    axes = np.linalg.svd(known, full_matrices=False)[2][:NEIGHBOUR_AXES].T
    points = known @ axes
    closeness = given @ axes @ (points / (np.linalg.norm(points, axis=1)[:, None] + 1e-12)).T
    for count in NEIGHBOURS:
        is_near = closeness >= np.partition(closeness, -count)[:, [-count]]
        yield "neighbours", is_near / is_near.sum(axis=1, keepdims=True) @ wanted


def coverage(model: cf.Model, truth: Array, genes: Array) -> float:
    low, high = model.predict_interval(cols=genes)
    return float(np.mean((low <= truth[:, genes]) & (truth[:, genes] <= high)))


def _spread(values: list[float]) -> str:
    return f"{np.median(values):.0%} ({min(values):.0%}–{max(values):.0%})"


def scoreboard(folder: Path, seed: int) -> None:
    print_header(
        "Set", "r", "Best rival's", "Ratio", "Reliability's ρ", "Coverage of 90% intervals"
    )
    ratios = []
    for name in NAMES:
        source, target = load(folder, name)
        ours, theirs, ranks, covered = [], [], [], []
        for panel, rest in draws(source.shape[1], seed):
            model, truth = fitted(source, target, panel), target[:, rest]
            real = pearson(model.predict(cols=rest), truth)
            ours.append(real.mean())
            ranks.append(spearmanr(model.reliability().correlation.to_numpy()[rest], real)[0])
            covered.append(coverage(model, target, rest))
            found = rivals(source[:, panel], source[:, rest], target[:, panel])
            theirs.append([pearson(x, truth).mean() for _, x in found])
        best = np.mean(theirs, axis=0).max()
        ratios.append(np.mean(ours) / best)
        figures = (
            f"{np.mean(ours):.3f}",
            f"{best:.3f}",
            f"{ratios[-1]:.3f}",
            f"{np.mean(ranks):.2f}",
        )
        print_row(name, *figures, _spread(covered))
    print(f"\nThe geometric mean of the ratios is {geometric_mean(ratios):.3f}.")


def one_platform(folder: Path, seed: int) -> None:
    """Each source is split in two. Ridge gets the penalty that is best in hindsight."""
    batches = (1, 5, 10**6)
    print_header("Set", "Error / ridge's: 1 sample", "5", "All", "Coverage: 1 sample", "5", "All")
    for name in NAMES:
        whole = np.random.default_rng(seed).permutation(load(folder, name)[0])
        source, target = whole[::2], whole[1::2]
        means, scales = source.mean(axis=0), source.std(axis=0) + 1e-12
        x, given = (source - means) / scales, (target - means) / scales
        ours, theirs, covered = ([[] for _ in batches] for _ in range(3))
        for trial, (panel, rest) in enumerate(draws(source.shape[1], seed)):
            slopes = [ridge(x[:, panel], x[:, rest], k) for k in np.geomspace(0.01, 10, 10)]
            for k, size in enumerate(batches):
                # Small batches are drawn several times, since one sample says little.
                for start in range(4 * trial, 4 * trial + 4) if size < len(target) else [0]:
                    rows = np.arange(start * size, start * size + min(size, len(target))) % len(
                        target
                    )
                    model, truth = fitted(source, target[rows], panel), target[np.ix_(rows, rest)]
                    ours[k].append(np.mean((model.predict(cols=rest) - truth) ** 2))
                    covered[k].append(coverage(model, target[rows], rest))
                    guesses = (
                        given[rows][:, panel] @ b * scales[rest] + means[rest] for b in slopes
                    )
                    theirs[k].append([np.mean((guess - truth) ** 2) for guess in guesses])
        ratios = (np.mean(a) / np.mean(b, axis=0).min() for a, b in zip(ours, theirs, strict=True))
        print_row(name, *(f"{x:.3f}" for x in ratios), *(f"{np.mean(x):.0%}" for x in covered))


def skewed(whole: Array, rng: np.random.Generator) -> Iterator[tuple[Array, Array]]:
    """Half of the samples as an atlas, with cohorts from the other half that differ in make-up.

    They are either end of the first component, one end of the second, the middle of the first, and
    the samples nearest to one sample.
    """
    whole = rng.permutation(whole)
    source, rest = whole[::2], whole[1::2]
    centred = rest - rest.mean(axis=0)
    scores = centred @ scipy.sparse.linalg.svds(centred, 5, random_state=0)[2][::-1].T
    first, second = scores.T[:2]
    near = np.linalg.norm(scores - scores[0], axis=1)
    for order in (first, -first, second, np.abs(first - np.median(first)), near):
        yield source, rest[np.argsort(order)[: len(rest) // 3]]


def squared_error(source: Array, target: Array, panel: Array, rest: Array, platform: str) -> float:
    block = cf.Block(target[:, panel], range(len(target)), panel)
    model = cf.fit(source, block, new="rows", platform=platform)
    return float(np.mean((model.predict(cols=rest) - target[:, rest]) ** 2))


def make_up(folder: Path, seed: int) -> None:
    """Skewed cohorts as they are, and with an offset and a gain for each gene."""
    print_header("Set", 'Make-up: error / "same"', "Worst", 'Both: error / "same"', '/ "other"')
    for name in NAMES:
        rng, alone, both = np.random.default_rng(seed), [], []
        whole = load(folder, name)[0]
        trials = zip(skewed(whole, rng), draws(whole.shape[1], seed), strict=False)
        for (source, cohort), genes in trials:
            auto, same = (squared_error(source, cohort, *genes, x) for x in ("auto", "same"))
            alone.append(auto / same)
            gains, offsets = rng.normal(size=(2, whole.shape[1]))
            moved = cohort * np.exp(0.2 * gains) + whole.std(axis=0).mean() * (1 + offsets / 2)
            auto, *fixed = (
                squared_error(source, moved, *genes, x) for x in ("auto", "same", "other")
            )
            both.append(auto / np.array(fixed))
        figures = geometric_mean(alone), max(alone), *map(geometric_mean, np.transpose(both))
        print_row(name, *(f"{x:.2f}" for x in figures))


def planned_coverage(source: Array, target: Array) -> list[float]:
    """After plans of several sizes."""
    genes = np.arange(source.shape[1])
    picks = cf.plan(source, None, min(PANEL, len(genes) // 2), new="rows").cols
    panels = (picks[: round(share * len(picks))] for share in (0.2, 0.3, 0.5, 1))
    return [coverage(fitted(source, target, x), target, np.setdiff1d(genes, x)) for x in panels]


def _plan_scores(source: Array, target: Array, first: int, seed: int) -> list[float]:
    """Our panel, and a random, a most-variable and a pivoted-QR one, from every second gene."""
    genes = np.arange(source.shape[1])
    pool, scored, size = genes[first::2], genes[1 - first :: 2], min(PLANNED, len(genes) // 4)

    def score(panel: Array) -> float:
        return pearson(fitted(source, target, panel).predict(cols=scored), target[:, scored]).mean()

    centred, rng = source[:, pool] - source[:, pool].mean(axis=0), np.random.default_rng(seed)
    return [
        score(cf.plan(source, None, size, new="rows", exclude_cols=scored).cols),
        np.mean([score(rng.choice(pool, size, replace=False)) for _ in range(3)]),
        score(pool[np.argsort(-centred.var(axis=0))[:size]]),
        score(pool[scipy.linalg.qr(centred, mode="r", pivoting=True)[1][:size]]),
    ]


def plans(folder: Path, seed: int) -> None:
    print_header("Set", "Planned", "Random", "Most variable", "Pivoted QR", "Ratio", "Coverage")
    ratios = []
    for name in NAMES:
        scores = np.mean(
            [_plan_scores(*load(folder, name), first, seed) for first in (0, 1)], axis=0
        )
        ratios.append(scores[0] / scores[1:].max())
        covered = _spread(planned_coverage(*load(folder, name)))
        print_row(name, *(f"{x:.3f}" for x in (*scores, ratios[-1])), covered)
    print(f"\nThe geometric mean of the ratios is {geometric_mean(ratios):.3f}.")


PARTS = {part.__name__: part for part in (scoreboard, one_platform, make_up, plans)}


if __name__ == "__main__":
    run_parts(PARTS, __doc__, "the folder of references and targets")
