"""How well gaps below a detection limit are filled: python bench/limits.py DATA [PART ...]."""

import argparse
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray as Array

import crossfill as cf
import pairs
from harness import print_header, print_row

PAIRS = ["cptac_mrna_protein", "melanoma_nivolumab", "nci60_platforms"]
GENES, HIDDEN, BLUR = 1000, 0.2, 0.3


def masks(truth: Array, rng: np.random.Generator) -> dict[str, Array]:
    blurred = truth + rng.normal(0, BLUR * truth.std(), truth.shape)
    hard, batch = truth < np.quantile(truth, HIDDEN), np.zeros(truth.shape, bool)
    batch[: len(truth) // 3, :10] = True
    return {
        "hard": hard,
        "soft": blurred < np.quantile(blurred, HIDDEN),
        "for each row": truth < np.quantile(truth, HIDDEN, axis=1, keepdims=True),
        "hard, and a lost batch": hard | batch,
    }


def habits(target: Array) -> Iterator[Any]:
    """The constants that labs put in such gaps."""
    yield np.nanmin(target)
    yield np.fmin.reduce(target, axis=1)[:, None]
    yield np.nanpercentile(target, 1, axis=0)
    yield np.nanmean(target, axis=0) - 1.8 * np.nanstd(target, axis=0)


def fitted(source: Any, target: Any, **options: Any) -> tuple[cf.Model, bool]:
    """A model, and whether its fit warned of a limit."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        model = cf.fit(source, target, **options)
    return model, any("detection_limit" in str(x.message) for x in said)


def scores(source: Array, truth: Array, target: Array, gaps: Array) -> list[float]:
    """The columns of a row of the table. `gaps` are the entries that are scored."""
    best = min(np.mean((x - truth)[gaps] ** 2) for x in habits(target))
    plain, warned = fitted(source, target)
    model = fitted(source, target, detection_limit="auto")[0]
    found = []
    for each in plain, model:
        low, high = each.predict_interval()
        error = np.mean((each.complete() - truth)[gaps] ** 2)
        found += [error / best, np.mean(((low <= truth) & (truth <= high))[gaps])]
    return [*found, model.summary().held_out["gaps"]["model"] / np.sqrt(error), warned]


def scoreboard(data: Path, seeds: range) -> None:
    names = "Error, plain", "Coverage, plain", "Error", "Coverage", "Promised over real", "Warned"
    print_header("Pair", "Limit", *names)
    for name in PAIRS:
        source, target = pairs.load(data, name)
        complete = np.flatnonzero(np.isfinite(source + target).all(axis=1))
        found: dict[str, list[list[float]]] = {}
        for rng in map(np.random.default_rng, seeds):
            genes = rng.choice(complete, GENES, replace=False)
            x, y = source[genes], target[genes]
            for kind, gaps in masks(y, rng).items():
                scored = gaps & ~gaps.all(axis=1, keepdims=True)
                found.setdefault(kind, []).append(scores(x, y, np.where(gaps, np.nan, y), scored))
        for kind, rows in found.items():
            cells = zip(np.mean(rows, axis=0), [".2f", ".0%"] * 3, strict=True)
            print_row(name, kind, *(format(x, form) for x, form in cells))


def exports(data: Path, seeds: range) -> None:
    """Half of an export's runs are the source, and the limit of the others is raised."""
    print_header("Table", "Gaps", "Warned", "Found", "Error, plain", "Error", "Coverage")
    for name in "proteinGroups.txt", "report.pg_matrix.tsv":
        logs = np.log2(cf.read(data.parent / "formats" / name).to_numpy())
        half = logs.shape[1] // 2
        source, truth = logs[:, 0 : 2 * half : 2], logs[:, 1 : 2 * half : 2]
        kept = ~np.isnan(source).all(axis=1) & ~np.isnan(truth).all(axis=1)
        source, truth = source[kept], truth[kept]
        found = fitted(source, truth, detection_limit="auto")[0].summary().description
        target = np.where(truth < np.nanquantile(truth, HIDDEN), np.nan, truth)
        scored = np.isnan(target) & ~np.isnan(truth) & ~np.isnan(target).all(axis=1)[:, None]
        plain, _, error, coverage, *_ = scores(source, truth, target, scored)
        first = f"{np.isnan(truth).mean():.0%}", fitted(source, truth)[1], found.split("; ")[-1]
        print_row(name, *first, f"{plain:.2f}", f"{error:.2f}", f"{coverage:.0%}")


def speed(data: Path, seeds: range) -> None:
    print_header("Shape", "Plain, ms", "With a limit, ms")
    rng = np.random.default_rng(0)
    for m, n in (1000, 60), (10_000, 100):
        signal = rng.normal(size=(m, 1)) + rng.normal(size=(m, 5)) @ rng.normal(size=(5, n)) / 3
        source, target = signal + rng.normal(size=(2, m, n)) / 2
        target[target < np.quantile(target, HIDDEN)] = np.nan
        times: dict[str | None, float] = {}
        for limit in [None, "auto"] * 2:
            start = time.process_time()
            fitted(source, target, detection_limit=limit)
            times[limit] = min(time.process_time() - start, times.get(limit, np.inf))
        print_row(f"{m:,} × {n}", *(round(1e3 * x) for x in times.values()))


PARTS = {"scoreboard": scoreboard, "exports": exports, "speed": speed}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of real pairs, beside formats/")
    parser.add_argument("parts", nargs="*", default=list(PARTS))
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    warnings.simplefilter("ignore", cf.CrossfillWarning)
    for name in args.parts:
        PARTS[name](args.data, range(args.repeats))


if __name__ == "__main__":
    main()
