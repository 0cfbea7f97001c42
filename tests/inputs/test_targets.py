import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import crossfill as cf


@pytest.fixture
def pair(rng):
    u, v = rng.standard_normal((30, 2)), rng.standard_normal((20, 2))
    # Integer labels that are also valid positions, so that a mix-up would show.
    labels = {"index": rng.permutation(30), "columns": [f"P{j}" for j in range(20)]}
    return pd.DataFrame(u @ v.T, **labels), pd.DataFrame(u[:, ::-1] @ v.T, **labels)


@pytest.mark.parametrize("method", ["auto", "least_squares"])
def test_every_form_gives_the_same_answer(method, pair, rng):
    source, truth = pair
    rows, cols = rng.permutation(30)[:14], rng.permutation(20)[:11]
    table = truth.iloc[rows, cols] + 0.1 * rng.standard_normal((14, 11))
    array = table.reindex_like(source).to_numpy()
    i, j = np.nonzero(~np.isnan(array))
    expected = cf.complete(source, table, method=method)
    pd.testing.assert_frame_equal(expected.iloc[rows, cols], table)
    for target in (
        array,
        array.tolist(),
        np.ma.masked_equal(np.nan_to_num(array, nan=9), 9),
        table.reindex_like(source).astype("Float64"),
        cf.Block(table, rows, cols),
        cf.Entries(i[::-1], j[::-1], array[i, j][::-1], shape=(30, 20)),
    ):
        pd.testing.assert_frame_equal(cf.complete(source, target, method=method), expected)
    assert_allclose(
        cf.complete(source.to_numpy(), pd.DataFrame(array).iloc[rows], method=method), expected
    )


def test_complete_keeps_the_mean_of_replicates_and_changes_no_input(pair):
    source, truth = pair
    target = pd.concat([truth.iloc[:9] + 0.01, truth.iloc[:9] + 0.03])
    before = source.copy(), target.copy()
    assert_allclose(cf.complete(source, target).iloc[:9], truth.iloc[:9] + 0.02)
    assert source.equals(before[0])
    assert target.equals(before[1])


def test_positions_and_labels_stay_apart(pair):
    source, truth = pair
    model = cf.fit(source, truth.iloc[:10])
    pd.testing.assert_frame_equal(model.predict([3, 1], [2]), truth.iloc[[3, 1], [2]])
    pd.testing.assert_frame_equal(model.predict(row_labels=[3, 1]), truth.loc[[3, 1]])
    assert_allclose(model.predict_entries(row_labels=[3], col_labels=["P4"]), [truth.loc[3, "P4"]])
    assert_array_equal(model.predict_interval([5])[0].index, source.index[[5]])
    for options, message in [
        ({"rows": [30]}, "out of range"),
        ({"rows": [-1]}, "out of range"),
        ({"cols": ["P1"]}, "not labels"),
        ({"col_labels": ["Q"]}, "no column labelled 'Q'"),
        ({"col_labels": "P1"}, "list"),
        ({"rows": [1], "row_labels": [1]}, "not both"),
    ]:
        with pytest.raises(cf.InputError, match=message):
            model.predict(**options)


@pytest.mark.parametrize(
    ("change", "notice"),
    [
        (lambda t: t.T, "transposed"),
        (lambda t: t.rename(columns=lambda c: f" {c.lower()}"), "ignoring case"),
        (lambda t: t.rename(index=str), "ignoring case, spaces or type"),
        (lambda t: t.assign(extra=1.0), "1 of the target's 21 column labels are not in.*'extra'"),
        (lambda t: t.assign(p1=1.0), "not in.*'p1'"),
    ],
)
def test_labels_that_need_a_notice(change, notice, pair):
    with pytest.warns(cf.CrossfillWarning, match=notice):
        assert_allclose(cf.complete(pair[0], change(pair[1].iloc[:10])), pair[1], atol=1e-9)


def test_labels_counted_from_one_get_a_notice(pair):
    with pytest.warns(cf.CrossfillWarning, match="run from 1"):
        cf.fit(pair[0].to_numpy(), pd.DataFrame(pair[1].to_numpy()).iloc[1:12])


def test_an_ambiguous_spelling_is_not_matched(pair):
    source, truth = (x.rename(columns={"P0": "Ab", "P1": "AB"}) for x in pair)
    with pytest.warns(cf.CrossfillWarning, match="not in the source.*'ab'"):
        cf.fit(source, truth.drop(columns=["AB"]).rename(columns={"Ab": "ab"}))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda t: t.to_numpy()[:5], "5×20, but the source is 30×20"),
        (lambda t: t.to_numpy().T, "Transpose"),
        (lambda t: t * np.nan, "nothing is measured"),
        (lambda t: t.iloc[:0], "nothing is measured"),
        (lambda t: cf.Entries([0], [0], [1.0], [0]), "nothing is measured"),
        (lambda t: t * np.inf, "infinite"),
        (lambda t: t * 1j, "complex"),
        (lambda t: t.assign(P3="low"), "column 'P3'.*text 'low'"),
        (lambda t: t.add_prefix("x"), "(?s)none of the target's 20 column.*'xP0'.*source has 'P0'"),
        (scipy.sparse.csr_array, "cf.Entries"),
        (lambda t: cf.Block(np.ones((2, 2)), [0], [0, 1]), "2×2, but .* 1×2"),
        (lambda t: cf.Block([[1.0]], [30], [0]), "row index 30"),
        (lambda t: cf.Entries([0], [0], [1.0], shape=(3, 3)), "3×3"),
        (lambda t: cf.Entries([0], [0, 1], [1.0]), "cols has 2"),
        (lambda t: None, "2 dimensions"),
    ],
)
def test_bad_targets(make, message, pair):
    with pytest.raises(cf.InputError, match=message):
        cf.fit(pair[0], make(pair[1]))
