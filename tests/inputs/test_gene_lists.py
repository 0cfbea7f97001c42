"""A list of genes is read whole, and what is not used is named."""

import json
from argparse import Namespace

import numpy as np
import pandas as pd
import pytest

import crossfill as cf
from crossfill._cli.constraints import constraints
from crossfill._cli.main import main

IDS = [f"ENSG{k:011d}" for k in range(6)]
A, B, C, D = IDS[:4]


@pytest.fixture
def listed(tmp_path):
    var = pd.DataFrame({"feature_name": ["H2AX", "CD4", f"TP73_{C}", "KIT", "X 1", "SET"]}, IDS)
    atlas = pytest.importorskip("anndata").AnnData(np.ones((2, 6)), var=var)

    def call(text, name="list.txt"):
        if text is not None:
            (tmp_path / name).write_text(text)
        flags = dict.fromkeys(["include_rows", "exclude_rows", "exclude_cols"])
        args = Namespace(new="rows", include_cols=[f"@{tmp_path / name}"], **flags)
        return constraints(args, atlas)["include_col_labels"]

    return call


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "text",
    [
        *(x.join(["H2AX", "CD4", "TP73", "KIT"]) for x in ["\n", "\r", ", ", ";", "\t", " ", "|"]),
        "H2AX,CD4\nTP73,KIT\n",
        "H2AX # and not SET\nCD4\nTP73\nKIT\n",
        'Gene,Note\nH2AX,"two\nlines"\nCD4,\nTP73,\nKIT,\n',
        "H2AX CD4; TP73,\nKIT\n",
        f"# Stock\ngene\nH2AX\n{B}.7\n\nTP73\nKIT",
        "['H2AX', 'CD4', 'TP73', 'KIT']",
        '["H2AX", "CD4", "TP73", "KIT"]',
        'c("H2AX", "CD4", "TP73", "KIT")',
        f"Genes,Ensembl_ID,Probes\nH2AFX,{A},8\nCD4,,8\n,{C},8\nSET,{D},8\n",
        f"{A}\tH2AFX\n{B}\tCD4\n{C}\tTP73\n{D}\tKIT\n",
        'Type;Marker name\n"a; b";H2AX\nT cell;CD4, TP73\nmast;KIT\n',
        "no,gene\n1,H2AX\n2,CD4\n3,TP73\n4,KIT\n",
    ],
)
def test_every_layout_gives_the_same_genes(text, listed):
    assert listed(text) == [A, B, C, D]


@pytest.mark.parametrize(
    ("text", "genes", "words"),
    [
        ("", [], "lists nothing"),
        ("ALIEN, CD4", [B], "ALIEN"),
        ("X 1\nALIEN\nCD4", [IDS[4], B], "ALIEN"),
        ("CD4,ALIEN\nKIT,OTHER", [B, D], "'ALIEN', 'OTHER'"),
        ("Gene,Partner\nCD4,SET\nKIT,\n", [B, D], "SET"),
        ("ligand_symbol,receptor_symbol\nCD4,SET\n", [B], "SET"),
        ("Our panel\nGene,Probes\nCD4,8\n", [B], "Our panel"),
    ],
)
def test_what_is_not_used_is_named(text, genes, words, listed):
    with pytest.warns(cf.CrossfillWarning, match=words):
        assert listed(text) == genes


def test_xeniums_panel(listed):
    targets = [
        {"type": {"data": {"id": A, "name": "H2AFX"}, "descriptor": "gene"}},
        {"type": {"data": {"name": "NegControlProbe_00002"}, "descriptor": "negative_control"}},
    ]
    text = json.dumps({"payload": {"targets": targets}}, indent=2)
    with pytest.warns(cf.CrossfillWarning, match="NegControlProbe_00002"):
        assert listed(text, "gene_panel.json") == [A]
    for other in (text[:-9], '{"genes": 3}'):
        with pytest.raises(cf.InputError, match="JSON"):
            listed(other, "gene_panel.json")


@pytest.mark.parametrize("sheet", ["first.csv", "first.xlsx"])
def test_an_order_sheet_is_a_list(sheet, tmp_path, monkeypatch, capsys):
    pytest.importorskip("anndata")
    pytest.importorskip("python_calamine")
    monkeypatch.chdir(tmp_path)
    cf.write(atlas := cf.simulate.tissue(300, 10, 120, types=3)[0], "atlas.h5ad")
    start = "plan atlas.h5ad --new rows --cols 6 --quiet"
    assert not main(f"{start} -o {sheet}".split())
    assert not main(f"{start} --exclude-cols @{sheet} -o next.csv".split())
    assert not capsys.readouterr().err
    expected = cf.plan(
        atlas, None, 6, new="rows", exclude_cols=cf.plan(atlas, None, 6, new="rows").cols
    )
    assert list(pd.read_csv("next.csv").position) == list(expected.cols)


def test_a_plan_of_both_axes_gives_each_flag_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("s.npy", np.random.default_rng(0).normal(size=(30, 20)))
    assert not main(["plan", "s.npy", "--rows", "4", "--cols", "3", "-o", "a.csv"])
    words = "plan s.npy --rows 4 --cols 3 --include-rows @a.csv --include-cols @a.csv -o b.csv"
    assert not main(words.split())
    assert list(pd.read_csv("b.csv").position) == list(pd.read_csv("a.csv").position)
