"""References and panels with gaps, codes, dead probes and other units."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import crossfill as cf

MRNA = cf.datasets.cptac()[0].T
REFERENCE, TRUTH = MRNA[:60], MRNA[60:]
PANEL = TRUTH[cf.plan(REFERENCE, None, 40, new="rows").col_labels]
HIDDEN = MRNA.columns.difference(PANEL.columns)


def fit(panel=PANEL, reference=REFERENCE):
    return cf.fit(reference, panel, new="rows")


def error(model, truth=TRUTH):
    return np.sqrt(((model.predict() - truth)[HIDDEN] ** 2).mean(axis=None))


def test_gaps_in_the_reference_do_not_flatter_the_fit(rng):
    gappy = REFERENCE.mask(rng.random(REFERENCE.shape) < 0.3)
    model = fit(reference=gappy)
    assert error(model) < 1.01 * error(fit(reference=gappy.fillna(gappy.mean())))
    assert model.summary().expected_error["model"] == pytest.approx(error(model), rel=0.1)


def test_the_summary_is_of_the_unmeasured_genes():
    summary = fit().summary()
    of_means = np.sqrt(((TRUTH - REFERENCE.mean())[HIDDEN] ** 2).mean(axis=None))
    assert summary.expected_error == pytest.approx({"model": error(fit()), "means": of_means}, 0.1)
    assert "In part" in str(replace(summary, expected_error={"model": 2, "means": 1}))


@pytest.mark.filterwarnings("ignore:.*outside the bounds")  # A model keeps its floor of zero.
def test_a_wild_value_is_a_gap(tmp_path):
    coded, gappy = PANEL.copy(), PANEL.copy()
    coded.iloc[0, 0], gappy.iloc[0, 0] = -999, np.nan
    with pytest.warns(cf.CrossfillWarning, match=f"-999, in '{PANEL.columns[0]}'"):
        model = fit(coded)
    assert_allclose(model.predict(), fit(gappy).predict())
    assert model.complete().loc[PANEL.index[0], PANEL.columns[0]] == -999
    fit().save(tmp_path / "model")
    with pytest.warns(cf.CrossfillWarning, match="-999"):
        later = cf.load(tmp_path / "model").apply(coded)
    assert_allclose(later.predict(), fit().apply(gappy).predict())


def test_dead_probes_predict_nothing():
    dead = PANEL.columns[:3]
    with pytest.warns(cf.CrossfillWarning, match="3 genes of the panel are constant"):
        model = fit(PANEL.assign(**dict.fromkeys(dead, 0.0)))
    assert error(model) == pytest.approx(error(fit(PANEL.drop(columns=dead))), rel=0.01)
    assert model.summary().expected_error["model"] == pytest.approx(error(model), rel=0.1)
    assert_array_equal(model.complete()[dead], 0)


def test_an_offset_reaches_every_gene():
    assert error(fit(PANEL + 100), TRUTH + 100) < 1.05 * error(fit())


def test_a_batch_that_is_unlike_the_first_is_noticed_and_judged_afresh(rng):
    truth = TRUTH + rng.normal(0, 3, TRUTH.shape[1])
    with pytest.warns(cf.CrossfillWarning, match="times as much.*unlike those"):
        later = fit().apply(truth[PANEL.columns].clip(lower=0))
    assert later.summary().expected_error["model"] > 0.8 * error(later, truth)
    low, high = later.predict_interval()
    assert ((low <= truth) & (truth <= high))[HIDDEN].mean(axis=None) > 0.85


def test_intervals_widen_with_a_samples_gaps():
    panel = PANEL.copy()
    panel.iloc[0], panel.iloc[1, 10:] = np.nan, np.nan
    with pytest.warns(cf.CrossfillWarning, match="1 samples have no values"):
        low, high = fit(panel).predict_interval()
    widths = (high - low)[HIDDEN].mean(axis=1).to_numpy()
    assert widths[0] > widths[1] > 1.02 * widths[2]
    assert widths[0] == pytest.approx(2 * 1.645 * REFERENCE[HIDDEN].std().mean(), rel=0.15)


def test_a_panel_of_every_gene_is_still_judged(split):
    reference, truth, _ = split
    most, every = (fit(x, reference).summary() for x in (truth.iloc[:, :-10], truth))
    assert every.held_out_correlation == pytest.approx(most.held_out_correlation, abs=0.03)


def test_names_of_samples_may_repeat_and_weights_are_pointed_out():
    alike = REFERENCE.set_axis(["tumour"] * 60)
    assert fit(reference=alike).predict().equals(fit().predict())
    assert cf.plan(alike, None, 40, new="rows").col_labels.equals(PANEL.columns)
    with pytest.warns(cf.CrossfillWarning, match="weights"):
        fit(cf.Entries([0, 0], [0, 1], TRUTH.iloc[0, :2], [1, 2]))
