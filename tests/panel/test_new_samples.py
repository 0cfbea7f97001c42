import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import spearmanr

import crossfill as cf
from crossfill._panel.linear.settings import LinearSettings


def hidden_r(predicted, truth, panel):
    return predicted.drop(columns=panel.columns).corrwith(truth).dropna()


def ridge(source, panel, penalty):
    x = source[panel.columns]
    z = (x - x.mean()) / x.std()
    slopes = np.linalg.solve(z.T @ z + penalty * len(z) * np.eye(z.shape[1]), z.T @ source)
    return ((panel - x.mean()) / x.std()).to_numpy() @ slopes + source.mean().to_numpy()


@pytest.mark.parametrize("batch", [1, 4, 300])
def test_on_one_platform_it_is_no_worse_than_tuned_ridge_and_covers(batch, split):
    source, truth, panel = split
    count, rest = min(300, 30 * batch), ~source.columns.isin(panel.columns)
    models = [cf.fit(source, panel[k : k + batch], new="rows") for k in range(0, count, batch)]
    ours, truth = pd.concat(model.predict() for model in models), truth[:count]
    theirs = [ridge(source, panel[:count], penalty) for penalty in (0.01, 0.03, 0.1, 0.3, 1)]
    errors = [((x - truth).loc[:, rest] ** 2).mean(axis=None) for x in (ours, *theirs)]
    assert errors[0] < min(errors[1:])
    low, high = map(pd.concat, zip(*(model.predict_interval() for model in models), strict=True))
    assert 0.85 < ((low <= truth) & (truth <= high)).loc[:, rest].mean(axis=None) < 0.95


def test_each_gene_may_have_its_own_scale(split, rng):
    source, truth, panel = split
    usual = hidden_r(cf.fit(source, panel, new="rows").predict(), truth, panel).mean()
    rescaled = panel * rng.lognormal(0, 3, 40) + rng.normal(0, 100, 40)
    model = cf.fit(source, rescaled, new="rows")
    assert model.summary().platform_shift == 1
    assert hidden_r(model.predict(), truth, panel).mean() > 0.98 * usual


@pytest.mark.parametrize(("slope", "offset"), [(50, 0), (3, -20), (0.01, 5)])
def test_results_are_in_the_targets_units(slope, offset, split):
    source, truth, panel = split
    model, truth = cf.fit(source, panel * slope + offset, new="rows"), truth * slope + offset
    usual = ((cf.fit(source, panel, new="rows").predict() - split[1]) ** 2).mean(axis=None)
    assert ((model.predict() - truth) ** 2).mean(axis=None) < 1.15 * usual * slope**2
    low, high = model.predict_interval()
    assert 0.83 < ((low <= truth) & (truth <= high)).mean(axis=None) < 0.96


@pytest.mark.parametrize("switch", [{"shared_penalties": ()}, {"panel_noise": 1e-9}])
def test_each_mechanism_helps_across_platforms(switch, monkeypatch, rng):
    loadings = rng.standard_normal((5, 400))
    source, truth = (rng.standard_normal((n, 5)) @ loadings for n in (80, 1500))
    source += (4 if "shared_penalties" in switch else 1) * rng.standard_normal(source.shape)
    noise = rng.choice([0.5, 8], 60) * rng.standard_normal((1500, 60))
    block = cf.Block(truth[:, :60] + noise + 9, range(1500), range(60))

    def score():
        found = cf.fit(source, block, new="rows").predict()
        return pd.DataFrame(found).corrwith(pd.DataFrame(truth))[60:].mean()

    with_it = score()
    monkeypatch.setattr(
        "crossfill._panel.linear.fit.LinearSettings", lambda: LinearSettings(**switch)
    )
    assert with_it > 1.01 * score()


def test_reliability_and_the_summary_foretell_the_real_correlations(split):
    source, truth, panel = split
    model = cf.fit(source, panel, new="rows")
    real, table = hidden_r(model.predict(), truth, panel), model.reliability()
    assert table.index.equals(source.columns)
    assert table.measured.sum() == panel.size
    assert spearmanr(table.correlation[real.index], real)[0] > 0.9
    assert_allclose(table.correlation[real.index].mean(), real.mean(), atol=0.04)
    misses = ((model.predict() - truth) ** 2).mean() ** 0.5
    assert_allclose(np.median(table.expected_error / misses), 1, atol=0.1)
    assert_allclose(model.summary().held_out_correlation, real.mean(), atol=0.08)
    assert model.summary().source_helps


@pytest.mark.parametrize("seed", range(3))
def test_a_reference_that_does_not_fit_is_reported(seed, split):
    source, _, panel = split
    wrong = panel.set_axis(np.random.default_rng(seed).permutation(panel.columns), axis=1)
    with pytest.warns(cf.CrossfillWarning, match="does not help"):
        assert "does not help" in str(cf.fit(source, wrong, new="rows").summary())


def test_gaps_unknown_genes_and_constant_genes(split, rng):
    source, truth, panel = split
    usual = hidden_r(cf.fit(source, panel, new="rows").predict(), truth, panel).mean()
    source = source.assign(g0=0.0, g1=2.5).mask(rng.random(source.shape) < 0.03)
    panel = panel.mask(rng.random(panel.shape) < 0.1).assign(g6=1.0, alien=truth.g2)
    panel.iloc[5] = np.nan
    with pytest.warns(cf.CrossfillWarning, match="alien|constant|no values"):
        model = cf.fit(source, panel, new="rows")
    filled, panel = model.complete(), panel.drop(columns="alien")
    assert np.isfinite([filled, *model.predict_interval()]).all()
    assert filled[panel.columns].where(panel.notna()).equals(panel)
    assert (filled.g1 == 2.5).all()
    assert hidden_r(filled.drop(columns="g1"), truth, panel).mean() > 0.94 * usual


@pytest.mark.filterwarnings("ignore::crossfill.CrossfillWarning")
@pytest.mark.parametrize("method", ["auto", "least_squares"])
@pytest.mark.parametrize("seed", range(60))
def test_degenerate_jobs_give_numbers_or_a_clear_error(method, seed):
    rng = np.random.default_rng(seed)
    n, m, genes = rng.choice([4, 5, 30]), rng.choice([1, 2, 40]), rng.choice([1, 2, 9])
    kinds = [np.asarray, np.round, np.abs, np.ones_like, np.zeros_like, lambda x: x + 1e9]
    source, target = (rng.choice(kinds)(rng.standard_normal((k, genes))) for k in (n, m))
    target[rng.random(target.shape) < rng.choice([0, 0.5])] = np.nan
    target[:, rng.integers(genes) + 1 :] = np.nan
    try:
        model = cf.fit(source, target, new="rows", method=method)
    except cf.InputError as error:
        assert any(word in str(error) for word in ("varies", "nothing is measured", "no features"))
        return
    estimate, (low, high) = model.predict(), model.predict_interval()
    assert np.isfinite(estimate).all()
    assert ((low <= estimate) & (estimate <= high)).all()
    assert len(model.reliability()) == genes
    assert str(model.summary())


def test_least_squares_is_each_samples_own(split, rng):
    source, _, panel = split
    panel = panel.mask(rng.random(panel.shape) < 0.2)
    features = cf.reference.decompose(source.to_numpy(), 5)[2]
    found = cf.fit(source, panel, new="rows", method="least_squares", rank=5).predict().to_numpy()
    for ours, row in zip(found, panel.reindex(columns=source.columns).to_numpy(), strict=True):
        seen = ~np.isnan(row)
        assert_allclose(ours, features @ np.linalg.lstsq(features[seen], row[seen])[0], atol=1e-6)


def test_every_way_to_ask_agrees(split, rng, monkeypatch):
    source, _, panel = split
    model = cf.fit(source, panel.mask(rng.random(panel.shape) < 0.1), new="rows")
    whole, ends = model.predict().to_numpy(), model.predict_interval()
    rows, cols = rng.integers(300, size=500), rng.integers(240, size=500)
    monkeypatch.setattr("crossfill._panel.linear.painter.STRIPE_ENTRIES", 2000)
    assert_allclose(model.predict(rows, cols), whole[np.ix_(rows, cols)], atol=1e-12)
    assert_allclose(model.predict_entries(rows, cols), whole[rows, cols], atol=1e-6)
    assert_array_equal(model.predict(out=np.empty((300, 240), "f4")), whole.astype("f4"))
    assert_array_equal(model.predict_interval(out=(whole * 0, whole * 0)), ends)


def test_same_bits_at_any_thread_count(split):
    results = []
    for count in (1, 4):
        with cf.threads(count):
            results.append(cf.fit(split[0], split[2], new="rows").predict_interval()[0])
    assert_array_equal(*results)


@pytest.mark.filterwarnings("ignore:.*samples are empty")
def test_apply_serves_later_samples_with_no_refit(split):
    source, _, panel = split
    model = cf.fit(source, 3 * panel + 1, new="rows")
    later = model.apply(3 * panel.iloc[:7, ::-1] + 1)
    pd.testing.assert_frame_equal(later.predict(), model.predict()[:7])
    with pytest.warns(cf.CrossfillWarning, match="not measured.*g0"):
        assert later.apply(panel.iloc[:, 1:]).complete().notna().all(axis=None)
    with pytest.raises(cf.InputError, match="none of the model's panel"):
        model.apply(source[["g1", "g2"]])
    with pytest.raises(cf.InputError, match="paired"):
        cf.fit(source, source.iloc[:, :40]).apply(panel)


def test_errors_point_to_new(split):
    source, _, panel = split
    with pytest.raises(cf.InputError, match='new="rows"'):
        cf.fit(source, panel)
    with pytest.raises(cf.InputError, match='new="cols"'):
        cf.fit(source.T.to_numpy(), split[1].T.to_numpy())
    with pytest.warns(cf.CrossfillWarning, match='new="rows"'):
        cf.fit(source, pd.concat([source[panel.columns], panel]))
    with pytest.raises(cf.InputError, match="axis that holds the samples"):
        cf.fit(source, panel, new="cols")


@pytest.mark.parametrize("new", ["rows", None])
@pytest.mark.parametrize("method", ["auto", "least_squares"])
def test_log1p_is_the_fit_of_the_logarithms(new, method, cells, tmp_path):
    source, target = cells[:600], (cells[600:] if new else 2 * cells[:400]).iloc[:, ::6]
    options = {"new": new, "method": method}
    model = cf.fit(source, target, transform="log1p", **options)
    plain = cf.fit(np.log1p(source), np.log1p(target), **options)
    assert_allclose(model.predict(), np.expm1(plain.predict()), 1e-7, 1e-9)
    assert_allclose(model.predict_interval(), np.expm1(plain.predict_interval()), 1e-7, 1e-9)
    assert_allclose(model.predict_entries([5], [1]), model.predict().iloc[5, 1], atol=1e-6)
    assert model.complete().loc[target.index, target.columns].equals(target)
    model.save(tmp_path / "m", include_source=False)
    assert cf.load(tmp_path / "m", source=source).complete().equals(model.complete())
    with pytest.raises(cf.InputError, match="negative"):
        cf.fit(source - 1, target, transform="log1p", **options)
    if method == "auto":
        with pytest.warns(cf.CrossfillWarning, match='raw counts.*transform="log1p"'):
            cf.fit(source, target, counts=False, **options)


@pytest.mark.filterwarnings("ignore:.*samples are empty")  # Twelve genes miss some cells.
def test_a_planned_panel_beats_random_ones(split, rng):
    source, truth, _ = split
    rare = source.assign(rare=np.eye(600)[0] * 9, flat=1.0)
    plan = cf.plan(rare, None, 12, new="rows", exclude_col_labels=source.columns[::2])

    def score(genes):
        predicted = cf.fit(source, truth[genes], new="rows").predict()
        return predicted.iloc[:, ::2].corrwith(truth).mean()

    random = [score(rng.choice(source.columns[1::2], 12, replace=False)) for _ in range(5)]
    assert score(plan.col_labels) > 1.02 * max(random)
    curve = plan.correlation_by_budget()
    assert curve.correlation.is_monotonic_increasing
    assert_allclose(curve.correlation.iloc[-1], score(plan.col_labels), atol=0.12)
    assert "12 of 242" in str(plan)
    with pytest.warns(cf.CrossfillWarning, match="detected often enough"):
        assert not {"rare", "flat"} & set(cf.plan(rare, None, 242, new="rows").col_labels)
    turned = cf.plan(rare.T, 12, new="cols", include_row_labels=["rare"])
    assert turned.row_labels[0] == "rare"
    with pytest.raises(cf.InputError, match="do not exist yet"):
        cf.plan(source, 5, 12, new="rows")


@pytest.mark.parametrize("new", ["rows", "cols"])
def test_evaluate(new, cells):
    def own(source, target):
        return cf.fit(source, target, new=new, transform="log1p")

    pair = (x if new == "rows" else x.T for x in (cells[:600], cells.iloc[600:, 40:]))
    options = {"new": new, "transform": "log1p", "budgets": [15], "plans": ["random", "auto"]}
    table = cf.evaluate(*pair, methods=["auto", "means", own], trials=1, **options)
    scores = table.set_index(["method", "plan"])
    assert_allclose(scores.correlation["own"], scores.correlation["auto"])
    assert scores.correlation["auto", "auto"] > scores.correlation["auto", "random"] > 0.2
    assert (scores.mean_squared_error["auto"] < scores.mean_squared_error["means"]).all()
