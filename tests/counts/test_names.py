"""Genes' identifiers and symbols, and what else an AnnData carries."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

import crossfill as cf


def identifiers(data, ending=""):
    return [f"ENSG{int(name[4:]):011d}{ending}" for name in data.var_names]


def by_identifier(data, column=None, ending=""):
    data = data.copy()
    data.var = pd.DataFrame(
        {column: list(data.var_names)} if column else {}, identifiers(data, ending)
    )
    return data


def with_identifiers(data):
    data = data.copy()
    data.var["gene_ids"] = identifiers(data)
    return data


@pytest.mark.parametrize(
    ("source", "target", "words"),
    [
        (lambda x: by_identifier(x, "feature_name"), lambda x: x, "symbols in 'feature_name'"),
        (lambda x: x, lambda x: by_identifier(x, "gene_symbols"), "symbols in 'gene_symbols'"),
        (with_identifiers, by_identifier, "identifiers in 'gene_ids'"),
        (by_identifier, with_identifiers, "identifiers in 'gene_ids'"),
        (lambda x: by_identifier(x, ending=".12"), by_identifier, "without versions"),
    ],
)
def test_identifiers_meet_symbols(source, target, words, same):
    with pytest.warns(cf.CrossfillWarning, match=words):
        model = cf.fit(source(same.atlas), target(same.panel), new="rows")
    with pytest.warns(cf.CrossfillWarning, match=words):
        later = model.apply(target(same.panel))
    for found in (model, later):
        assert_array_equal(found.predict().X, same.fit().predict().X)


@pytest.mark.parametrize("side", [0, 1])
@pytest.mark.filterwarnings("ignore:.*not in the source")
def test_a_symbol_of_two_identifiers_is_named_and_not_used(side, same):
    given = [same.atlas, same.panel]
    given[side] = by_identifier(given[side], "feature_name")
    given[side].var.iloc[1, 0] = "Gene0"
    with pytest.warns(cf.CrossfillWarning, match="more than one identifier.*'Gene0'"):
        model = cf.fit(*given, new="rows")
    assert model.reliability().measured.iloc[:3].tolist() == [0, 0, 1500]
    if not side:
        assert list(model.predict(col_labels=["Gene7"]).var_names) == ["ENSG00000000007"]
        with pytest.raises(cf.InputError, match="'Gene0' stands for more than one gene"):
            model.predict(col_labels=["Gene0"])


def test_a_repeated_cell_name_is_refused_only_when_asked_for(same):
    panel = same.panel.to_df().set_axis(["a", "b", "a", *range(1497)])
    model = cf.fit(same.atlas.to_df(), panel, new="rows")
    assert_array_equal(model.predict(row_labels=["b"]), model.predict([1]))
    with pytest.raises(cf.InputError, match="several rows are labelled 'a'"):
        model.predict(row_labels=["a"])


def test_the_result_keeps_the_targets_uns_and_obsp(same, tmp_path):
    target, graph = same.panel.copy(), sparse.eye(1500, k=1, format="csr")
    target.obsp["near"] = graph
    notes = {"image": np.ones((2, 2, 3)), "table": pd.DataFrame({"a": [1.5]}, ["x"]), "scale": 0.5}
    target.uns["spatial"] = {"slide": notes, "regions": ["a", "b"]}
    model = same.fit(target)
    model.save(tmp_path / "m")
    cf.write(model.complete(), tmp_path / "r.h5ad")
    for result in (
        model.complete(),
        cf.load(tmp_path / "m").predict(),
        cf.read(tmp_path / "r.h5ad"),
    ):
        assert (result.obsp["near"] != graph).nnz == 0
        kept = result.uns["spatial"]["slide"]
        assert (kept["image"].shape, kept["table"].a["x"], kept["scale"]) == ((2, 2, 3), 1.5, 0.5)
        assert list(result.uns["spatial"]["regions"]) == ["a", "b"]
    assert_array_equal(model.predict([3, 4], [0]).obsp["near"].toarray(), [[0, 1], [0, 0]])
