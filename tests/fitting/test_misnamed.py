import warnings

import numpy as np
import pandas as pd
import pytest

import crossfill as cf


@pytest.fixture(scope="module")
def pair():
    return tuple(x.iloc[:600, :60] for x in cf.datasets.cptac())


def fitted(source, target):
    """The model, its summary on one line, and the warnings about names."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = cf.fit(source, target)
    said = [str(x.message) for x in caught if " seem" in str(x.message)]
    return model, " ".join(str(model.summary()).split()), said


def renamed(table, order):
    return table.iloc[:, order].set_axis(table.columns, axis=1)


@pytest.mark.parametrize("cols", [60, 30])
@pytest.mark.parametrize("turned", [False, True])
def test_a_shuffle_is_told_on_a_whole_or_a_partial_axis(pair, rng, cols, turned):
    source, right = pair[0], pair[1].iloc[:200, :cols]
    wrong = renamed(right, order := rng.permutation(cols))
    if turned:
        source, right, wrong = source.T, right.T, wrong.T
    assert fitted(source, right)[2] == []
    model, text, (said,) = fitted(source, wrong)
    key, summary = "rows" if turned else "cols", model.summary()
    assert "shuffled" in said and text.startswith("Can I use this? No.")
    assert summary.source_helps is False and summary.source_helps_with[key] is False
    true = dict(zip(pair[1].columns, pair[1].columns[order], strict=False))
    assert np.mean([true[k] == x for k, x in summary.misnamed[key].items()]) > 0.9


@pytest.mark.parametrize(
    ("step", "words"), [(1, "1 place later"), (-2, "2 places earlier"), (9, "9 places later")]
)
def test_a_shift_is_counted_in_the_order_of_the_target(pair, rng, step, words):
    target = pair[1].iloc[:200, rng.permutation(60)[:40]]
    (said,) = fitted(pair[0], renamed(target, (np.arange(40) + step) % 40))[2]
    assert f"shifted by {abs(step)}" in said and words in said


def test_a_shift_too_faint_for_single_lines_shows_in_all_together(rng):
    source = rng.normal(size=(40, 100))
    target = 0.4 * source + rng.normal(size=source.shape)
    (said,) = fitted(source, np.roll(target, 1, axis=1))[2]
    assert "columns seem shifted by 1" in said


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("kept", ["block", "gaps", "cross"])
def test_swapped_samples_are_named_and_saved(pair, rng, tmp_path, sign, kept):
    source, truth = pair
    order, names = np.arange(60), truth.columns
    order[[3, 40, 7, 20, 31]] = 40, 3, 20, 31, 7
    target = sign * renamed(truth, order)
    if kept == "cross":
        target = target.where(cf.plan(source, 200, 4, shape="cross").mask())
    else:
        target = target[:300].where(rng.random((300, 60)) > 0.2 * (kept == "gaps"))
    model, text, (said,) = fitted(source, target)
    expected = {"cols": {names[k]: names[j] for k, j in enumerate(order) if k != j}}
    assert model.summary().misnamed == expected
    assert f"column {names[3]!r} and column {names[40]!r} look swapped" in said
    assert text.startswith("Can I use this? In part. 5 columns")
    model.save(tmp_path / "model")
    assert str(cf.load(tmp_path / "model").summary()) == str(model.summary())


def test_a_run_of_names_that_slipped_is_told(pair):
    order = np.r_[:45, 46:60]
    target = pair[1].iloc[:300, order].set_axis(pair[1].columns[:59], axis=1)
    _, text, (said,) = fitted(pair[0], target)
    assert "most of them shifted by 1" in said and "In part." in text


def test_a_partner_may_be_unmeasured(rng):
    source = pd.DataFrame(rng.normal(size=(200, 40)))
    target = (source + rng.normal(0, 0.5, source.shape)).to_numpy()[:, np.r_[:5, 33, 6:20]]
    model, _, _ = fitted(source.to_numpy(), cf.Block(target, np.arange(200), np.arange(20)))
    assert model.summary().misnamed == {"cols": {"5": "33"}}


def test_a_linear_map_that_exchanges_two_lines_is_no_swap(rng):
    u, v = rng.normal(size=(200, 8)), rng.normal(size=(60, 8)) * np.r_[np.ones(7), 0.4]
    v[:2] = 0.1 * v[0]
    v[:2, 7] = 3, -3
    flipped = v * np.r_[np.ones(7), -1]
    assert (
        fitted(u @ v.T, (u @ flipped.T)[:, :] + np.where(np.arange(200) < 100, 0, np.nan)[:, None])[
            2
        ]
        == []
    )


def test_samples_that_resemble_nothing_raise_no_warning_but_no_claim_either(rng):
    source, target = rng.normal(8, 2, (300, 1)) + rng.normal(size=(2, 300, 40))
    target[100:] = np.nan
    _, text, said = fitted(source, target)
    assert said == [] and "In part. Nothing links the target's columns" in text


@pytest.mark.parametrize("seed", range(4))
def test_the_simulated_models_raise_no_alarm(seed):
    rng = np.random.default_rng(seed)
    pairs = [cf.simulate.transfer(80, 50, rank, seed=seed) for rank in (2, 4, 10)]
    for source, truth in [
        *pairs,
        cf.simulate.partition(seed=seed),
        cf.simulate.coherent(seed=seed),
    ]:
        rows, cols = np.arange(0, truth.shape[0], 3), np.arange(truth.shape[1])
        block = cf.simulate.measure(truth, rows, cols, noise=seed * truth.std(), seed=rng)
        assert fitted(source, block)[2] == []
