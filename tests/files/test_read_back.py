"""What is written reads back equal, or is refused before anything is touched."""

import datetime
import decimal
import os
import pickle
import stat

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import scipy.sparse
from numpy.testing import assert_array_equal

import crossfill as cf

anndata = pytest.importorskip("anndata")
zarr = pytest.importorskip("zarr")
pytestmark = pytest.mark.filterwarnings("ignore::crossfill.CrossfillWarning")

AWKWARD = ["", " a", "a ", "a\nb", "a\r", "\0", "a\uffff", "\ud800", "# a", "__no_feature", "Start"]
AWKWARD += [
    "description",
    "Unnamed: 0",
    '="1"',
    "'=x",
    '"',
    "sep=;",
    "A" * 40_000,
    "1",
    "1.0",
    "nan",
]
AWKWARD += ["_x000D_", "2020-01-01 00:00:00", "Hugo_Symbol", "sample", "value", "T: a", "a/b", "\t"]


def labels(rng, count):
    kinds = [
        lambda: [f"g{k}" for k in range(count)],
        lambda: [
            AWKWARD[rng.integers(len(AWKWARD))] if rng.random() < 1.5 / count else f"g{k}"
            for k in range(count)
        ],
        lambda: rng.permutation(count),
        lambda: rng.random(count),
        lambda: ["twin"] * count,
        lambda: pd.date_range("2020", periods=count, freq="12h", tz=[None, "UTC"][count % 2]),
        lambda: pd.interval_range(0, count),
        lambda: pd.period_range("2020-01", periods=count, freq="M"),
        lambda: pd.CategoricalIndex([f"c{k}" for k in range(count)]),
        lambda: pd.MultiIndex.from_product([["a"], range(count)]),
        lambda: [1, "1", None, (2, "b"), datetime.date(2020, 1, 2), *range(9, 300)][:count],
        lambda: pd.arrays.ArrowExtensionArray(
            pa.array([f"d{k}" for k in range(count)]).dictionary_encode()
        ),
    ]
    found = kinds[rng.choice(len(kinds), p=[0.2, 0.3, *[0.05] * 10])]()
    return (
        pd.Index(found, object, tupleize_cols=False) if isinstance(found, list) else pd.Index(found)
    )


def values(rng, shape):
    wide = rng.standard_normal(shape) * 10.0 ** rng.integers(-30, 30, shape)
    return [
        np.where(rng.random(shape) < 0.3, np.nan, wide),
        np.where(wide > 1e20, np.inf, np.round(wide)),
        wide.astype("f4"),
        rng.integers(256, size=shape).astype("u1"),
        rng.integers(2**62, size=shape),
        wide > 0,
    ][rng.integers(6)]


@pytest.mark.parametrize(
    "ending", ["csv", "tsv.gz", "xlsx", "parquet", "npz", "h5ad", "zarr", "npy", "mtx", "crossfill"]
)
def test_any_table_in_any_format(ending, tmp_path):
    rng, path, written = np.random.default_rng(0), tmp_path / f"a.{ending}", 0
    for _ in range(40):
        shape = int(rng.choice([1, 2, 4, 230])), int(rng.choice([1, 2, 4]))
        table = pd.DataFrame(values(rng, shape), labels(rng, shape[0]), labels(rng, shape[1]))
        before, kept = sorted((x, x.stat().st_mtime_ns) for x in tmp_path.rglob("*")), table.copy()
        try:
            if ending == "crossfill":
                source = pd.DataFrame(rng.random(shape), table.index, table.columns)
                table = kept = (model := cf.fit(source, cf.Block([[1.0]], [0], [0]))).predict()
                model.save(path)
            else:
                cf.write(table, path)
        except cf.InputError:
            assert before == sorted((x, x.stat().st_mtime_ns) for x in tmp_path.rglob("*"))
            continue
        written += 1
        found = cf.load(path).predict() if ending == "crossfill" else cf.read(path)
        found = found.to_df() if ending == "h5ad" else found
        assert_array_equal(np.array(found, object).astype(float), table.to_numpy(float))
        assert (
            table.to_numpy().dtype != np.int64
            or np.asarray(found).tolist() == table.to_numpy().tolist()
        )
        for ours, theirs in zip(getattr(found, "axes", ()), table.axes, strict=False):
            assert list(map(str, ours)) == list(map(str, theirs))
        assert table.equals(kept)
    assert written >= 15


@pytest.fixture
def data(rng):
    found = anndata.AnnData(rng.random((12, 3)) @ rng.random((3, 9)))
    found.obsm["spatial"], found.varm["loadings"] = rng.random((12, 2)), rng.random((9, 2))
    found.obsm["table"] = pd.DataFrame({"a": range(12)}, found.obs_names)
    found.obsm["graph"] = scipy.sparse.eye(12, format="csr")
    found.obs["kind"], found.obs["age"] = list("ab") * 6, pd.cut(range(12), 3)
    return found


def test_a_model_saves_whatever_obs_holds(data, tmp_path):
    odd = [decimal.Decimal(1), b"x", [1, 2], {"a": 1}, datetime.date(2020, 1, 2), pd.Timedelta(1)]
    data.obs["mixed"], data.obs["count"] = odd * 2, pd.array([1, None] * 6, "Int64")
    data.obs["when"], data.var["shapeless"] = pd.date_range("2020", periods=12), [len] * 9
    with pytest.warns(cf.CrossfillWarning, match="shapeless"):
        cf.fit(data, data[:9]).save(tmp_path / "m")
    found = cf.load(tmp_path / "m").predict()
    pd.testing.assert_frame_equal(found.obs, data.obs)
    assert_array_equal(found.varm["loadings"], data.varm["loadings"])
    assert found.obsm["table"].equals(data.obsm["table"])
    assert (found.obsm["graph"] != data.obsm["graph"]).nnz == 0
    with pytest.raises(cf.InputError, match="cannot hold"):
        cf.write(data, tmp_path / "a.h5ad")


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csc_matrix])
def test_writing_leaves_a_backed_argument_open_and_its_model_pickles(form, data, tmp_path):
    data.X, data.uns["note"], data.layers["twice"] = form(data.X), {"a": 1}, 2 * data.X
    cf.write(data, tmp_path / "a.h5ad")
    assert data.obs.kind.dtype != "category"
    backed = cf.read(tmp_path / "a.h5ad", backed=True)
    model = cf.fit(backed, data[:9])
    for ending in ("b.h5ad", "b.zarr"):
        cf.write(backed, tmp_path / ending)
        found = cf.read(tmp_path / ending)
        assert (found.uns["note"], list(found.obs.kind)) == ({"a": 1}, list(data.obs.kind))
        assert found.to_df().equals(data.to_df())
        assert_array_equal(found.layers["twice"], data.layers["twice"])
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict().X, model.predict().X)
    for save in (model.save, lambda path: cf.write(backed, path)):
        with pytest.raises(cf.InputError, match="reads"):
            save(tmp_path / "a.h5ad")


def test_a_store_that_holds_more_is_never_replaced(data, tmp_path):
    zarr.open_group(tmp_path / "group.zarr").create_array("run", data=np.eye(2))
    for name, matrix in (("array.zarr", np.eye(2)), ("annotated.zarr", data)):
        for _ in range(2):
            cf.write(matrix, tmp_path / name)
        (tmp_path / name / "notes.txt").touch()
    for path in tmp_path.iterdir():
        with pytest.raises(cf.InputError, match="would delete '(run|notes.txt)'"):
            cf.write(np.eye(3), path)


@pytest.mark.skipif(os.name != "posix", reason="modes are POSIX's")
@pytest.mark.parametrize("name", ["a.csv", "a.zarr"])
def test_a_replacement_is_as_private(name, tmp_path):
    cf.write(np.eye(3), path := tmp_path / name)
    path.chmod(0o750)
    cf.write(np.eye(3), path)
    assert stat.S_IMODE(path.stat().st_mode) == 0o750
    assert not any(x.stat().st_mode & 0o007 for x in tmp_path.rglob("*"))


def test_objects_and_large_integers_are_never_changed_in_silence(data, tmp_path):
    with pytest.raises(cf.InputError, match="2⁵³"):
        cf.write(pd.DataFrame({"a": [2**53 + 1], "b": [0.5]}, ["g"]), tmp_path / "t.npz")
    data.obsm["notes"] = np.full((data.n_obs, 2), "x", object)
    cf.fit(data, data[:20]).save(tmp_path / "m")
    assert (cf.load(tmp_path / "m").predict().obsm["notes"] == "x").all()
    data.obs["flag"] = [True, *[None] * (data.n_obs - 1)]
    with pytest.raises(cf.InputError, match="flag"):
        cf.write(data, tmp_path / "t.zarr")


def test_gap_codes_leave_the_rest_of_an_anndata(data, tmp_path):
    data.X = np.full(data.shape, -999.0)
    data.uns["note"] = "kept"
    cf.write(data, tmp_path / "t.h5ad")
    found = cf.read(tmp_path / "t.h5ad", missing=-999)
    assert np.isnan(found.X).all()
    assert found.uns["note"] == "kept"


@pytest.mark.filterwarnings("ignore:Consolidated")
def test_a_group_knows_of_a_member_that_was_replaced(tmp_path):
    zarr = pytest.importorskip("zarr")
    zarr.open_group(tmp_path / "g.zarr").create_array("m.zarr", shape=(2, 2), dtype="f8")
    zarr.consolidate_metadata(tmp_path / "g.zarr")
    cf.write(np.ones((3, 4)), tmp_path / "g.zarr/m.zarr")
    assert zarr.open_group(tmp_path / "g.zarr")["m.zarr"].shape == (3, 4)
