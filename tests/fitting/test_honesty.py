"""What a model says of itself, and what it does with data that could mislead it."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from scipy.stats import spearmanr

import crossfill as cf


@pytest.fixture(scope="module")
def cptac():
    return cf.datasets.cptac()


@pytest.fixture(scope="module")
def planned(cptac):
    plan = cf.plan(cptac[0], 150, 48)
    measured = cptac[1].loc[plan.row_labels, plan.col_labels]
    return plan, measured, cf.fit(cptac[0], measured)


def test_the_reported_error_is_that_of_the_lines_a_plan_left_out(cptac, planned):
    plan, _, model = planned
    squares = ((model.predict() - cptac[1]) ** 2).drop(plan.row_labels)
    reported = model.summary().held_out
    for region, part in (
        ("new_rows", squares[plan.col_labels]),
        ("both", squares.drop(columns=plan.col_labels)),
    ):
        assert 0.8 < reported[region]["model"] / part.mean(axis=None) ** 0.5 < 1.25


@pytest.mark.parametrize(("axis", "least"), [("rows", 0.4), ("cols", 0.3)])
def test_reliability_ranks_lines_by_their_real_error(axis, least, cptac, planned):
    _, measured, model = planned
    squares = ((model.predict() - cptac[1]) ** 2).mask(measured.reindex_like(cptac[1]).notna())
    real, table = squares.mean(axis=int(axis == "rows")) ** 0.5, model.reliability(axis)
    assert table.index.equals(real.index)
    assert table.measured.sum() == measured.size
    assert spearmanr(table.expected_error, real)[0] > least
    assert 0.8 < np.linalg.norm(table.expected_error) / np.linalg.norm(real) < 1.25


@pytest.mark.parametrize("axis", [0, 1])
def test_one_shuffled_axis_is_named(axis, cptac, rng):
    source, truth = (x.to_numpy()[:400] for x in cptac)
    block = cf.simulate.measure(rng.permutation(truth, axis), range(150), range(50))
    with pytest.warns(
        cf.CrossfillWarning, match=f"does not help with new {['rows', '.*col'][axis]}"
    ):
        summary = cf.fit(source, block).summary()
    assert summary.source_helps is summary.source_helps_with[("rows", "cols")[axis]] is False


@pytest.mark.filterwarnings("ignore:.*does not help")
@pytest.mark.parametrize("size", [4, 8, 20])
def test_noise_seldom_helps(size, rng):
    parts = cf.decompose(rng.standard_normal((60, 3)) @ rng.standard_normal((3, 50)))
    verdicts = []
    for _ in range(60):
        block = cf.Block(rng.standard_normal((size, size)), range(size), range(size))
        verdicts += cf.fit(parts, block).summary().source_helps_with.values()
    assert verdicts.count(True) <= 0.075 * len(verdicts)


def test_bounds(rng):
    rates = rng.gamma(0.5, 1, (300, 6)) @ rng.gamma(0.2, 1, (6, 80))
    source, truth = (np.log1p(rng.poisson(k * rates)) for k in (1, 2))
    block = cf.simulate.measure(truth, range(300), range(25))
    model = cf.fit(source, block)
    assert model.predict().min() == model.predict_interval()[0].min() == 0
    assert cf.fit(source, block, bounds=None).predict().min() < 0
    assert cf.fit(source - 1, block).predict().min() < 0
    for method in ("auto", "least_squares"):
        with pytest.warns(cf.CrossfillWarning, match="outside the bounds"):
            model = cf.fit(source, block, bounds=(None, 1), method=method)
        assert model.predict().max() == model.predict_interval()[1].max() == 1
        assert model.predict_entries(*np.nonzero(truth > 2)).max() == 1
        assert model.complete().max() == block.values.max()
    for bounds in ((2, 1), (0,), "positive", (np.nan, 1)):
        with pytest.raises(cf.InputError, match="bound"):
            cf.fit(source, block, bounds=bounds)


@pytest.mark.parametrize("side", ["source", "target"])
@pytest.mark.parametrize("value", [-9999, 1e9])
def test_one_wild_value_is_named_and_harmless(side, value, cptac, planned):
    _, measured, clean = planned
    given = {"source": cptac[0].copy(), "target": measured.copy()}
    given[side].iloc[70, 9] = value
    with pytest.warns(cf.CrossfillWarning, match=f"{side} has .*{given[side].index[70]}"):
        model = cf.fit(**given)
    ours, usual = (((x.predict() - cptac[1]) ** 2).mean(axis=None) for x in (model, clean))
    assert ours < 1.03 * usual
    assert model.rank == clean.rank


@pytest.mark.filterwarnings("ignore:.*have no data")
@pytest.mark.parametrize("value", [0, 7.5, np.nan])
@pytest.mark.parametrize("axis", [0, 1])
def test_idle_lines_change_neither_rank_nor_method_nor_plan(value, axis, cptac):
    source = cptac[0].to_numpy()[:500]
    padding = [(0, 100 * (axis == 0)), (0, 100 * (axis == 1))]
    plain, padded = (
        cf.plan(x, 40, 20) for x in (source, np.pad(source, padding, constant_values=value))
    )
    assert (padded.method, padded.decomposition.rank) == (plain.method, plain.decomposition.rank)
    assert padded.rows.max() < 500
    assert padded.cols.max() < 95


def test_a_low_rank_does_not_starve_the_default_fit(cptac, planned):
    _, measured, usual = planned
    for source in (cptac[0], cf.decompose(cptac[0], 1)):
        model = cf.fit(source, measured, rank=1)
        errors = [((x.predict() - cptac[1]) ** 2).mean(axis=None) for x in (model, usual)]
        assert errors[0] < 1.02 * errors[1]


def test_raising_a_rank_gives_converged_vectors(rng):
    source = rng.standard_normal((900, 20)) * 0.8 ** np.arange(20) @ rng.standard_normal((20, 700))
    source = scipy.sparse.csr_array(source + rng.standard_normal(source.shape))
    raised = cf.decompose(cf.decompose(source), 28)
    assert_allclose(raised.singular_values, np.linalg.svd(source.toarray())[1][:28], 1e-4)


def test_a_fit_that_cannot_be_held_is_refused_before_it_starts(monkeypatch):
    monkeypatch.setattr("crossfill._core.machine.usable_memory", lambda: 1.5e8)
    monkeypatch.setattr("crossfill._source.lazy_source.prepare", None)
    with pytest.raises(cf.InputError, match="fitting 2,000,000 values"):
        cf.fit(np.ones((20_000, 100)), pd.DataFrame(np.ones((20_000, 100))))


def test_the_summary_says_when_its_figures_are_rough(rng):
    source, truth = cf.datasets.cptac()
    for method, is_rough in (("auto", False), ("worst_case", True)):
        plan = cf.plan(source, 60, method=method)
        summary = cf.fit(source, truth.iloc[plan.rows]).summary()
        assert (summary.is_rough, "figure is rough" in " ".join(str(summary).split())) == (
            is_rough,
        ) * 2
    hubs = rng.lognormal(0, 1.5, (200, 2))
    network = hubs @ hubs.T
    noisy = network * rng.lognormal(0, 0.3, network.shape)
    assert cf.fit(network, cf.simulate.measure(noisy, range(60), range(60))).summary().is_rough
