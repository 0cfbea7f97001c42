"""What a result says of itself: its headline, its columns and its warnings."""

import warnings

import numpy as np
import pandas as pd
import pytest

import crossfill as cf
from crossfill._cli.main import main


@pytest.mark.parametrize("transform", [None, "log1p"])
def test_support_and_trust(transform, same):
    model = same.fit(transform=transform)
    table, summary = model.reliability(), model.summary()
    assert table.support.tolist() == same.atlas.X.getnnz(axis=0).tolist()
    assert (
        summary.trusted_genes
        == (table.beyond_depth[60:] >= 0.3).sum()
        < (table.correlation[60:] >= 0.3).sum()
    )


def test_a_gene_that_one_cell_shows_is_promised_little_beyond_depth(same, rng):
    """Such genes have no pattern here, but each takes its slopes from that one cell."""
    atlas = pd.DataFrame(same.atlas.X.toarray().astype(int), columns=same.atlas.var_names)
    atlas.iloc[:, 300:] = 0
    for gene in range(300, 400):
        atlas.iloc[rng.integers(1500), gene] = 30
    table = cf.fit(atlas, same.panel, new="rows").reliability()
    assert table.beyond_depth[300:].max() < 0.1


def test_one_abundant_gene_does_not_set_the_headline_error(same, rng):
    atlas = pd.DataFrame(same.atlas.X.toarray().astype(int), columns=same.atlas.var_names)
    atlas.iloc[:, -1] = rng.poisson(rng.gamma(1, 500, 1500))
    model = cf.fit(atlas, same.panel, new="rows")
    real = np.sqrt(np.mean((model.predict().X[:, 60:] - same.truth) ** 2, axis=0))
    summary = model.summary()
    assert summary.typical_error["model"] == pytest.approx(np.median(real), rel=0.2)
    assert f"{summary.typical_error['model']:.3g} counts in a typical gene" in str(summary)


def test_the_doubtful_cells_are_the_worst_of_all(same, monkeypatch):
    model = same.fit()
    worst = model.reliability("rows").expected_error.nlargest(5).index.tolist()
    assert model.summary().least_reliable["rows"] == worst
    monkeypatch.setattr("crossfill._panel.model._RATED_VALUES", 1000)
    assert model.summary().least_reliable["rows"] == []


def test_a_result_keeps_its_warnings_and_the_users_columns(same, tmp_path):
    atlas, panel = same.atlas.copy(), same.panel.copy()
    atlas.var["correlation"] = atlas.var["measured"] = panel.obs["group"] = "mine"
    panel.var_names = ["EGFP", *panel.var_names[1:]]
    with pytest.warns(cf.CrossfillWarning, match="left out of the result.*EGFP"):
        model = cf.fit(atlas, panel, new="rows", groups="cell_type", batch=np.arange(1500) % 2)
    model.save(tmp_path / "m.crossfill")
    cf.write(cf.load(tmp_path / "m.crossfill").complete(), tmp_path / "filled.h5ad")
    for filled in (model.complete(), cf.read(tmp_path / "filled.h5ad")):
        assert {*filled.obs.group, *filled.var.correlation, *filled.var.measured} == {"mine"}
        assert filled.obs.crossfill_group.tolist() == model.annotate().group.tolist()
        assert filled.obs.novelty.tolist() == model.reliability("rows").novelty.tolist()
        assert filled.var.crossfill_measured.sum() == 59
        assert filled.obsm["unmatched"].EGFP.tolist() == panel.to_df().EGFP.tolist()
        account = filled.uns["crossfill"]
        assert account["version"] == cf.__version__
        assert (account["options"]["groups"], account["options"]["batch"]) == (
            "cell_type",
            "a given ndarray",
        )
        assert account["summary"]["trusted_genes"] == model.summary().trusted_genes
        assert ["EGFP" in x for x in account["warnings"]] == [True]
    assert "crossfill" not in panel.uns
    later = model.apply(same.panel[:200, 1:].copy()).predict(rows=[0])
    assert later.uns["crossfill"]["warnings"][0].startswith("in an earlier batch, 1 of")


def test_a_paired_result_has_its_account_too(same, tmp_path):
    with pytest.warns(cf.CrossfillWarning, match="raw counts"):
        filled = cf.complete(same.atlas, same.atlas[:100, :80].copy())
    filled.write_zarr(tmp_path / "filled.zarr")
    assert "raw counts" in filled.uns["crossfill"]["warnings"][0]
    assert "Can I use this?" in filled.uns["crossfill"]["summary"]["text"]


def test_the_command_names_cells_filters_genes_and_maps_novel_cells(
    same, tmp_path, monkeypatch, capsys
):
    pytest.importorskip("matplotlib")
    monkeypatch.chdir(tmp_path)
    atlas, section = (
        same.atlas[same.atlas.obs.cell_type != "type 2"].copy(),
        same.section[:, :300].copy(),
    )
    cf.write(atlas, "atlas.h5ad")
    cf.write(section, "section.h5ad")
    start = "complete atlas.h5ad section.h5ad --new rows --groups cell_type"
    filters = "--min-support 300 --min-beyond-depth 0.2"
    assert not main(f"{start} -o f.h5ad {filters} --annotations a.csv --report r.html".split())
    assert "In part. About" in capsys.readouterr().out
    with warnings.catch_warnings(action="ignore"):
        model = cf.fit(atlas, section, new="rows", groups="cell_type")
    assert model.summary().novel_samples == pytest.approx(
        (section.obs.cell_type == "type 2").sum(), rel=0.25
    )
    kept = model.reliability().query("measured > 0 or (support >= 300 and beyond_depth >= 0.2)")
    assert cf.read("f.h5ad").var_names.tolist() == kept.index.tolist()
    assert (
        pd.read_csv("a.csv").group.tolist()
        == cf.read("f.h5ad").obs.group.tolist()
        == model.annotate().group.tolist()
    )
    page = (tmp_path / "r.html").read_text("utf-8")
    assert (
        page.index('class="notice"') < page.index("<img") < page.index("Samples unlike the atlas")
    )
    assert page.count("The two correlate 0.") >= 3
    assert not main(f"{start} -o f.csv".split())
    assert "--annotations" in capsys.readouterr().err
