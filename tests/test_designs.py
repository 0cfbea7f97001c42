"""`evaluate` with a user's own designs and methods."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import crossfill as cf

SOURCE, TRUTH = (np.array(x) for x in cf.simulate.transfer(60, 40, 3))
MASK = np.random.default_rng(0).random(SOURCE.shape) < 0.3


def seen_by(plans, source=SOURCE, truth=TRUTH, **options):
    masks = []

    def spy(source, target):
        masks.append(~np.isnan(np.asarray(target)))
        return np.zeros(target.shape)

    options = {"budgets": [(20, 10)], "trials": 3} | options
    return cf.evaluate(source, truth, plans=plans, methods=[spy], **options), masks


def test_functions_plans_and_masks():
    plan, cross = cf.plan(SOURCE, 9, 8), cf.plan(SOURCE, 3, 2, shape="cross")
    plans = {
        "lines": lambda source, m, n, rng: (rng.permutation(60)[:m], range(n)),
        "planned": lambda source, m, n, rng: cf.plan(source, m, n, shape="cross"),
        "plan": plan,
        "cross": cross,
        "mask": MASK,
    }
    table, masks = seen_by(plans)
    assert table.plan.tolist() == ["lines"] * 3 + ["planned", "plan", "cross", "mask"]
    assert table.measured.tolist() == [x.sum() for x in masks]
    assert_array_equal(masks[-3:], [plan.mask(), cross.mask(), MASK])
    assert table.mean_squared_error.iloc[-1] == pytest.approx(np.mean(TRUTH[~MASK] ** 2))
    assert len(seen_by(MASK, noise=0.1, budgets=[0.2, 0.4])[0]) == 3


def test_a_labelled_mask_is_matched_by_its_labels():
    source, truth, mask = (
        pd.DataFrame(x).rename("r{}".format).add_prefix("c") for x in (SOURCE, TRUTH, MASK)
    )
    assert_array_equal(seen_by(mask[:0:-1], source, truth)[1][0][1:], MASK[1:])


@pytest.mark.parametrize("name", ["above_limit", "by_value", "by_batch"])
def test_simulate_gives_the_built_in_masks(name):
    table, masks = seen_by(name, budgets=[(30, 40)], seed=4)
    assert len(table) == (1 if name == "above_limit" else 3)
    given, rng = TRUTH.shape if name == "by_batch" else TRUTH, np.random.default_rng([4, 0, 30, 40])
    assert_array_equal(masks[0], getattr(cf.simulate, name)(given, 0.5, seed=rng))
    assert masks[0].mean() == pytest.approx(0.5, abs=0.08)
    if name != "by_batch":
        assert TRUTH[masks[0]].mean() > TRUTH[~masks[0]].mean() + 0.5 * TRUTH.std()


@pytest.mark.parametrize(
    ("design", "message"),
    [
        (MASK[1:], "'bad' is 59×40, not 60×40"),
        (MASK * 1.0, "'bad' must be a Plan"),
        (lambda *_: (range(21), range(10)), "'bad' measures 21×10, past its budget"),
        (lambda *_: MASK, "'bad' measures .* entries, past its budget"),
        (lambda *_: ([60], [0]), "'bad'"),
        (lambda *_: None, "'bad' must be a Plan"),
        (cf.plan(SOURCE[1:], 5, 5), "'bad' was made for a source with other rows"),
    ],
)
def test_a_wrong_design_is_named(design, message):
    with pytest.raises(cf.InputError, match=message):
        seen_by({"bad": design})


def test_intervals_are_scored():
    def banded(source, target):
        return 0 * source, 0 * source - TRUTH.std(), 0 * source + TRUTH.std()

    noisy = TRUTH + TRUTH.std() * np.random.default_rng(1).normal(0, 0.3, TRUTH.shape)
    methods = {"banded": banded, "model": cf.fit, "auto": "auto", "means": "means"}
    table = cf.evaluate(SOURCE, noisy, plans=MASK, methods=methods).set_index("method")
    assert table.coverage["banded"] == np.mean(np.abs(noisy[~MASK]) <= TRUTH.std())
    assert table.width["banded"] == pytest.approx(2 * TRUTH.std())
    assert table.coverage[["model", "auto"]].tolist() == pytest.approx([0.9, 0.9], abs=0.05)
    assert np.isnan(table.coverage["means"])


@pytest.mark.parametrize("kind", [np.array, pd.DataFrame])
def test_no_method_harms_another(kind):
    def in_place(source, target):
        source *= 0
        target *= 0
        raise ZeroDivisionError("it broke")

    def with_gaps(source, target):
        return target

    def copied(source, target):
        return source

    source = kind(SOURCE, copy=True)
    table = cf.evaluate(source, kind(TRUTH), plans=MASK, methods=[in_place, with_gaps, copied])
    assert_array_equal(source, SOURCE)
    assert table.warning[0] == "it raised ZeroDivisionError: it broke"
    assert f"left {(~MASK).sum():,} of the scored entries NaN" in table.warning[1]
    assert table.mean_squared_error[2] == pytest.approx(np.mean((SOURCE - TRUTH)[~MASK] ** 2))


def test_the_default_method_takes_the_options_of_fit():
    source, truth = (x.dropna().iloc[:300] for x in cf.datasets.cptac()[1:] * 2)
    source = source + np.random.default_rng(0).normal(0, 0.3, source.shape)
    mask = cf.simulate.above_limit(truth, 0.8)
    options = {"detection_limit": "auto", "bounds": (-5, None)}
    table = cf.evaluate(source, truth, plans=mask, methods="auto", **options)
    errors = (cf.fit(source, truth.where(mask), **options).predict() - truth).to_numpy()[~mask]
    assert table.mean_squared_error[0] == pytest.approx(np.mean(errors**2), rel=0.02)


def test_designs_and_options_for_new_samples():
    pytest.importorskip("anndata")
    atlas, section = cf.simulate.tissue(600, 400, 150)
    plan = cf.plan(atlas, None, 40, new="rows", groups="cell_type")
    plans = {"fixed": plan, "auto": "auto", "mine": lambda source, m, n, rng: (None, plan.cols)}
    options = {"new": "rows", "groups": "cell_type", "bounds": (0, 1000)}
    table = cf.evaluate(atlas, section, budgets=[40], plans=plans, methods="auto", **options)
    model = cf.fit(atlas, section[:, plan.col_labels].copy(), **options)
    others = atlas.var_names.difference(plan.col_labels)
    truth, (low, high) = section[:, others].X.toarray(), model.predict_interval(col_labels=others)
    error = np.mean((model.predict(col_labels=others).X - truth) ** 2)
    assert table.mean_squared_error.tolist() == pytest.approx([error] * 3)
    assert table.coverage.tolist() == pytest.approx(
        [np.mean((truth >= low.X) & (truth <= high.X))] * 3
    )
