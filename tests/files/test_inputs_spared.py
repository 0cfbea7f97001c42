"""No output of the command changes a file that it reads."""

from argparse import Namespace
from pathlib import Path

import pandas as pd
import pytest

import crossfill as cf
from crossfill._cli.inputs import named_inputs
from crossfill._cli.main import main


@pytest.fixture(autouse=True)
def inside(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "words",
    [
        "complete a.csv b.csv --coordinates in.csv -o in.csv",
        "complete a.csv b.csv --detection-limit in.csv -o o.csv --reliability ./in.csv",
        "complete a.csv b.csv --standard-errors in.csv -o o.csv --save-model in.csv",
        "apply model b.csv --coordinates in.csv -o o.csv --annotations in.csv",
        "evaluate a.csv b.csv --coordinates in.csv --report in.csv",
        "compare model --by x --samples in.csv -o in.csv",
        "compare model --by x --source in.csv -o in.csv",
        "plan a.csv --rows 3 --exclude-rows x @in.csv -o in.csv",
    ],
)
def test_every_flags_file_is_an_input(words, capsys):
    Path("in.csv").write_text("kept")
    assert main(words.split()) == 2
    assert "overwrite the input in.csv" in capsys.readouterr().err
    assert Path("in.csv").read_text() == "kept"


def test_a_new_flag_is_an_input_and_a_columns_name_is_not():
    for name in ("a", "b", "c"):
        Path(name).touch()
    args = Namespace(new_flag="a", new_list=["@b"], groups="c", output=Path("c"))
    assert list(named_inputs(args, [args.output])) == [Path("a"), Path("b")]


def test_an_instruments_folder_takes_results_and_keeps_its_own_files(capsys):
    pytest.importorskip("anndata")
    atlas, tissue = cf.simulate.tissue(300, 150, 80, 3)
    cf.write(atlas, "atlas.h5ad")
    Path("outs").mkdir()
    tissue[:, :30].to_df().to_csv("outs/cell_by_gene.csv", index_label="cell")
    cells = pd.DataFrame(tissue.obsm["spatial"], tissue.obs_names, ["center_x", "center_y"])
    cells.to_csv("outs/cell_metadata.csv", index_label="EntityID")
    Path("linked.csv").hardlink_to("outs/cell_metadata.csv")

    def run(output, target="outs"):
        return main(f"complete atlas.h5ad {target} --new rows -o {output}".split())

    assert [run(f"outs/filled.{x}") for x in ("h5ad", "h5ad", "csv")] == [0, 0, 0]
    for name in ("outs/cell_metadata.csv", "outs/filled_cell_by_gene.csv", "linked.csv"):
        assert run(name) == 2
        assert "inside the input" in capsys.readouterr().err
    assert run("outs/cell_metadata.csv", "outs/cell_by_gene.csv") == 2
    assert cf.read("outs").shape == (150, 30)


def test_a_folder_of_parquet_parts_gains_no_part(capsys):
    Path("parts").mkdir()
    cf.write(cf.datasets.cptac()[0].iloc[:9, :9], "parts/0.parquet")
    assert main(["complete", "parts", "b.csv", "-o", "parts/1.parquet"]) == 2
    assert "inside the input" in capsys.readouterr().err
