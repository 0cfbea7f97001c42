"""The imputer keeps scikit-learn's contract, and comes close to the best possible prediction."""

import doctest
import inspect
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import crossfill as cf

pytest.importorskip("sklearn")

from sklearn.base import clone
from sklearn.impute import SimpleImputer
from sklearn.linear_model import Ridge
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from crossfill.sklearn import PanelImputer

RNG = np.random.default_rng(0)
LOADINGS, NOISE = RNG.normal(size=(4, 60)), 0.3
WHOLE = RNG.normal(size=(380, 4)) @ LOADINGS + NOISE * RNG.normal(size=(380, 60))
REFERENCE, TRUTH = WHOLE[:300], WHOLE[300:]
COLUMNS, SCATTERED = np.tile(np.arange(60) >= 20, (80, 1)), RNG.random(TRUTH.shape) < 0.2
GAPS = {"columns": COLUMNS, "scattered": SCATTERED, "both": COLUMNS | SCATTERED}
NEW = np.where(GAPS["both"], np.nan, TRUTH)


def error(filled, gaps):
    return np.sqrt(np.mean((filled - TRUTH)[gaps] ** 2))


def conditional_means(new):
    covariance, out = LOADINGS.T @ LOADINGS + NOISE**2 * np.eye(60), new.copy()
    for row, seen in zip(out, ~np.isnan(new), strict=True):
        weights = np.linalg.solve(covariance[np.ix_(seen, seen)], row[seen])
        row[~seen] = covariance[np.ix_(~seen, seen)] @ weights
    return out


@pytest.mark.filterwarnings("ignore::crossfill.CrossfillWarning")  # The checks' data are noise.
@parametrize_with_checks([PanelImputer(), PanelImputer(platform="auto")])
def test_the_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("gaps", GAPS)
@pytest.mark.parametrize("method", ["auto", "least_squares"])
def test_it_is_near_the_conditional_mean_and_keeps_measurements(gaps, method):
    gaps = GAPS[gaps]
    new = np.where(gaps, np.nan, TRUTH)
    filled = PanelImputer(method=method).fit(REFERENCE).transform(new)
    assert error(filled, gaps) < 1.25 * error(conditional_means(new), gaps)
    assert np.array_equal(filled[~gaps], TRUTH[~gaps])
    assert np.array_equal(np.isnan(new), gaps)


@pytest.mark.parametrize("panel", [None, range(20)])
@pytest.mark.parametrize("counts", [False, True])
@pytest.mark.filterwarnings("ignore::crossfill.CrossfillWarning")
def test_a_row_does_not_depend_on_its_batch(panel, counts):
    whole = np.random.default_rng(1).poisson(np.exp(1 + WHOLE / 3)) if counts else WHOLE
    new = np.where(GAPS["both"], np.nan, whole[300:])
    imputer = PanelImputer(panel=panel, counts=counts).fit(whole[:300])
    alone = np.vstack([imputer.transform(row[None]) for row in new[:6]])
    np.testing.assert_allclose(alone, imputer.transform(new)[:6], rtol=1e-4, atol=1e-5)


@pytest.mark.filterwarnings("ignore::crossfill.CrossfillWarning")
def test_another_platform_is_removed_on_request():
    moved = NEW + 3 * np.random.default_rng(1).normal(size=60)
    same, other = (
        error(PanelImputer(platform=x).fit(REFERENCE).transform(moved), COLUMNS)
        for x in ("same", "other")
    )
    assert other < 0.8 * same


def test_a_named_panel_is_nearer_and_notices_other_units():
    new, imputer = np.where(COLUMNS, np.nan, TRUTH), PanelImputer(panel=range(20)).fit(REFERENCE)
    assert error(imputer.transform(new), COLUMNS) < 1.05 * error(conditional_means(new), COLUMNS)
    with pytest.warns(cf.CrossfillWarning, match='platform="other"'):
        imputer.transform(new + 3 * np.random.default_rng(1).normal(size=60))


def test_a_link_is_that_of_fit():
    reference, new = np.expm1(3 + REFERENCE / 5), np.expm1(3 + NEW / 5)
    filled = PanelImputer(link="log1p").fit(reference).transform(new)
    logged = PanelImputer().fit(np.log1p(reference)).transform(np.log1p(new))
    np.testing.assert_allclose(np.log1p(filled), logged, atol=1e-3)


def test_names_pickles_and_clones():
    reference, new = (pd.DataFrame(x).add_prefix("g") for x in (REFERENCE, NEW))
    new.index += 1000
    imputer = PanelImputer(panel=new.columns[:20]).set_output(transform="pandas").fit(reference)
    filled = imputer.transform(new)
    assert filled.index.equals(new.index)
    assert list(filled) == list(imputer.get_feature_names_out()) == list(new)
    assert filled.equals(pickle.loads(pickle.dumps(imputer)).transform(new))
    assert filled.equals(clone(imputer).fit(reference).transform(new))
    for panel in (range(20), ~COLUMNS[0]):
        np.testing.assert_allclose(PanelImputer(panel=panel).fit(REFERENCE).transform(NEW), filled)


def test_cross_validation_with_gaps_in_the_reference():
    gappy = np.where(np.random.default_rng(2).random(WHOLE.shape) < 0.2, np.nan, WHOLE)
    ours, means = (
        cross_val_score(make_pipeline(x, Ridge()), gappy, WHOLE[:, :5].sum(axis=1), cv=3)
        for x in (PanelImputer(), SimpleImputer())
    )
    assert (ours > means).all()


def test_complete_and_empty_rows():
    imputer, new = PanelImputer().fit(REFERENCE), NEW.copy()
    assert np.array_equal(imputer.transform(TRUTH), TRUTH)
    new[0] = np.nan
    for batch in (new, new[:1]):
        np.testing.assert_allclose(imputer.transform(batch)[0], REFERENCE.mean(axis=0))


def test_two_features():
    reference = REFERENCE[:, [0, 0]] * [1, 2] + 0.01 * REFERENCE[:, 1:3]
    filled = PanelImputer().fit(reference).transform([[1, np.nan]])
    assert 1.4 < filled[0, 1] < 2  # The truth is 2, and a ridge shrinks it toward the mean of 0.


def test_bounds_limit_predictions_alone():
    filled = PanelImputer(bounds=(-20, 20)).fit(REFERENCE).transform(NEW)
    with pytest.warns(cf.CrossfillWarning):
        tight = PanelImputer(bounds=(-1, 1)).fit(REFERENCE).transform(NEW)
    assert np.abs(tight[COLUMNS]).max() <= 1 < np.abs(filled[COLUMNS]).max()
    assert np.array_equal(tight[~GAPS["both"]], TRUTH[~GAPS["both"]])


@pytest.mark.parametrize(
    ("options", "reference", "words"),
    [
        ({}, REFERENCE[:1], "minimum of 4"),
        ({}, NEW, "no value in the reference"),
        ({"panel": [60]}, REFERENCE, "reference lacks: 60"),
        ({"panel": ["g1"]}, REFERENCE, "fit on a table"),
        ({"panel": []}, REFERENCE, "at least one"),
        ({"platform": "mine"}, REFERENCE, "platform"),
        ({"link": "log"}, REFERENCE, "link"),
        ({"method": "least_squares", "platform": "other"}, REFERENCE, "platform"),
    ],
)
def test_bad_input(options, reference, words):
    with pytest.raises(ValueError, match=words):
        PanelImputer(**options).fit(reference)


def test_scikit_learn_is_optional():
    code = (
        "import sys; from crossfill import *; assert 'sklearn' not in sys.modules\n"
        "sys.modules['sklearn'] = None; import crossfill.sklearn"
    )
    said = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    assert "pip install 'crossfill[sklearn]'" in said.splitlines()[-1]


def test_the_docstring():
    text = inspect.getdoc(PanelImputer)
    assert all(f"\n{name} : " in text for name in PanelImputer().get_params())
    example = doctest.DocTestParser().get_doctest(text, {}, "PanelImputer", None, None)
    assert doctest.DocTestRunner().run(example).failed == 0
