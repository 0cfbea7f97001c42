"""Panels that a lab can order."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import crossfill as cf
from crossfill._cli.main import main
from crossfill._panel.types import Types, confusions


def planned(atlas, size=20, **options):
    return cf.plan(atlas, None, size, new="rows", **options)


def test_the_ceiling(same):
    means = np.ravel(same.atlas.X.mean(0))
    bar, top = np.quantile(means, 0.99), same.atlas.var_names[means.argmax()]
    assert (
        means[planned(same.atlas).cols].max()
        <= bar
        < means[planned(same.atlas, ceiling=None).cols].max()
    )
    assert means[planned(same.atlas, transform="log1p").cols].max() > bar
    assert means[planned(same.atlas, ceiling=0.5).cols].max() <= 0.5
    with pytest.warns(cf.CrossfillWarning, match=f"above the ceiling.*{top}"):
        assert planned(same.atlas, include_col_labels=[top]).col_labels[0] == top
    with pytest.raises(cf.InputError, match="under the ceiling"):
        planned(same.atlas, ceiling=1e-9)


@pytest.fixture(scope="module")
def labelled(same):
    """With a type of 20 cells that only one gene marks, and a label that means nothing."""
    atlas, counts = same.atlas.copy(), same.atlas.X.toarray()
    kinds = atlas.obs.cell_type.astype(object).to_numpy(copy=True)
    counts[:, 399], kinds[:20] = np.where(np.arange(1500) < 20, 4, 0), "rare"
    kinds[(kinds == "type 1") & (np.arange(1500) % 2 == 0)] = "twin"
    atlas.X, atlas.obs["cell_type"] = counts, kinds
    return atlas


def test_groups_find_a_rare_type_and_name_the_confused(labelled):
    plan = planned(labelled, groups="cell_type")
    assert "Gene399" not in planned(labelled).col_labels
    row = plan.table().set_index("symbol").loc["Gene399"]
    assert (row.marks, row.detected_share, row.mean_count) == (
        "rare",
        20 / 1500,
        pytest.approx(80 / 1500),
    )
    recalls = plan.recall_by_budget().iloc[-1]
    assert recalls["rare"] == 1 and recalls["twin"] < 0.6
    assert "taken for twin" in " ".join(str(plan).split())
    assert "Recall of rare" in str(plan) and "Recall of rare" in plan._repr_html_()
    figure = pytest.importorskip("matplotlib.figure").Figure()
    assert len(cf.plot.budget(plan, figure.subplots()).lines) == 1 + len(recalls)


def test_groups_cost_imputation_little_and_the_promises_hold(same):
    truth, found = np.log1p(same.section.to_df()), []
    for plan in (planned(same.atlas, 40), planned(same.atlas, 40, groups="cell_type")):
        model = same.fit(same.section[:, plan.cols].copy(), coordinates=None)
        real = np.log1p(model.predict().to_df()).corrwith(truth).drop(plan.col_labels).mean()
        assert plan.correlation_by_budget().correlation.iloc[-1] == pytest.approx(real, abs=0.05)
        found.append(real)
    assert found[1] > 0.97 * found[0]


def test_the_plan_with_groups_is_the_references(rng):
    source = cf.datasets.cptac()[0].to_numpy()[:120].T
    groups = np.digitize(
        source[:, 0] + rng.normal(0, 0.3, 95), np.quantile(source[:, 0], [0.2, 0.6])
    )
    expected = cf.reference.panel_plan(source, 8, groups)
    assert planned(source, 8, groups=groups).cols.tolist() == expected.tolist()
    assert expected.tolist() != cf.reference.panel_plan(source, 8).tolist()


def test_recalls_against_the_bayes_rate(rng):
    codes = (np.arange(20_000) % 5 == 0).astype(int)
    values = rng.normal(size=(20_000, 4)) + np.outer(codes, [2, 0, 2, 0])
    recalls = confusions(values, codes, np.array([1, 2, 4])).diagonal(axis1=1, axis2=2)
    assert_allclose(recalls, [[0.841] * 2, [0.841] * 2, [0.921] * 2], atol=0.015)


def test_missing_labels_and_tiny_types(same):
    kinds = same.atlas.obs.cell_type.astype(object).to_numpy(copy=True)
    kinds[:100], kinds[100:102], kinds[102] = None, "pair", ""
    with pytest.warns(cf.CrossfillWarning) as caught:
        plan = planned(same.atlas, groups=kinds)
    assert "101 samples have no label" in str(caught[0].message) and "'pair'" in str(
        caught[1].message
    )
    assert len(plan.recall_by_budget().columns) == 6
    for groups, message in (
        (np.zeros(1500), "names 1"),
        (same.atlas.obs_names, "names 0"),
        ("x", "no column"),
    ):
        with pytest.raises(cf.InputError, match=message):
            planned(same.atlas, groups=groups)
    with pytest.raises(cf.InputError, match="for new samples"):
        cf.plan(same.atlas, 5, 5, groups="cell_type")


def test_extending_a_stock_panel_from_the_command(same, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    atlas = same.atlas.copy()
    atlas.var = pd.DataFrame(
        {"feature_name": list(atlas.var_names)}, [f"ENSG{k:011d}" for k in range(400)]
    )
    cf.write(atlas, "atlas.h5ad")
    (tmp_path / "stock.csv").write_text("Gene,Probes\nGene5,8\nALIEN,8\nGene3,8\n")
    command = (
        "plan atlas.h5ad --new rows --cols 12 --groups cell_type --include-cols @stock.csv -o p.csv"
    )
    assert main(command.split()) == 0
    assert "1 genes of --include-cols are not in the source" in capsys.readouterr().err
    sheet = pd.read_csv("p.csv")
    assert sheet["rank"].tolist() == list(range(1, 13))
    assert sheet.loc[0, ["identifier", "symbol"]].tolist() == ["ENSG00000000005", "Gene5"]
    assert_allclose(sheet.mean_count, np.ravel(atlas[:, list(sheet.identifier)].X.mean(0)))


def with_rare_types(rng, cells, types, size):
    """Returns counts of ten common genes and of one marker for each rare type, and the labels."""
    kinds = np.minimum(np.arange(cells) // size, types)
    common = rng.poisson(rng.gamma(2, 1, (cells, 2)) @ rng.random((2, 10)))
    markers = (kinds[:, None] == np.arange(types)) * (1 + rng.poisson(4, (cells, types)))
    return np.hstack([common, markers]), kinds


def test_markers_fill_a_panel_however_seldom_they_are_detected(rng):
    counts, kinds = with_rare_types(rng, cells=2000, types=4, size=15)
    with pytest.warns(cf.CrossfillWarning, match="4 short"):
        planned(counts, 14, ceiling=None)
    assert sorted(planned(counts, 14, groups=kinds, ceiling=None).cols) == list(range(14))


def test_a_type_too_rare_for_an_even_sample_of_a_large_atlas_is_still_read(rng):
    counts, kinds = with_rare_types(rng, cells=100_000, types=2, size=12)
    plan = planned(counts, 5, groups=kinds)
    assert {10, 11} <= set(plan.cols)
    assert plan.recall_by_budget().iloc[-1].min() > 0.95


def test_the_cells_that_a_plan_reads_stand_for_their_whole_types():
    sizes = [9000, 900, 90]
    codes = np.repeat([0, 1, 2], sizes)
    samples, stand_for = Types(codes, list("abc"), list("abc")).sampled(500)
    assert np.bincount(codes[samples]).tolist() == [450, 100, 90]
    assert_allclose(np.bincount(codes[samples], stand_for), sizes)


@pytest.mark.filterwarnings("ignore::crossfill.CrossfillWarning")
@pytest.mark.parametrize("spread", [0.3, 1.2])
def test_the_promise_holds_however_much_depths_vary(spread, rng):
    rates = rng.lognormal(-4, 1.5, 1500) * rng.lognormal(0, 0.7, (6, 1500))
    depths = rng.lognormal(0, spread, (2000, 1))
    counts = pd.DataFrame(rng.poisson(rates[rng.integers(6, size=2000)] * depths)).add_prefix("g")
    atlas, new = counts[:600], counts[600:]
    plan = planned(atlas, 60)
    others = counts.columns[(atlas.std() > 0) & (new.std() > 0)].difference(plan.col_labels)
    found = cf.fit(atlas, new[plan.col_labels], new="rows").predict()[others]
    real = np.log1p(found).corrwith(np.log1p(new[others])).mean()
    assert plan.correlation_by_budget(1).correlation.iloc[0] == pytest.approx(real, abs=0.04)
