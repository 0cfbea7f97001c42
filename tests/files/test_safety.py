"""Writing never costs a file, and short memory is called by its name."""

import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import scipy.sparse

import crossfill as cf
from crossfill._io.formats import annotated, arrays

TABLE = pd.DataFrame(np.arange(24.0).reshape(6, 4), list("uvwxyz"), list("abcd"))


@pytest.mark.parametrize("name", ["t.csv", "t.zarr", "model"])
def test_a_read_only_file_is_not_replaced(name, tmp_path):
    pytest.importorskip("zarr") if name == "t.zarr" else None
    source, target = (x.iloc[:60, :30] for x in cf.datasets.cptac())
    save = cf.fit(source, target[:20]).save if name == "model" else lambda x: cf.write(TABLE, x)
    save(path := tmp_path / name)
    path.chmod(0o555)
    with pytest.raises(cf.InputError, match="read-only"):
        save(path)
    path.chmod(0o755)


def backed_view(path):
    return cf.read(path, backed=True)[:2]


def scanned(path):
    return pytest.importorskip("polars").scan_parquet(path).head(2)


def scanned_with_others(path):
    for name in "abc":
        cf.write(TABLE, path.with_stem(name))
    return scanned(path.with_stem("*"))


def dask_frame(path):
    return pytest.importorskip("dask.dataframe").read_csv(path).set_index("Unnamed: 0")


def dask_loading(path):
    import dask.array

    return dask.array.from_delayed(dask.delayed(np.load)(str(path), "r"), TABLE.shape, float)[:2]


def dask_over_a_map(path):
    import dask.array

    mapped = np.load(path, "r")
    return dask.array.zeros(TABLE.shape).map_blocks(lambda x: x + mapped)[:2]


@pytest.mark.parametrize(
    ("name", "opened"),
    [
        ("t.h5ad", backed_view),
        ("t.parquet", scanned),
        ("t.parquet", scanned_with_others),
        ("t.csv", dask_frame),
        ("t.npy", dask_loading),
        ("t.npy", dask_over_a_map),
    ],
)
def test_a_file_that_the_matrix_still_reads_is_not_replaced(name, opened, tmp_path):
    pytest.importorskip("dask")
    cf.write(TABLE, path := tmp_path / name)
    before, matrix = path.read_bytes(), opened(path)
    with pytest.raises(cf.InputError, match="this matrix reads"):
        cf.write(matrix, path)
    assert path.read_bytes() == before
    cf.write(matrix, tmp_path / "other.npz")


STOPPED = """
import os, signal, sys
from crossfill._cli.main import main
signal.signal(signal.SIGHUP, getattr(signal, sys.argv[1]))
os.fsync = lambda _: signal.raise_signal(signal.SIGHUP)
sys.exit(main(["plan", "source.csv", "--rows", "9", "--cols", "9", "-o", "plan.csv"]))
"""


@pytest.mark.skipif(not hasattr(signal, "SIGHUP"), reason="the system has no such signal")
@pytest.mark.parametrize(("handler", "status"), [("SIG_DFL", 130), ("SIG_IGN", 0)])
def test_a_hangup_leaves_no_draft_and_nohup_still_works(handler, status, tmp_path):
    cf.write(cf.datasets.cptac()[0].iloc[:50, :20], tmp_path / "source.csv")
    run = subprocess.run(
        [sys.executable, "-c", STOPPED, handler], cwd=tmp_path, capture_output=True
    )
    assert run.returncode == status
    assert {x.name for x in tmp_path.iterdir()} - {"source.csv"} == (
        {"plan.csv"} if not status else set()
    )


CAPPED = """
import resource, sys
import pandas, psutil, pyarrow.parquet
import crossfill as cf
cap = psutil.Process().memory_info().vms + (int(sys.argv[2]) << 20)
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
try:
    print(cf.read(sys.argv[1]).shape)
except cf.InputError as error:
    print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
@pytest.mark.parametrize(
    ("spare", "said"), [(40, "of memory"), (400, "(4000, 500)"), (1100, "(4000, 500)")]
)
def test_parquet_under_a_cap_on_memory(spare, said, tmp_path, rng):
    cf.write(rng.normal(size=(4000, 500)), path := tmp_path / "t.parquet")
    command = [sys.executable, "-c", CAPPED, path, str(spare)]
    assert said in subprocess.run(command, capture_output=True, text=True, timeout=60).stdout


@pytest.mark.parametrize(
    "error", [MemoryError(), OSError("Out of memory: malloc of size 9 failed")]
)
def test_short_memory_is_not_called_damage(error, tmp_path, monkeypatch):
    def fail(_):
        raise error

    cf.write(TABLE, tmp_path / "t.npy")
    monkeypatch.setattr(arrays, "read_npy", fail)
    with pytest.raises(cf.InputError, match="not enough memory"):
        cf.read(tmp_path / "t.npy")


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
def test_text_is_read_with_little_room_to_spare(tmp_path):
    cf.write(TABLE, path := tmp_path / "t.csv")
    command = [sys.executable, "-c", CAPPED, path, "20"]
    assert "(6, 4)" in subprocess.run(command, capture_output=True, text=True, timeout=60).stdout


def test_backed_leaves_large_layers_on_disk(tmp_path, monkeypatch):
    anndata = pytest.importorskip("anndata")
    values = TABLE.to_numpy()
    data = anndata.AnnData(TABLE, layers={"a": values + 1, "b": scipy.sparse.csr_matrix(values)})
    data.raw = data
    cf.write(data, path := tmp_path / "t.h5ad")
    assert isinstance(cf.read(path, backed=True).layers["a"], np.ndarray)
    monkeypatch.setattr(annotated, "_SMALL_LAYERS", 0)
    found = cf.read(path, backed=True)
    assert found.isbacked and not isinstance(found.layers["a"], np.ndarray)
    cf.write(found, tmp_path / "copy.h5ad")
    copy = cf.read(tmp_path / "copy.h5ad")
    for stored in (copy.X, copy.raw.X, copy.layers["a"] - 1, copy.layers["b"].toarray()):
        assert np.array_equal(stored, values)


def test_the_raw_of_a_backed_file_is_a_matrix_that_reads_it(tmp_path):
    data = pytest.importorskip("anndata").AnnData(scipy.sparse.csr_matrix(TABLE))
    data.raw = data
    cf.write(data, path := tmp_path / "t.h5ad")
    raw = cf.read(path, backed=True).raw
    with pytest.raises(cf.InputError, match="this matrix reads"):
        cf.write(raw, path)
    cf.write(raw, tmp_path / "t.npy")
    assert np.array_equal(np.load(tmp_path / "t.npy"), TABLE)
