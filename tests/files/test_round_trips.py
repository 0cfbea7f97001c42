import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import crossfill as cf

anndata = pytest.importorskip("anndata")
openpyxl = pytest.importorskip("openpyxl")

LABELS = ["NA", "None", "007", "1E5", "SEPT2", "=1+1", "'@x", "-5", 'a,"b"\t;', "#x", "<b>é"]
LABELLED = ["csv", "tsv", "csv.gz", "xlsx", "parquet", "npz", "h5ad", "zarr"]


@pytest.mark.parametrize("ending", LABELLED)
@pytest.mark.parametrize("labels", [LABELS, ["3", "1", "2.5"], ["NA", "None", "007", "1E5"]])
def test_labels_and_every_bit_survive(ending, labels, tmp_path, rng, monkeypatch):
    monkeypatch.setattr("crossfill._io.formats.slabs.SLAB", 20)
    values = cf.simulate.corrupt(rng.standard_normal((len(labels),) * 2) ** 9, missing=0.2)
    values[-2] = np.nan
    for _ in range(2):  # The second time replaces the first.
        cf.write(
            pd.DataFrame(values, pd.Index(labels, name="dose"), labels), tmp_path / f"a.{ending}"
        )
    found = cf.read(tmp_path / f"a.{ending}")
    found = found.to_df() if ending == "h5ad" else found
    assert list(found.index) == list(found.columns) == labels
    assert_array_equal(found, values)
    assert len(list(tmp_path.iterdir())) == 1


@pytest.mark.parametrize("ending", [*LABELLED, "npy", "mtx"])
@pytest.mark.parametrize("kind", [np.asarray, scipy.sparse.coo_array])
def test_matrices_without_labels(ending, kind, tmp_path, rng):
    values = rng.poisson(0.5, (7, 5))
    cf.write(kind(values), tmp_path / f"a.{ending}")
    found = cf.read(tmp_path / f"a.{ending}")
    found = getattr(found, "X", found)
    assert_array_equal(found.toarray() if scipy.sparse.issparse(found) else found[:], values)


def test_labels_never_become_formulas(tmp_path):
    table = pd.DataFrame([[1.0]], ["=cmd()"], ["@SUM(1)"])
    cf.write(table, tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text().split() == [",'@SUM(1)", "'=cmd(),1.0"]
    cf.write(table, tmp_path / "a.xlsx")
    assert openpyxl.load_workbook(tmp_path / "a.xlsx").active["A2"].data_type == "s"


def test_sheets_and_formulas(tmp_path):
    book = openpyxl.Workbook()
    for sheet, last in ((book.active, "=1+1"), (book.create_sheet("good"), 2)):
        for row in (["Title"], [], ["gene", "A", "B"], [7157, 1.5, last]):
            sheet.append(row)
    book.save(tmp_path / "a.xlsx")
    assert cf.read(tmp_path / "a.xlsx", sheet="good").loc["7157", "B"] == 2
    for sheet, message in (
        (None, "C4 is a formula"),
        ("bad", "no sheet 'bad', only 'Sheet', 'good'"),
    ):
        with pytest.raises(cf.InputError, match=message):
            cf.read(tmp_path / "a.xlsx", sheet=sheet)


def test_a_hidden_sheet_is_passed_over(tmp_path):
    book = openpyxl.Workbook()
    book.active.sheet_state = "hidden"
    for row in (["gene", "A"], ["x", 1]):
        (book["new"] if "new" in book else book.create_sheet("new")).append(row)
    book.save(tmp_path / "a.xlsx")
    with pytest.warns(cf.CrossfillWarning, match="sheet 'new'"):
        assert cf.read(tmp_path / "a.xlsx").loc["x", "A"] == 1


@pytest.mark.parametrize("kind", [np.asarray, scipy.sparse.csr_matrix, scipy.sparse.csc_matrix])
@pytest.mark.parametrize("backed", [False, True])
def test_anndata_from_plan_to_result(kind, backed, tmp_path, rng):
    counts = rng.poisson(rng.gamma(1, size=(3, 40))[rng.integers(3, size=90)]).astype("f4")
    obs = pd.DataFrame({"kind": pd.Categorical(list("ab") * 45)}, [f"c{i}" for i in range(90)])
    var = pd.DataFrame(index=[f"g{j}" for j in range(40)])
    cf.write(
        anndata.AnnData(kind(counts), obs, var, layers={"root": kind(counts**0.5)}),
        tmp_path / "a.h5ad",
    )
    truth, source = (
        cf.read(tmp_path / "a.h5ad", layer="root"),
        cf.read(tmp_path / "a.h5ad", backed=backed),
    )
    plan = cf.plan(source, 30)
    filled = cf.complete(source, truth[plan.row_labels])
    pd.testing.assert_frame_equal(filled.obs, obs)
    assert_allclose(
        filled.X,
        cf.complete(counts, cf.simulate.measure(counts**0.5, plan.rows, plan.cols)),
        atol=1e-5,
    )
    cf.fit(source, truth[:30]).save(tmp_path / "model")
    pd.testing.assert_frame_equal(cf.load(tmp_path / "model").predict().obs, obs)
    with pytest.raises(cf.InputError, match="no layer 'x', only 'X', 'root'"):
        cf.read(tmp_path / "a.h5ad", layer="x")


@pytest.mark.parametrize(("how", "first"), [("mean", [2, 2]), ("sum", [4, 2])])
def test_repeated_source_labels_can_be_merged(how, first):
    table = pd.DataFrame([[1, 2], [0, 5], [3, np.nan]], list("aba"), list("xy"))
    for source, turn in ((table, False), (table.T, True)):
        parts = cf.decompose(source, 2, merge_repeats=how)
        product = parts.row_features * parts.singular_values @ parts.col_features.T
        assert_allclose(product.T if turn else product, [first, [0, 5]], atol=1e-12)


def test_small_files_that_claim_to_be_huge(tmp_path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    )
    (tmp_path / "a.npy").write_bytes(header.getvalue())
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.writestr("a.npy", header.getvalue())
    banner = "%%MatrixMarket matrix {} real general\n"
    (tmp_path / "a.mtx").write_text(
        banner.format("coordinate") + "2000000000 2000000000 1\n1 1 1\n"
    )
    (tmp_path / "b.mtx").write_text(banner.format("coordinate") + "9 9 99999999999\n1 1 1\n")
    (tmp_path / "c.mtx").write_text(banner.format("array") + "99999 99999\n1\n")
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(b"0," * 2**23) * 500)
    with pytest.importorskip("h5py").File(tmp_path / "a.h5ad", "w") as file:
        file.create_dataset("X", (10**6, 10**6), "f4", chunks=(100, 100))
    for path in tmp_path.iterdir():
        with pytest.raises(cf.InputError, match=path.name):
            cf.read(path)


@pytest.mark.parametrize("ending", [*LABELLED, "npy"])
def test_a_full_disk_leaves_the_earlier_file_whole(ending, tmp_path, rng):
    resource = pytest.importorskip("resource")
    path, before = tmp_path / f"a.{ending}", resource.getrlimit(resource.RLIMIT_FSIZE)
    cf.write(np.ones((2, 2)), path)
    resource.setrlimit(resource.RLIMIT_FSIZE, (60_000, before[1]))
    try:
        with pytest.raises(OSError, match="too large"):
            cf.write(rng.random((150, 150)), path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert cf.read(path).shape == (2, 2)
    assert list(tmp_path.iterdir()) == [path]


def test_paths_that_cannot_be_used(tmp_path):
    (tmp_path / "folder.zarr").mkdir()
    for name, message in (
        ("a.doc", "must end in"),
        ("no/a.csv", "does not exist"),
        ("folder.zarr", "neither"),
    ):
        with pytest.raises(cf.InputError, match=message):
            cf.write(np.eye(2), tmp_path / name)
    for path, message in (
        (tmp_path / "a.csv", "No such file"),
        (tmp_path, "10x folder"),
        (3, "path"),
    ):
        with pytest.raises(cf.InputError, match=message):
            cf.read(path)
