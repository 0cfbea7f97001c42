"""Comparing groups of new samples: python bench/comparisons.py DATA [PART ...]."""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray as Array

import crossfill as cf
import pairs
from count_rivals import at_median_depth
from counts import IMAGING, WHOLE, dense, load, splits
from harness import print_header, print_row
from panels import z_scores
from parts import run_parts

SETS = [x for x in IMAGING + WHOLE if "osmfish" not in x]
SETS += ["cells/lung_cosmx_merfish", "cells/pancreas_healthy_tumour"]
COHORTS = "breast_metabric_tcga", "breast_cohorts", "pbmc_ifnb", "celllines_celseq_dropseq"
CLUSTERS, AXES, CALLED, FEWEST_COUNTS, THINNED = 5, 15, 0.05, 50, 0.7


def clusters(logs: Array, count: int) -> Array:
    """Returns k-means clusters on the leading components, as a user would find on the panel."""
    from sklearn.cluster import KMeans
    from sklearn.decomposition import PCA

    scores = PCA(AXES, random_state=0).fit_transform(z_scores(logs))
    return KMeans(count, n_init=3, random_state=0).fit_predict(scores)


def tallies(table: Any, real: Array, is_clear: Array) -> Array:
    """Returns the numerators and the denominators of coverage, wrong calls and found changes."""
    called, right = table.q_value <= CALLED, np.sign(table.change) == np.sign(real)
    covered = (table.low <= real) & (real <= table.high)
    hits = covered.sum(), (called & ~right).sum(), (called & right & is_clear).sum()
    return np.array([hits, (len(real), called.sum(), is_clear.sum())])


def percent(counts: Array) -> Iterator[str]:
    return (f"{x:.1%}" for x in counts[0] / np.maximum(counts[1], 1))


def timed(call: Any, *args: Any, **options: Any) -> tuple[Any, float]:
    start = time.perf_counter()
    return call(*args, **options), time.perf_counter() - start


def cells(folder: Path, seed: int) -> None:
    """Each cluster against the rest, on the hidden genes that have enough counts, and on all."""
    print_header("Set", "Coverage", "Wrong sign", "Twofold found", "Coverage, all genes", "Time")
    shares = []
    for name in SETS:
        source, target = load(folder, name)
        found, every, ratios = np.zeros((2, 3)), np.zeros((2, 3)), []
        for panel, genes in splits(source, target, seed):
            given, truth = dense(target, panel), dense(target, genes)
            totals, is_scored = given.sum(axis=1), truth.sum(axis=0) >= FEWEST_COUNTS
            labels = clusters(np.log1p(at_median_depth(given, totals)), CLUSTERS)
            model, fitting = timed(cf.fit, source, target[:, panel].copy(), new="rows")
            tables, comparing = timed(model.compare, labels)
            ratios.append(comparing / fitting)
            for group, table in tables.groupby("group"):
                sides = labels == group, labels != group
                real = np.log2(
                    np.divide(*((truth[x].sum(0) + 0.5) / totals[x].sum() for x in sides))
                )
                every += tallies(table.loc[genes], real, np.abs(real) >= 1)
                real = real[is_scored]
                found += tallies(table.loc[genes[is_scored]], real, np.abs(real) >= 1)
        shares.append(found[0] / np.maximum(found[1], 1))
        figures = *percent(found), next(percent(every)), f"{np.median(ratios):.2f}"
        print_row(Path(name).name, *figures)
    print_row("Mean", *(f"{x:.1%}" for x in np.mean(shares, axis=0)), "", "")


def halves(folder: Path, seed: int) -> None:
    """The share of unmeasured genes that are called between random halves, which is best at 0."""
    print_header("Set", "Plain", "With `batch=`", "One half thinned")
    rng = np.random.default_rng(seed)
    for name in SETS:
        source, target = load(folder, name)
        section = target[:, splits(source, target, seed)[0][0]].copy()
        half, thinned = rng.permutation(len(section)) % 2, section.copy()
        kept = np.repeat(np.where(half, THINNED, 1), thinned.X.getnnz(axis=1))
        thinned.X.data[:] = rng.binomial(thinned.X.data.astype(int), kept)
        tables = [
            cf.fit(source, cells, new="rows", batch=batch).compare(half, against=0)
            for cells, batch in ((section, None), (section, half), (thinned, None))
        ]
        print_row(
            Path(name).name, *(f"{(x.q_value[~x.measured] <= CALLED).mean():.1%}" for x in tables)
        )


def linear(folder: Path, seed: int) -> None:
    """The same for the linear model. A clear change is half of the gene's deviation."""
    print_header("Set", "Coverage", "Wrong sign", "Clear changes found", "Called between halves")
    rng = np.random.default_rng(seed)
    for name in COHORTS:
        source, target = pairs.load(folder / "panels", name)
        whole = np.flatnonzero(~np.isnan(np.vstack([source, target])).any(axis=0))
        genes = whole[np.argsort(-source.var(axis=0)[whole])[:2000]]
        found, by_chance = np.zeros((2, 3)), []
        for _ in range(5):
            order, size = rng.permutation(genes), min(100, len(genes) // 5)
            given, truth = np.split(target[:, order], [size], axis=1)
            block = cf.Block(given, np.arange(len(given)), np.arange(size))
            model, labels = cf.fit(source[:, order], block, new="rows"), clusters(given, 3)
            for group, table in model.compare(labels).groupby("group"):
                real = truth[labels == group].mean(axis=0) - truth[labels != group].mean(axis=0)
                found += tallies(table[size:], real, np.abs(real) > truth.std(axis=0) / 2)
            by_chance.append(model.compare(rng.permutation(len(given)) % 2).q_value <= CALLED)
        print_row(name, *percent(found), f"{np.mean(by_chance):.1%}")


PARTS = {part.__name__: part for part in (cells, halves, linear)}


if __name__ == "__main__":
    run_parts(PARTS, __doc__, "the folder that holds cells/ and panels/")
