"""A write into a Zarr group or a SpatialData store leaves it readable, or is refused first."""

import json

import numpy as np
import pandas as pd
import pytest
import scipy.sparse

import crossfill as cf
from crossfill._cli.main import main

anndata, zarr = pytest.importorskip("anndata"), pytest.importorskip("zarr")
pytestmark = pytest.mark.filterwarnings("ignore:Consolidated", "ignore:Writing zarr v2")
LINK = {"region": "cells", "region_key": "region", "instance_key": "cell_id"}
FRAME = pd.DataFrame(np.arange(6.0).reshape(2, 3), ["a", "b"], list("xyz"))


def table(values=FRAME, link=LINK):
    obs = pd.DataFrame({"region": ["cells"] * 2, "cell_id": [0, 1]}, FRAME.index)
    return anndata.AnnData(values, obs, uns={"spatialdata_attrs": link})


@pytest.fixture(params=[2, 3])
def store(request, tmp_path):
    root = zarr.open_group(path := tmp_path / "s.zarr", mode="w", zarr_format=request.param)
    root.attrs["spatialdata_attrs"] = {"version": f"0.{request.param - 1}"}
    root.create_group("shapes").create_group("taken.zarr")
    root.create_group("tables")
    zarr.consolidate_metadata(path)
    return path


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize("ending", ["csv", "h5ad"])
def test_the_command_renews_every_group(zarr_format, ending, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    zarr.open_group("g.zarr", mode="w", zarr_format=zarr_format).create_group("inner")
    zarr.consolidate_metadata("g.zarr")
    source = cf.datasets.cptac()[0].iloc[:60, :20]
    cf.write(2 * source[:25], "t.csv")
    for rows in (40, 60):
        cf.write(source[:rows], f"s.{ending}")
        assert main(f"complete s.{ending} t.csv -o g.zarr/inner/m.zarr --intervals".split()) == 0
        for name in ("m.zarr", "m.low.zarr"):
            member = zarr.open_consolidated("g.zarr")[f"inner/{name}"]
            assert (member if ending == "csv" else member["X"]).shape == (rows, 20)


@pytest.mark.parametrize(
    "matrix", [table(), table(scipy.sparse.csr_matrix(FRAME)), FRAME, FRAME.to_numpy()]
)
def test_any_matrix_becomes_a_table_of_the_store(matrix, store):
    cf.write(matrix, store / "tables/filled.zarr")
    root = zarr.open_consolidated(store)
    notes = root["tables/filled.zarr"].attrs
    assert notes["version"] == root.attrs["spatialdata_attrs"]["version"]
    assert notes["region"] == ("cells" if hasattr(matrix, "uns") else None)
    assert np.array_equal(anndata.read_zarr(store / "tables/filled.zarr").to_df(), FRAME)


def test_a_table_is_mended_to_the_rules_of_the_store(store):
    data = table(link=LINK | {"region": ["cells", "gone"]})
    data.obs["cell type"], data.obs["Region"] = 1, 2
    with pytest.warns(cf.CrossfillWarning, match="does not allow"):
        cf.write(data, path := store / "tables/filled.zarr")
    found = anndata.read_zarr(path)
    assert list(found.obs) == ["region", "cell_id", "cell_type", "Region_"]
    assert found.obs.region.dtype == "category" and data.obs.region.dtype != "category"
    assert list(found.uns["spatialdata_attrs"]["region"]) == ["cells"]
    with pytest.warns(cf.CrossfillWarning, match="annotates no element"):
        cf.write(table(link=LINK | {"instance_key": "absent"}), path)
    assert not anndata.read_zarr(path).uns


@pytest.mark.parametrize(
    "name",
    ["shapes/a.zarr", "shapes/taken.zarr/shapes.parquet", "tables/a b.zarr", "tables/Taken.zarr"],
)
def test_what_would_spoil_a_spatialdata_store_is_refused(name, store):
    before = sorted(store.rglob("*"))
    with pytest.raises(cf.InputError, match="SpatialData"):
        cf.write(FRAME, store / name)
    assert sorted(store.rglob("*")) == before


@pytest.mark.parametrize(("outer", "name"), [(FRAME, ""), (table(), ""), (table(), "obsm")])
def test_no_store_is_written_inside_a_matrix(outer, name, tmp_path):
    cf.write(outer, tmp_path / "m.zarr")
    with pytest.raises(cf.InputError, match="no place for it"):
        cf.write(FRAME, tmp_path / "m.zarr" / name / "inner.zarr")


def test_a_first_table_makes_its_group_and_is_in_spatialdatas_own_list(tmp_path):
    zarr.open_group(path := tmp_path / "s.zarr", mode="w", zarr_format=2).create_group("shapes")
    (path / "tables").mkdir()
    (path / "zmetadata").write_text('{"metadata": {}, "zarr_consolidated_format": 1}')
    cf.write(table(), path / "tables/t.zarr")
    assert list(zarr.open_group(path)["tables"]) == ["t.zarr"]
    listed = json.loads((path / "zmetadata").read_text())["metadata"]
    assert listed["tables/t.zarr/X/.zarray"]["shape"] == [2, 3]


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_xarray_still_opens_its_group(zarr_format, tmp_path):
    xarray = pytest.importorskip("xarray")
    xarray.Dataset({"a": ("t", [1.0])}).to_zarr(tmp_path / "x.zarr", zarr_format=zarr_format)
    cf.write(FRAME, tmp_path / "x.zarr/m.zarr")
    assert np.array_equal(xarray.open_zarr(tmp_path / "x.zarr", chunks=None)["m.zarr"], FRAME)


def test_the_command_fills_a_store_from_its_own_table(store, tmp_path):
    atlas, tissue = cf.simulate.tissue(300, 150, 80, 3)
    cf.write(atlas, tmp_path / "atlas.h5ad")
    cf.write(tissue[:, :30].copy(), store / "tables/cells.zarr")
    words = ["complete", str(tmp_path / "atlas.h5ad"), str(store), "--new", "rows", "-o"]
    assert main([*words, str(store / "tables/cells.zarr")]) == 2
    assert main([*words, str(store / "tables/filled.zarr")]) == 0
    assert zarr.open_consolidated(store)["tables/filled.zarr/X"].shape == (150, 80)
