"""Instruments' folders, SpatialData stores, and other files of cells."""

import gzip
import shutil

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

import crossfill as cf
from crossfill._cli.main import main

anndata, h5py = pytest.importorskip("anndata"), pytest.importorskip("h5py")
pytestmark = pytest.mark.filterwarnings("ignore:.*left out")

GENES, COUNTS = ["CD4", "IDS", "NEGR1"], np.arange(12).reshape(4, 3) % 5
PLACES = np.array([[1.5, 10], [2.5, 20], [3.5, 30], [4.5, 40]])
LONG = [str(3865438700001100001 + k) for k in range(4)]


def tenx_h5(path, cells, counts=COUNTS, genes=GENES, kind=np.int64):
    matrix = sparse.csc_array(np.vstack([counts.T, np.ones(len(cells), int)]))
    texts = {
        "barcodes": cells,
        "features/id": [f"ENSG{k:011d}" for k in range(len(genes))] + ["control"],
        "features/name": [*genes, "NegControlProbe_1"],
        "features/feature_type": ["Gene Expression"] * len(genes) + ["Negative Control Probe"],
    }
    with h5py.File(path, "w") as file:
        for name in ("data", "indices", "indptr", "shape"):
            file[f"matrix/{name}"] = np.array(getattr(matrix, name), kind)
        for name, values in texts.items():
            file[f"matrix/{name}"] = np.array(values, "S")


def placed(x, y, **columns):
    """In another order than the matrix has."""
    return pd.DataFrame(columns | {x: PLACES[:, 0], y: PLACES[:, 1]})[::-1]


def xenium(folder):
    cells = ["aa-1", "ab-1", "ac-1", "ad-1"]
    tenx_h5(folder / "cell_feature_matrix.h5", cells, kind=float)
    table = placed("x_centroid", "y_centroid", cell_id=[x.encode() for x in cells], area=7.0)
    table.to_parquet(folder / "cells.parquet")
    table.to_parquet(folder / "cell_boundaries.parquet")
    return cells


def merscope(folder):
    table = pd.DataFrame(COUNTS, pd.Index(LONG, name="cell"), GENES).assign(**{"Blank-1": 3})
    table.to_csv(folder / "a_cell_by_gene.csv")
    table = placed("center_x", "center_y", EntityID=LONG, fov=None, area=7.0)
    table.to_csv(folder / "a_cell_metadata.csv.gz")
    return LONG


def cosmx(folder):
    keys = {"fov": [1, 1, 2, 2], "cell_ID": [1, 2, 1, 2]}
    table = pd.DataFrame(keys).join(pd.DataFrame(COUNTS, columns=GENES))
    table = pd.concat([table[:1].assign(cell_ID=0), table]).assign(Negative1=1, SystemControl2=0)
    table.to_csv(folder / "a_exprMat_file.csv", index=False)
    table = placed("CenterX_global_px", "CenterY_global_px", **keys, area=7.0)
    table.to_csv(folder / "a_metadata_file.csv", index=False)
    return ["1_1", "1_2", "2_1", "2_2"]


def visium(folder):
    spots = ["AA-1", "AC-1", "AG-1", "AT-1"]
    tenx_h5(folder / "filtered_feature_bc_matrix.h5", spots)
    tenx_h5(folder / "raw_feature_bc_matrix.h5", spots, COUNTS + 1)
    (folder / "spatial").mkdir()
    lines = [f"{spot},1,0,0,{y},{x}\n" for spot, (x, y) in zip(spots, PLACES, strict=True)]
    (folder / "spatial/tissue_positions_list.csv").write_text("".join(["TT-1,0,0,0,1,1\n", *lines]))
    return spots


every_vendor = pytest.mark.parametrize("vendor", [xenium, merscope, cosmx, visium])


@every_vendor
def test_a_folder_is_joined_by_name(vendor, tmp_path):
    (tmp_path / "outs").mkdir()
    cells = vendor(tmp_path / "outs")
    for folder in (tmp_path / "outs", tmp_path):
        with pytest.warns(cf.CrossfillWarning, match="left out"):
            found = cf.read(folder)
        assert list(found.obs_names) == cells
        assert_array_equal(found.X.toarray(), COUNTS)
        assert_array_equal(found.obsm["spatial"], PLACES)
        assert vendor is visium or (found.obs.area == 7).all()
    cf.write(found, tmp_path / "again.h5ad")
    shutil.copytree(tmp_path / "outs", tmp_path / "second")
    with pytest.raises(cf.InputError, match="several runs: 'outs', 'second'"):
        cf.read(tmp_path)


def test_identifiers_stored_as_floats_name_the_same_cells(tmp_path):
    """R and older versions of pandas store whole numbers as doubles, so that 7 is 7.0."""
    numbers = [7, 12, 100_000, 2**53 - 1]
    tenx_h5(tmp_path / "cell_feature_matrix.h5", list(map(str, numbers)))
    table = placed("x_centroid", "y_centroid", cell_id=np.array(numbers, float))
    table.to_parquet(tmp_path / "cells.parquet")
    found = cf.read(tmp_path)
    assert list(found.obs_names) == ["7", "12", "100000", "9007199254740991"]
    assert_array_equal(found.obsm["spatial"], PLACES)


@pytest.mark.parametrize(
    ("vendor", "name", "message"),
    [
        (xenium, "cells.parquet", "lacks cells.parquet or cells.csv"),
        (xenium, "cell_feature_matrix.h5", "lacks cell_feature_matrix.h5"),
        (merscope, "a_cell_metadata.csv.gz", "lacks cell_metadata.csv"),
        (merscope, "a_cell_by_gene.csv", "lacks cell_by_gene.csv"),
        (cosmx, "a_metadata_file.csv", "lacks metadata_file.csv"),
        (visium, "spatial/tissue_positions_list.csv", "lacks tissue_positions"),
    ],
)
def test_a_missing_file_is_named(vendor, name, message, tmp_path):
    vendor(tmp_path)
    (tmp_path / name).unlink()
    with pytest.raises(cf.InputError, match=message):
        cf.read(tmp_path)


def edit(path, change):
    path.write_text("".join(change(path.read_text().splitlines(keepends=True))))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda x: shutil.copy(x / "a_exprMat_file.csv", x / "b_exprMat_file.csv"), "'b_exprMat"),
        (lambda x: (x / "a_metadata_file.csv").rename(x / "b_metadata_file.csv"), "different runs"),
        (
            lambda x: edit(x / "a_metadata_file.csv", lambda y: y[:-1]),
            "metadata_file.csv: it lacks 1 of",
        ),
        (
            lambda x: edit(x / "a_metadata_file.csv", lambda y: y + y[-1:]),
            "metadata_file.csv: fov and",
        ),
        (
            lambda x: edit(x / "a_exprMat_file.csv", lambda y: y + y[-1:]),
            "exprMat_file.csv: fov and",
        ),
        (
            lambda x: edit(x / "a_exprMat_file.csv", lambda y: [*y, "3,1,4"]),
            "exprMat_file.csv: dam",
        ),
        (
            lambda x: edit(x / "a_exprMat_file.csv", lambda y: [*y, "3,1,4,,1,1,1"]),
            "no count of 'IDS'",
        ),
        (lambda x: edit(x / "a_exprMat_file.csv", lambda y: y[:1]), "it has no cells"),
        (merscope, "both MERSCOPE .* and CosMx"),
    ],
)
def test_a_doubtful_folder_is_refused(spoil, message, tmp_path):
    cosmx(tmp_path)
    spoil(tmp_path)
    with pytest.raises(cf.InputError, match=message):
        cf.read(tmp_path)


def test_a_lone_cosmx_table(tmp_path):
    cells = cosmx(tmp_path)
    table = pd.read_csv(tmp_path / "a_exprMat_file.csv")
    with pytest.warns(cf.CrossfillWarning, match="2 control probes.*cell_ID is 0"):
        found = cf.read(tmp_path / "a_exprMat_file.csv")
    pd.testing.assert_frame_equal(found, pd.DataFrame(COUNTS, cells, GENES, float))
    table.insert(2, "cell", list("zabcd"))
    (tmp_path / "t.csv.gz").write_bytes(gzip.compress(table.to_csv(index=False).encode()))
    assert list(cf.read(tmp_path / "t.csv.gz").index) == list("abcd")


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("xenium/small", (6, 4)),
        ("merscope/vpt_smallset", (997, 130)),
        ("merscope/uterine_tiny", (50, 10)),
        ("merscope/ovarian_small", (8, 9)),
        ("cosmx/dbkero_tiny", (905, 1000)),
        ("cosmx/lung_small", (9, 8)),
        ("visium/seurat_h5", (2695, 100)),
        ("visium/mtx_section1", (50, 50)),
        ("visium/mtx_spaceranger2", (12, 5)),
    ],
)
@pytest.mark.filterwarnings("ignore:.*outside the tissue")
def test_public_folders(name, shape, shared):
    found = cf.read(shared / "formats/spatial" / name)
    assert found.shape == shape and found.obs_names.is_unique
    assert np.isfinite(found.obsm["spatial"]).all()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_spatialdata_store(tmp_path):
    zarr, version = pytest.importorskip("zarr"), getattr(anndata.settings, "zarr_write_format", 3)
    store = zarr.open_group(tmp_path / "s.zarr", mode="w", zarr_format=version)
    store.create_group("images")
    with pytest.raises(cf.InputError, match="no table"):
        cf.read(tmp_path / "s.zarr")
    table = anndata.AnnData(COUNTS, obsm={"spatial": PLACES}, uns={"region": "cells"})
    for notes in (table.obs, table.var):  # Some anndata cannot write the Arrow text of pandas 3.
        notes.index = notes.index.astype(object)
    anndata.io.write_elem(tables := store.create_group("tables"), "table", table)
    for backed in (False, True):
        found = cf.read(tmp_path / "s.zarr", backed=backed)
        assert_array_equal(found.obsm["spatial"], PLACES)
        assert found.uns["region"] == "cells"
    anndata.io.write_elem(tables, "nuclei", table)
    with pytest.raises(cf.InputError, match="'tables/nuclei', 'tables/table'"):
        cf.read(tmp_path / "s.zarr")


def test_gctx_is_read_as_gct_is_and_foreign_formats_are_named(tmp_path):
    with h5py.File(tmp_path / "a.gctx", "w") as file:
        file["0/DATA/0/matrix"] = COUNTS.astype("f4")
        file["0/META/ROW/id"], file["0/META/COL/id"] = [5, 6, 7], np.array(list("abcd"), "S")
    lines = [f"{5 + k}\tx\t" + "\t".join(map(str, row)) for k, row in enumerate(COUNTS.T)]
    (tmp_path / "a.gct").write_text(
        "\n".join(["#1.2", "3\t4", "Name\tDescription\ta\tb\tc\td", *lines])
    )
    pd.testing.assert_frame_equal(
        *(cf.read(tmp_path / x) for x in ("a.gctx", "a.gct")), check_names=False
    )
    for ending, word in (("loom", "Loom"), ("h5mu", "MuData")):
        (tmp_path / f"a.{ending}").write_bytes(b"x")
        with pytest.raises(cf.InputError, match=f"{word}.*write_h5ad"):
            cf.read(tmp_path / f"a.{ending}")


def test_from_the_atlas_and_the_folder_to_an_answer(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    counts, section = cf.simulate.tissue(600, 300, 200, 3, platform_effect=0)
    atlas = anndata.AnnData(np.log1p(counts.X), counts.obs, counts.var)
    atlas.raw = counts
    cf.write(atlas, "atlas.h5ad")
    (tmp_path / "outs").mkdir()
    panel = section[:, :50].to_df()
    tenx_h5("outs/cell_feature_matrix.h5", list(panel.index), panel.to_numpy(), list(panel))
    places = pd.DataFrame(section.obsm["spatial"], panel.index, ["x_centroid", "y_centroid"])
    places.rename_axis("cell_id").to_csv("outs/cells.csv.gz")
    command = "complete atlas.h5ad {} --new rows -o filled.h5ad"
    assert main(command.format("outs").split()) == 0
    assert '--layer "raw"' in capsys.readouterr().err
    assert main(command.format("outs/cell_feature_matrix.h5 --layer raw").split()) == 0
    assert main(command.format("outs --layer raw").split()) == 0
    expected = cf.complete(atlas.raw, section[:, :50].copy(), new="rows", dtype=np.float32)
    assert_array_equal(cf.read("filled.h5ad").X, expected.X)
    cf.write(section, "section.h5ad")
    assert main(command.format("section.h5ad --layer raw").split()) == 2
    assert "--source-layer" in capsys.readouterr().err
