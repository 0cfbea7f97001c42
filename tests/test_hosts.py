"""Outputs never overwrite inputs, a cluster's result arrives, and the process is left alone."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from threadpoolctl import threadpool_info, threadpool_limits

import crossfill as cf
from crossfill._cli.main import main

da = pytest.importorskip("dask.array")
zarr = pytest.importorskip("zarr")


@pytest.fixture(scope="module")
def case():
    source = np.abs(cf.simulate.corrupt(cf.simulate.transfer(120, 40, 3).source, noise=0.3))
    return source, cf.simulate.measure(2 * source + 1, range(50), range(20), noise=0.01)


def mapped(values, folder):
    np.save(folder / "a.npy", values)
    return np.load(folder / "a.npy", "r"), np.load(folder / "a.npy", "r+")


def stored(values, folder):
    return zarr.create_array(folder / "a.zarr", data=values), zarr.open_array(folder / "a.zarr")


def in_file(values, folder):
    file = pytest.importorskip("h5py").File(folder / "a.h5", "w")
    return file.create_dataset("a", data=values), file["a"]


SAME_DATA = {
    "view": lambda values, _: (values, values[::-1]),
    "map": mapped,
    "zarr": stored,
    "zarr in memory": lambda values, _: (zarr.create_array({}, data=values),) * 2,
    "hdf5": in_file,
}


@pytest.mark.parametrize("kind", SAME_DATA)
@pytest.mark.parametrize("wrapper", ["none", "frame or dask", "logged"])
def test_out_is_never_the_source(kind, wrapper, case, tmp_path):
    source, out = SAME_DATA[kind](case[0].copy(), tmp_path)
    if wrapper == "frame or dask":
        is_array = isinstance(source, np.ndarray)
        source = pd.DataFrame(source, copy=False) if is_array else da.from_array(source, 30) + 0
    with pytest.raises(cf.InputError, match="is the source"):
        cf.complete(source, case[1], out=out, transform="log1p" if wrapper == "logged" else None)
    assert_array_equal(np.sort(out[:], axis=0), np.sort(case[0], axis=0))


@pytest.mark.filterwarnings("ignore")
def test_a_source_behind_adapters_is_kept(case, tmp_path):
    xr, anndata, h5py, zarr = map(pytest.importorskip, ["xarray", "anndata", "h5py", "zarr"])
    source, target = case
    xr.Dataset({"v": (("a", "b"), source)}).to_zarr(tmp_path / "x.zarr")
    np.save(tmp_path / "s.npy", source)
    with h5py.File(tmp_path / "h.h5", "w") as file:
        file["a"] = source
        file["link"] = file["a"]
        for given, out in [
            (xr.open_zarr(tmp_path / "x.zarr").v, zarr.open_array(tmp_path / "x.zarr/v")),
            (np.ma.masked_greater(source, source.max() - 1e-9, copy=False), source),
            tuple(np.load(tmp_path / "s.npy", mmap_mode=mode) for mode in ("c", "r+")),
            (file["a"], file["link"]),
        ]:
            with pytest.raises(cf.InputError, match="out is the source"):
                cf.fit(given, target).predict(out=out)
    cf.write(source, tmp_path / "l.h5ad")
    model = cf.fit(anndata.experimental.read_lazy(tmp_path / "l.h5ad"), target)
    for save in (model.save, lambda path: cf.write(model.predict(), path)):
        with pytest.raises(cf.InputError, match="l.h5ad"):
            save(tmp_path / "l.h5ad")


def test_neighbours_are_not_the_same_data(case, tmp_path):
    both = mapped(np.repeat(case[0], 2, axis=1), tmp_path)[1]
    model = cf.fit(np.array(both)[:, ::2], case[1])
    ends = model.predict_interval(out=(both[:, ::2].copy(), both[:, 1::2].copy()))
    assert (ends[0] < ends[1]).all()
    pair = np.repeat(case[0], 2, axis=1)
    assert_array_equal(cf.complete(pair[:, ::2], case[1], out=pair[:, 1::2]), model.complete())
    with pytest.raises(cf.InputError, match="separate outputs"):
        model.predict_interval(out=(ends[0], ends[0][::-1]))


def test_an_input_named_with_a_tilde_is_kept(case, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    cf.write(case[0], "a.csv")
    assert main(["complete", "~/a.csv", "~/a.csv", "-o", "a.csv"]) == 2


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=1, **options) as found:
        yield found


@pytest.fixture
def client(cluster, tmp_path, monkeypatch):
    """Its worker has another working folder."""
    monkeypatch.chdir(tmp_path)
    with cluster.get_client() as found:
        yield found


def test_relative_paths_private_stores_and_stale_chunks(case, client):
    source, expected = (
        zarr.create_array("a.zarr", data=case[0], chunks=(30, 40)),
        cf.complete(*case),
    )
    for out in (zarr.create_array(x, shape=(120, 40), dtype="f8") for x in ("out.zarr", {})):
        assert_allclose(cf.complete(source, case[1], out=out)[:], expected, atol=1e-6)
    with pytest.raises(cf.InputError, match="does not see the Zarr store"):
        cf.decompose(da.from_zarr(source))
    source = cf.read("a.zarr")
    earlier = da.from_zarr(source).persist()
    zarr.open_array("a.zarr")[:] = 2 * earlier.compute()
    assert_allclose(cf.decompose(source, 1).singular_values, 2 * np.linalg.norm(case[0], 2))


def test_a_store_that_workers_cannot_see_is_written_from_here(case, client, monkeypatch):
    monkeypatch.setattr(client, "run", lambda *_: {"worker": False})
    monkeypatch.setattr(da.Array, "store", None)
    out = zarr.create_array("out.zarr", shape=(120, 40), dtype="f8")
    cf.complete(da.from_array(case[0], 30), case[1], out=out)
    assert_allclose(out[:], cf.complete(*case), atol=1e-6)


@pytest.mark.parametrize("new", [None, "rows"])
def test_factors_stay_out_of_the_graph(new, client):
    import cloudpickle

    shape = (100, 30_000) if new else (60_000, 12)
    source = da.random.default_rng(0).random(shape, chunks=(20_000, -1))
    target = source[:, :6] if new else cf.Block(source[:50].compute(), range(50), range(12))
    if new:
        target = da.concatenate([target, da.full((100, 29_994), np.nan)], axis=1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cf.CrossfillWarning)
        model = cf.fit(source, target, rank=6, new=new, method="least_squares")
    result = model.predict()
    assert len(cloudpickle.dumps(dict(result.dask))) < 300_000
    assert_allclose(result[5, 7].compute(), model.predict_entries([5], [7])[0])


def test_overlapping_calls_leave_blas_and_dask_as_they_were(case):
    import dask

    def call(started, go):
        def wait(chunk):
            started.set()
            go.wait(30)
            return chunk

        cf.decompose(da.from_array(case[0]).map_blocks(wait, meta=np.empty((0, 0))), 3)

    before = threadpool_info(), dask.config.get("num_workers", None)
    events, calls = [(threading.Event(), threading.Event()) for _ in range(2)], []
    with ThreadPoolExecutor(2) as pool:
        for started, go in events:
            calls.append(pool.submit(call, started, go))
            started.wait(30)
        for running, (_, go) in zip(calls, events, strict=True):
            go.set()
            running.result()
        assert (threadpool_info(), dask.config.get("num_workers", None)) == before


def test_a_second_thread_gives_the_same_bits(rng):
    source = rng.standard_normal((3000, 400))
    here = cf.decompose(source, 60).row_features
    with threadpool_limits(2), ThreadPoolExecutor(1) as pool:
        assert_array_equal(pool.submit(cf.decompose, source, 60).result().row_features, here)
