"""Naming new samples and judging their novelty, against planted types."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import mannwhitneyu

import crossfill as cf
from crossfill._api.model import fit_of
from crossfill._panel.naming.novelty import SectionNovelty

NOVEL = "unlike anything in the source"
FORMS = "counts", "log1p", "logged"


class Cells:
    """An atlas and a section of five types, as one of the forms that a user may give."""

    def __init__(self, form="counts", shares=None, effect=0.6, depth=1.0, spread=0.4):
        rng, self.form = np.random.default_rng(0), form
        rates = rng.lognormal(-1, 1, 200) * np.where(rng.random((5, 200)) < 0.1, 5, 1)

        def drawn(kinds, factors, spread):
            means = rates[kinds] * rng.lognormal(0, spread, (len(kinds), 1)) * factors
            return pd.DataFrame(rng.poisson(means * rng.gamma(4, 1 / 4, means.shape)).astype(float))

        self.labels, self.kinds = rng.integers(5, size=900), rng.choice(5, 800, p=shares)
        self.atlas = drawn(self.labels, 1, 0.4).rename(columns="g{}".format)
        self.whole = drawn(self.kinds, depth * rng.lognormal(0, effect, 200), spread)
        self.section = self.whole.rename(columns="g{}".format).iloc[:, :120]
        self.depths = self.section.sum(axis=1).to_numpy()
        if form == "logged":
            self.atlas, self.section = (
                np.log1p(100 * x.div(x.iloc[:, :120].sum(axis=1) + 1, axis=0))
                for x in (self.atlas, self.section)
            )

    def fit(self, target=None, without=None, **options):
        kept = self.labels != without
        options = {"groups": self.labels[kept], "new": "rows"} | options
        options |= {"transform": "log1p"} if self.form == "log1p" else {}
        return cf.fit(self.atlas[kept], self.section if target is None else target, **options)

    def accuracy(self, model, cells=slice(None)):
        return np.mean(model.annotate().group.to_numpy()[cells] == self.kinds[cells])


def auc(scores, marked):
    return mannwhitneyu(scores[marked], scores[~marked]).statistic / marked.sum() / (~marked).sum()


@pytest.fixture(scope="module", params=FORMS)
def cells(request):
    return Cells(request.param)


def test_cells_get_their_types(cells):
    model = cells.fit()
    table = model.annotate()
    assert list(table.columns) == ["group", "probability"]
    assert table.index.equals(cells.section.index)
    assert cells.accuracy(model) > 0.97
    assert model.summary().counts == (cells.form == "counts")
    assert list(fit_of(model).sample_figures()) == ["novelty", "group", "probability"]


@pytest.mark.filterwarnings("ignore::crossfill.CrossfillWarning")
@pytest.mark.parametrize("form", FORMS)
def test_a_section_that_is_mostly_one_type(form):
    cells = Cells(form, shares=[0.88, 0.03, 0.03, 0.03, 0.03])
    model = cells.fit()
    assert cells.accuracy(model, cells.kinds == 0) > 0.95
    assert cells.accuracy(model, cells.kinds != 0) > 0.9
    assert fit_of(model).novel_share == 0


@pytest.mark.filterwarnings("ignore::crossfill.CrossfillWarning")
def test_values_in_quite_other_units(rng):
    cells = Cells("logged")
    assert cells.accuracy(cells.fit(1e3 * (cells.section + rng.normal(8, 2, 120)))) > 0.95


@pytest.mark.filterwarnings("ignore::crossfill.CrossfillWarning")
@pytest.mark.parametrize("form", ["counts", "logged"])
def test_probabilities_are_honest_in_shallow_cells(form):
    cells = Cells(form, depth=0.1)
    model = cells.fit()
    sure = model.annotate().probability.to_numpy()
    assert 0.5 < cells.accuracy(model) < 0.95
    assert np.nanmean(sure) == pytest.approx(cells.accuracy(model), abs=0.15)
    assert cells.accuracy(model, sure > 0.9) > cells.accuracy(model, sure < 0.6) + 0.2


def test_labels_that_mean_nothing_get_no_confidence(cells, rng):
    assert cells.fit(groups=rng.permutation(cells.labels)).annotate().probability.mean() < 0.3


def test_groups_change_no_prediction_and_no_novelty(cells):
    named, plain = cells.fit(), cells.fit(groups=None)
    assert named.predict().equals(plain.predict())
    assert named.reliability("rows").equals(plain.reliability("rows"))


def test_labels_may_be_a_series_with_gaps(cells):
    labels = pd.Series(cells.labels).map("type {}".format).mask(np.arange(900) % 4 == 0)
    with pytest.warns(cf.CrossfillWarning, match="no label"):
        found = cells.fit(groups=labels[::-1].set_axis(np.arange(900)[::-1])).annotate()
    assert np.mean(found.group == [f"type {k}" for k in cells.kinds]) > 0.97


@pytest.mark.filterwarnings("ignore::crossfill.CrossfillWarning")
def test_sections_gaps_and_blank_cells(cells, rng):
    target, batch = cells.section.copy(), np.repeat([0, 1, 2], [400, 390, 10])
    target.iloc[400:790] *= rng.lognormal(0, 0.5, 120)
    target.iloc[400:790, :30] = np.nan
    target = target.mask(rng.random(target.shape) < 0.05)
    target.iloc[7] = 0
    model = cells.fit(target, batch=batch, counts=cells.form == "counts")
    assert model.annotate().isna().sum().tolist() == [1, 1]
    assert np.flatnonzero(model.reliability("rows").novelty.isna()).tolist() == [7]
    assert min(cells.accuracy(model, batch == k) for k in range(3)) >= 0.9
    assert fit_of(model).novel_share == 0


def test_a_saved_model_names_later_cells_each_by_itself(cells, tmp_path):
    model = cells.fit()
    model.save(tmp_path / "first")
    loaded = cf.load(tmp_path / "first")
    pd.testing.assert_frame_equal(loaded.annotate(), model.annotate())
    assert_allclose(loaded.reliability("rows").novelty, model.reliability("rows").novelty, 1e-5)
    later = loaded.apply(cells.section[:50])
    later.save(tmp_path / "later")
    for found in later, cf.load(tmp_path / "later"), later.apply(cells.section[:1]):
        expected = model.annotate()[: found.shape[0]]
        pd.testing.assert_frame_equal(found.annotate(), expected, atol=1e-4)


def test_an_absent_type_is_found_and_warned_of(cells):
    with pytest.warns(cf.CrossfillWarning, match=NOVEL):
        model = cells.fit(without=4, groups=None)
    table = model.reliability("rows")
    assert list(table.columns) == ["expected_error", "measured", "novelty"]
    assert table.novelty.between(0, 1).all()
    assert auc(table.novelty.to_numpy(), cells.kinds == 4) > 0.97
    assert fit_of(model).novel_share == pytest.approx(np.mean(cells.kinds == 4), abs=0.04)


@pytest.mark.filterwarnings("ignore::crossfill.CrossfillWarning")
def test_a_later_batch_of_an_absent_type_is_warned_of(cells):
    model = cells.fit(cells.section[cells.kinds != 4], without=4)
    assert fit_of(model).novel_share == 0
    with pytest.warns(cf.CrossfillWarning, match=NOVEL):
        later = model.apply(cells.section[cells.kinds >= 3])
    assert fit_of(later).novel_share == pytest.approx(0.5, abs=0.15)


def test_novelty_does_not_find_the_shallow_cells():
    cells = Cells(spread=0.9)
    novelty = cells.fit().reliability("rows").novelty.to_numpy()
    assert auc(novelty, cells.depths < np.quantile(cells.depths, 0.25)) < 0.8
    assert np.ptp(np.quantile(novelty, [0.01, 0.99])) < 0.15  # An absent type adds twice that.


def test_samples_may_lie_in_columns():
    cells = Cells()
    model = cf.fit(cells.atlas.T, cells.section.T, new="cols", groups=cells.labels)
    assert cells.accuracy(model) > 0.97
    assert "novelty" in model.reliability("cols")


def test_what_cannot_name_says_why():
    cells, (mrna, protein) = Cells("logged"), cf.datasets.cptac()
    with pytest.raises(cf.InputError, match="fitted without groups"):
        cells.fit(groups=None).annotate()
    with pytest.raises(cf.InputError, match='need method="auto": groups'):
        cells.fit(method="least_squares")
    plain = cells.fit(method="least_squares", groups=None)
    with pytest.raises(cf.InputError, match="cannot name"):
        plain.annotate()
    assert plain.reliability("rows").novelty.isna().all()
    assert np.isnan(fit_of(plain).novel_share)
    with pytest.raises(cf.InputError, match="for new samples: groups"):
        cf.fit(mrna, protein.iloc[:150, :48], groups=np.arange(95) % 2)
    with pytest.raises(cf.InputError, match="paired model"):
        cf.fit(mrna, protein.iloc[:150, :48]).annotate()


def test_a_section_is_grouped_once_for_the_fit_and_its_cells(monkeypatch):
    made, original = [], SectionNovelty.of
    monkeypatch.setattr(SectionNovelty, "of", lambda *x, **y: made.append(1) or original(*x, **y))
    comparison = fit_of(Cells().fit()).comparison
    kept = comparison.novelty
    assert len(made) == 1
    assert_allclose(kept, replace(comparison).novelty, rtol=0)
    assert len(made) == 2
