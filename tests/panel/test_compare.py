"""Changes between groups of new samples, against the truth that was hidden."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import crossfill as cf
from crossfill._cli.main import main
from crossfill._panel.contrasts import calibration, settings
from crossfill._panel.contrasts.sums import GroupSums, membership
from crossfill._stats.changes import q_from_chances

PANEL = 80


@pytest.fixture(scope="module")
def tissue():
    pytest.importorskip("anndata")
    atlas, section = cf.simulate.tissue(1200, 1500, 500, 5)
    return atlas, section, cf.fit(atlas, section[:, :PANEL].copy(), new="rows")


def fold_change(counts, first, second):
    rates = [(counts[x].sum(0) + 0.5) / counts[x, :PANEL].sum() for x in (first, second)]
    return np.log2(rates[0] / rates[1])


def cohorts(rng, samples=120, genes=600, noise=1.0):
    """The first factor moves a fifth of the genes, and the other genes do not follow it at all."""
    loadings = rng.standard_normal((6, genes))
    loadings[0] *= 2 * (np.arange(genes) % 5 == 0)
    scores = rng.standard_normal((400 + samples, 6))
    treated = np.arange(samples) % 2 == 0
    scores[400:, 0] += 3 * treated
    values = scores @ loadings + noise * rng.standard_normal((400 + samples, genes))
    target = np.where(np.arange(genes) < PANEL, values[400:], np.nan)
    return values[:400], target, values[400:], treated, 3 * loadings[0]


def test_fold_changes_between_cell_types(tissue):
    _, section, model = tissue
    table, counts, types = model.compare("cell_type"), section.X.toarray(), section.obs.cell_type
    assert table.group.unique().tolist() == types.cat.categories.tolist()
    assert table.index.tolist() == 5 * section.var_names.tolist()
    real = np.concatenate(
        [fold_change(counts, types == x, types != x) for x in table.group.unique()]
    )
    assert table.measured.sum() == 5 * PANEL
    for column in ("change", "low", "high"):
        assert_allclose(table[column][table.measured], real[table.measured], atol=1e-9)
    table, real = table[~table.measured], real[~table.measured]
    called, right = table.q_value <= 0.05, np.sign(table.change) == np.sign(real)
    assert 0.86 < ((table.low <= real) & (real <= table.high)).mean() < 0.98
    assert (~right)[called].mean() < 0.05
    assert (called & right)[np.abs(real) > 1].mean() > 0.8


@pytest.mark.parametrize("way", ["plain", "batch", "thinned"])
@pytest.mark.parametrize("transform", [None, "log1p"])
def test_random_halves_do_not_differ(way, transform, tissue, rng):
    atlas, section, _ = tissue
    panel, half = section[:, :PANEL].copy(), rng.permutation(1500) % 2
    if way == "thinned":
        if transform:
            pytest.skip("Thinning does lower the mean of a logarithm.")
        kept = np.repeat(1 - 0.3 * half, panel.X.getnnz(axis=1))
        panel.X.data[:] = rng.binomial(panel.X.data, kept)
    batch = half if way == "batch" else None
    model = cf.fit(atlas, panel, new="rows", batch=batch, transform=transform)
    table = model.compare(half)
    assert (table.q_value <= 0.05).mean() < 0.01
    # The filled-in genes are made of the panel, and so cannot be surer of a difference than it is.
    assert table.q_value[~table.measured].min() >= min(table.q_value[table.measured].min(), 0.5)


def test_no_gene_is_called_between_shuffled_groups_of_a_well_predicted_cohort(rng):
    """Their predictions differ by chance, and just as their real values do."""
    atlas, target, _, treated, _ = cohorts(rng, noise=0.2)
    model = cf.fit(atlas, target, new="rows")
    called = [(model.compare(rng.permutation(treated)).q_value <= 0.05).mean() for _ in range(30)]
    assert np.mean(called) < 0.01


@pytest.mark.parametrize(
    ("method", "samples"), [("auto", 120), ("least_squares", 120), ("auto", 20_000)]
)
def test_genes_with_no_change_count_against_a_q_value(method, samples):
    """In a small cohort they differ by sampling, and in a large one by the errors of the slopes."""
    tallies = np.zeros(5)
    for seed in range(4):
        atlas, target, truth, treated, effects = cohorts(
            np.random.default_rng(seed), samples, noise=2 if samples > 120 else 1
        )
        model = cf.fit(atlas, target, new="rows", method=method)
        table, effects = model.compare(treated, against=False)[PANEL:], effects[PANEL:]
        real = (truth[treated].mean(0) - truth[~treated].mean(0))[PANEL:]
        called, right = table.q_value <= 0.05, np.sign(table.change) == np.sign(effects)
        covered = ((table.low <= real) & (real <= table.high)).mean()
        tallies += (
            (called & ~right).sum(),
            called.sum(),
            covered,
            *(x.sum() for x in (called & right, effects != 0)),
        )
    assert tallies[0] / tallies[1] < 0.06
    assert 0.87 < tallies[2] / 4 < 0.99
    assert tallies[3] / tallies[4] > 0.6


def test_an_atlas_that_misleads_gets_wide_intervals_and_no_calls(rng):
    atlas, target, truth, treated, _ = cohorts(rng)
    with pytest.warns(cf.CrossfillWarning):
        model = cf.fit(atlas[:, rng.permutation(600)], target, new="rows")
    table = model.compare(treated, against=False)[PANEL:]
    real = (truth[treated].mean(0) - truth[~treated].mean(0))[PANEL:]
    assert ((table.low <= real) & (real <= table.high)).mean() > 0.75
    assert (table.q_value <= 0.05).mean() < 0.02


def test_a_subset_of_cells_stands_for_all(tissue, monkeypatch):
    model = tissue[2]
    whole, few = (
        model.compare("cell_type"),
        settings.ContrastSettings(predicted_cells=0, fewest_predicted=60),
    )
    monkeypatch.setattr("crossfill._panel.counts.contrasts.ContrastSettings", lambda: few)
    monkeypatch.setattr("crossfill._panel.counts.contrasts.STRIPE_ENTRIES", 5000)
    part = model.compare("cell_type")
    assert 0 < np.abs(part.change - whole.change).mean() < 0.1
    assert_allclose(part.change[part.measured], whole.change[whole.measured])


@pytest.mark.parametrize("transform", [None, "log1p"])
def test_a_loaded_model_and_a_later_batch_compare_alike(transform, tissue, tmp_path):
    atlas, section, _ = tissue
    model = cf.fit(atlas, section[:, :PANEL].copy(), new="rows", transform=transform)
    model.save(tmp_path / "m.crossfill")
    loaded, table = cf.load(tmp_path / "m.crossfill"), model.compare("cell_type", "type 1")
    pd.testing.assert_frame_equal(loaded.compare("cell_type", "type 1"), table)
    later = loaded.apply(section[::-1, :PANEL].copy()).compare("cell_type", "type 1")
    assert_allclose(later.change, table.change, atol=0.02)


@pytest.mark.parametrize("version", [1, 2, 3])
def test_models_of_earlier_releases_compare(version, request):
    for path in (request.path.parents[1] / "files" / f"version_{version}").glob("*.crossfill"):
        if "counts" in path.name or "panel" in path.name:
            model = cf.load(path)
            samples = model.shape[model.summary().new == "cols"]
            assert np.isfinite(model.compare(np.arange(samples) % 2).change).all()


def test_a_gene_with_gaps_is_not_said_to_be_measured(rng):
    atlas, target, truth, treated, _ = cohorts(rng)
    target[:, :40][rng.random((120, 40)) < 0.3] = np.nan
    target[treated, 0] = np.nan
    table = cf.fit(atlas, target, new="rows").compare(treated, against=False)
    real = truth[treated].mean(0) - truth[~treated].mean(0)
    assert table.measured.tolist() == [40 <= k < PANEL for k in range(600)]
    assert ((table.low <= real) & (real <= table.high))[:40].mean() > 0.8
    assert table.change[0] == pytest.approx(real[0], abs=1)


def test_counts_with_gaps_and_samples_in_the_columns(tissue, rng):
    atlas, section, model = tissue
    panel = section[:, :PANEL].to_df().astype(float)
    panel.iloc[:700, :10] = np.nan
    found = cf.fit(atlas.to_df().T, panel.T, new="cols").compare(section.obs.cell_type)
    assert found.measured.sum() == 5 * (PANEL - 10)
    assert np.abs(found.change - model.compare("cell_type").change).mean() < 0.1


def test_a_small_group_that_lacks_a_sparse_gene_proves_nothing():
    values = np.zeros((1000, 1))
    values[10::20] = 5
    codes, ones = (np.arange(1000) >= 10).astype(int), np.ones(1000)
    assert stats.ttest_ind(values[:10], values[10:], equal_var=False).pvalue < 1e-6
    assert GroupSums.of(membership(codes, 2), values, 0 * values, ones).p_values() > 0.2


def test_the_test_of_a_measured_gene_is_welchs(rng):
    values, codes = (
        rng.normal(size=(30, 4)) * np.repeat([3, 1], [10, 20])[:, None],
        np.arange(30) >= 10,
    )
    sums = GroupSums.of(membership(codes.astype(int), 2), values, 0 * values, np.ones(30))
    assert_allclose(sums.p_values(), stats.ttest_ind(values[:10], values[10:], equal_var=False)[1])


def test_genes_with_like_slopes_mend_each_others_errors(rng):
    directions = rng.normal(size=(5, 400))
    directions /= np.linalg.norm(directions, axis=0)
    x, zeros = rng.normal(size=400), np.zeros(400)
    real = 0.3 + 1.4 * x + rng.normal(size=5) @ directions + 0.1 * rng.normal(size=400)
    predicted, hidden = calibration.PredictedChanges(x, zeros, 0, zeros, zeros), np.arange(100)
    found = calibration.calibrate(
        predicted, directions, hidden, real[:100], zeros[:100], settings.ContrastSettings()
    )
    assert np.std((found.changes - real)[100:]) < 0.2


def test_q_values_are_running_means_of_chances():
    assert_allclose(q_from_chances(np.array([0.3, 0.0, 0.1, 0.1])), [0.125, 0, 0.2 / 3, 0.2 / 3])


def test_groups_that_cannot_be_compared_are_named(rng):
    atlas, target, *_ = cohorts(rng)
    target[100:110] = np.nan
    with pytest.warns(cf.CrossfillWarning, match="no values"):
        model = cf.fit(atlas, target, new="rows")
    labels = np.repeat(["a", "b", "lost", "tiny", None], [50, 50, 10, 2, 8])
    with pytest.warns(cf.CrossfillWarning) as caught:
        assert model.compare(labels).group.unique().tolist() == ["a", "b"]
    said = " ".join(str(x.message) for x in caught)
    assert all(x in said for x in ("8 rows have no group", "'tiny'", "'lost'"))
    for by, options, message in [
        (np.zeros(120), {}, "two groups"),
        (rng.random(120), {}, "measurements, and not groups"),
        (np.arange(5), {}, "120 samples"),
        ("type", {}, "names no column"),
        (np.arange(120) % 2, {"against": 7}, "not a group"),
        (np.arange(120) % 2, {"axis": "cols"}, "only the new samples"),
        (np.arange(120) < 2, {}, "nothing can be compared"),
    ]:
        with pytest.raises(cf.InputError, match=message):
            model.compare(by, **options)


def test_a_tiny_panel_calls_no_unmeasured_gene(rng):
    atlas, target, _, treated, _ = cohorts(rng)
    target[:, 3:] = np.nan
    with pytest.warns(cf.CrossfillWarning, match="too few genes"):
        table = cf.fit(atlas, target, new="rows").compare(treated)
    assert (table.q_value[~table.measured] == 1).all()
    assert np.isinf(table.high[~table.measured]).all()


def test_the_command(tissue, tmp_path, monkeypatch, capsys):
    pytest.importorskip("matplotlib")
    _, section, model = tissue
    monkeypatch.chdir(tmp_path)
    model.save("m.crossfill")
    section.obs[::-1].rename(columns={"cell_type": "kind"}).to_csv("samples.csv", sep=";")
    expected = model.compare("cell_type", "type 2")
    for words in ("--by cell_type --report r.html", "--by kind --samples samples.csv"):
        assert not main(
            [
                "compare",
                "m.crossfill",
                *words.split(),
                "--against",
                "type 2",
                "-o",
                "t.csv",
                "--json",
            ]
        )
        assert (
            sum(json.loads(capsys.readouterr().out)["called"].values())
            == (expected.q_value <= 0.05).sum()
        )
        pd.testing.assert_frame_equal(pd.read_csv("t.csv", index_col=0).rename_axis(None), expected)
    assert (tmp_path / "r.html").read_text("utf-8").count("<img") == 4
    assert (
        main(
            [
                "compare",
                "m.crossfill",
                "--by",
                "kind",
                "--samples",
                "samples.csv",
                "-o",
                "samples.csv",
            ]
        )
        == 2
    )
