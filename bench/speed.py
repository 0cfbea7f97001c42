"""Each public call beside its peer: python bench/speed.py [word ...] runs the matching groups."""

import argparse
import os
import tempfile
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse
from threadpoolctl import threadpool_limits

import compiled
import crossfill as cf
import pairs
import peers
import sources
from harness import bandwidth, contenders, gemm_rate, print_header, print_row, race
from panels import pearson

SHAPE, ENTRIES = (20_000, 2_000), 4_000_000
OWN_THREADS = ("scranpy", "polars", "pandas", "least squares", "predict")  # No BLAS pool to hold.


@dataclass
class Case:
    name: str
    ours: Callable[[], Any]
    peers: dict[str, Callable[[], Any]]
    error: Callable[[Any], float]
    # The least work that the method needs, as (multiply-adds, dtype) or (bytes, "read" or "write").
    work: tuple[float, str] | None = None


def relative_to(truth: np.ndarray) -> Callable[[np.ndarray], float]:
    return lambda found: float(np.abs(found - truth).max() / np.abs(truth).max())


def design_case(
    rng: np.random.Generator, m: int, d: int, eps: float = 0.01, kind: str = "Gaussian"
) -> Case:
    x = rng.standard_normal((m, d), np.float32 if kind == "float32" else np.float64)
    if kind == "heavy-tailed":
        x /= np.sqrt(rng.chisquare(3, (m, 1)) / 3)
    return Case(
        f"Design, {kind} {m:,}×{d}, ε = {eps:g}",
        lambda: cf.kernels.g_optimal_design(x, eps=eps).weights,
        {"NumPy": lambda: peers.design(x, eps), "Numba": lambda: compiled.design(x, eps)},
        lambda weights: cf.reference.leverages(x, weights).max() / d - 1,
        (x.nbytes, "read"),
    )


def design(rng: np.random.Generator) -> Iterator[Case]:
    for kind in ("Gaussian", "heavy-tailed"):
        yield design_case(rng, 20_000, 20, kind=kind)
        yield design_case(rng, 1_000_000, 32, kind=kind)
    yield design_case(rng, 20_000, 19)
    yield design_case(rng, 1_000_000, 32, kind="float32")
    yield design_case(rng, 20_000, 20, eps=1e-4)


def _entry_problems(rng: np.random.Generator) -> Iterator[tuple[str, Any, Any, Any]]:
    for d, dtype in ((16, "float64"), (11, "float64"), (27, "float64"), (16, "float32")):
        u, core, v = (rng.standard_normal((n, d)).astype(dtype) for n in (SHAPE[0], d, SHAPE[1]))
        yield f"d = {d}" + ", float32" * (dtype == "float32"), u, core, v


def gram(rng: np.random.Generator) -> Iterator[Case]:
    unsorted, cols = (rng.integers(n, size=ENTRIES) for n in SHAPE)
    for name, u, _, v in _entry_problems(rng):
        packed = u.shape[1] * (u.shape[1] + 1) / 2
        for is_sorted in (True, False) if name == "d = 16" else (True,):
            rows = np.sort(unsorted) if is_sorted else unsorted
            groups = SHAPE[0] if is_sorted else SHAPE[1]
            yield Case(
                f"Gram, 4M {'sorted' if is_sorted else 'unsorted'}, {name}",
                partial(cf.kernels.kronecker_gram, u, v, rows, cols),
                {"Numba": partial(compiled.gram, u, v, rows, cols)}
                if is_sorted
                else {"SciPy": partial(peers.gram, u, v, rows, cols, False)},
                relative_to(peers.gram(u.astype(float), v.astype(float), rows, cols, is_sorted)),
                (ENTRIES * packed + groups * packed**2, u.dtype.name),
            )


def entries(rng: np.random.Generator) -> Iterator[Case]:
    rows, cols = (rng.integers(n, size=ENTRIES) for n in SHAPE)
    for name, u, core, v in _entry_problems(rng):
        yield Case(
            f"Entries, 4M random, {name}",
            partial(cf.kernels.predict_entries, u, core, v, rows, cols),
            {"Numba": partial(compiled.entries, u, core, v, rows, cols)},
            relative_to((u.astype(float) @ core @ v.T)[rows, cols]),
            (ENTRIES * (16 + u.itemsize), "read"),
        )


def block(rng: np.random.Generator) -> Iterator[Case]:
    for name, u, core, v in islice(_entry_problems(rng), 2):
        for reuse in (False, True) if name == "d = 16" else (False,):
            ours, theirs = (np.ones(SHAPE) if reuse else None for _ in range(2))
            yield Case(
                f"Dense prediction, {name}" + ", out=" * reuse,
                partial(cf.kernels.predict_block, u, core, v, out=ours),
                {"BLAS": partial(peers.block, u, core, v, theirs)},
                relative_to(u.astype(float) @ core @ v.T),
                (SHAPE[0] * SHAPE[1] * u.itemsize, "write"),
            )


def _decomposition_cases(name: str, forms: dict[str, Any], rank: int) -> Iterator[Case]:
    """One matrix, stored in several ways."""
    truth = peers.svds(next(iter(forms.values())).astype(np.float64), rank, 1e-4, "arpack")[1]

    def error(found: Any) -> float:
        return float(np.abs(found[1] / truth - 1).max()) if isinstance(found, tuple) else np.nan

    for form, source in forms.items():
        others = peers.accurate_solvers(source, truth)
        if hasattr(source, "tocoo"):
            others["scranpy"] = partial(peers.scran, source, rank, cf.build_info()["threads"])
        yield Case(
            f"{name}, {form}, d = {rank}",
            lambda source=source: (None, cf.decompose(source, rank).singular_values),
            others,
            error,
        )


def dense(rng: np.random.Generator) -> Iterator[Case]:
    source = sources.fading(rng, SHAPE, 16)[0]
    forms = {"float32": source.astype(np.float32)}
    yield from _decomposition_cases("Dense source", forms, 16)


def sparse(rng: np.random.Generator) -> Iterator[Case]:
    source = sources.counts(rng, (40_000, 10_000), 20, 0.02)[0].astype(np.float32)
    yield from _decomposition_cases("Planted counts", {"CSR": source, "CSC": source.tocsc()}, 20)


def real_sparse(_: np.random.Generator) -> Iterator[Case]:
    """The logarithms of single-cell counts. Without CROSSFILL_TEST_DATA it has no cases."""
    if "CROSSFILL_TEST_DATA" not in os.environ:
        return
    for name in ("pbmc_sorted_frozen", "pbmc_ifnb"):
        folder = Path(os.environ["CROSSFILL_TEST_DATA"], "data", "panels", name)
        source = scipy.sparse.csr_array(pairs.read_side(folder, "source").to_numpy(np.float32))
        yield from _decomposition_cases(name, {"CSR": source, "CSC": source.tocsc()}, 32)


def incomplete(rng: np.random.Generator) -> Iterator[Case]:
    source, u, _ = sources.fading(rng, SHAPE, 16, 0.9)
    gappy = cf.simulate.corrupt(source, missing=rng.uniform(0.5, 0.9, (SHAPE[0], 1)), seed=rng)

    def error(found: tuple[np.ndarray, ...]) -> float:
        return sources.subspace_error(found[0], u)

    def ours() -> tuple[np.ndarray]:
        return (cf.decompose(gappy, 16).row_features,)

    reached, complete = error(ours()), error((cf.decompose(source, 16).row_features,))
    calls = (partial(peers.alternating, gappy, 16, sweeps) for sweeps in range(1, 7))
    peer = next(call for call in calls if error(call()) <= 1.02 * reached)
    name = f"70% missing, d = 16 ({reached / complete:.1f}× the complete source's error)"
    yield Case(name, ours, {f"alternating, {peer.args[2]} sweeps": peer}, error)


def _chains(
    solvers: dict[str, Any], truth: np.ndarray, counts: tuple[int, int | None]
) -> dict[str, Any]:
    """The paper's method in NumPy, once for each solver that is accurate enough."""
    rng = np.random.default_rng(0)

    def chained(solver: Callable[[], Any]) -> np.ndarray:
        left, _, right = map(np.ascontiguousarray, solver())
        rows, cols = (
            np.arange(len(x)) if k is None else rng.choice(len(x), k, p=peers.design(x, 0.01))
            for x, k in zip((left, right), counts, strict=True)
        )
        fitted = (
            np.linalg.pinv(left[rows]) @ truth[np.ix_(rows, cols)] @ np.linalg.pinv(right[cols]).T
        )
        return peers.block(left, fitted, right)

    return {name: partial(chained, solver) for name, solver in solvers.items()}


def _related_pair(
    rng: np.random.Generator, shape: tuple[int, int] = SHAPE
) -> tuple[np.ndarray, np.ndarray]:
    """A noisy target that follows both the source's factors and its own entries, so that the
    default fit has use for every term."""
    source, u, v = sources.fading(rng, shape, 16)
    core = rng.standard_normal((16, 16)) * 0.8 ** np.add.outer(range(16), range(16))
    return source, u @ core @ v.T + 0.3 * source + 0.5 * rng.standard_normal(shape)


def _measured(truth: np.ndarray, plan: cf.Plan) -> cf.Block:
    return cf.Block(truth[np.ix_(plan.rows, plan.cols)], plan.rows, plan.cols)


def _paired_cases(
    rng: np.random.Generator, shape: tuple[int, int], budgets: dict[str, tuple[int, int | None]]
) -> Iterator[Case]:
    """The default job for each budget, and the paper's own method for one that is named so."""
    source, truth = _related_pair(rng, shape)
    solvers = peers.accurate_solvers(source, peers.svds(source, 16, 1e-4, "arpack")[1])

    def error(found: np.ndarray) -> float:
        return float(np.linalg.norm(found - truth) / np.linalg.norm(truth))

    def default(counts: tuple[int, int | None]) -> np.ndarray:
        plan = cf.plan(source, *counts)
        return cf.complete(plan.decomposition, _measured(truth, plan))

    def papers(counts: tuple[int, int | None]) -> np.ndarray:
        plan = cf.plan(source, *counts, method="sample", rank=16)
        return cf.fit(plan.decomposition, _measured(truth, plan), method="least_squares").predict()

    for name, counts in budgets.items():
        ours = papers if name.startswith("The paper's") else default
        yield Case(name, partial(ours, counts), _chains(solvers, truth, counts), error)


def paired(rng: np.random.Generator) -> Iterator[Case]:
    budgets = {
        "Default plan and complete, 500×200": (500, 200),
        "Default plan and complete, 978 whole rows": (978, None),
        "The paper's method, 2,000×500": (2000, 500),
    }
    return _paired_cases(rng, SHAPE, budgets)


def shapes(rng: np.random.Generator) -> Iterator[Case]:
    for shape, counts in (((100_000, 400), (1000, 100)), ((1000, 30_000), (200, 600))):
        name = "Default job on {:,}×{:,}, with {:,}×{:,} measured".format(*shape, *counts)
        yield from _paired_cases(rng, shape, {name: counts})


def predictions(rng: np.random.Generator) -> Iterator[Case]:
    """The default model's, against their plain counterparts. A ratio of 0.5 is twice as long."""
    source, truth = _related_pair(rng)
    rows, cols = (rng.integers(n, size=ENTRIES) for n in SHAPE)
    for name, counts in (("500×200", (500, 200)), ("978 whole rows", (978, None))):
        plan = cf.plan(source, *counts)
        model, plain = (
            cf.fit(plan.decomposition, _measured(truth, plan), method=method)
            for method in ("auto", "least_squares")
        )
        yield Case(
            f"4M scattered entries, {name}",
            partial(model.predict_entries, rows, cols),
            {"least squares": partial(plain.predict_entries, rows, cols)},
            lambda found: float(np.std(found - truth[rows, cols]) / truth.std()),
        )
        yield Case(
            f"Intervals, whole matrix, {name}",
            model.predict_interval,
            {"predict": model.predict},
            lambda found: float(
                np.std(np.reshape(found, (-1, *SHAPE)).mean(axis=0) - truth) / truth.std()
            ),
        )


def _panel_case(name: str, reference: Any, target: Any, truth: Any) -> Case:
    """All are AnnData of raw counts. The error is 1 − r, on genes that only `truth` has."""
    panel = reference.var_names.get_indexer(target.var_names)
    scored = reference.var_names.get_indexer(truth.var_names)
    logs = np.log1p(truth.X.toarray())
    return Case(
        name,
        lambda: cf.fit(reference, target, new="rows").predict(dtype=np.float32).X,
        {
            f"ridge, {product}": partial(peers.panel_ridge, reference.X, panel, target.X, product)
            for product in ("sparse", "mixed", "dense")
        },
        lambda found: 1 - pearson(np.log1p(found[:, scored].clip(0)), logs).mean(),
        (4.0 * target.n_obs * reference.n_vars, "write"),
    )


def new_samples(rng: np.random.Generator) -> Iterator[Case]:
    import anndata

    for name, known, size in (("planted", 30_000, 300), ("2,000 genes", 10_000, 2000)):
        cells = anndata.AnnData(sources.counts(rng, (known + 10_000, 8_000), 30, 0.05)[0])
        cells.var_names, order = [f"g{k}" for k in range(8_000)], rng.permutation(8_000)
        panel, truth = (cells[known:, np.sort(x)].copy() for x in (order[:size], order[-200:]))
        yield _panel_case(f"Panel job, {name}", cells[:known].copy(), panel, truth)
    if "CROSSFILL_TEST_DATA" in os.environ:
        folder = Path(os.environ["CROSSFILL_TEST_DATA"], "data", "cells", "xenium_breast_typed")
        atlas, section = (cf.read(folder / f"{side}.h5ad") for side in ("source", "target"))
        genes = section.var_names.intersection(atlas.var_names)
        panel, truth = section[:, genes[10:]].copy(), section[:, genes[:10]]
        yield _panel_case("Panel job, real Xenium", atlas, panel, truth)


def _linear_case(name: str, known: np.ndarray, truth: np.ndarray, panel: np.ndarray) -> Case:
    """The error is the mean square on the other genes. The peer gives no intervals or promises."""
    given, others = truth.take(panel, axis=1), np.delete(np.arange(truth.shape[1]), panel)
    block = cf.Block(given, np.arange(len(truth)), panel)
    return Case(
        f"Linear panel, {name}",
        partial(cf.complete, known, block, new="rows"),
        {"tuned ridge": partial(peers.tuned_ridge, known, panel, given)},
        lambda found: float(np.mean((found - truth)[:, others] ** 2, dtype=float)),
    )


def linear(rng: np.random.Generator) -> Iterator[Case]:
    """Planted values have 40 components, the k-th scaled by 0.9ᵏ, and unit noise."""
    for name, known, new, size, genes in (
        ("as L1000", 3000, 1000, 978, 12_328),
        ("as methylation arrays", 150, 50, 200_000, 400_000),
    ):
        scores = (rng.standard_normal((known + new, 40)) * 0.9 ** np.arange(40)).astype(np.float32)
        values = scores @ rng.standard_normal((40, genes), np.float32)
        values += rng.standard_normal(values.shape, np.float32)
        panel = np.sort(rng.choice(genes, size, replace=False))
        yield _linear_case(name, values[:known], values[known:], panel)
    if "CROSSFILL_TEST_DATA" in os.environ:
        folder = Path(os.environ["CROSSFILL_TEST_DATA"], "data", "wide")
        known, truth = (
            np.ascontiguousarray(x, np.float32) for x in pairs.load(folder, "mouse_genotypes")
        )
        panel = np.sort(rng.choice(known.shape[1], 1000, replace=False))
        yield _linear_case("mouse genotypes", known, truth, panel)


def text(rng: np.random.Generator) -> Iterator[Case]:
    import pandas as pd
    import polars as pl

    names = [f"g{k}" for k in range(20_000)], [f"s{k}" for k in range(300)]
    table = pd.DataFrame(rng.standard_normal((20_000, 300)), *names).rename_axis("gene")
    columnar = pl.from_pandas(table.reset_index())
    with tempfile.TemporaryDirectory() as folder:
        ours, theirs = Path(folder, "ours.csv"), Path(folder, "theirs.csv")
        yield Case(
            "Write a 20,000×300 CSV",
            lambda: cf.write(table, ours) or ours,
            {"polars": lambda: columnar.write_csv(theirs) or theirs},
            lambda path: relative_to(table.to_numpy())(cf.read(path).to_numpy()),
        )
        readers = {
            "pandas": partial(pd.read_csv, ours, index_col=0),
            "polars": lambda: pl.read_csv(ours).drop("gene").to_numpy(),
        }
        for name, reader in readers.items():
            yield Case(
                "Read it",
                partial(cf.read, ours),
                {name: reader},
                lambda found: relative_to(table.to_numpy())(np.asarray(found)),
            )


def limits() -> None:
    """The kernels inside `decompose`, one pass each, against the machine's limits."""
    from crossfill._core import linalg
    from crossfill._data.source import read_source
    from crossfill._storage.base import Sweep

    rng = np.random.default_rng(0)
    full, counts = rng.standard_normal(SHAPE), sources.counts(rng, (40_000, 10_000), 20, 0.02)[0]
    lines = read_source(cf.simulate.corrupt(full, missing=0.7), None)[0].present(True)[0]
    x, wide = rng.standard_normal((SHAPE[1], 16)), rng.standard_normal((10_000, 24))
    single = (
        x.astype(np.float32),
        lines.starts,
        lines.members,
        lines.values,
        None,
        np.ones((1, 16), np.float32),
    )
    print_header("Pass, in float32 arithmetic", "ms", "Of GEMM", "Of read bandwidth")
    for name, call, products, size in (
        (
            "Dense, 16 columns",
            partial(read_source(full, None)[0].sweep, Sweep(x, False, single=True)),
            32 * full.size,
            full.nbytes,
        ),
        (
            "Sparse, 24 columns",
            partial(read_source(counts, None)[0].sweep, Sweep(wide, False, single=True)),
            48 * counts.nnz,
            8 * counts.nnz,
        ),
        (
            "Half a sweep with gaps, d = 16",
            partial(linalg.ridge_by_group, *single),
            152 * len(lines.values),
            8 * len(lines.values),
        ),
    ):
        seconds = race([(call, None)])[0].seconds
        shares = products / seconds / gemm_rate("float32"), size / seconds / bandwidth()
        print_row(name, milliseconds(seconds), *(f"{share:.0%}" for share in shares))


TABLES = {
    "What users run": (paired, shapes, predictions, new_samples, linear, text),
    "Decomposition": (dense, sparse, real_sparse, incomplete),
    "Kernels": (design, gram, entries, block),
}
GROUPS = [group.__name__ for groups in TABLES.values() for group in groups]
COLUMNS = "Case", "ms", "Peer ms", "Ratio", "Rounds", "Error / peer", "MB / peer", "Of the limit"


def milliseconds(seconds: float) -> str:
    return f"{seconds * 1e3:,.0f}" if seconds > 0.1 else f"{seconds * 1e3:.3g}"


def report(case: Case) -> None:
    if "Numba" in case.peers:
        case.peers["Numba"]()  # Compiles it.
    entrants = {name: (call, None) for name, call in case.peers.items()}
    # Threads can slow a peer: NumPy and SciPy each have a BLAS pool, and the two compete.
    if cf.build_info()["threads"] > 1:
        entrants |= {
            f"{x}, serial": (call, 1) for x, call in case.peers.items() if x not in OWN_THREADS
        }
    entrants = contenders(entrants)
    ours, *others = race([(case.ours, None), *entrants.values()])
    name, peer = min(zip(entrants, others, strict=True), key=lambda pair: pair[1].seconds)
    ratios, share = np.divide(peer.rounds, ours.rounds), ""
    if case.work:
        amount, kind = case.work
        limit = bandwidth(kind) if kind in ("read", "write") else gemm_rate(kind)
        share = f"{amount / ours.seconds / limit:.0%} {kind.replace('float', 'GEMM')}"
    print_row(
        case.name,
        milliseconds(ours.seconds),
        f"{milliseconds(peer.seconds)} ({name})",
        f"**{peer.seconds / ours.seconds:#.3g}×**",
        f"{min(ratios):#.3g}–{max(ratios):#.3g}",
        f"{case.error(ours.result):.3g} / {case.error(peer.result):.3g}",
        f"{ours.memory / 1e6:.0f} / {peer.memory / 1e6:.0f}",
        share,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", help=", ".join(GROUPS))
    parser.add_argument("--threads", type=int, default=cf.build_info()["threads"])
    args = parser.parse_args()
    if unknown := set(args.groups) - set(GROUPS):
        parser.error(f"there is no group {unknown.pop()}")
    warnings.simplefilter("ignore", cf.CrossfillWarning)
    with cf.threads(args.threads), threadpool_limits(args.threads):
        compiled.numba.set_num_threads(args.threads)
        print(cf.build_info())
        print(
            f"GEMM {gemm_rate() * 2e-9:.0f} GFLOP/s, read {bandwidth() / 1e9:.0f} GB/s, "
            f"write {bandwidth('write') / 1e9:.0f} GB/s"
        )
        for title, groups in TABLES.items():
            if chosen := [x for x in groups if x.__name__ in (args.groups or GROUPS)]:
                print(f"\n### {title}")
                print_header(*COLUMNS)
            for group in chosen:
                for case in group(np.random.default_rng(0)):
                    report(case)
        if not args.groups:
            limits()


if __name__ == "__main__":
    main()
