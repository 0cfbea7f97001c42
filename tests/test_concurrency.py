import multiprocessing
import os
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import crossfill as cf
from crossfill._core import linalg
from crossfill._core.links import LOG1P
from crossfill._native import native
from crossfill._storage.base import Lines

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX")


def job():
    pair = cf.simulate.transfer(3000, 400, 5)
    source = cf.simulate.corrupt(pair.source, noise=0.1)
    with cf.threads(3):
        plan = cf.plan(source, 60, 40, rank=5)
        return cf.complete(
            plan.decomposition, cf.simulate.measure(pair, plan.rows, plan.cols, noise=0.1)
        )


def test_concurrent_callers():
    expected = job()
    with ThreadPoolExecutor(4) as pool:
        for found in pool.map(lambda _: job(), range(4)):
            assert_array_equal(found, expected)


@pytest.mark.parametrize("method", multiprocessing.get_all_start_methods())
@pytest.mark.filterwarnings("ignore:.*multi-threaded.*fork")
def test_child_processes_after_a_fit(method):
    pair = cf.simulate.transfer(3000, 400, 5)
    arguments = (pair.source, cf.simulate.measure(pair, range(60), range(40), noise=0.1))
    expected = cf.complete(*arguments)
    with multiprocessing.get_context(method).Pool(1) as pool:
        assert_array_equal(pool.apply_async(cf.complete, arguments).get(300), expected)


@pytest.mark.parametrize("method", multiprocessing.get_all_start_methods())
@pytest.mark.filterwarnings("ignore:.*multi-threaded.*fork")
def test_child_processes_after_files_and_a_panel(method, tmp_path):
    source = cf.datasets.cptac()[0]
    cf.write(source, tmp_path / "a.csv")
    arguments = cf.read(tmp_path / "a.csv").iloc[:, :60], source.iloc[:100, 60:]
    expected = cf.complete(*arguments, new="cols")
    with multiprocessing.get_context(method).Pool(1) as pool:
        pool.apply_async(cf.write, (source, tmp_path / "b.csv")).get(300)
        assert pool.apply_async(cf.read, (tmp_path / "b.csv",)).get(300).equals(source)
        assert pool.apply_async(cf.complete, arguments, {"new": "cols"}).get(300).equals(expected)


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs CPU affinity")
def test_one_cpu(monkeypatch):
    for name in ("OMP_NUM_THREADS", "CROSSFILL_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    expected, cpus = job(), os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cpus)})
    try:
        assert cf.build_info()["threads"] == 1
        assert_array_equal(job(), expected)
    finally:
        os.sched_setaffinity(0, cpus)


def endless(*shape, dtype=float):
    return np.broadcast_to(np.ones(1, dtype), shape)


def scratch(*shape):
    return np.lib.stride_tricks.as_strided(np.zeros(1), shape, (0,) * len(shape))


N, X = 10**12, np.random.default_rng(0).standard_normal((3000, 60))
ONES, WIDE = endless(N, dtype=np.int8), endless(10**7, 10**5)


def lines():
    return Lines(np.arange(0, 10**11 + 1, 10**5), ONES[: 10**11], ONES[: 10**11], 60)


# Each would run for hours, on arrays that take no memory.
LONG_CALLS = {
    "design": lambda: cf.kernels.g_optimal_design(X, eps=1e-300, max_iterations=N),
    "gram": lambda: cf.kernels.kronecker_gram(X[:, :9], X[:, :9], ONES, ONES),
    "entries": lambda: native.predict_entries(
        X, core=None, v=X, rows=ONES, cols=ONES, out=scratch(N)
    ),
    "block": lambda: native.predict_block(
        endless(10**10, 9), core=None, v=X[:, :9], out=scratch(10**10, 3000)
    ),
    "dense pass": lambda: cf.decompose(WIDE, 1),
    "sparse pass": lambda: native.sparse_pass(
        lines(), cuts=None, x=X[:60], y=None, z=X[:60] * 0, factor=1, single=True
    ),
    "totals": lambda: native.dense_totals(WIDE, factor=1),
    "gaps": lambda: native.compress_present(WIDE, single=True),
    "ridge": lambda: linalg.ridge_by_group(
        X[:60, :9], lines().starts, lines().members, lines().values, None, X[:1, :9] ** 2
    ),
    "moments": lambda: native.sparse_moments(lines(), LOG1P),
    "dense moments": lambda: native.dense_moments(WIDE),
    "product": lambda: native.product(WIDE, WIDE.T, scratch(10**7, 10**7), False, False, None),
    "panel gaps": lambda: native.fill_gaps(
        np.lib.stride_tricks.as_strided(np.zeros(60), (10**11, 60), (0, 8)), np.eye(60)
    ),
    "greedy": lambda: native.pick_greedily(
        X, cost=None, bonus=[], room=[N] * 3000, first=[], count=N
    ),
}


@posix
@pytest.mark.parametrize("name", LONG_CALLS)
def test_ctrl_c_stops_each_long_kernel(name):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    timer = threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT))
    try:
        # Threads would race on a scratch output, whose entries all share one address.
        with pytest.raises(KeyboardInterrupt), cf.threads(1 if name in ("entries", "block") else 2):
            timer.start()
            LONG_CALLS[name]()
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, before)
