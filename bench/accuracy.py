"""The accuracy scoreboard: python bench/accuracy.py DATA [scoreboard rivals intervals plans]."""

import argparse
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import crossfill as cf
import pairs
import rivals
from harness import print_header, print_row

LARGE, SMALL = [(0.02, 1.0), (0.1, 0.5), (1.0, 0.3)], [(0.3, 0.3), (0.5, 0.5)]
# The layouts of each pair, the yardsticks' rank, and the number of seeds.
CASES = {
    "cptac_mrna_protein": (LARGE, 8, 7),
    "melanoma_nivolumab": (LARGE, 8, 7),
    "metabolic_251": (SMALL, 8, 25),
    "sepsis_gse54514": (SMALL, 4, 25),
    "drug_ccle_gdsc": (SMALL, 4, 25),
}
YARDSTICKS = ["copied_source", "rescaled_source", "least_squares", "source_plus_least_squares"]


def medians(table: pd.DataFrame, by: str = "method") -> pd.Series:
    return table.groupby(by).mean_squared_error.median()


def geometric_mean(ratios: list[float]) -> float:
    return float(np.exp(np.mean(np.log(ratios))))


def scoreboard(folder: Path, seed: int) -> None:
    print_header("Pair", "Shares", "Error", "Best yardstick", "Ratio", "Seconds")
    ratios = []
    for name, (layouts, rank, trials) in CASES.items():
        source, truth = pairs.load(folder, name)
        for layout in layouts:
            options: dict[str, Any] = {"budgets": [layout], "trials": trials, "seed": seed}
            # As a function, `fit` is timed with its own decomposition.
            ours = cf.evaluate(source, truth, methods=lambda s, t: cf.fit(s, t), **options)
            others = medians(cf.evaluate(source, truth, methods=YARDSTICKS, rank=rank, **options))
            error = ours.mean_squared_error.median()
            ratios.append(error / others.min())
            seconds = f"{ours.seconds.median():.2f}"
            print_row(name, layout, f"{error:.3g}", others.idxmin(), f"{ratios[-1]:.2f}", seconds)
    print(f"\nGeometric mean {geometric_mean(ratios):.3f}, worst {max(ratios):.2f}")
    options = {"budgets": [0.3], "methods": ["auto", "least_squares"], "noise": 0.1, "trials": 1}
    tables = [cf.evaluate(*cf.simulate.partition(seed=k), seed=k, **options) for k in range(25)]
    errors = medians(pd.concat(tables))
    print(f"Partition model: {errors['auto'] / errors['least_squares']:.2f} of least squares")


def rival_methods(folder: Path, seed: int) -> None:
    print_header("Pair", "Shares", "LEARNER / crossfill", "Panel ridge / crossfill")
    for name, (layouts, rank, _) in CASES.items():
        methods = {"auto": "auto", "learner": rivals.Learner(rank), "ridge": rivals.panel_ridge}
        # LEARNER's time grows as the square of the rows, so the long pairs are thinned.
        pair = [x[:: len(x) // 1500 + 1] for x in pairs.load(folder, name)]
        for layout in layouts:
            trials = 1 if layouts is LARGE else 5
            table = cf.evaluate(*pair, budgets=[layout], methods=methods, trials=trials, seed=seed)
            errors = medians(table) / medians(table)["auto"]
            print_row(name, layout, f"{errors['learner']:.2f}", f"{errors['ridge']:.2f}")


def _coverage(parts: cf.Decomposition, truth: np.ndarray, rows: Any, cols: Any) -> float:
    low, high = cf.fit(parts, cf.simulate.measure(truth, rows, cols)).predict_interval(level=0.9)
    hidden = ~np.isnan(truth)
    hidden[np.ix_(rows, cols)] = False
    return float(np.mean((low <= truth) & (truth <= high), where=hidden))


def intervals(folder: Path, seed: int) -> None:
    print_header("Pair", "Shares", "Random lines: median (range)", "Default plan")
    rng = np.random.default_rng(seed)
    for name, (layouts, _, trials) in CASES.items():
        source, truth = pairs.load(folder, name)
        parts = cf.decompose(source)
        for layout in layouts:
            sizes = [(n, round(share * n)) for n, share in zip(truth.shape, layout, strict=True)]
            found = [
                _coverage(parts, truth, *(rng.choice(n, k, replace=False) for n, k in sizes))
                for _ in range(trials)
            ]
            plan = cf.plan(parts, *(None if k == n else k for n, k in sizes))
            planned = _coverage(parts, truth, plan.rows, plan.cols)
            spread = f"{np.median(found):.0%} ({min(found):.0%}–{max(found):.0%})"
            print_row(name, layout, spread, f"{planned:.0%}")


def plans(folder: Path, seed: int) -> None:
    print_header("Pair", "Shares", "Default / random", "worst_case / random")
    ratios = []
    for name, (layouts, _, trials) in (CASES | {"metabolic_genome": (SMALL, 8, 7)}).items():
        source, truth = pairs.load(folder, name)
        for layout in layouts:
            options = {"budgets": [layout], "methods": "auto", "score": "completed", "seed": seed}
            random = cf.evaluate(
                source, truth, trials=trials, **options
            ).mean_squared_error.median()
            table = cf.evaluate(source, truth, plans=["auto", "worst_case"], trials=1, **options)
            found = medians(table, "plan") / random
            ratios.append(found["auto"])
            print_row(name, layout, f"{found['auto']:.2f}", f"{found['worst_case']:.2f}")
    print(f"\nGeometric mean {geometric_mean(ratios):.2f}, worst {max(ratios):.2f}")


PARTS = {"scoreboard": scoreboard, "intervals": intervals, "plans": plans, "rivals": rival_methods}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of real pairs")
    parser.add_argument("parts", nargs="*", default=list(PARTS))
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    warnings.simplefilter("ignore", cf.CrossfillWarning)
    for name in args.parts:
        PARTS[name](args.data, args.seed)


if __name__ == "__main__":
    main()
