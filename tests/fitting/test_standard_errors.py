"""`standard_errors=` against known truths, in every form, and with its NumPy twin."""

import warnings
from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import crossfill as cf
from crossfill._cli.main import main
from crossfill._paired.noise import held_out, shrinkage
from crossfill._paired.noise.settings import NoiseSettings
from crossfill._paired.settings import Settings
from crossfill.reference import noise as twin


def pair(m=240, n=40, own=0.0, by_row=0.0, tails=np.inf, noise_by_row=1.0):
    """A source, the truth, its measurements and their errors. `own` sizes the target's factors."""
    rng = np.random.default_rng(0)
    shared, other = (rng.normal(size=(m, 3)) @ rng.normal(size=(3, n)) for _ in range(2))
    rest = rng.normal(size=(m, n)) if tails == np.inf else rng.standard_t(tails, (m, n))
    truth = shared + own * other + 0.5 * rest * np.exp(rng.normal(0, by_row, (m, 1)))
    errors = 0.6 * np.exp(rng.normal(0, noise_by_row, (m, 1))) + np.zeros(n)
    return shared + rng.normal(0, 0.1, (m, n)), truth, rng.normal(truth, errors), errors


def rms(x):
    return np.sqrt(np.mean(np.square(x)))


def table(values):
    m, n = values.shape
    return pd.DataFrame(values, [f"g{i}" for i in range(m)], [f"s{j}" for j in range(n)])


@cache
def partial_job():
    source, truth, noisy, errors = pair()
    noisy[160:] = noisy[:, 30:] = noisy[::7, ::3] = np.nan
    return source, truth, noisy, errors, cf.fit(source, noisy, standard_errors=errors)


def test_a_complete_target_is_estimated_nearly_as_well_as_by_one_who_knows_the_model():
    source, truth, noisy, errors = pair()
    model = cf.fit(source, noisy, standard_errors=errors)
    miss, (low, high) = model.predict() - truth, model.predict_interval()
    assert rms(miss) < 1.06 * rms(0.5 * errors / np.hypot(0.5, errors))
    precise = errors < 0.2
    assert rms(miss[precise]) < rms((noisy - truth)[precise])
    for part in (precise, errors > 1):
        assert 0.86 < np.mean((low < truth) & (truth < high), where=part) < 0.94
    summary = model.summary()
    assert summary.expected_error["model"] == pytest.approx(rms(miss), rel=0.07)
    assert summary.noise == pytest.approx(rms(errors))
    assert "Measured values" in str(summary)
    assert np.corrcoef(model.reliability().expected_error, miss.std(axis=1))[0, 1] > 0.85
    assert_array_equal(model.complete(), noisy)


def test_errors_and_intervals_of_what_was_not_measured_are_free_of_noise():
    _, truth, noisy, _, model = partial_job()
    (low, high), miss = model.predict_interval(), model.predict() - truth
    for part in (np.isnan(noisy), ~np.isnan(noisy)):
        assert 0.87 < np.mean((low < truth) & (truth < high), where=part) < 0.94
    summary = model.summary()
    assert summary.expected_error["model"] == pytest.approx(rms(miss[np.isnan(noisy)]), rel=0.1)
    assert summary.denoised_error == pytest.approx(rms(miss[~np.isnan(noisy)]), rel=0.1)
    assert model.reliability().expected_error[160:].mean() == pytest.approx(
        rms(miss[160:]), rel=0.1
    )


@pytest.mark.parametrize(
    ("switch", "data"),
    [
        ({"factors": 0}, {"own": 0.5}),
        ({"line_variances": False}, {"by_row": 1.0}),
        ({"heavy_tails": False}, {"tails": 2.5, "noise_by_row": 0.3}),
        ({"weighted": False}, {"m": 60, "noise_by_row": 2.0}),
    ],
)
def test_each_mechanism_gains(switch, data, monkeypatch):
    source, truth, noisy, errors = pair(**data)
    whole = rms(cf.fit(source, noisy, standard_errors=errors).predict() - truth)
    monkeypatch.setattr("crossfill._paired.fit.NoiseSettings", partial(NoiseSettings, **switch))
    assert whole < 0.98 * rms(cf.fit(source, noisy, standard_errors=errors).predict() - truth)


@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_a_large_target_is_taken_in_parts(turn, monkeypatch):
    source, truth, noisy, errors = map(turn, pair())
    small = partial(NoiseSettings, part_observations=3500)
    monkeypatch.setattr("crossfill._paired.fit.NoiseSettings", small)
    miss = cf.fit(source, noisy, standard_errors=errors).predict() - truth
    assert rms(miss) < 1.1 * rms(0.5 * errors / np.hypot(0.5, errors))


def test_the_twins_agree():
    rng, settings = np.random.default_rng(1), NoiseSettings()
    slots, noise = np.divmod(np.arange(160), 8), rng.exponential(size=160)
    misses, traits = 2 * rng.standard_t(4, 160), [rng.normal(size=(k, 2)) for k in (20, 8)]
    sizes = np.insert(rng.normal(size=(160, 2)), 0, 1, axis=1)
    slopes = shrinkage.variance_slopes(misses, noise, sizes, settings)
    assert_allclose(slopes, twin.variance_slopes(misses, noise, sizes), atol=1e-3)
    first = np.exp(sizes @ slopes)
    ours = shrinkage.shrink(misses, noise, first, slots, traits, settings)
    assert_allclose(ours, twin.shrink(misses, noise, first, slots, traits), rtol=1e-8)
    grids = misses.reshape(20, 8), noise.reshape(20, 8), rng.normal(size=(20, 8)), np.arange(20) % 4
    grids[1][::3, 2] = 0
    theirs, seen = twin.own_factors(*grids, Settings.slope_penalty), grids[1] > 0
    assert_allclose(held_out.by_own_factors(*grids, settings)[:, seen], theirs[:, seen], atol=1e-8)


def test_zero_is_exact_and_units_do_not_matter():
    source, _, noisy, errors = pair(60, 20)
    assert_array_equal(cf.fit(source, noisy, standard_errors=0).predict(), noisy)
    errors[:5] = 0
    model = cf.fit(source, noisy, standard_errors=errors)
    for found in (model.predict(), *model.predict_interval()):
        assert_array_equal(found[:5], noisy[:5])
    tiny = cf.fit(source, noisy * 2.0**-600, standard_errors=errors * 2.0**-600)
    assert_allclose(tiny.predict() * 2.0**600, model.predict())


def test_entries_whose_errors_grow_with_their_size_are_not_shrunk_away(monkeypatch):
    rng = np.random.default_rng(0)
    sizes = np.exp(rng.normal(0, 2, (120, 30)))
    truth = rng.normal(0, sizes)
    source, noisy = pair(120, 30)[0], rng.normal(truth, sizes / 2)

    def error():
        with warnings.catch_warnings(action="ignore"):  # The source is of no use.
            return rms((cf.fit(source, noisy, standard_errors=sizes / 2).predict() - truth) / sizes)

    assert error() < 0.5  # That of the measurements.
    monkeypatch.setattr("crossfill._paired.fit.NoiseSettings", partial(NoiseSettings, sizes=False))
    assert error() > 0.5


def test_very_noisy_rows_are_not_taken_for_other_units():
    source, truth, noisy, errors = pair(noise_by_row=2.5)
    miss = cf.fit(source, noisy, standard_errors=errors).predict() - truth
    assert rms(miss) < 1.06 * rms(0.5 * errors / np.hypot(0.5, errors))


def test_errors_follow_their_lines_into_other_units(tmp_path):
    source, truth, noisy, errors = pair(noise_by_row=0.3)
    noisy[160:], units = np.nan, np.where(np.arange(40) % 3, 1, 1000)
    plain = cf.fit(source, noisy, standard_errors=errors)
    mixed = cf.fit(source * units, noisy * units, standard_errors=errors * units)
    assert rms(mixed.predict() / units - truth) < 1.02 * rms(plain.predict() - truth)
    summary, miss = mixed.summary(), mixed.predict() - truth * units
    assert summary.mixed_units == "cols"
    assert summary.denoised_error == pytest.approx(rms(miss[:160]), rel=0.1)
    mixed.save(tmp_path / "m.crossfill")
    assert_array_equal(cf.load(tmp_path / "m.crossfill").predict(), mixed.predict())


def test_a_wild_value_stands_unless_its_error_explains_it():
    source, truth, noisy, errors = pair(60, 20, noise_by_row=0)
    noisy[3, 4] = 1e4
    for error, expected in ((0.1, 1e4), (1e4, truth[3, 4])):
        errors[3, 4] = error
        with pytest.warns(cf.CrossfillWarning, match="leaves it out"):
            found = cf.fit(source, noisy, standard_errors=errors).predict()
        assert found[3, 4] == pytest.approx(expected, abs=6)


def test_every_form_gives_the_same():
    source, _, noisy, errors, model = partial_job()
    anndata = pytest.importorskip("anndata")
    rows, cols = np.nonzero(~np.isnan(noisy))
    part, lines = table(noisy).iloc[159::-1, :30], (np.arange(160), np.arange(30))
    for target, given in [
        (part, table(errors).iloc[:, ::-1]),
        (part, errors[159::-1, :30]),
        (anndata.AnnData(part), anndata.AnnData(table(errors))),
        (cf.Block(noisy[:160, :30], *lines), cf.Block(errors[:160, :30], *lines)),
        (cf.Block(noisy[:160, :30], *lines), errors[:160, :30].tolist()),
        (cf.Entries(rows, cols, noisy[rows, cols]), errors[rows, cols]),
        (noisy, cf.Entries(rows[::-1], cols[::-1], errors[rows, cols][::-1])),
    ]:
        found = cf.fit(table(source), target, standard_errors=given).predict()
        assert_allclose(found, model.predict(), atol=1e-7)
    one, all_alike = (cf.fit(source, noisy, standard_errors=x) for x in (0.5, 0.5 + 0 * errors))
    assert_array_equal(one.predict(), all_alike.predict())


def test_replicates_are_pooled_by_their_precision():
    source, truth, first, errors = pair(60, 20)
    second = np.random.default_rng(1).normal(truth, 2 * errors)
    twice, both = (pd.concat(map(table, x)) for x in ((first, second), (errors, 2 * errors)))
    pooled = cf.fit(source, 0.8 * first + 0.2 * second, standard_errors=errors * 0.8**0.5)
    for given in (both, both.iloc[:, ::-1]):
        model = cf.fit(table(source), twice, standard_errors=given)
        assert_allclose(model.predict(), pooled.predict(), atol=1e-6)
    assert_allclose(model.complete(), (first + second) / 2)
    shared = cf.fit(table(source), twice, standard_errors=table(errors))
    assert shared.summary().noise == pytest.approx(rms(errors) / 2**0.5)
    with pytest.raises(cf.InputError, match="one for each replicate"):
        cf.fit(table(source), table(first), standard_errors=both)


def test_a_symmetric_pair_mirrors_its_estimates():
    source, _, noisy, _ = (x + x.T for x in pair(40, 40, noise_by_row=0))
    noisy[30:] = np.nan
    model = cf.fit(source, noisy, standard_errors=0.85)
    for found in (model.predict(), *model.predict_interval()):
        assert_array_equal(found[30:, :30], found[:30, 30:].T)
    assert model.predict_entries([35], [2]) == model.predict()[2, 35]


def test_entries_streams_dask_and_a_saved_model_agree(tmp_path):
    source, _, noisy, errors, model = partial_job()
    whole, (rows, cols) = model.predict(), np.indices(source.shape).reshape(2, -1)
    assert_allclose(model.predict_entries(rows, cols), whole.ravel(), atol=1e-5)
    assert_allclose(model.predict([200, 5, 5], [3, 1]), whole[np.ix_([200, 5, 5], [3, 1])])
    assert_allclose(model.predict(out=np.empty(whole.shape, np.float32)), whole, rtol=1e-6)
    model.save(tmp_path / "m.crossfill")
    loaded = cf.load(tmp_path / "m.crossfill")
    assert_array_equal(loaded.predict(), whole)
    assert_array_equal(loaded.predict_interval(), model.predict_interval())
    assert str(loaded.summary()) == str(model.summary())
    chunked = pytest.importorskip("dask.array").from_array(source, chunks=(100, 25))
    lazy = cf.fit(chunked, noisy, standard_errors=errors)
    assert_allclose(lazy.predict().compute(), whole, atol=0.02)
    assert_allclose(lazy.predict_interval()[0].compute(), model.predict_interval()[0], atol=0.05)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: -x, "negative for 1,200 of"),
        (lambda x: x.drop("g7"), "missing for 20 of the 1,200.*g7"),
        (lambda x: x * np.nan, "every value is NaN"),
        (lambda x: x * np.inf, "standard_errors.*infinit"),
        (lambda x: x.add_prefix("se_"), "standard_errors.*labels is in the source"),
        (lambda x: x.to_numpy(), "source's order or in the target's"),
        (lambda x: x.to_numpy()[:5], "standard_errors.*5×20"),
        (lambda x: -1, "not negative"),
        (lambda x: np.nan, "is finite"),
        (lambda x: "auto", "must be a number"),
        (lambda x: cf.Entries([0], [0], [1], [2]), "Leave the weights out"),
    ],
)
def test_bad_errors_are_refused(change, message):
    source, _, noisy, errors = map(table, pair(60, 20))
    with pytest.raises(cf.InputError, match=message):
        cf.fit(source, noisy[::-1], standard_errors=change(errors))


def test_errors_that_are_too_large_get_a_warning():
    source, _, noisy, errors = pair(60, 20, noise_by_row=0)
    with pytest.warns(cf.CrossfillWarning, match="look too large"):
        cf.fit(source, noisy, standard_errors=3 * errors)


def test_what_does_not_take_errors_says_so():
    source, _, noisy, _ = map(np.abs, pair(60, 20))
    for options in ({"new": "rows"}, {"method": "least_squares"}, {"transform": "log1p"}):
        with pytest.raises(cf.InputError, match="standard_errors"):
            cf.fit(source, noisy, standard_errors=1, **options)
    with pytest.raises(cf.InputError, match="standard_errors"):
        partial_job()[-1].compare(np.arange(40) % 2)


def test_the_command(tmp_path, monkeypatch, capsys):
    source, _, noisy, errors, model = partial_job()
    monkeypatch.chdir(tmp_path)
    for name, values in {"p": source, "q": noisy, "se": errors}.items():
        table(values).to_csv(f"{name}.csv")
    words = ["complete", "p.csv", "q.csv", "--standard-errors", "se.csv", "--intervals", "-o"]
    assert main([*words, "o.csv"]) == 0
    assert_allclose(cf.read("o.csv"), model.complete(), atol=1e-6)
    assert_allclose(cf.read("o.denoised.csv"), model.predict(), atol=1e-6)
    assert_allclose(cf.read("o.low.csv"), model.predict_interval()[0], atol=1e-6)
    assert main([*words, "se.csv"]) != 0
    assert "overwrite the input" in capsys.readouterr().err
