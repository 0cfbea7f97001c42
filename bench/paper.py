"""The paper's experiments: python bench/paper.py DATA [--geo GSE54514_series_matrix.txt.gz].

Prints its tables and draws its figures, with crossfill's defaults added to each comparison.
"""

import argparse
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from numpy import ndarray as Array

import crossfill as cf
import pairs
from harness import print_header, print_row

METRICS = ("max_squared_error", "mean_squared_error")
# Each line of a figure, as (plan, method).
LINES = {
    "Passive": ("passive", "least_squares"),
    "Active": ("sample", "least_squares"),
    "LLL22": ("passive", "lll22"),
    "BC22": ("passive", "bc22"),
    "Copied source": ("passive", "copied_source"),
    "Default fit": ("passive", "auto"),
    "Default plan and fit": ("auto", "auto"),
}
PUBLISHED = {
    "Coherent": {"Passive": 0.084e-3, "Active": 0.009e-3, "LLL22": 0.061e-3, "BC22": 0.789e-3},
    "Partition": {"Passive": 0.040, "Active": 0.046, "LLL22": 0.134, "BC22": 0.305},
}


def normalised(source: Array, target: Array) -> tuple[Array, Array]:
    return source / np.abs(source).max(), target / np.abs(target).max()


def compare(source: Array, truth: Array, rank: int, rate: float, **options: Any) -> pd.DataFrame:
    """Every line, scored over all entries. The paper's methods are given the rank."""
    tables = []
    options = {"budgets": [rate], "noise": 0.1, "score": "all", "trials": 1} | options
    given, chosen = cf.decompose(source, rank), cf.decompose(source)
    for name, (plan, method) in LINES.items():
        parts = chosen if method == "auto" else given
        table = cf.evaluate(parts, truth, plans=plan, methods=method, **options)
        tables.append(table.assign(method=name, plan=""))
    return pd.concat(tables)


def draw(panels: dict[str, tuple[pd.DataFrame, str]], path: Path) -> None:
    size = (3.7 * len(panels), 6.6)
    figure, axes = plt.subplots(2, len(panels), figsize=size, layout="constrained")
    for column, (title, (table, x)) in zip(axes.T, panels.items(), strict=True):
        for ax, metric in zip(column, METRICS, strict=True):
            cf.plot.evaluation(table, ax, metric=metric, x=x).get_legend().remove()
        column[0].set_title(title)
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.savefig(path, dpi=90)


def real_data(folder: Path, geo: Path | None, out: Path) -> None:
    sepsis = pairs.sepsis_from_geo(geo) if geo else pairs.load(folder, "sepsis_gse54514")
    cases = {
        "Sepsis" if geo else "Sepsis (not the paper's probes)": (
            sepsis,
            4,
            "31×300: 0.55, 0.30, 0.64, 0.38",
        ),
        "Metabolic": (pairs.load(folder, "metabolic_251"), 8, "251×251: 0.99, 0.99, 0.99, 0.99"),
    }
    print_header("Data", "Shape", "Rank", "2→∞ norms of U_P, V_P, U_Q, V_Q", "Published")
    panels = {}
    for name, (pair, rank, published) in cases.items():
        parts = [cf.decompose(matrix, rank) for matrix in pair]
        norms = [
            np.linalg.norm(x, axis=1).max() for p in parts for x in (p.row_features, p.col_features)
        ]
        print_row(
            name,
            "{}×{}".format(*pair[0].shape),
            rank,
            ", ".join(f"{x:.2f}" for x in norms),
            published,
        )
        tables = [
            compare(*normalised(*pair), rank, rate, trials=50) for rate in (0.2, 0.3, 0.5, 0.7, 0.9)
        ]
        panels[name] = (pd.concat(tables), "share")
    draw(panels, out / "paper_real.png")


def synthetic() -> None:
    print_header("Model", "Method", "Mean ± 2 s.d.", "Median", "Published mean")
    for model, make in (("Coherent", cf.simulate.coherent), ("Partition", cf.simulate.partition)):
        table = pd.concat(compare(*normalised(*make(seed=k)), 5, 0.1, seed=k) for k in range(50))
        for name, errors in table.groupby("method", sort=False).mean_squared_error:
            published = f"{PUBLISHED[model][name]:.2g}" if name in PUBLISHED[model] else ""
            print_row(
                model,
                name,
                f"{errors.mean():.2g} ± {2 * errors.std():.1g}",
                f"{errors.median():.2g}",
                published,
            )


def _partition_trial(
    seed: int, n: int = 200, rank: int = 5, target_noise: float = 0.1, **damage: float
) -> pd.DataFrame:
    source, truth = normalised(*cf.simulate.partition(300, n, rank, seed=seed))
    source = cf.simulate.corrupt(source, seed=seed, **damage)
    return compare(source, truth, rank, 0.5, noise=target_noise, seed=seed)


def ablations(out: Path) -> None:
    varied = {
        "Target noise": ("target_noise", (0.02, 0.1, 0.3, 0.6, 1.0)),
        "Source noise": ("noise", (0.0, 0.1, 0.3, 0.6, 1.0)),
        "Columns": ("n", (50, 100, 200, 400)),
        "Rank": ("rank", (4, 5, 10, 20)),
        "Share of the source masked": ("missing", (0.0, 0.3, 0.6, 0.8, 0.9)),
    }
    panels = {
        title: (
            pd.concat(
                _partition_trial(seed, **{name: x}).assign(**{title: x})
                for x in values
                for seed in range(10)
            ),
            title,
        )
        for title, (name, values) in varied.items()
    }
    draw(panels, out / "paper_ablations.png")


def _spiked(strength: float) -> cf.simulate.Pair:
    """Features whose first rows are `strength` times longer than the others."""
    pair = cf.simulate.transfer(400, 400, 5)
    lengths = np.where(np.arange(400) < 5, strength, 1)[:, None]
    u, v = (np.linalg.qr(x * lengths)[0] for x in (pair.row_features, pair.col_features))
    return cf.simulate.Pair(u, v, pair.source_core, pair.target_core)


def theory(out: Path) -> None:
    def sweep(
        x: str, values: Any, case: Callable[[Any], tuple[cf.simulate.Pair, int, float]]
    ) -> pd.DataFrame:
        tables = []
        for pair, count, position in map(case, values):
            options = {"methods": "least_squares", "noise": 0.1, "score": "all", "trials": 30}
            table = cf.evaluate(*pair, budgets=[count], plans=["sample", "passive"], **options)
            names = table.plan.map({"sample": "Active", "passive": "Passive"})
            tables.append(table.assign(method=names, plan="", **{x: position}))
        return pd.concat(tables).sort_values("method", ascending=False)  # Coloured as in LINES.

    sweeps = {
        "Entries measured": (
            (50, 100, 200, 390),
            lambda k: (cf.simulate.transfer(400, 400, 5), k, k * k),
        ),
        "Rank": ((3, 6, 12, 24), lambda d: (cf.simulate.partition(2000, 1000, d), 800, d)),
        "Incoherence": (
            (1, 3, 6, 12, 50),
            lambda s: (_spiked(s), 100, _spiked(s).features.incoherence[0]),
        ),
    }
    figure, axes = plt.subplots(2, 3, figsize=(11, 6.2), layout="constrained")
    print_header(
        "Slope of log error against log", "Active max", "Active mean", "Passive max", "Passive mean"
    )
    for column, (x, (values, case)) in zip(axes.T, sweeps.items(), strict=True):
        table = sweep(x, values, case)
        medians = table.groupby(["method", x])[list(METRICS)].median()
        lines = [medians.loc[name][metric] for name in ("Active", "Passive") for metric in METRICS]
        print_row(x, *(f"{np.polyfit(np.log(y.index), np.log(y), 1)[0]:.2f}" for y in lines))
        for ax, metric in zip(column, METRICS, strict=True):
            cf.plot.evaluation(table, ax, metric=metric, x=x).set_xscale("log")
            ax.set_xticks(ticks := table[x].unique(), [f"{tick:,.0f}" for tick in ticks])
            ax.set_xticks([], minor=True)
    figure.savefig(out / "paper_theory.png", dpi=90)
    pair = cf.simulate.transfer(60, 40, 5)
    u, v = pair.row_features, pair.col_features
    weights = np.kron(*(cf.kernels.g_optimal_design(x, eps=1e-6).weights for x in (u, v)))
    print(
        "\nThe product of the designs at d = 5 has g = "
        f"{cf.reference.leverages(np.kron(u, v), weights).max():.4f}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of real pairs")
    parser.add_argument("--geo", type=Path, help="the full sepsis series matrix")
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[1] / "docs/figures")
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", cf.CrossfillWarning)
    real_data(args.data, args.geo, args.out)
    synthetic()
    ablations(args.out)
    theory(args.out)


if __name__ == "__main__":
    main()
