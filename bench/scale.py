"""Genome-scale runs: python bench/scale.py SCRATCH_FOLDER [run ...]. They need about 20 GB of disk.

Memory is the peak of the process's private memory above what it held with the source loaded, less
the array of predictions. The pages of a memory map belong to the file, and are not counted.
"""

import argparse
import ctypes
import multiprocessing
import shutil
import threading
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import crossfill as cf
import sources
from harness import memory_status, print_header, print_row
from panels import pearson

RANK, NOISE, CHECKED = 32, 0.1, 1_000_000


class Stages:
    """Times each stage, and watches memory from another thread."""

    def __init__(self) -> None:
        self.seconds: list[float] = []
        ctypes.CDLL(None).malloc_trim(0)
        self.base, self.peak = memory_status("RssAnon"), 0.0

    def __call__(self, call: Callable[[], Any], output: float = 0) -> Any:
        done = threading.Event()

        def watch() -> None:
            while not done.wait(0.01):
                self.peak = max(self.peak, memory_status("RssAnon") - self.base - output)

        watcher, start = threading.Thread(target=watch), time.perf_counter()
        watcher.start()
        try:
            return call()
        finally:
            self.seconds.append(time.perf_counter() - start)
            done.set()
            watcher.join()


def job(name: str, source: Any, truth: cf.simulate.Pair, count: int, out: Any = None) -> None:
    """Plans 1,000×500, fits, and predicts `count` entries or streams all to `out`."""
    rng = np.random.default_rng(1)
    rows, cols = (rng.integers(n, size=max(count, CHECKED), dtype=np.int32) for n in source.shape)
    stage = Stages()
    plan = stage(lambda: cf.plan(source, 1000, 500))
    target = cf.simulate.measure(truth, plan.rows, plan.cols, noise=NOISE)
    model = stage(lambda: cf.fit(plan.decomposition, target))
    if out is None:
        found = stage(lambda: model.predict_entries(rows, cols), 8 * count)[:CHECKED]
        expected = truth.target_entries(rows[:CHECKED], cols[:CHECKED])
    else:
        found, expected = (
            stage(lambda: model.predict(out=out))[-500:],
            truth.target_block(range(len(truth.row_features))[-500:]),
        )
    error = np.sqrt(np.mean((found - expected) ** 2)) / expected.std()
    times = (f"{seconds:.1f}" for seconds in (*stage.seconds, sum(stage.seconds)))
    print_row(name, *times, f"{stage.peak / 1e9:.2f}", f"{error:.3f}")


def sparse(folder: Path, m: int = 1_000_000) -> None:
    rng = np.random.default_rng(0)
    source, group, rates = sources.counts(rng, (m, 20_000), RANK, 0.01)
    core = np.eye(RANK) + 0.3 * rng.standard_normal((RANK, RANK))
    truth = cf.simulate.Pair(np.eye(RANK)[group], rates.T, np.eye(RANK), 30 * core)
    job(f"{m:,}×20,000 sparse, 1%; {100 * m:,} entries", source, truth, 100 * m)


def sparse_tenth(folder: Path) -> None:
    sparse(folder, 100_000)


def new_cells(folder: Path, m: int = 1_000_000) -> None:
    """Plans 300 genes, fits, predicts 100 genes in every cell, and streams 2% of the cells."""
    import anndata
    import pandas as pd
    import zarr

    counts, group, rates = sources.counts(np.random.default_rng(0), (2 * m, 20_000), RANK, 0.01)
    genes = pd.DataFrame(index=[f"g{k}" for k in range(20_000)])
    reference, later = anndata.AnnData(counts[:m], var=genes), counts[m:]
    del counts
    options, stage = {"new": "rows"}, Stages()
    plan = stage(lambda: cf.plan(reference, None, 300, **options))
    target = anndata.AnnData(later[:, plan.cols], var=genes.iloc[plan.cols])
    model = stage(lambda: cf.fit(reference, target, **options))
    chosen = np.setdiff1d(np.argsort(-rates.std(axis=0))[:400], plan.cols)[:100]
    found = stage(lambda: model.predict(cols=chosen), 8 * m * len(chosen)).X[:100_000]
    shape = m // 50, 20_000
    out = zarr.create_array(folder / "out.zarr", shape=shape, chunks=(500, 20_000), dtype="f4")
    stage(lambda: model.predict(range(shape[0]), out=out))
    expected = rates[np.ix_(group[m : m + len(found)], chosen)]
    r = np.mean([np.corrcoef(x, y)[0, 1] for x, y in zip(found.T, expected.T, strict=True)])
    print_header("Cells on each side", "Plan", "Fit", "100 genes", "To Zarr", "Total s", "GB", "r")
    times = (f"{seconds:.1f}" for seconds in (*stage.seconds, sum(stage.seconds)))
    print_row(f"{m:,}", *times, f"{stage.peak / 1e9:.2f}", f"{r:.2f}")


def wide_panel(folder: Path) -> None:
    """A reference of 100,000×20,000, and 200 genes predicted in cells that have coordinates."""
    import anndata
    import pandas as pd

    rng, known = np.random.default_rng(0), 100_000
    counts, group, rates = sources.counts(rng, (known + 1_000_000, 20_000), RANK, 0.02)
    genes = pd.DataFrame(index=[f"g{k}" for k in range(20_000)])
    reference, later = anndata.AnnData(counts[:known], var=genes), counts[known:]
    del counts
    order, places = rng.permutation(20_000), rng.random((1_000_000, 2))
    print_header("Cells", "Panel", "Fit", "200 genes", "Total s", "GB", "r")
    for cells, size in ((1_000_000, 5000), (100_000, 5000), (1_000_000, 500)):
        panel, chosen = np.sort(order[:size]), order[-200:]
        target = anndata.AnnData(later[:cells][:, panel], var=genes.iloc[panel])
        target.obsm["spatial"] = places[:cells]
        stage = Stages()
        model = stage(partial(cf.fit, reference, target, new="rows"))
        found = stage(partial(model.predict, cols=chosen, dtype=np.float32), 4 * cells * 200).X
        r = pearson(found[:100_000], rates[np.ix_(group[known : known + 100_000], chosen)]).mean()
        times = (f"{seconds:.1f}" for seconds in (*stage.seconds, sum(stage.seconds)))
        print_row(f"{cells:,}", f"{size:,}", *times, f"{stage.peak / 1e9:.2f}", f"{r:.2f}")
        del model, found, target


def _fill(array: Any, pair: cf.simulate.Pair, step: int) -> None:
    rng = np.random.default_rng(0)
    for at in range(0, pair.shape[0], step):
        slab = pair.source_block(range(at, min(at + step, pair.shape[0]))).astype(np.float32)
        array[at : at + step] = slab + rng.standard_normal(slab.shape, np.float32)


def _mapped(folder: Path, shape: tuple[int, int]) -> tuple[np.ndarray, cf.simulate.Pair]:
    pair = cf.simulate.transfer(*shape, RANK)
    array = np.lib.format.open_memmap(folder / "source.npy", "w+", np.float32, shape)
    _fill(array, pair, 2000)
    array.flush()
    return np.load(folder / "source.npy", mmap_mode="r"), pair


def mapped(folder: Path) -> None:
    source, pair = _mapped(folder, (60_000, 17_000))
    out = np.lib.format.open_memmap(folder / "out.npy", "w+", np.float32, source.shape)
    job("60,000×17,000 float32 map; all, to a map", source, pair, 0, out)


def huge(folder: Path) -> None:
    job(
        "110,000×20,000 float32 map (2.2e9); 10,000,000 entries",
        *_mapped(folder, (110_000, 20_000)),
        10**7,
    )


def cluster(folder: Path) -> None:
    import distributed
    import zarr

    shape, limit = (125_000, 8_000), 500e6
    pair = cf.simulate.transfer(*shape, RANK)
    source, out = (
        zarr.create_array(
            folder / name, shape=shape, chunks=(500, 4000), dtype="f4", compressors=None
        )
        for name in ("source.zarr", "out.zarr")
    )
    _fill(source, pair, 2000)
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=2, memory_limit=limit, **options) as workers,
        distributed.Client(workers),
    ):
        job("125,000×8,000 Zarr (4 GB), 2 workers of 0.5 GB; all, to Zarr", source, pair, 0, out)


RUNS = {
    run.__name__: run
    for run in (sparse, sparse_tenth, mapped, huge, cluster, new_cells, wide_panel)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scratch", type=Path)
    parser.add_argument("runs", nargs="*", default=list(RUNS))
    args = parser.parse_args()
    if not args.runs[0].startswith(("new_cells", "wide_panel")):  # Those print their own.
        stages = "Plan", "Fit", "Predict"
        print_header("Source; prediction", *stages, "Total s", "GB", "Error")
    for name in args.runs:
        folder = args.scratch / f"crossfill-{name}"
        folder.mkdir(parents=True)
        process = multiprocessing.get_context("spawn").Process(target=RUNS[name], args=(folder,))
        try:
            process.start()
            process.join()
        finally:
            shutil.rmtree(folder)
        if process.exitcode:
            raise SystemExit(f"The run {name} failed.")


if __name__ == "__main__":
    main()
