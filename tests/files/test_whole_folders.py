"""A folder is read whole, or refused."""

import gzip
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import crossfill as cf

pytest.importorskip("anndata")

COUNTS = "cell,CD3E,LYZ\n11,0,2\n12,3,1\n"
CELLS = "EntityID,center_x,center_y\n12,7.5,8\n11,5.5,6\n"
MERSCOPE = {"cell_by_gene.csv": COUNTS, "cell_metadata.csv": CELLS}
THREE = {
    "matrix.mtx": "%%MatrixMarket matrix coordinate integer general\n2 2 3\n2 1 2\n1 2 3\n2 2 1\n",
    "barcodes.tsv": "11\n12\n",
    "features.tsv": "E1\tCD3E\tGene Expression\nE2\tLYZ\tGene Expression\n",
}
SPOTS = {"tissue_positions_list.csv": "11,1,0,0,6,5.5\n12,1,0,2,8,7.5\n13,0,0,4,9,9\n"}


def put(folder, files, form="{}", encoding="utf-8"):
    for name, text in files.items():
        (path := folder / form.format(name)).parent.mkdir(parents=True, exist_ok=True)
        data = text.encode(encoding)
        path.write_bytes(gzip.compress(data) if path.suffix == ".gz" else data)
    return folder


def told(call, *args, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return call(*args, **options), " ".join(str(x.message) for x in caught)


def is_whole(folder):
    found, said = told(cf.read, folder)
    assert_array_equal(found.X.toarray(), [[0, 2], [3, 1]])
    assert_array_equal(found.obsm["spatial"], [[5.5, 6], [7.5, 8]])
    assert not said


@pytest.mark.parametrize("form", ["{}", "GSM1_s1_{}.gz", "sample/outs/bins/square_008um/{}"])
@pytest.mark.parametrize(
    "places", [SPOTS, {"cells.csv": "cell_id,x_centroid,y_centroid\n11,5.5,6\n12,7.5,8\n"}]
)
def test_places_beside_the_three_files_are_read(form, places, tmp_path):
    is_whole(put(tmp_path, THREE | places, form))


def test_places_that_are_not_read_are_named(tmp_path):
    put(tmp_path / "a", THREE | {"xy_coordinates.csv": CELLS})
    assert "xy_coordinates.csv" in told(cf.read, tmp_path / "a")[1]
    put(tmp_path / "b", MERSCOPE)
    assert "cell_metadata.csv" in told(cf.read, tmp_path / "b/cell_by_gene.csv")[1]


def test_names_with_a_suffix(tmp_path):
    is_whole(put(tmp_path, {"a_" + x.replace(".", "_S1R1."): y for x, y in MERSCOPE.items()}))
    (tmp_path / "a_cell_metadata_S1R1.csv").rename(tmp_path / "a_cell_metadata_S1R2.csv")
    with pytest.raises(cf.InputError, match="different runs"):
        cf.read(tmp_path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("marks", [";.", ";,", "\t."])
@pytest.mark.parametrize("top", ["", "sep=;\n", "Run 4\n\n", "# Saved on Monday, at noon\n", "# "])
def test_tables_that_were_saved_again(encoding, marks, top, tmp_path):
    files = {x: top + y.translate(str.maketrans(",.", marks)) for x, y in MERSCOPE.items()}
    is_whole(put(tmp_path, files, encoding=encoding))


def test_names_that_were_saved_as_floats(tmp_path):
    is_whole(put(tmp_path, MERSCOPE | {"cell_by_gene.csv": "cell,CD3E,LYZ\n11.0,0,2\n12.0,3,1\n"}))


def test_runs_at_any_depth_are_named(tmp_path):
    put(tmp_path, THREE | SPOTS, "outs/binned_outputs/square_008um/{}")
    put(tmp_path, MERSCOPE, "other/{}")
    with pytest.raises(cf.InputError, match=r"several runs: 'other', .*square_008um"):
        cf.read(tmp_path)


def test_cells_that_the_matrix_lacks_are_counted(tmp_path):
    put(tmp_path, MERSCOPE | {"cell_metadata.csv": CELLS + "13,1,1\n"})
    assert "lacks 1 of the 3 cells" in told(cf.read, tmp_path)[1]


@pytest.mark.parametrize(
    "files",
    [
        THREE | {"tissue_positions_list.csv": "11,1,0,0,6,5\n12,0,0,2,8,7\n13,1,0,4,9,9\n"},
        {f"GSM1_a_{x}": y for x, y in THREE.items()} | {f"GSM2_b_{x}": y for x, y in SPOTS.items()},
        MERSCOPE
        | {"cell_metadata.csv": "cell,center_x,center_y,transcript_count\n11,1,1,5\n12,2,2,3\n"},
        {
            "exprMat_file.csv": "fov,cell_ID,cell,LYZ\n1,1,c_1_1_1,3\n",
            "metadata_file.csv": "fov,cell_ID,cell,CenterX_global_px,CenterY_global_px\n"
            "1,1,c_2_1_1,3,4\n",
        },
    ],
)
def test_files_of_two_runs_are_refused(files, tmp_path):
    with pytest.raises(cf.InputError, match=r"one run|different runs"):
        cf.read(put(tmp_path, files))


@pytest.mark.parametrize("is_one_run", [True, False])
def test_totals_that_are_unrelated_to_the_counts_are_doubted(is_one_run, tmp_path, rng):
    counts = pd.DataFrame(rng.poisson(5, (400, 2)), columns=["CD3E", "LYZ"]).rename_axis("cell")
    totals = 50 + counts.sum(axis=1).to_numpy()
    cells = pd.DataFrame(rng.random((400, 2)), counts.index, ["center_x", "center_y"])
    cells["transcript_count"] = totals if is_one_run else rng.permutation(totals)
    put(tmp_path, {"cell_by_gene.csv": counts.to_csv(), "cell_metadata.csv": cells.to_csv()})
    assert ("unrelated" in told(cf.read, tmp_path)[1]) != is_one_run


@pytest.mark.parametrize("ending", ["h5ad", "zarr"])
def test_no_column_of_metadata_stops_a_write(ending, tmp_path):
    cells = (
        "EntityID,center_x,center_y,day,ok,µ,a/b,_index,Center_X,n,n,note,,\n"
        '11,5,6,2024-01-02,True,µm,1,1,1,1,,"a\nb",,\n12,7,8,2024-01-03,,µm,2,2,2,2,4,c,,\n'
    )
    put(tmp_path / "run", MERSCOPE | {"cell_metadata.csv": cells}, encoding="cp1252")
    found, said = told(cf.read, tmp_path / "run")
    told(cf.write, found, tmp_path / f"a.{ending}")
    obs = cf.read(tmp_path / f"a.{ending}").obs
    assert list(obs)[5:] == ["a_b", "column_index", "Center_X_2", "n", "n_2", "note"]
    assert obs.loc["11", ["day", "ok", "µ"]].tolist() == ["2024-01-02", "True", "µm"]
    assert pd.isna(obs.ok["12"]) and "a/b as a_b" in said


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.gem", "geneID\tx\ty\tMIDCount\nA\t1\t2\t1\nB\t1\t2\t2\nA\t3\t4\t1\n"),
        ("a.csv", "cell_id,x_centroid,y_centroid,area\na,1.5,2,3\nb,2.5,3,4\n"),
        *SPOTS.items(),
    ],
)
def test_a_table_of_positions_is_no_matrix(name, text, tmp_path):
    with pytest.raises(cf.InputError, match="positions"):
        cf.read(put(tmp_path, {name: text}) / name)


def test_a_table_of_only_places_still_serves_as_coordinates(tmp_path):
    put(tmp_path, {"a.csv": CELLS})
    assert cf.read(tmp_path / "a.csv").loc["11"].tolist() == [5.5, 6]


def test_a_long_table_of_counts_has_zeros(tmp_path):
    path, text = tmp_path / "a.csv", "cell,gene,count\na,X,1\na,Y,2\nb,Y,5\nc,X,1\n"
    path.write_text(text)
    found, said = told(cf.read, path)
    assert found.to_numpy().tolist() == [[1, 2], [0, 5], [1, 0]] and "2 pairs" in said
    assert np.isnan(cf.read(path, missing=[0]).loc["b", "X"])
    for other in ("0", "2.5"):  # A table that lists its zeros, and one that has no counts.
        path.write_text(text.replace("2", other))
        assert np.isnan(cf.read(path).loc["b", "X"])


def test_a_long_table_that_only_resembles_counts_keeps_its_gaps(tmp_path):
    lines = [f"s{k // 2},g{k % 3},{1 + (k % 4 == 0)}\n" for k in range(30)]
    put(tmp_path, {"a.csv": "sample,gene,value\n" + "".join(lines)})
    found, said = told(cf.read, tmp_path / "a.csv")
    assert found.isna().to_numpy().sum() == 15 and "15 pairs" in said and "as gaps" in said


def test_places_that_restart_in_each_field_are_not_the_slides():
    atlas, tissue = cf.simulate.tissue(300, 400, 120, types=3)
    section, slide = tissue[:, :50].copy(), tissue.obsm["spatial"]
    side = slide.max() / 3 + 1e-6
    section.obs["fov"] = (slide // side @ [1, 3]).astype(int)

    def places(**options):
        model, said = told(cf.fit, atlas, section, new="rows", **options)
        return model._fit.places, "overlap" in said

    assert not places()[1]
    section.obsm["spatial"] = slide % side
    assert places() == (None, True)
    assert places(coordinates="spatial")[1] and not places(batch="fov")[1]
    section.obsm["global"] = slide
    assert_array_equal(places()[0], slide)
