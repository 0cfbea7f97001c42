from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import crossfill as cf

EXACT = ["auto", "worst_case", "average"]


@pytest.fixture
def source(rng):
    return rng.standard_normal((80, 4)) @ rng.standard_normal((4, 50))


def leverages(features, picks):
    counts = np.bincount(picks, minlength=len(features))
    return cf.reference.leverages(features, counts.astype(float))


@pytest.mark.parametrize("method", EXACT)
@pytest.mark.parametrize("budget", [(4, 4), (17, 9), (80, 50)])
def test_exactly_the_budget_and_distinct(method, budget, source):
    plan = cf.plan(source, *budget, method=method)
    assert (len(set(plan.rows)), len(set(plan.cols))) == budget
    assert (len(plan.row_gains), len(plan.col_gains)) == budget
    assert plan.row_gains[0] >= plan.row_gains[-1] > 0


@pytest.mark.parametrize("method", [*EXACT, "sample"])
def test_replicates_and_whole_axes(method, source):
    plan = cf.plan(source, 200, method=method, replicates=True)
    assert len(plan.rows) == 200
    assert_array_equal(plan.cols, np.arange(50))
    assert_array_equal(plan.rows, cf.plan(source, 200, method=method, replicates=True).rows)


@pytest.mark.parametrize("method", [*EXACT, "sample"])
def test_a_panel_is_extended(method, source):
    frame = pd.DataFrame(source, index=[f"g{i}" for i in range(80)])
    best = cf.plan(frame, 10, method=method)
    panel = [label for label in frame.index if label not in best.row_labels][5:2:-1]
    plan = cf.plan(
        frame, 12, method=method, include_row_labels=panel, exclude_rows=best.rows, exclude_cols=[0]
    )
    assert list(plan.row_labels[:3]) == panel
    assert len(plan.rows) == 12
    assert not set(plan.rows) & set(best.rows)
    assert_array_equal(plan.cols, np.arange(1, 50))


def test_draws_follow_the_design(source):
    plan = cf.plan(source, 20_000, method="sample")
    assert leverages(plan.decomposition.row_features, plan.rows).max() * 20_000 < 4 * 1.1
    assert (plan.rows != cf.plan(source, 20_000, method="sample", seed=1).rows).any()


def test_worst_case_is_near_the_best_of_all_subsets(rng):
    ratios = []
    for _ in range(8):
        parts = cf.Decomposition.from_features(rng.standard_normal((12, 3)), [[1.0]])
        u, plan = parts.row_features, cf.plan(parts, 5, method="worst_case")
        ours = leverages(u, plan.rows).max()
        ratios.append(ours / min(leverages(u, list(s)).max() for s in combinations(range(12), 5)))
        assert_allclose(plan.efficiency, 3 / (5 * ours))
    assert np.mean(ratios) < 1.03


def test_worst_case_with_many_candidates(rng):
    parts = cf.Decomposition.from_features(rng.standard_normal((30_000, 10)), [[1.0]])
    assert cf.plan(parts, 300, replicates=True).efficiency > 0.96


def test_worst_case_is_never_singular(rng):
    for rank in (1, 2, 7, 20):
        for u in (np.eye(100, rank), np.eye(rank)[np.arange(5000) * rank // 5000]):
            parts = cf.Decomposition.from_features(rng.permutation(u), [[1.0]])
            for extra, replicates in ((0, False), (0, True), (3, False)):
                plan = cf.plan(parts, rank + extra, method="worst_case", replicates=replicates)
                assert np.linalg.matrix_rank(parts.row_features[plan.rows], 1e-9) == rank


def test_gains_are_rises_in_the_log_determinant(source):
    plan = cf.plan(source, 15, method="worst_case")
    u = plan.decomposition.row_features[plan.rows]
    rises = np.diff([np.linalg.slogdet(u[:k].T @ u[:k])[1] for k in range(4, 16)])
    assert_allclose(plan.row_gains[4:], rises, rtol=1e-3)
    assert (np.diff(plan.row_gains) <= 1e-9).all()


@pytest.mark.filterwarnings("ignore:.*does not help")
@pytest.mark.parametrize("method", ["least_squares", "auto"])
def test_the_coherent_model(method, rng):
    source, truth = (np.diag(np.pad(rng.uniform(0.5, 1, 5), (0, 195)))[:, ::-1] for _ in range(2))
    plan = cf.plan(source, 20, 20, method="worst_case", replicates=True)
    assert_allclose(plan.efficiency, 1)
    errors = []
    for _ in range(30):
        values = truth[np.ix_(plan.rows, plan.cols)] + 0.1 * rng.standard_normal((20, 20))
        model = cf.fit(plan.decomposition, cf.Block(values, plan.rows, plan.cols), method=method)
        errors.append(np.mean((model.predict() - truth) ** 2))
    assert np.mean(errors) < 5e-7


def test_auto_chooses_from_the_source(source):
    assert cf.plan(source, 10).method == "worst_case"
    assert cf.plan(cf.datasets.cptac()[0], 10).method == "average"


@pytest.mark.filterwarnings("ignore:.*does not help")
def test_the_default_plan_beats_random_lines_on_a_network(real_pair, rng):
    source, truth = (frame.to_numpy() for frame in real_pair("metabolic_251"))

    def error(rows, cols):
        return np.mean(
            (cf.complete(source, cf.Block(truth[np.ix_(rows, cols)], rows, cols)) - truth) ** 2
        )

    plan = cf.plan(source, 75, 75)
    random = [error(rng.permutation(251)[:75], rng.permutation(251)[:75]) for _ in range(5)]
    assert error(plan.rows, plan.cols) < np.median(random) / 2


def test_variance_by_budget(source):
    plan = cf.plan(source, 30, 20)
    table, parts = plan.variance_by_budget(), plan.decomposition
    assert table.iloc[[0, -1], :2].to_numpy().tolist() == [[4, 4], [30, 20]]
    for row in table.itertuples():
        variances = np.outer(
            leverages(parts.row_features, plan.rows[: row.n_rows]),
            leverages(parts.col_features, plan.cols[: row.n_cols]),
        )
        assert_allclose(
            [row.worst_variance, row.mean_variance], [variances.max(), variances.mean()]
        )
        assert row.worst_variance >= row.lower_bound_rate


def test_budgets_and_exclusions_that_leave_features_unseen(source):
    with pytest.warns(cf.CrossfillWarning, match="cannot determine 4"):
        assert cf.plan(source, 2).efficiency == 0
    with pytest.warns(cf.CrossfillWarning, match="only 2 of the 3"):
        plan = cf.plan(np.diag([3, 2, 1, 0, 0]), 3, exclude_rows=[0])
    assert set(plan.rows) > {1, 2}


@pytest.mark.parametrize(
    ("args", "options", "message"),
    [
        ((0,), {}, "n_rows must be between 1 and 80"),
        ((81,), {}, "without replicates"),
        ((5, 51), {}, "n_cols"),
        ((2.5,), {}, "integer"),
        ((10**12,), {"replicates": True}, "n_rows"),
        ((5,), {"method": "best"}, "worst_case"),
        ((5,), {"include_rows": range(6)}, "6 included"),
        ((5,), {"include_rows": [3], "exclude_rows": [3]}, "both included and excluded"),
        ((5,), {"exclude_cols": range(50)}, "every column"),
        ((5,), {"include_rows": [80]}, "out of range"),
        ((5,), {"include_row_labels": ["a"]}, "no row labels"),
        ((5,), {"seed": -1}, "seed"),
    ],
)
def test_bad_input(args, options, message, source):
    with pytest.raises(cf.InputError, match=message):
        cf.plan(source, *args, **options)
