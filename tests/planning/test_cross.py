import csv

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import crossfill as cf
from crossfill._cli.main import main


@pytest.fixture(scope="module")
def pair():
    return tuple(x.iloc[:300, :40] for x in cf.datasets.cptac())


def test_a_mask_is_true_where_each_kind_of_plan_measures(pair):
    source, truth = pair
    for shape, join in (("block", np.logical_and), ("cross", np.logical_or)):
        plan = cf.plan(source, 20, 4, shape=shape)
        expected = join.outer(
            source.index.isin(plan.row_labels), source.columns.isin(plan.col_labels)
        )
        assert plan.shape == shape
        assert_array_equal(truth[::-1].where(plan.mask()).notna()[::-1], expected)
        assert_array_equal(np.where(plan.mask(), 1, 0), expected)
        plain = cf.plan(source.to_numpy(), 20, 4, shape=shape).mask()
        assert type(plain) is np.ndarray and plain.dtype == bool and (plain == expected).all()
        assert f"{expected.mean():.1%} of the entries" in " ".join(str(plan).split())
    panel = cf.plan(source, 10, new="cols")
    assert_array_equal(panel.mask().sum(axis=1), 40 * source.index.isin(panel.row_labels))
    atlas, _ = cf.simulate.tissue(200, 10, 60)
    panel = cf.plan(atlas, None, 10, new="rows")
    assert_array_equal(panel.mask().sum(), 200 * atlas.var_names.isin(panel.col_labels))


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"new": "cols"}, "not for new samples"),
        ({"n_cols": None}, "needs both"),
        ({"replicates": True}, "each line once"),
        ({"shape": "plus"}, "shape must be"),
    ],
)
def test_a_cross_that_makes_no_sense_is_refused(pair, options, text):
    with pytest.raises(cf.InputError, match=text):
        cf.plan(pair[0], 20, **{"n_cols": 4, "shape": "cross"} | options)


def test_the_variances_of_a_cross_are_those_of_the_literal_design(pair):
    plan = cf.plan(pair[0], 6, 2, shape="cross", rank=3, method="worst_case")
    design = np.kron(plan.decomposition.row_features, plan.decomposition.col_features)
    seen = design[plan.mask().to_numpy().ravel()]
    variances = np.sum(design @ np.linalg.inv(seen.T @ seen) * design, axis=1)
    last = plan.variance_by_budget().iloc[-1]
    assert_allclose([last.worst_variance, last.mean_variance], [variances.max(), variances.mean()])
    assert_allclose(plan.efficiency, 9 / len(seen) / variances.max())


def test_only_a_plan_for_least_squares_prints_its_efficiency(pair):
    assert "Efficiency" not in str(cf.plan(pair[0], 20, 10))
    assert "Efficiency" in str(cf.plan(pair[0], 20, 10, rank=3, method="worst_case"))


def own_lines(rng, axis):
    """A pair in which each line of this axis has an offset that only measuring it reveals."""
    u, v = rng.normal(size=(160, 3)), rng.normal(size=(160, 3))
    source = u @ v.T + rng.normal(0, 0.3, (160, 160))
    truth = u @ v.T + rng.normal(0, 0.5, (160, 160))
    return source, truth + 2 * np.expand_dims(rng.normal(size=160), 1 - axis)


def test_a_cross_beats_a_block_where_lines_have_offsets_of_their_own(rng):
    source, truth = own_lines(rng, 0)
    errors = {}
    for how, budget in (("cross", (8, 8)), ("auto", (50, 50))):
        (run,) = cf.evaluate(
            source, truth, budgets=[budget], plans=how, methods="auto", trials=1
        ).itertuples()
        assert run.share == pytest.approx(0.0975, abs=2e-4)
        errors[how] = run.mean_squared_error
    assert errors["cross"] < 0.3 * errors["auto"]


@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize(("shape", "count"), [("block", 50), ("cross", 4)])
def test_the_summary_knows_which_lines_would_help_more(rng, tmp_path, axis, shape, count):
    source, truth = own_lines(rng, axis)
    if shape == "cross":  # A slope on the other axis's features takes several values to learn.
        own = rng.normal(size=(160, 3)) @ np.linalg.svd(source if axis == 0 else source.T)[2][:3]
        truth = truth + 12 * (own.T if axis else own)
    errors = []
    for counts in ((2 * count, count), (count, 2 * count), (count, count)):
        mask = cf.plan(source, *counts, shape=shape).mask()
        model = cf.fit(source, np.where(mask, truth, np.nan))
        errors.append(np.sqrt(np.mean((model.predict() - truth)[~mask] ** 2)))
    real, summary = 1 - np.divide(errors[:2], errors[2]), model.summary()
    said = list(summary.gain_from_doubling_only.values())
    assert np.argmax(said) == real.argmax()
    assert f"{('Rows', 'Columns')[real.argmax()]} would help more" in str(summary)
    model.save(tmp_path / "model")
    assert (
        cf.load(tmp_path / "model").summary().gain_from_doubling_only
        == summary.gain_from_doubling_only
    )


def test_a_thin_cross_calls_its_figures_rough(rng):
    source, truth = own_lines(rng, 0)
    masks = (cf.plan(source, 8, cols, shape="cross").mask() for cols in (2, 8))
    rough = [cf.fit(source, np.where(x, truth, np.nan)).summary().is_rough for x in masks]
    assert rough == [True, False]


def test_the_template_of_a_cross_reads_back(pair, tmp_path, monkeypatch):
    pytest.importorskip("matplotlib")
    monkeypatch.chdir(tmp_path)
    source, truth = pair
    cf.write(source, "source.csv")
    line = (
        "plan source.csv --rows 20 --cols 4 --shape cross -o p.csv --template t.csv --report r.html"
    )
    assert main(line.split()) == 0
    assert "A cross of 20 whole rows and 4 whole columns" in (tmp_path / "r.html").read_text(
        "utf-8"
    )
    head, *rows = csv.reader((tmp_path / "t.csv").read_text().splitlines())
    filled = [
        [name, *(x or truth.loc[name, col] for x, col in zip(row, head[1:], strict=True))]
        for name, *row in rows
    ]
    with (tmp_path / "t.csv").open("w", newline="") as file:
        csv.writer(file).writerows([head, *filled])
    expected = truth.where(cf.plan(source, 20, 4, shape="cross").mask())
    pd.testing.assert_frame_equal(cf.read("t.csv"), expected, check_names=False)
