"""Accuracy and promises on raw counts: python bench/counts.py DATA [PART ...]."""

from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray as Array

import crossfill as cf
from count_rivals import at_median_depth, rivals, scores
from harness import geometric_mean, print_header, print_row
from parts import run_parts

IMAGING = (
    "cells/cosmx_breast",
    "cells/merfish_hypothalamus",
    "cells/merfish_motor_cortex",
    "cells/osmfish_cortex",
    "cells/xenium_breast_typed",
)
WHOLE = (
    "cells/worm_embryo_labs",
    "panels/pbmc_sorted_frozen",
    "panels/pbmc_ifnb",
    "panels/celllines_celseq_dropseq",
)
LABELLED = (
    "panels/pbmc_sorted_frozen",
    "cells/cosmx_breast",
    "cells/worm_embryo_labs",
    "cells/merfish_motor_cortex",
)
PANEL, VARIABLE, FOLDS, FEWEST_DETECTED = 100, 500, 5, 5
WHOLE_GENES = 1500  # A pair that shares fewer genes is an imaging panel.
ABUNDANT = 0.002  # A gene with more than this share of all counts is kept out of drawn panels.
FIFTHS_GENES = 80  # With fewer genes, a fifth of them says too little.


@cache
def load(folder: Path, name: str) -> tuple[Any, Any]:
    source, target = (cf.read(folder / name / f"{side}.h5ad") for side in ("source", "target"))
    return source, target


def dense(data: Any, genes: Any) -> Array:
    return data[:, genes].X.toarray().astype(np.float32)


def detected(source: Any, target: Any) -> Any:
    """The genes that enough cells detect on both sides."""
    ours, theirs = (x.var_names[x.X.getnnz(axis=0) >= FEWEST_DETECTED] for x in (source, target))
    return ours.intersection(theirs).sort_values()


def splits(source: Any, target: Any, seed: int) -> list[tuple[Any, Any]]:
    """Panels, each with its scored genes: every fifth of an imaging panel, or one drawn panel."""
    genes, rng = detected(source, target), np.random.default_rng(seed)
    if len(genes) < WHOLE_GENES:
        order = rng.permutation(len(genes))
        hidden = [np.sort(order[fold::FOLDS]) for fold in range(FOLDS)]
        return [(genes.delete(at), genes[at]) for at in hidden]
    counts = dense(source, genes)
    rates = at_median_depth(counts, counts.sum(axis=1))
    means = rates.mean(axis=0)
    scatter = rates.var(axis=0) / means * (means <= ABUNDANT * means.sum())
    at = np.sort(rng.choice(np.argsort(-scatter)[:VARIABLE], PANEL, replace=False))
    return [(genes[at], genes.delete(at))]


def judged(source: Any, target: Any, panel: Any, genes: Any, **options: Any) -> tuple[Array, Array]:
    """The default call's real correlations of both kinds, and the promised ones."""
    model = cf.fit(source, target[:, panel].copy(), new="rows", **options)
    real = scores(model.predict(col_labels=genes).X, dense(target, genes), dense(target, panel))
    return real, model.reliability().loc[genes, ["correlation", "beyond_depth"]].to_numpy().T


def over_splits(source: Any, target: Any, chosen: list[tuple[Any, Any]], **options: Any) -> Array:
    """Real and promised × the two kinds × all the scored genes."""
    return np.concatenate([judged(source, target, *split, **options) for split in chosen], axis=2)


def scoreboard(folder: Path, seed: int) -> None:
    print_header("Set", "crossfill", "Best rival", "Which", "Ratios")
    ratios = []
    for name in IMAGING + WHOLE:
        source, target = load(folder, name)
        chosen, totals = splits(source, target, seed), np.ravel(source.X.sum(axis=1))
        ours, theirs = over_splits(source, target, chosen)[0].mean(axis=1), []
        for panel, genes in chosen:
            given, truth = dense(target, panel), dense(target, genes)
            found = rivals(dense(source, panel), dense(source, genes), totals, given)
            names, own = zip(*((k, scores(x, truth, given)) for k, x in found), strict=True)
            theirs.append(own)
        means = np.concatenate(theirs, axis=2).mean(axis=2)
        ratios.append(ours / means.max(axis=0))
        best = ", ".join(dict.fromkeys(names[k] for k in means.argmax(axis=0)))
        print_row(Path(name).name, pair(ours), pair(means.max(axis=0)), best, pair(ratios[-1], 2))
    overall = pair([geometric_mean(x) for x in np.transpose(ratios)], 2)
    print(
        f"\nThe geometric means of the ratios are {overall}, and the worst is {np.min(ratios):.2f}."
    )


def pair(values: Any, digits: int = 3) -> str:
    return ", ".join(f"{x:.{digits}f}" for x in values)


def _worst_fifth(real: Array, promised: Array) -> str:
    fifths = np.array_split(np.argsort(promised), 5)
    worst = max((np.mean(promised[k] - real[k]) for k in fifths), key=abs)
    return f"{worst:+.2f}" if len(real) >= FIFTHS_GENES else ""


def promises(folder: Path, seed: int) -> None:
    print_header("Set", "Panel", "Promised", "Real", "Worst fifth", 'Miss with `"log1p"`')
    for name in IMAGING + WHOLE:
        source, target = load(folder, name)
        ways = {"drawn" if name in WHOLE else "its own": splits(source, target, seed)}
        if name in WHOLE:
            panel = cf.plan(source, None, PANEL, new="rows").col_labels
            ways["planned"] = [(panel, detected(source, target).difference(panel))]
        for way, chosen in ways.items():
            real, promised = over_splits(source, target, chosen)
            linear = over_splits(source, target, chosen, transform="log1p")[:, 0].mean(axis=1)
            figures = pair(promised.mean(axis=1), 2), pair(real.mean(axis=1), 2)
            fifth = _worst_fifth(real[0], promised[0])
            print_row(Path(name).name, way, *figures, fifth, f"{linear[1] - linear[0]:+.2f}")


def halves(folder: Path, seed: int) -> None:
    """One platform: each set's cells are split in two at random."""
    print_header("Set", "Totals: rare, middling, common", "Coverage: shallow, middling, deep")
    for name in IMAGING + WHOLE:
        cells = load(folder, name)[name in IMAGING]
        order = np.random.default_rng(seed).permutation(len(cells))
        source, target = (cells[np.sort(order[k::2])].copy() for k in (0, 1))
        panel, genes = splits(source, target, seed)[0]
        model = cf.fit(source, target[:, panel].copy(), new="rows")
        truth, means = dense(target, genes), model.predict(col_labels=genes).X
        low, high = (x.X for x in model.predict_interval(col_labels=genes))
        # Genes are grouped on both halves, since either alone would pick out its own luck.
        thirds = np.array_split(np.argsort(dense(cells, genes).sum(axis=0)), 3)
        totals = [means[:, k].sum() / truth[:, k].sum() for k in thirds]
        covered = ((low <= truth) & (truth <= high))[:, thirds[2]]
        by_depth = np.array_split(np.argsort(dense(target, panel).sum(axis=1)), 3)
        shares = ", ".join(f"{covered[k].mean():.0%}" for k in by_depth)
        print_row(Path(name).name, pair(totals, 2), shares)


def _markers(logs: Array, kinds: Array, allowed: Array, count: int) -> list[int]:
    """Each type's best genes by Welch's t, in turn."""
    from scipy.stats import ttest_ind

    contrasts = [
        ttest_ind(logs[kinds == k], logs[kinds != k], equal_var=False)[0] for k in np.unique(kinds)
    ]
    ranked = np.argsort(-np.where(allowed, np.nan_to_num(contrasts), -np.inf), axis=1)
    return list(dict.fromkeys(ranked.T.ravel()))[:count]


def types(folder: Path, seed: int) -> None:
    """Fifty genes are planned on half of a labelled reference, and scored on the other half."""
    from sklearn.linear_model import LogisticRegression
    from sklearn.metrics import f1_score, recall_score

    print_header(
        "Set",
        "F1",
        "Markers",
        "Ratio",
        "Recall: promised, real",
        "r: promised, real",
        "r without labels",
    )
    for name in LABELLED:
        cells = load(folder, name)[0]
        order = np.random.default_rng(seed).permutation(len(cells))
        halves = source, target = [cells[np.sort(order[k::2])].copy() for k in (0, 1)]
        logs = [np.log1p(dense(x, x.var_names)) for x in halves]
        kinds = [x.obs.cell_type.astype(str).to_numpy() for x in halves]
        plan, plain = (cf.plan(source, None, 50, new="rows", groups=x) for x in ("cell_type", None))
        means = np.ravel(source.X.mean(axis=0))
        panels = plan.cols, _markers(logs[0], kinds[0], means <= np.quantile(means, 0.99), 50)
        classifier = LogisticRegression(class_weight="balanced", max_iter=2000)
        guesses = [classifier.fit(logs[0][:, k], kinds[0]).predict(logs[1][:, k]) for k in panels]
        ours, theirs = (f1_score(kinds[1], x, average="macro") for x in guesses)
        recalls = (
            plan.recall_by_budget(1).mean(axis=None),
            recall_score(kinds[1], guesses[0], average="macro", zero_division=0),
        )
        others = source.var_names[means > 0].difference(plan.col_labels.union(plain.col_labels))
        with_labels, without = (
            judged(source, target, x.col_labels, others)[0][0].mean() for x in (plan, plain)
        )
        promised = plan.correlation_by_budget(1).correlation.iloc[0]
        figures = f"{ours:.2f}", f"{theirs:.2f}", f"{ours / theirs:.2f}", pair(recalls, 2)
        print_row(Path(name).name, *figures, pair([promised, with_labels]), f"{without:.3f}")


PARTS = {part.__name__: part for part in (scoreboard, promises, halves, types)}


if __name__ == "__main__":
    run_parts(PARTS, __doc__, "the folder that holds cells/ and panels/")
