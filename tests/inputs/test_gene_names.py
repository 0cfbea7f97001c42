"""One table of a gene's names serves matching and the order sheet."""

import numpy as np
import pandas as pd
import pytest

import crossfill as cf
from crossfill._data.align import align, align_genes
from crossfill._data.gene_names import gene_names
from crossfill._data.labels import Labels

IDS = [f"ENSG{k:011d}" for k in range(120)]
GENE, ANTIBODY = "Gene Expression", "Antibody Capture"


def side(index, **columns):
    obs, var = pd.DataFrame(index=["cell"]), pd.DataFrame(columns, index=index)
    return Labels(obs.index, var.index, (obs, var))


def matched(source, target, words):
    with pytest.warns(cf.CrossfillWarning) as caught:
        found = align_genes(source, target, 1, len(source.cols))[0].tolist()
    assert words in " ".join(str(x.message) for x in caught)
    return found


@pytest.fixture
def atlas():
    pytest.importorskip("anndata")
    return cf.simulate.tissue(300, 10, 120, types=3)[0]


@pytest.mark.parametrize("form", ["{s}_{i}", "{s}-{i}.4", "{i}.12|{s}", "{s} ({i})", "{i}_{s}"])
def test_a_label_may_hold_both_names(form):
    names = gene_names(pd.Index([form.format(s="HLA-A", i=IDS[1])]))
    assert (names.identifiers[0], names.symbols[0]) == (IDS[1], "HLA-A")


def test_only_the_numbers_of_repeats_are_taken_off():
    names = side(["TBCE", "TBCE-1", "NKX2-1", "A", "A-3", "B", "B.1"]).names(1)
    assert list(names.symbols) == ["TBCE", "TBCE", "NKX2-1", "A", "A-3", "B", "B"]


def test_a_column_is_judged_by_all_of_it():
    index = [*(f"ERCC-{k}" for k in range(70)), *(f"{x}.1" for x in IDS[:30])]
    assert matched(side(index), side(IDS[:2]), "without versions") == [70, 71]


@pytest.mark.parametrize("equal", [0, 1, 4])
def test_versions_never_matter(equal):
    target = side([f"{x}.{3 + (k >= equal)}" for k, x in enumerate(IDS[:5])])
    assert matched(side([f"{x}.3" for x in IDS]), target, "versions") == [0, 1, 2, 3, 4]


@pytest.mark.parametrize("ids", [IDS[:3], ["6905", "7157", "920"]])
def test_an_identifier_overrules_a_label(ids):
    source, target = side(["A", "A-1", "B"], gene_ids=ids), side(["A", "B"], gene_ids=ids[1:])
    assert matched(source, target, "other features: 'A'") == [1, 2]


def test_each_sides_own_numbering_overrules_nothing():
    source, target = side([*"ABC"], gene_id=[0, 1, 2]), side([*"CAX"], gene_id=[0, 1, 2])
    assert matched(source, target, "'X'") == [2, 0, -1]


def test_symbols_serve_where_identifiers_do_not():
    source = side(IDS[:4], feature_name=[f"A_{IDS[0]}", "B", f"B_{IDS[2]}", "C"])
    assert matched(source, side(["A", "B"]), "several genes") == [0, 1]
    target = side(["old", "C"], ID=[IDS[0], IDS[9]])
    assert matched(source, target, "another identifier") == [0, 3]


def test_proteins_and_genes_are_kept_apart():
    mixed = side(["CD4", "CD4-1", "B"], feature_types=[ANTIBODY, GENE, GENE])
    assert matched(side(["B", "CD4"]), mixed, ANTIBODY) == [-1, 1, 0]
    assert matched(mixed, side(["B", "CD4"]), "other features") == [2, 1]
    assert matched(mixed, mixed, "not genes") == [0, 1, 2]
    assert matched(side(["B"]), side(["B"], feature_types=[ANTIBODY]), "no genes") == [0]


def test_biotypes_and_samples_types_are_no_kinds():
    assert not any(side([*"AB"], feature_type=["protein_coding", "lncRNA"]).names(1).kinds)
    assert not any(side([*"AB"], type=["control", "treated"]).names(1).kinds)


def test_samples_are_not_matched_by_the_gene_that_was_perturbed():
    source, target = (side(x, gene=[*"PQR"]).turned() for x in ([*"abc"], [*"abd"]))
    with pytest.warns(cf.CrossfillWarning, match="not in the source"):
        assert align(source, target, (3, 1))[0].tolist() == [0, 1, -1]


@pytest.mark.parametrize("layout", ["bioconductor", "cellxgene"])
def test_the_order_sheet_has_bare_names_first(layout, atlas):
    symbols = list(atlas.var_names)
    atlas.var = pd.DataFrame({"ID": IDS, "Symbol": symbols}, symbols)
    if layout == "cellxgene":
        spelt = [f"{x}_{y}" for x, y in zip(symbols, IDS, strict=True)]
        atlas.var = pd.DataFrame({"feature_name": pd.Categorical(spelt)}, [f"{x}.2" for x in IDS])
    sheet = cf.plan(atlas, None, 10, new="rows").table()
    assert " ".join(sheet) == (
        "rank identifier symbol mean_count detected_share marks axis order label position gain"
    )
    assert list(sheet.identifier) == [IDS[k] for k in sheet.position]
    assert list(sheet.symbol) == [symbols[k] for k in sheet.position]


def test_a_panel_has_no_antibody_unless_it_is_included(atlas):
    best = cf.plan(atlas, None, 10, new="rows").cols
    atlas.var["feature_types"] = np.where(np.isin(np.arange(120), best), ANTIBODY, GENE)
    with pytest.warns(cf.CrossfillWarning, match=f"9 of .*{ANTIBODY}"):
        plan = cf.plan(atlas, None, 10, new="rows", include_cols=best[:1])
    assert {*plan.cols} & {*best} == {best[0]}


@pytest.mark.parametrize("backed", [False, True])
def test_raw_genes_keep_the_names_that_r_wrote(backed, atlas, tmp_path):
    h5py = pytest.importorskip("h5py")
    atlas.raw = atlas.copy()
    atlas.write_h5ad(path := tmp_path / "a.h5ad")
    with h5py.File(path, "r+") as file:
        del file["raw/var"]
        file.create_dataset("raw/var/_index", data=[*atlas.var_names], dtype=h5py.string_dtype())
    assert list(cf.read(path, layer="raw", backed=backed).var_names) == list(atlas.var_names)


@pytest.mark.parametrize("merge_repeats", [None, "sum"])
def test_a_gene_is_never_merged_with_its_antibody(merge_repeats, atlas):
    section = atlas[:60, :30].copy()
    atlas.var_names = [*atlas.var_names[:-1], "Gene0"]
    atlas.var["feature_types"] = [GENE] * 119 + [ANTIBODY]
    with pytest.raises(cf.InputError, match="another kind one label: 'Gene0'"):
        cf.fit(atlas, section, new="rows", merge_repeats=merge_repeats)
