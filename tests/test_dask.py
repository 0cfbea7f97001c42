import os
import pickle
import signal
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import crossfill as cf

da = pytest.importorskip("dask.array")
zarr = pytest.importorskip("zarr")


@pytest.fixture(scope="module")
def case():
    pair = cf.simulate.transfer(1200, 500, 4)
    source = cf.simulate.corrupt(pair.source, noise=0.2)
    target = cf.simulate.measure(
        pair.target + source, range(0, 1200, 9), range(0, 500, 7), noise=0.1
    )
    return source, target, cf.fit(source, target, rank=4)


@pytest.fixture
def small_tiles(monkeypatch):
    """Keeps small chunks apart, as large ones would be."""
    monkeypatch.setattr("crossfill._storage.cluster._STRIPE_BYTES", 0)
    monkeypatch.setattr("crossfill._storage.cluster._SMALL_BYTES", 1)


@pytest.mark.parametrize("chunks", [-1, (250, -1), (-1, 130), (500, 170), ((1, 0, 1199), (499, 1))])
@pytest.mark.parametrize("turn", [False, True])
def test_any_chunking(chunks, turn, case, small_tiles):
    source, lazy = case[0], da.from_array(case[0], chunks)
    ours, theirs = (cf.decompose(x.T if turn else x, 4) for x in (lazy, source))
    assert_allclose(ours.singular_values, theirs.singular_values, 1e-6)
    assert_allclose(ours.row_features, theirs.row_features, atol=1e-6)


@pytest.mark.parametrize("method", ["auto", "least_squares"])
def test_results_are_lazy_and_match(method, case, small_tiles, tmp_path):
    source, target, _ = case
    lazy, plain = (
        cf.fit(x, target, method=method) for x in (da.from_array(source, (500, 170)), source)
    )
    rows, cols = [1100, 3, 3, 700], [499, 0, 200]
    for ours, theirs in [
        (lazy.predict(), plain.predict()),
        (lazy.predict(rows, cols), plain.predict(rows, cols)),
        (lazy.complete(), plain.complete()),
        *zip(lazy.predict_interval(rows), plain.predict_interval(rows), strict=True),
    ]:
        assert isinstance(ours, da.Array)
        assert_allclose(ours.compute(), theirs, atol=1e-3)
    assert_allclose(
        lazy.predict_entries(rows[:3], cols), plain.predict_entries(rows[:3], cols), atol=1e-3
    )
    for out in (
        np.empty(source.shape),
        zarr.create_array(tmp_path / "o", shape=source.shape, chunks=(70, 110), dtype="f4"),
    ):
        assert_allclose(lazy.complete(out=out)[:], plain.complete(), atol=1e-3)


def test_a_source_with_gaps(case):
    source = cf.simulate.corrupt(case[0], missing=0.3)
    ours, theirs = (cf.fit(x, case[1], rank=4) for x in (da.from_array(source, 300), source))
    assert_allclose(ours.predict().compute(), theirs.predict(), atol=1e-3)


def test_models_and_decompositions_pickle(case):
    for model in (case[2], cf.fit(da.from_array(case[0], 400), case[1], rank=4)):
        copy = pickle.loads(pickle.dumps(model))
        assert_array_equal(copy.predict([5]), model.predict([5]))
        assert_array_equal(copy.decomposition.row_features, model.decomposition.row_features)


def test_a_cluster_survives_the_loss_of_a_worker(case, tmp_path, small_tiles):
    distributed = pytest.importorskip("distributed")
    source, target, expected = case
    stored = zarr.create_array(tmp_path / "source.zarr", data=source, chunks=(200, 250))
    marker, parent = str(tmp_path / "killed"), os.getpid()

    def die_once(chunk):
        if os.getpid() != parent and chunk.size:
            try:
                Path(marker).touch(exist_ok=False)
            except FileExistsError:
                return chunk
            os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
        return chunk

    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=2, **options) as cluster, distributed.Client(cluster):
        for lazy in (stored, da.from_zarr(stored).map_blocks(die_once, dtype=float)):
            model = cf.fit(lazy, target, rank=4)
            assert_allclose(model.predict().compute(), expected.predict(), atol=1e-3)
        out = zarr.create_array(
            tmp_path / "out.zarr", shape=source.shape, chunks=(64, 500), dtype="f8"
        )
        assert_allclose(model.complete(out=out)[:], expected.complete(), atol=1e-3)
    assert Path(marker).exists()
