"""Accuracy on the paired job: python bench/accuracy.py DATA [PART ...]."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
from numpy import ndarray as Array

import crossfill as cf
import pairs
import rivals
from crossfill._paired.settings import Settings
from harness import geometric_mean, print_header, print_row
from parts import run_parts
from yardsticks import Yardsticks

LARGE, SMALL = [(0.02, 1.0), (0.1, 0.5), (1.0, 0.3)], [(0.3, 0.3), (0.5, 0.5)]
# The layouts of each pair, the rank that LEARNER gets, and the number of seeds.
CASES = {
    "cptac_mrna_protein": (LARGE, 8, 3),
    "melanoma_nivolumab": (LARGE, 8, 3),
    "nci60_platforms": (LARGE, 8, 5),
    "metabolic_251": (SMALL, 8, 25),
    "metabolic_genome": (SMALL, 8, 25),
    "sepsis_gse54514": (SMALL, 4, 25),
    "drug_ccle_gdsc": (SMALL, 4, 25),
    "metro_weeks": (SMALL, 8, 25),
    "pancreas_splicing": ([(0.1, 0.1), (0.3, 0.3)], 8, 3),
}
EXPRESSION = list(CASES)[:3]
SWITCHES: dict[str, dict[str, Any]] = {
    "trend": {"trend_penalties": ()},
    "bands": {"bands": ()},
    "products": {"products": False},
    "line weights": {"weight_power": 0},
    "curves": {"landmarks": 0},
    "own slopes": {"own_slopes": False},
    "pooling": {"pooling": False},
    "the paper's core": {"paper": False},
    "symmetry": {"mirror": False},
}


def medians(table: pd.DataFrame, by: str = "method") -> pd.Series:
    return table.groupby(by).mean_squared_error.median()


def hide(truth: Array, rows: Array, cols: Array) -> tuple[Array, Array]:
    """The target with only these lines' crossings, and a mask of the known entries it hides."""
    target = np.full(truth.shape, np.nan)
    target[np.ix_(rows, cols)] = truth[np.ix_(rows, cols)]
    return target, np.isnan(target) & ~np.isnan(truth)


def draws(
    truth: Array, layout: tuple[float, float], trials: int, seed: int
) -> Iterator[tuple[Array, Array]]:
    for trial in range(trials):
        rng, sizes = np.random.default_rng([seed, trial]), zip(truth.shape, layout, strict=True)
        yield hide(truth, *(rng.choice(n, round(share * n), replace=False) for n, share in sizes))


def _error(source: Any, target: Array, truth: Array, hidden: Array) -> float:
    return float(np.mean((cf.fit(source, target).predict() - truth) ** 2, where=hidden))


def _print_overall(name: str, ratios: list[float]) -> None:
    mean, worst = geometric_mean(ratios), max(ratios)
    print(f"\nThe geometric mean of the {name} is {mean:.2f}, and the worst is {worst:.2f}.")


def scoreboard(folder: Path, seed: int) -> None:
    print_header("Pair", "Shares", "Error", "Best rival", "Ratio")
    ratios = []
    for name, (layouts, _, trials) in CASES.items():
        source, truth = pairs.load(folder, name)
        yardsticks = Yardsticks(source)
        for layout in layouts:
            ours, theirs = [], []
            for target, hidden in draws(truth, layout, trials, seed):
                ours.append(_error(source, target, truth, hidden))
                found = yardsticks.estimates(target, np.nonzero(hidden))
                scored = [(kind, np.mean((x - truth[hidden]) ** 2)) for kind, x in found]
                theirs.append([error for _, error in scored])
            errors = np.median(theirs, axis=0)
            ratios.append(np.median(ours) / errors.min())
            best = scored[errors.argmin()][0]
            shares = "{:g}, {:g}".format(*layout)
            print_row(name, shares, f"{np.median(ours):.3g}", best, f"{ratios[-1]:.2f}")
    _print_overall("ratios", ratios)


def papers_models(_: Path, seed: int) -> None:
    """The default fit over least squares, where the paper's model holds."""
    options = {"budgets": [0.3], "methods": ["auto", "least_squares"], "noise": 0.1, "trials": 1}
    seeds = range(seed, seed + 25)
    tables = [cf.evaluate(*cf.simulate.partition(seed=k), seed=k, **options) for k in seeds]
    errors = medians(pd.concat(tables))
    print(f"\nPartition model: {errors['auto'] / errors['least_squares']:.2f} of least squares")
    print_header("Source noise", "4×4, exact target: median, worst", "4×4, target noise 0.1")
    for noise in (0.01, 0.1, 0.17, 0.23, 0.5, 1, 2):
        fields = []
        for target_noise in (0, 0.1):
            ratios = [_minimal_plan(k, noise, target_noise) for k in seeds]
            fields.append(f"{np.median(ratios):.2f}, {max(ratios):.2f}")
        print_row(noise, *fields)


def _minimal_plan(seed: int, noise: float, target_noise: float) -> float:
    rng = np.random.default_rng(seed)
    u, v = rng.standard_normal((200, 4)), rng.standard_normal((150, 4))
    source = u @ v.T + noise * rng.standard_normal((200, 150))
    truth = u @ rng.standard_normal((4, 4)) @ v.T
    plan = cf.plan(source, 4, 4, method="worst_case", rank=4)
    block = cf.simulate.measure(truth, plan.rows, plan.cols, noise=target_noise, seed=rng)
    ours, paper = (
        np.mean((cf.fit(source, block, method=method, rank=4).predict() - truth) ** 2)
        for method in ("auto", "least_squares")
    )
    return ours / paper


def mechanisms(folder: Path, seed: int) -> None:
    """How the scoreboard's errors change when each mechanism is switched off."""
    errors: dict[str, list[float]] = {}
    for name, (layouts, _, trials) in CASES.items():
        source, truth = pairs.load(folder, name)
        parts = cf.decompose(source)
        for layout in layouts:
            cases = list(draws(truth, layout, trials // 3, seed))
            for switch, changes in ({"": {}} | SWITCHES).items():
                with patch("crossfill._paired.fit.Settings", return_value=Settings(**changes)):
                    found = [_error(parts, target, truth, hidden) for target, hidden in cases]
                errors.setdefault(switch, []).append(geometric_mean(found))
    print_header("Without", "Mean change in error", "Worst case")
    for switch in SWITCHES:
        ratios = np.divide(errors[switch], errors[""])
        print_row(switch, f"{geometric_mean(ratios) - 1:+.1%}", f"{ratios.max() - 1:+.0%}")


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


def _honesty(source: Any, truth: Array, target: Array, hidden: Array) -> tuple[float, list[float]]:
    """The coverage of 90% intervals, and each new region's reported error over its real one."""
    model = cf.fit(source, target)
    (low, high), squares = model.predict_interval(level=0.9), (model.predict() - truth) ** 2
    rows, cols = np.isnan(target).all(axis=1)[:, None], np.isnan(target).all(axis=0)
    regions = {"new_rows": rows & ~cols, "new_cols": ~rows & cols, "both": rows & cols}
    reported = model.summary().held_out
    ratios = [
        reported[name]["model"] / np.sqrt(squares[where & hidden].mean())
        for name, where in regions.items()
        if (where & hidden).sum() > 0.01 * hidden.sum()
    ]
    return float(np.mean((low <= truth) & (truth <= high), where=hidden)), ratios


def _spread(values: list[float], form: str) -> str:
    return f"{np.median(values):{form}} ({min(values):{form}}–{max(values):{form}})"


def intervals(folder: Path, seed: int) -> None:
    """Over a pair's layouts: the median and the range of single runs."""
    print_header("Pair", "Lines", "Coverage of 90% intervals", "Reported / real error")
    for name, (layouts, _, trials) in CASES.items():
        source, truth = pairs.load(folder, name)
        parts = cf.decompose(source)
        cases = {"random": [x for layout in layouts for x in draws(truth, layout, trials, seed)]}
        for method in ("auto", "worst_case", "sample") if name in EXPRESSION else ("auto",):
            runs = cases["default plan" if method == "auto" else f"`{method}` plan"] = []
            for layout in layouts:
                sizes = zip(truth.shape, layout, strict=True)
                counts = (None if share == 1 else round(share * n) for n, share in sizes)
                plan = cf.plan(parts, *counts, method=method, seed=seed)
                runs.append(hide(truth, plan.rows, plan.cols))
        for lines, runs in cases.items():
            found = [_honesty(parts, truth, *run) for run in runs]
            ratios = [ratio for _, of_run in found for ratio in of_run]
            print_row(name, lines, _spread([x for x, _ in found], ".0%"), _spread(ratios, ".2f"))


def plans(folder: Path, seed: int) -> None:
    """Each field has a figure for each of the pair's layouts."""
    print_header("Pair", "Default plan", "`worst_case` plan")
    ratios = []
    for name, (layouts, _, trials) in CASES.items():
        source, truth = pairs.load(folder, name)
        found = []
        for layout in layouts:
            options = {"budgets": [layout], "methods": "auto", "score": "completed", "seed": seed}
            random = cf.evaluate(source, truth, trials=max(trials, 7), **options)
            table = cf.evaluate(source, truth, plans=["auto", "worst_case"], trials=1, **options)
            found.append(medians(table, "plan") / random.mean_squared_error.median())
        ratios += [x["auto"] for x in found]
        fields = (", ".join(f"{x[plan]:.2f}" for x in found) for plan in ("auto", "worst_case"))
        print_row(name, *fields)
    _print_overall("default plan's ratios", ratios)


def _thinned(folder: Path, name: str) -> tuple[Array, Array]:
    """The pair with at most 2,000 rows, and 600 columns unless it is square."""
    source, truth = pairs.load(folder, name)
    (m, n), is_square = source.shape, source.shape[0] == source.shape[1]
    kept = np.s_[:: m // 2000 + 1, :: 1 if is_square else n // 600 + 1]
    return source[kept], truth[kept]


def _mask(shape: tuple[int, ...], rows: Array, cols: Array, is_cross: bool) -> Array:
    down, across = np.isin(np.arange(shape[0]), rows)[:, None], np.isin(np.arange(shape[1]), cols)
    return down | across if is_cross else down & across


def cross(folder: Path, seed: int) -> None:
    """A tenth of the entries as a cross with 5% of the columns, and as an even block."""
    print_header("Pair", "Cross", "Random lines", "Planned lines", "Coverage", "Reported / real")
    for name in CASES:
        source, truth = _thinned(folder, name)
        parts, (m, n), known = cf.decompose(source), truth.shape, ~np.isnan(truth)
        cols = max(round(0.05 * n), 1)
        counts = round(m * (0.1 * n - cols) / (n - cols)), cols
        even = round(m * 0.1**0.5), round(n * 0.1**0.5)
        errors, honesty = [], []
        for shape, sizes in (("cross", counts), ("block", even)):
            masks = [cf.plan(parts, *sizes, shape=shape).mask()]
            for trial in range(5):
                rng = np.random.default_rng([seed, trial])
                lines = rng.permutation(m)[: sizes[0]], rng.permutation(n)[: sizes[1]]
                masks.append(_mask((m, n), *lines, shape == "cross"))
            found = []
            for mask in masks:
                model, hidden = cf.fit(parts, np.where(mask, truth, np.nan)), known & ~mask
                found.append(np.mean((model.predict() - truth) ** 2, where=hidden))
                if shape == "cross":
                    low, high = model.predict_interval(level=0.9)
                    covered = np.mean((low <= truth) & (truth <= high), where=hidden)
                    reported = model.summary().expected_error["model"]
                    honesty.append((covered, reported / found[-1] ** 0.5))
            errors.append([np.median(found[1:]), found[0]])
        ratios, (coverage, reported) = np.divide(*errors), np.transpose(honesty).tolist()
        fields = *(f"{x:.2f}" for x in ratios), _spread(coverage, ".0%"), _spread(reported, ".2f")
        print_row(name, "{} + {}".format(*counts), *fields)


def doubling(folder: Path, seed: int) -> None:
    """What the summary says that twice the rows or the columns would gain, and what they do."""
    print_header("Pair", "Shape", "Rows: said, real", "Columns: said, real")
    for name in (*EXPRESSION, "metro_weeks", "pancreas_splicing"):
        source, truth = _thinned(folder, name)
        parts, (m, n) = cf.decompose(source), truth.shape
        sizes = {"block": (max(m // 10, 12), n // 4), "cross": (m // 20, max(n // 20, 3))}
        for shape, (rows, cols) in sizes.items():
            runs = []
            for trial in range(5):
                rng, errors = np.random.default_rng([seed, trial]), []
                down, across = rng.permutation(m), rng.permutation(n)
                for height, width in ((2 * rows, cols), (rows, 2 * cols), (rows, cols)):
                    mask = _mask((m, n), down[:height], across[:width], shape == "cross")
                    model = cf.fit(parts, np.where(mask, truth, np.nan))
                    errors.append(np.nanmean((model.predict() - truth)[~mask] ** 2) ** 0.5)
                said = list(model.summary().gain_from_doubling_only.values())
                runs.append([said, 1 - np.divide(errors[:2], errors[2])])
            print_row(name, shape, *(f"{a:.1%}, {b:.1%}" for a, b in np.mean(runs, axis=0).T))


def _name_warnings(source: Any, values: Array, lines: list[Array]) -> str:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        cf.fit(source, cf.Block(values, *lines))
    return " ".join(str(x.message) for x in caught if " seem" in str(x.message))


def names(folder: Path, seed: int) -> None:
    """How many fits warn of the samples' names: as they are given, and after three mistakes."""
    print_header("Pair", "As given", "Two swapped", "Shifted by 1", "Shuffled")
    words = "", "swapped", "shifted by 1", "shuffled"
    for name in (*CASES, "nci60_platforms, first 33 columns"):
        source, truth = _thinned(folder, name.partition(",")[0])
        if "," in name:  # The later ones are misnamed in the data itself.
            source, truth = source[:, :33], truth[:, :33]
        parts, axis, counts = cf.decompose(source), int(name.startswith(tuple(EXPRESSION))), [0] * 4
        for trial, layout in enumerate([(0.1, 1.0), (0.1, 0.5), (0.5, 0.5), (0.3, 1.0)] * 3):
            rng = np.random.default_rng([seed, trial])
            sizes = zip(truth.shape, layout if axis else layout[::-1], strict=True)
            lines = [np.sort(rng.choice(n, round(share * n), replace=False)) for n, share in sizes]
            right = np.arange(len(lines[axis]))
            swapped, pair = right.copy(), rng.choice(right, 2, replace=False)
            swapped[pair] = pair[::-1]
            for k, order in enumerate((right, swapped, np.roll(right, 1), rng.permutation(right))):
                said = _name_warnings(parts, truth[np.ix_(*lines)].take(order, axis), lines)
                counts[k] += bool(said) and words[k] in said
        print_row(name, *counts)


PARTS = {
    "scoreboard": scoreboard,
    "models": papers_models,
    "mechanisms": mechanisms,
    "intervals": intervals,
    "plans": plans,
    "cross": cross,
    "doubling": doubling,
    "names": names,
    "rivals": rival_methods,
}


if __name__ == "__main__":
    run_parts(PARTS, __doc__, "the folder of real pairs")
