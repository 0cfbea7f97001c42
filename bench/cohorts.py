"""How well `compare` does on real cohorts: python bench/cohorts.py DATA [PART ...]."""

import argparse
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from numpy import ndarray as Array
from scipy import stats

import crossfill as cf
import pairs
from harness import print_header, print_row

PAIRS = ["cptac_mrna_protein", "melanoma_nivolumab", "nci60_platforms"]
GENES, LEVEL, CALL, SHUFFLED = 1000, 0.9, 0.05, 0.2
# The shares of the genes and of the samples that are measured, and of their crossings.
LAYOUTS = {
    "Two fifths of the samples": (1, 0.4, 1),
    "A sixth of the samples": (1, 1 / 6, 1),
    "A fifth of the genes": (0.2, 1, 1),
    "20 genes": (0.02, 1, 1),
    "A block: 30% by 50%": (0.3, 0.5, 1),
    "The block, with 30% gaps": (0.3, 0.5, 0.7),
    "30% of the entries": (1, 1, 0.3),
    "5% of the entries": (1, 1, 0.05),
}


@dataclass
class Case:
    source: Array
    target: Array
    inside: Array  # Marks one of the two groups.
    mask: Array
    rng: np.random.Generator

    def truth(self, inside: Array) -> Array:
        return self.target[:, inside].mean(axis=1) - self.target[:, ~inside].mean(axis=1)

    def fit(self, target: Array) -> cf.Model:
        return cf.fit(self.source, np.where(self.mask, target, np.nan))


def cases(data: Path, name: str, layout: tuple[float, ...], seeds: range) -> Iterator[Case]:
    """Random genes, with the samples split at the median of the source's leading component."""
    source, target = pairs.load(data, name)
    complete = np.flatnonzero(np.isfinite(source + target).all(axis=1))
    for seed in seeds:
        rng = np.random.default_rng(seed)
        genes = rng.choice(complete, min(GENES, len(complete)), replace=False)
        x = source[genes]
        leading = np.linalg.svd(x - x.mean(axis=1, keepdims=True), full_matrices=False)[2][0]
        inside = leading > np.median(leading)
        while True:
            rows, cols = (rng.permutation(n) < s * n for n, s in zip(x.shape, layout, strict=False))
            if min(cols[inside].sum(), cols[~inside].sum()) >= 2:
                break
        mask = np.outer(rows, cols) & (rng.random(x.shape) < layout[2])
        yield Case(x, target[genes], inside, mask, rng)


def compared(model: cf.Model, inside: Array) -> pd.DataFrame:
    return model.compare(inside.astype(int), against=0, level=LEVEL, axis="cols")


def coverage(table: pd.DataFrame, truth: Array) -> float:
    return ((table.low <= truth) & (truth <= table.high))[~table.measured].mean()


def rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def measured_alone(case: Case) -> tuple[Array, Array]:
    """The difference of the measured samples' means, and the half-width of its t interval."""
    seen = case.mask.any(axis=0)
    parts = [(case.target[:, x & seen], x.sum()) for x in (case.inside, ~case.inside)]
    variance = sum(x.var(axis=1, ddof=1) * (1 / x.shape[1] - 1 / size) for x, size in parts)
    half = np.sqrt(variance) * stats.t.ppf((1 + LEVEL) / 2, seen.sum() - 2)
    return parts[0][0].mean(axis=1) - parts[1][0].mean(axis=1), half


def scores(case: Case) -> dict[str, float]:
    model, truth = case.fit(case.target), case.truth(case.inside)
    table, filled = compared(model, case.inside), model.complete()
    from_filled = filled[:, case.inside].mean(axis=1) - filled[:, ~case.inside].mean(axis=1)
    called = (table.q_value <= CALL).to_numpy()
    labels = case.rng.permutation(case.inside)
    while min(case.mask[:, x].any(axis=0).sum() for x in (labels, ~labels)) < 2:
        labels = case.rng.permutation(labels)
    by_chance = compared(model, labels)
    null = case.rng.random(len(truth)) < SHUFFLED
    mixed = np.where(null[:, None], case.rng.permuted(case.target, axis=1), case.target)
    with_null = (compared(case.fit(mixed), case.inside).q_value <= CALL).to_numpy()
    found = {
        "coverage": coverage(table, truth),
        "over filled": rms(table.change - truth) / rms(from_filled - truth),
        "called": called.mean(),
        "wrong": (called & (table.change * truth <= 0)).sum() / max(called.sum(), 1),
        "null genes": with_null[null].mean(),
        "null labels": (by_chance.q_value <= CALL).mean(),
        "null coverage": coverage(by_chance, case.truth(labels)),
    }
    if case.mask[:, case.mask.any(axis=0)].all():
        guess, half = measured_alone(case)
        found["width"] = (table.high - table.low).mean() / 2 / half.mean()
        found["error"] = rms(table.change - truth) / rms(guess - truth)
    return found


def scoreboard(data: Path, seeds: range) -> None:
    print_header("Pair", "Coverage: mean; least", "Width", "Error", "Shuffled genes called")
    for name in PAIRS:
        found = pd.DataFrame(map(scores, cases(data, name, next(iter(LAYOUTS.values())), seeds)))
        mean = found.mean()
        covered = f"{mean.coverage:.0%}; {found.coverage.min():.0%}"
        print_row(
            name, covered, f"{mean.width:.2f}", f"{mean.error:.2f}", f"{mean['null genes']:.1%}"
        )


def layouts(data: Path, seeds: range) -> None:
    print_header(
        "Measured",
        "Coverage: range; least",
        "With shuffled labels",
        "Error over filled values'",
        "Genes called",
        "Calls of the wrong sign",
        "Called of shuffled genes",
        "Called with shuffled labels",
    )
    for title, layout in LAYOUTS.items():
        found = [pd.DataFrame(map(scores, cases(data, name, layout, seeds))) for name in PAIRS]
        means, least = pd.DataFrame([x.mean() for x in found]), min(x.coverage.min() for x in found)
        low, high = means.min(), means.max()
        print_row(
            title,
            f"{100 * low.coverage:.0f}–{high.coverage:.0%}; {least:.0%}",
            f"{100 * low['null coverage']:.0f}–{high['null coverage']:.0%}",
            f"{low['over filled']:.2f}–{high['over filled']:.2f}",
            f"{100 * low.called:.0f}–{high.called:.0%}",
            *(f"{high[key]:.1%}" for key in ("wrong", "null genes", "null labels")),
        )


def fastest(call: Callable[[], object]) -> float:
    times = []
    for _ in range(3):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def speed(data: Path, seeds: range) -> None:
    print_header("Genes × samples", "Measured", "Fit, ms", "Compare, ms")
    rng = np.random.default_rng(seeds[0])
    for shape in (1000, 100), (20_000, 400), (200, 40_000):
        source = rng.normal(size=(shape[0], 10)) @ rng.normal(size=(10, shape[1]))
        source += rng.normal(size=shape)
        target, inside = source + rng.normal(size=shape), rng.random(shape[1]) < 0.5
        for title in "Two fifths of the samples", "A fifth of the genes", "30% of the entries":
            layout = LAYOUTS[title]
            rows, cols = (rng.random(n) < s for n, s in zip(shape, layout, strict=False))
            mask = np.outer(rows, cols) & (rng.random(shape) < layout[2])
            case = Case(source, target, inside, mask, rng)
            model = case.fit(target)
            fit = fastest(lambda: case.fit(target))  # noqa: B023
            compare = fastest(lambda: compared(model, inside))  # noqa: B023
            print_row(f"{shape[0]:,} × {shape[1]:,}", title, round(1e3 * fit), round(1e3 * compare))


PARTS = {"scoreboard": scoreboard, "layouts": layouts, "speed": speed}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of real pairs")
    parser.add_argument("parts", nargs="*", default=list(PARTS))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--repeats", type=int, default=10)
    args = parser.parse_args()
    warnings.simplefilter("ignore", cf.CrossfillWarning)
    for name in args.parts:
        PARTS[name](args.data, range(args.seed, args.seed + args.repeats))


if __name__ == "__main__":
    main()
