"""Saving a model never fails on what uns holds, and never costs the filled matrix."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse

import crossfill as cf
from crossfill._cli import results
from crossfill._cli.main import main

pytest.importorskip("anndata")
COLOURS = ["#1f77b4", "#ff7f0e"]


@pytest.fixture
def pair():
    atlas, tissue = cf.simulate.tissue(300, 150, 80, 3)
    return atlas, tissue[:, :30].copy()


def reloaded(pair, path):
    cf.fit(*pair, new="rows").save(path / "m")
    return cf.load(path / "m").predict().uns


@pytest.mark.skipif(not hasattr(np.dtypes, "StringDType"), reason="this NumPy lacks the type")
def test_text_from_zarr_is_saved_and_written(pair, tmp_path):
    pair[1].uns["colours"] = np.array(COLOURS, np.dtypes.StringDType())
    assert reloaded(pair, tmp_path)["colours"].tolist() == COLOURS
    cf.write(pair[1], tmp_path / "a.h5ad")
    assert cf.read(tmp_path / "a.h5ad").uns["colours"].tolist() == COLOURS


def test_ranked_genes_are_saved(pair, tmp_path):
    fields = [(f"type γ{k}", "O") for k in range(600)]
    names = np.rec.fromarrays([["a", f"g{k}"] for k in range(600)], dtype=fields)
    pair[1].uns["ranked"] = {"names": names}
    found = reloaded(pair, tmp_path)["ranked"]["names"]
    assert found.dtype.names == names.dtype.names and found.tolist() == names.tolist()


def test_anything_else_is_saved_as_text(pair, tmp_path):
    loop = {"n": 1}
    loop["self"] = loop
    pair[1].uns = {
        "loop": loop,
        "keys": {frozenset([1]): np.ones(2), (1, 2): 3},
        "index": pd.DataFrame({"a": [1]}, [len]),
        "ragged": np.array([[1], [1, 2]], object),
        "void": np.zeros(2, "V3"),
        "line": scipy.sparse.coo_array(np.ones(3)),
        "function": len,
        "kept": 5,
    }
    with pytest.warns(cf.CrossfillWarning, match="as text"):
        found = reloaded(pair, tmp_path)
    assert set(found) == {*pair[1].uns, "crossfill"}
    assert (found["kept"], found["loop"]["n"], found["keys"][1, 2]) == (5, 1, 3)
    assert found["function"] == str(len)


def test_a_model_that_cannot_be_saved_leaves_the_matrix(pair, tmp_path, monkeypatch, capsys):
    def fail(*_):
        raise OSError("No space left on device")

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(results, "write_model", fail)
    cf.write(pair[0], "a.h5ad")
    cf.write(pair[1], "b.h5ad")
    words = "complete a.h5ad b.h5ad --new rows -o o.h5ad --save-model m"
    assert main(words.split()) == 1
    assert "o.h5ad was written, but the model" in capsys.readouterr().err
    assert cf.read("o.h5ad").shape == (150, 80)
    assert {x.name for x in tmp_path.iterdir()} == {"a.h5ad", "b.h5ad", "o.h5ad"}
