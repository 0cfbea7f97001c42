"""`compare` in the paired job, against known truths and a dense form of its posterior."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse, stats

import crossfill as cf
from crossfill._paired.cohort.data import Cohort
from crossfill._paired.cohort.mixed_model import tuned
from crossfill._paired.cohort.moderation import moderated
from crossfill._paired.cohort.new_genes import q_from_signs
from crossfill._paired.cohort.settings import CompareSettings
from crossfill.reference.cohort import posterior_change

GENES, SAMPLES = 600, 60
GROUP = np.arange(SAMPLES) % 2
# The shares of the genes, of the samples and of their crossings that are measured.
LAYOUTS = {
    "samples": (1, 0.4, 1),
    "genes": (0.4, 1, 1),
    "block": (0.4, 0.5, 1),
    "gaps": (0.4, 0.6, 0.7),
    "scattered": (1, 1, 0.3),
}


def cohort(rng):
    """A source and a target, in both of which the first third of the genes change."""
    effects = np.where(np.arange(GENES) < GENES // 3, rng.normal(0, 2, GENES), 0)
    scales = rng.lognormal(0, 0.3, (GENES, 1))
    shared = rng.normal(5, 2, (GENES, 1)) + np.outer(effects, GROUP)
    shared += scales * rng.normal(size=(GENES, SAMPLES))
    source, target = shared + 0.4 * scales * rng.normal(size=(2, GENES, SAMPLES))
    return source, 1 + 0.7 * target


def hidden(rng, target, layout="samples"):
    genes, samples, crossings = LAYOUTS[layout]
    mask = np.outer(rng.random(GENES) < genes, np.arange(SAMPLES) < samples * SAMPLES)
    return np.where(mask & (rng.random(mask.shape) < crossings), target, np.nan)


def difference(values, first=GROUP == 1, second=GROUP == 0):
    return values[:, first].mean(axis=1) - values[:, second].mean(axis=1)


def coverage(table, truth):
    return ((table.low <= truth) & (truth <= table.high))[~table.measured].mean()


def rms(values):
    return np.sqrt(np.mean(values**2))


@pytest.fixture
def switch(monkeypatch):
    return lambda **changes: monkeypatch.setattr(
        "crossfill._paired.model.CompareSettings", lambda: CompareSettings(**changes)
    )


@pytest.mark.parametrize("name", LAYOUTS)
def test_intervals_cover_and_calls_are_true(rng, name):
    source, target = cohort(rng)
    model = cf.fit(source, hidden(rng, target, name))
    for level, most in (0.5, 0.72), (0.9, 0.98):  # They err on the wide side, most in a block.
        table = model.compare(GROUP, 0, level)
        assert level - 0.05 < coverage(table, difference(target)) < most
    called = (table.q_value <= 0.05).to_numpy()
    assert called[: GENES // 3].mean() > 0.35
    assert called[GENES // 3 :].sum() < 0.08 * called.sum()
    assert (model.compare(rng.permutation(GROUP), 0).q_value <= 0.05).mean() < 0.005


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_change_in_the_source_alone_is_not_called(rng, name):
    source, target = cohort(rng)
    target[:60] = rng.permuted(target[:60], axis=1)
    table = cf.fit(source, hidden(rng, target, name)).compare(GROUP, 0)
    assert (table.q_value[:60] <= 0.05).mean() <= 0.05


def test_a_change_in_the_target_alone_is_found(rng):
    source, target = cohort(rng)
    target += np.outer(rng.normal(0, 2, GENES), GROUP)
    table = cf.fit(source, hidden(rng, target)).compare(GROUP, 0)
    assert 0.86 < coverage(table, difference(target)) < 0.96
    assert (table.q_value <= 0.05).mean() > 0.6


def test_it_beats_the_measured_samples_alone(rng):
    source, target = cohort(rng)
    given, truth = hidden(rng, target), difference(target)
    alone = np.nanmean(given[:, 1::2], axis=1) - np.nanmean(given[:, ::2], axis=1)
    assert rms(cf.fit(source, given).compare(GROUP, 0).change - truth) < 0.55 * rms(alone - truth)


def test_measured_genes_are_exact_and_tested_much_as_by_welch(rng):
    source, target = cohort(rng)
    given = hidden(rng, target, "genes")
    table, whole = cf.fit(source, given).compare(GROUP, 0), ~np.isnan(given[:, 0])
    assert (table.measured == whole).all()
    for column in "low", "change", "high":
        np.testing.assert_allclose(table[column][whole], difference(target)[whole], atol=1e-12)
    welch = stats.ttest_ind(target[whole, 1::2], target[whole, ::2], axis=1, equal_var=False)[1]
    agree = (stats.false_discovery_control(welch) < 0.05) == (table.q_value[whole] < 0.05)
    assert agree.mean() > 0.97


@pytest.mark.parametrize("name", ["samples", "gaps", "scattered"])
@pytest.mark.parametrize("weighted", [False, True])
def test_the_posterior_is_that_of_a_dense_gaussian(rng, name, weighted):
    source, target = cohort(rng)
    given = hidden(rng, target, name)
    at, weights = np.nonzero(~np.isnan(given)), np.ones(given.shape)
    weights[at] = rng.choice([0.5, 1, 1, 3], len(at[0])) if weighted else 1
    fit = cf.fit(source, cf.Entries(*at, given[at], weights[at] if weighted else None))._fit
    codes = np.arange(SAMPLES) % 3
    data = Cohort(fit.source, 1, codes, CompareSettings())
    readings = data.readings(fit.observed, 1.0)
    data.add_sample_effects(readings)
    posterior, _ = tuned(data, readings)
    eq, prior, profile = posterior.equations, posterior.prior, fit.source.profile
    change, variance, _ = posterior.change(np.array([1, -0.5, -0.5]))
    for k, gene in list(enumerate(eq.readings.genes))[::50]:
        x = source[gene] / (profile.unit * profile.deviation * eq.root[k])
        expected = posterior_change(
            given[gene],
            2 * weights[gene] / (1 + weights[gene]),
            np.column_stack([data.features, x]),
            eq.design[k] @ prior.slopes,
            prior.variances,
            np.where(codes == 0, 1 / 20, -1 / 40),
        )
        np.testing.assert_allclose((change[k], variance[k], posterior.squares[k]), expected, 1e-7)


@pytest.mark.parametrize("name", LAYOUTS)
def test_the_groups_may_lie_on_either_axis(rng, name):
    source, target = cohort(rng)
    given = hidden(rng, target, name)
    one, other = cf.fit(source, given).compare(GROUP), cf.fit(source.T, given.T).compare(GROUP)
    np.testing.assert_allclose(one[["low", "high"]], other[["low", "high"]], atol=0.03)


def test_sources_that_are_sparse_or_have_gaps(rng):
    source, target = cohort(rng)
    given = hidden(rng, target, "block")
    gappy = np.where(rng.random(source.shape) < 0.03, np.nan, source)
    for other, values in (sparse.csr_array(source), given), (gappy, given), (gappy.T, given.T):
        table = cf.fit(other, values).compare(GROUP, 0)
        assert 0.86 < coverage(table, difference(target)) < 0.98
        assert rms(table.change - difference(target)) < 0.2


def test_several_groups_and_unlabelled_samples(rng):
    source, target = cohort(rng)
    labels = np.array(["a", "b", "c", "d", None] * 12)
    target[:, labels == "c"] += rng.normal(0, 3, (GENES, 1))
    model = cf.fit(source, hidden(rng, target))
    for against in None, "a":
        with pytest.warns(cf.CrossfillWarning, match="no group"):
            table = model.compare(labels, against)
        for name, rows in table.groupby("group"):
            others = np.isin(labels, [against] if against else list(set("abcd") - {name}))
            assert 0.84 < coverage(rows, difference(target, labels == name, others)) < 0.98


def test_a_noisy_group_widens_the_intervals(rng, switch):
    source, target = cohort(rng)
    target[:, 1::2] += rng.normal(0, 1.5, (GENES, SAMPLES // 2))
    model = cf.fit(source, np.where((GROUP == 0) | (np.arange(SAMPLES) < 24), target, np.nan))
    assert coverage(model.compare(GROUP, 0), difference(target)) > 0.87
    switch(group_noise=False)
    assert coverage(model.compare(GROUP, 0), difference(target)) < 0.8


def test_errors_that_genes_share_widen_the_intervals(rng, switch):
    source, target = cohort(rng)
    together = target + 0.5 * np.outer(rng.normal(size=GENES), rng.normal(size=SAMPLES))
    models = [cf.fit(source, hidden(rng, x)) for x in (target, together)]

    def widths():
        return np.array([x.compare(GROUP, 0).eval("high - low").mean() for x in models])

    assured = widths()
    switch(assurance=0.5)
    independent, shared = assured / widths()
    assert independent < 1.05 and shared > 1.15


def test_the_other_genes_show_each_samples_offset(rng, switch):
    source, target = cohort(rng)
    target += rng.normal(size=SAMPLES)
    model = cf.fit(source, hidden(rng, target, "scattered"))
    error = rms(model.compare(GROUP, 0).change - difference(target))
    switch(effect_penalty=1e12)
    assert error < 0.6 * rms(model.compare(GROUP, 0).change - difference(target))


def test_replicates_are_averaged_and_logarithms_compared(rng):
    source, target = (np.abs(x) for x in cohort(rng))
    given = hidden(rng, target)
    expected = cf.fit(source, given).compare(GROUP)[["low", "high", "q_value"]]
    logged = cf.fit(np.expm1(source), np.expm1(given), transform="log1p").compare(GROUP)
    np.testing.assert_allclose(logged[expected.columns], expected, atol=1e-4)
    twice = np.hstack([given[:, :24] + 0.5, given[:, :24] - 0.5])
    block = cf.Block(twice, range(GENES), [*range(24)] * 2)
    np.testing.assert_allclose(
        cf.fit(source, block).compare(GROUP).change, logged.change, atol=0.05
    )


@pytest.mark.parametrize("factor", [1e-120, 1e120])
def test_the_targets_unit_does_not_matter(rng, factor):
    source, target = cohort(rng)
    given = hidden(rng, target, "block")
    one, other = (cf.fit(source, given * x).compare(GROUP, 0) for x in (1, factor))
    np.testing.assert_allclose(other.high / factor, one.high, atol=1e-6)


def test_exact_and_constant_targets(rng):
    source, _ = cohort(rng)
    source[:5] = 0
    table = cf.fit(source, hidden(rng, 2 * source, "block")).compare(GROUP, 0)
    np.testing.assert_allclose(table.change, 2 * difference(source), atol=1e-3)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cf.CrossfillWarning)
        table = cf.fit(source, hidden(rng, 0 * source + 3, "block")).compare(GROUP, 0)
    assert (table.change.abs() < 1e-9).all() and (table.q_value > 0.5).all()


@pytest.mark.parametrize("method", ["auto", "least_squares"])
def test_a_loaded_model_gives_the_same(rng, tmp_path, method):
    source, target = cohort(rng)
    model = cf.fit(source, hidden(rng, target, "block"), method=method, rank=3)
    model.save(tmp_path / "model", include_source=True)
    table = model.compare(GROUP, 0)
    assert 0.86 < coverage(table, difference(target)) < 0.98
    np.testing.assert_allclose(cf.load(tmp_path / "model").compare(GROUP, 0).high, table.high, 1e-6)


def test_without_its_source_it_warns_and_stays_true(rng, tmp_path):
    source, target = cohort(rng)
    model = cf.fit(source, hidden(rng, target, "block"), method="least_squares", rank=3)
    model.save(tmp_path / "model", include_source=False)
    with pytest.warns(cf.CrossfillWarning, match="leading components"):
        table = cf.load(tmp_path / "model").compare(GROUP, 0)
    assert coverage(table, difference(target)) > 0.86
    assert rms(table.high - table.low) < rms(difference(target))


@pytest.mark.filterwarnings("ignore::crossfill.CrossfillWarning")
@pytest.mark.parametrize("name", ["version_1/auto", "version_1/least_squares", "version_2/paired"])
def test_models_of_earlier_versions(name):
    model = cf.load(Path(__file__).parents[1] / "files" / f"{name}.crossfill")
    labels = np.arange(model.shape[0]) % 2
    labels[model._fit.measured_lines[0][:4]] = 0, 1, 0, 1
    table = model.compare(labels, 0, axis="rows")
    completed = model._fit.source.link.forward(np.asarray(model.complete()))
    filled = difference(completed.T, labels == 1, labels == 0)
    assert np.isfinite(table.high).all() and coverage(table, filled) > 0.8


def test_unmeasured_groups_are_named(rng):
    source, target = cohort(rng)
    model, late = cf.fit(source, hidden(rng, target)), np.arange(SAMPLES) >= 40
    with pytest.raises(cf.InputError, match="fewer than 2 measured columns"):
        model.compare(late)
    with pytest.warns(cf.CrossfillWarning, match="2 has fewer than 2 measured"):
        assert set(model.compare(np.where(late, 2, GROUP)).group) == {0, 1}


def test_too_few_genes_give_infinite_intervals(rng):
    source, target = cohort(rng)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cf.CrossfillWarning)
        model = cf.fit(source, cf.Block(target[:2], [0, 1], range(SAMPLES)))
    with pytest.warns(cf.CrossfillWarning, match="598 rows, so their intervals are infinite"):
        table = model.compare(GROUP, 0)
    assert np.isinf(table.high[2:]).all() and (table.q_value[2:] == 1).all()
    np.testing.assert_allclose(table.high[:2], difference(target)[:2])


def test_moderation_recovers_a_known_prior(rng):
    covariates = np.column_stack([np.ones(20_000), rng.normal(size=20_000)])
    variances = np.exp(covariates[:, 1]) * 8 / rng.chisquare(8, 20_000)
    squares = variances * rng.chisquare(4, 20_000)
    found = moderated(squares, np.full(20_000, 4), covariates)
    np.testing.assert_allclose(found.freedom, 12, rtol=0.05)
    np.testing.assert_allclose(found.values, (squares + 8 * np.exp(covariates[:, 1])) / 12, 0.06)


def test_q_values_count_wrong_signs_twice():
    scores, wrong = np.arange(10.0, 0, -1), np.arange(10) == 7
    np.testing.assert_allclose(q_from_signs(scores, wrong, np.array([11, 2.5, 0])), [1 / 7, 0.3, 1])
