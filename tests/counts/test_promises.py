"""What the model of counts predicts and promises, against a known truth."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import crossfill as cf


def thirds(values):
    return np.array_split(np.argsort(values), 3)


def test_it_predicts_mean_counts(same):
    model = same.fit()
    means = model.predict().X[:, 60:]
    assert model.summary().counts and model.summary().platform_shift == 0
    assert (means > 0).all() and (means.std(0) > 0.1 * means.mean(0)).all()
    for genes in thirds(same.truth.sum(0) + means.sum(0)):
        assert means[:, genes].sum() / same.truth[:, genes].sum() == pytest.approx(1, abs=0.05)
    for cells in thirds(means.sum(1)):
        assert means[cells].sum() / same.truth[cells].sum() == pytest.approx(1, abs=0.08)


@pytest.mark.parametrize("name", ["same", "other"])
def test_it_beats_the_linear_model(name, request):
    tissue = request.getfixturevalue(name)
    linear = tissue.correlations(tissue.fit(transform="log1p")).mean()
    assert tissue.correlations(tissue.fit()).mean() > 1.03 * linear


@pytest.mark.parametrize("name", ["same", "other"])
@pytest.mark.parametrize("options", [{}, {"transform": "log1p"}])
def test_promised_correlations_come_true(name, options, request):
    tissue = request.getfixturevalue(name)
    model = tissue.fit(**options)
    real, table, summary = tissue.correlations(model), model.reliability()[60:], model.summary()
    for genes in thirds(table.correlation.to_numpy()):
        assert table.correlation.iloc[genes].mean() == pytest.approx(real[genes].mean(), abs=0.06)
    assert summary.trusted_genes == (table.beyond_depth >= 0.3).sum()
    assert str(summary).startswith(f"Unmeasured genes   {summary.trusted_genes} of 340 can be")

    logs = pd.DataFrame(np.log1p(tissue.truth))
    depths = pd.Series(np.log1p(np.ravel(tissue.panel.X.sum(1))))
    assert summary.depth_alone == pytest.approx(logs.corrwith(depths).mean(), abs=0.05)
    totals = np.ravel(tissue.section.X.sum(1))[:, None]
    sides = model.predict().X, tissue.section.X.toarray()
    rates = [
        pd.DataFrame(np.log1p(x * np.median(totals) / x.sum(1)[:, None])[:, 60:]) for x in sides
    ]
    assert summary.beyond_depth == pytest.approx(rates[0].corrwith(rates[1]).mean(), abs=0.06)


@pytest.mark.parametrize(("name", "highest"), [("same", 0.98), ("other", 1)])
def test_intervals_follow_depth_and_cover(name, highest, request):
    tissue = request.getfixturevalue(name)
    model = tissue.fit()
    low, high = (x.X[:, 60:] for x in model.predict_interval())
    common = thirds(tissue.truth.sum(0))[2]
    covered = ((low <= tissue.truth) & (tissue.truth <= high))[:, common]
    shallow, _, deep = parts = thirds(np.ravel(tissue.panel.X.sum(1)))
    assert all(0.8 < covered[cells].mean() < highest for cells in parts)
    assert covered.mean() > 0.87
    assert (high - low)[deep].mean() > 1.5 * (high - low)[shallow].mean()


def test_expected_errors(same):
    model = same.fit()
    real = np.sqrt(np.mean((model.predict().X[:, 60:] - same.truth) ** 2, axis=0))
    assert np.median(model.reliability().expected_error[60:] / real) == pytest.approx(1, abs=0.1)
    errors = model.summary().expected_error
    assert_allclose(errors["model"], np.sqrt(np.mean(real**2)), 0.3)
    assert_allclose(errors["means"], np.sqrt(same.truth.var(0).mean()), 0.3)


@pytest.mark.filterwarnings("ignore:.*samples are empty")
def test_the_gain_from_a_larger_panel(same):
    small, large = (same.fit(same.panel[:, :size].copy()) for size in (30, 60))
    real = same.correlations(large).mean() / same.correlations(small).mean() - 1
    assert small.summary().gain_from_doubling == pytest.approx(real, abs=0.08)


def test_neighbours_in_space_help_only_where_they_are_real(same, rng):
    alone = same.correlations(same.fit(coordinates=None)).mean()
    assert same.correlations(same.fit()).mean() > 1.01 * alone
    shuffled = same.fit(coordinates=rng.permutation(same.panel.obsm["spatial"]))
    assert shuffled.summary().shares["spatial neighbours"] < 0.05
    assert same.correlations(shuffled).mean() > 0.995 * alone


@pytest.mark.parametrize("options", [{}, {"transform": "log1p"}])
def test_apply_judges_each_batch_afresh(options, same, rng):
    model = same.fit(coordinates=None, **options)
    thinned = same.panel.copy()
    thinned.X.data = rng.binomial(thinned.X.data, 0.3)
    with pytest.warns(cf.CrossfillWarning, match="samples are empty"):
        later = model.apply(thinned, coordinates=None)
    assert later.summary().expected_correlation < 0.9 * model.summary().expected_correlation

    noise = same.panel.copy()
    noise.X = rng.permuted(noise.X.toarray(), axis=0)
    with pytest.warns(cf.CrossfillWarning, match="the source does not help"):
        later = model.apply(noise)
    assert later.summary().source_helps is False
    assert later.summary().expected_correlation < 0.05
    assert later.complete().var.correlation.equals(later.reliability().correlation)


def test_an_unrelated_reference_is_said_to_be_so(same, rng):
    shuffled = same.panel.copy()
    shuffled.var_names = rng.permutation(shuffled.var_names)
    with pytest.warns(cf.CrossfillWarning) as caught:
        assert same.fit(shuffled).summary().source_helps is False
    assert any("does not help" in str(x.message) for x in caught)


@pytest.mark.parametrize("top", [1, 5, 10])
def test_ratings_keep_the_linear_model(top, rng):
    tastes = rng.normal(size=(500, 3)) @ rng.normal(0, 0.15, (3, 80)) + rng.normal(
        0.5, 0.1, (500, 80)
    )
    ratings = np.round(top * tastes).clip(0, top)
    given = ratings[:300], cf.Block(ratings[300:, :40], range(200), range(40))
    assert_allclose(*(cf.complete(*given, new="rows", counts=x) for x in ("auto", False)))


@pytest.mark.parametrize("name", ["xenium_breast_typed", "worm_embryo_labs"])
def test_promises_on_real_cells(name, shared):
    pytest.importorskip("anndata")
    atlas, section = (cf.read(shared / f"data/cells/{name}/{x}.h5ad") for x in ("source", "target"))
    seen = section.var_names[np.ravel((section.X > 0).sum(0)) > 20].intersection(atlas.var_names)
    panel, hidden = seen[::2][:150], seen[1::2][:500]
    section = section[np.ravel(section[:, panel].X.sum(1)) > 0]
    model = cf.fit(atlas, section[:, panel].copy(), new="rows", platform="other")
    truth, means = section[:, hidden].to_df(), model.predict(col_labels=hidden).to_df()
    real = np.log1p(means * truth.mean() / means.mean()).corrwith(np.log1p(truth)).fillna(0)
    assert model.reliability().correlation[hidden].mean() == pytest.approx(real.mean(), abs=0.05)
