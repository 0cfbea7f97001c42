"""Each mechanism of the fit for new samples, against a planted truth that needs it."""

import numpy as np
import pandas as pd
import pytest

import crossfill as cf

GENES, PANEL = 300, 60


@pytest.fixture
def planted(rng):
    """A reference, and other samples of the same kind: five factors and noise of variance 1."""
    loadings, means = rng.standard_normal((5, GENES)), rng.normal(20, 3, GENES)

    def samples(count):
        signal = rng.standard_normal((count, 5)) @ loadings
        return pd.DataFrame(means + signal + rng.standard_normal(signal.shape))

    return samples(500).add_prefix("g"), samples(800).add_prefix("g").add_prefix("s", axis=0)


def fit(reference, truth):
    return cf.fit(reference, truth.iloc[:, :PANEL], new="rows")


def covered(model, truth, level=0.9):
    """The share of each unmeasured gene's values that lie in their intervals."""
    low, high = model.predict_interval(level=level)
    return ((low <= truth) & (truth <= high)).mean()[PANEL:]


def real_correlations(model, truth):
    return model.predict().corrwith(truth)[PANEL:]


@pytest.mark.parametrize("level", [0.5, 0.8, 0.99])
def test_intervals_cover_their_level(level, planted):
    assert covered(fit(*planted), planted[1], level).mean() == pytest.approx(level, abs=0.015)


@pytest.mark.parametrize("level", [0.6, 0.9])
def test_intervals_allow_for_the_offsets_of_another_platform(level, planted, rng):
    reference, truth = planted
    truth = truth + rng.normal(0, 3, GENES)
    model = fit(reference, truth)
    assert covered(model, truth, level).mean() == pytest.approx(level, abs=0.09)
    real = np.sqrt(((model.predict() - truth).iloc[:, PANEL:] ** 2).mean(axis=None))
    assert model.summary().expected_error["model"] == pytest.approx(real, rel=0.2)


def test_promises_fall_when_the_target_follows_the_reference_only_in_part(planted, rng):
    """Half of the target's genes go their own way, which no correlation in the reference shows."""
    reference, truth = planted
    truth.iloc[:, ::2] = rng.permuted(truth.iloc[:, ::2], axis=0)
    model = fit(reference, truth)
    promised = model.reliability().correlation[PANEL:].mean()
    assert promised == pytest.approx(real_correlations(model, truth).mean(), abs=0.04)


def test_rare_and_common_genes_are_each_covered(planted, rng):
    rare = np.arange(GENES) % 2 == 1
    reference, truth = (x.where(~rare | (rng.random(x.shape) < 0.02), 0) for x in planted)
    shares = covered(fit(reference, truth), truth, 0.7)
    assert shares[~rare[PANEL:]].mean() == pytest.approx(0.7, abs=0.03)


def test_scales_follow_a_power_of_the_references(planted, rng):
    sizes = rng.lognormal(0, 0.7, GENES)
    reference, truth = ((x - x.mean()) / x.std() for x in planted)
    reference, truth = reference * sizes + 50, truth * 3 * np.sqrt(sizes) + 70
    predicted = fit(reference, truth).predict().iloc[:, PANEL:]
    slopes = predicted.corrwith(truth) * truth.std() / predicted.std()
    assert np.log(slopes.dropna()).abs().median() < 0.1


def test_a_platform_that_changes_only_the_deviations_is_noticed(planted):
    reference, truth = planted
    truth = (
        reference.mean()
        + 3 * (truth - truth.mean())
        + np.random.default_rng(1).normal(0, 6, truth.shape)
    )
    assert fit(reference, truth).summary().platform_shift == 1


def test_a_platform_that_changes_only_the_means_is_noticed(planted, rng):
    reference, truth = planted
    assert fit(reference, truth).summary().platform_shift == 0
    assert fit(reference, truth + rng.normal(0, 1, GENES)).summary().platform_shift == 1


def test_a_target_cleaner_than_its_reference_gets_larger_predictions(planted, rng):
    reference, truth = planted
    reference = reference + rng.normal(0, 5, reference.shape)
    predicted = fit(reference, truth).predict().iloc[:, PANEL:]
    slopes = predicted.corrwith(truth) * (truth.std() / predicted.std())
    assert slopes.median() == pytest.approx(1, abs=0.15)


def test_a_model_of_two_samples_serves_and_rates_samples_of_every_kind(planted):
    reference, truth = planted
    model = fit(reference, truth[:2])
    real = real_correlations(model.apply(truth.iloc[:, :PANEL]), truth)
    assert real.mean() > 0.98 * real_correlations(fit(reference, truth), truth).mean()
    assert (model.reliability().correlation[PANEL:] - real).abs().mean() < 0.05


def test_a_gene_that_the_reference_lacks_gets_intervals_as_wide_as_the_genes_differ(planted):
    reference, truth = planted
    reference.iloc[:, -100:] = np.nan
    with pytest.warns(cf.CrossfillWarning, match="100 genes of the source have no data"):
        model = fit(reference, truth)
    assert covered(model, truth)[-100:].mean() == pytest.approx(0.9, abs=0.08)


def test_a_panel_gene_is_rated_by_its_own_values(planted, rng):
    reference, truth = planted
    truth["g0"] = rng.permutation(truth["g0"])
    assert abs(fit(reference, truth).reliability().correlation["g0"]) < 0.1


def test_the_gain_from_doubling_is_about_the_real_one(planted, rng):
    reference, truth = (x + rng.normal(0, 4, x.shape) for x in planted)
    small, large = (cf.fit(reference, truth.iloc[:, :n], new="rows") for n in (30, 60))
    real = real_correlations(large, truth).mean() / real_correlations(small, truth).mean() - 1
    assert small.summary().gain_from_doubling == pytest.approx(real, rel=0.4)


@pytest.mark.parametrize("order", [1, -1], ids=["forwards", "backwards"])
def test_errors_and_intervals_follow_each_sections_offsets(order, planted, rng):
    """The largest section is on the atlas's platform, and the others stray by different amounts."""
    atlas, truth = planted
    sections = np.repeat([0, 1, 2], [500, 200, 100])
    truth = truth + (rng.standard_normal((3, GENES)) * [[0], [2], [6]])[sections]
    truth, sections = truth[::order], sections[::order]
    model = cf.fit(atlas, truth.iloc[:, :PANEL], new="rows", batch=sections)
    low, high = model.predict_interval()
    inside = ((low <= truth) & (truth <= high)).groupby(sections).mean()
    squares, table = ((model.predict() - truth) ** 2).mean(), model.reliability()
    for genes in (slice(PANEL), slice(PANEL, None)):
        assert inside.iloc[:, genes].mean(axis=1).tolist() == pytest.approx([0.9] * 3, abs=0.07)
        expected = (table.expected_error[genes] ** 2).mean()
        assert expected == pytest.approx(squares[genes].mean(), rel=0.3)
    real = [real_correlations(model, truth[sections == k]).mean() for k in range(3)]
    assert table.correlation[PANEL:].mean() == pytest.approx(np.mean(real), abs=0.03)


@pytest.mark.parametrize("gaps", [(0.1, 0), (0, 0.1), (0.1, 0.1)], ids=["atlas", "target", "both"])
def test_a_panel_of_far_more_genes_than_samples_may_have_gaps(gaps, rng):
    """The noise has a deviation of 1, which is the least error that any method could have."""
    loadings = rng.standard_normal((5, 1800))
    atlas, truth = (
        rng.standard_normal((n, 5)) @ loadings + rng.standard_normal((n, 1800)) for n in (60, 40)
    )
    target = np.where(np.arange(1800) < 1500, truth, np.nan)
    atlas, target = (
        np.where(rng.random(x.shape) < share, np.nan, x)
        for x, share in zip((atlas, target), gaps, strict=True)
    )
    model = cf.fit(atlas, target, new="rows")
    misses, (low, high) = model.complete() - truth, model.predict_interval()
    error, inside = np.sqrt(np.mean(misses[:, 1500:] ** 2)), (low <= truth) & (truth <= high)
    assert error < 1.15
    assert model.summary().expected_error["model"] == pytest.approx(error, rel=0.1)
    for genes in (slice(1500), slice(1500, None)):
        assert inside[:, genes].mean() == pytest.approx(0.9, abs=0.03)
    real = np.corrcoef(model.predict()[:, 1500:].T, truth[:, 1500:].T).diagonal(300)
    assert model.summary().expected_correlation == pytest.approx(real.mean(), abs=0.03)
    if gaps[1]:
        in_panel = np.isnan(target) & (np.arange(1800) < 1500)
        assert np.sqrt(np.mean(misses[in_panel] ** 2)) < 1.2


def test_a_panel_of_every_gene_has_true_errors_and_intervals(planted):
    atlas, truth = planted
    model = cf.fit(atlas, truth, new="rows").apply(truth)
    real, (low, high) = np.sqrt(((model.predict() - truth) ** 2).mean()), model.predict_interval()
    assert model.reliability().expected_error.mean() == pytest.approx(real.mean(), rel=0.15)
    assert ((low <= truth) & (truth <= high)).mean(axis=None) == pytest.approx(0.9, abs=0.05)
