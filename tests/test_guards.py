"""The guards on the way in, each run on both jobs and on `apply`, and some on `evaluate`."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import crossfill as cf

MRNA, PROTEIN = (x.iloc[:400] for x in cf.datasets.cptac())


class PairedFit:
    source, truth, options = MRNA, PROTEIN + 10, {}
    target = truth.iloc[:100, :48]

    def model(self, target=None, source=None, **options):
        target = self.target if target is None else target
        return cf.fit(self.source if source is None else source, target, **self.options, **options)

    def error(self, model):
        """Away from the first few lines, which the tests spoil."""
        return np.sqrt(((model.predict() - self.truth).iloc[110:, 5:] ** 2).mean(axis=None))


class PanelFit(PairedFit):
    source, truth, options = MRNA.iloc[:, :60], MRNA.iloc[:, 60:], {"new": "cols"}
    target = truth.iloc[:100]


class Apply(PanelFit):
    def model(self, target=None, source=None, **options):
        first = super().model(None, source, **options)
        return first if target is None else first.apply(target)


JOBS = [PairedFit(), PanelFit()]
every_way = pytest.mark.parametrize("way", [*JOBS, Apply()], ids=lambda x: type(x).__name__)
both_jobs = pytest.mark.parametrize("way", JOBS, ids=lambda x: type(x).__name__)


def spoilt(table, values):
    table = table.copy()
    for k, value in enumerate(values):
        table.iloc[k, k] = value
    return table


@every_way
@pytest.mark.filterwarnings("ignore:.*outside the bounds")  # A model keeps its floor of zero.
@pytest.mark.parametrize(
    "codes", [[-999], [-999, -9999], [-999, -998, -997], [9999, -999], [-999, -999, -9999, 1e6]]
)
def test_codes_for_gaps_are_named_and_spoil_nothing(way, codes):
    with pytest.warns(cf.CrossfillWarning, match="code for a gap"):
        model = way.model(spoilt(way.target, codes))
    assert way.error(model) == pytest.approx(way.error(way.model()), rel=0.02)
    assert model.complete().iloc[0, 0] == codes[0]


@both_jobs
@pytest.mark.parametrize("codes", [[-9999], [-999, -9999], [9999, -999]])
def test_codes_in_the_source_are_named_and_spoil_little(way, codes):
    with pytest.warns(cf.CrossfillWarning, match="the source has -?9999? at row"):
        model = way.model(source=spoilt(way.source, codes))
    assert way.error(model) == pytest.approx(way.error(way.model()), rel=0.02)


@every_way
def test_a_common_code_is_named(way, rng):
    with pytest.warns(cf.CrossfillWarning) as caught:
        way.model(way.target.mask(rng.random(way.target.shape) < 0.05, -99))
    assert any("missing=[-99]" in str(x.message) for x in caught)


@every_way
def test_values_outside_the_bounds_are_counted_and_kept(way):
    top = way.target.max(axis=None)
    with pytest.warns(cf.CrossfillWarning, match="2 measured values lie outside the bounds"):
        model = way.model(spoilt(way.target, [top + 1] * 2), bounds=(None, top))
    assert model.predict().max(axis=None) <= top
    assert model.complete().iloc[0, 0] == top + 1


@every_way
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda x: spoilt(x, [np.inf]), "the target has an infinite value"),
        (lambda x: spoilt(x, [-1]), "the target has the negative value -1"),
        (lambda x: x * np.nan, "nothing is measured"),
        (lambda x: x.iloc[:0], "nothing is measured|none of the target's"),
        (lambda x: x.set_axis(range(len(x))), "none of the target's 100 row labels"),
        (lambda x: spoilt(x.astype(object), ["high"]), "has text 'high'"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*already log-normalised")  # As these tumours are.
def test_refusals_name_their_cause(way, spoil, message):
    with pytest.raises(cf.InputError, match=message):
        way.model(spoil(way.target), transform="log1p")
    with pytest.raises(cf.InputError, match=message):
        cf.evaluate(way.source, spoil(way.target), transform="log1p", **way.options)


@both_jobs
@pytest.mark.filterwarnings("ignore:.*already log-normalised")
def test_a_source_that_the_link_cannot_take_is_named(way):
    with pytest.raises(cf.InputError, match="the source has the negative value"):
        way.model(source=way.source - 5, transform="log1p")


@every_way
def test_labels_are_matched_in_any_order_and_strangers_are_named(way):
    usual = way.model(way.target).predict()
    assert_allclose(way.model(way.target.iloc[::-1]).predict(), usual, atol=1e-9)
    with pytest.warns(cf.CrossfillWarning, match="transposed"):
        assert_allclose(way.model(way.target.T).predict(), usual, atol=1e-9)
    with pytest.warns(cf.CrossfillWarning, match="not in the source.*alien"):
        more = pd.concat([way.target, way.target[:1].set_axis(["alien"])])
        assert_allclose(way.model(more).predict(), usual, atol=1e-9)


@both_jobs
def test_evaluate_matches_a_result_by_its_labels(way):
    def in_order(source, target):
        return cf.fit(source, target, **way.options).predict()

    def shuffled(source, target):
        return in_order(source, target).iloc[::-1, ::-1]

    def renamed(source, target):
        return in_order(source, target).rename({source.index[0]: "alien"})

    options = {"budgets": [0.3], "trials": 1, **way.options}
    table = cf.evaluate(way.source, way.truth, methods=["auto", in_order, shuffled], **options)
    assert_allclose(table.mean_squared_error, table.mean_squared_error[0], rtol=0.01)
    with pytest.raises(cf.InputError, match="lacks the rows"):
        cf.evaluate(way.source, way.truth, methods=[renamed], **options)
