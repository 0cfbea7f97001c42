import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import crossfill as cf
from crossfill._source.decomposition import source_of


def angle(found, truth):
    return np.linalg.norm(truth - found @ (found.T @ truth))


@pytest.mark.parametrize("shape", [(800, 300), (300, 800)])
@pytest.mark.parametrize("rank", [1, 6, 12])
def test_uneven_gaps_cost_little(shape, rank, rng):
    pair = cf.simulate.transfer(*shape, rank, seed=rng)
    noisy = cf.simulate.corrupt(pair.source, noise=0.3, seed=rng)
    parts = cf.decompose(cf.simulate.corrupt(noisy, missing=rng.uniform(0.5, 0.9, (shape[0], 1))))
    whole = cf.decompose(noisy, rank)
    assert parts.rank == rank
    for name in ("row_features", "col_features"):
        ours, best, truth = (getattr(x, name) for x in (parts, whole, pair))
        assert angle(ours, truth) < 2.5 * angle(best, truth)
    assert_allclose(parts.singular_values, whole.singular_values, rtol=0.05)


@pytest.mark.parametrize("rank", [4, "auto"])
@pytest.mark.parametrize("unit", [1, 1e-120, 1e120])
def test_a_clean_source_is_recovered_from_any_form(rank, unit, rng):
    source = (cf.simulate.transfer(150, 90, 3, seed=rng).source + 20) * unit
    gaps = rng.random(source.shape) < 0.6
    i, j = np.nonzero(~gaps)
    for given in (
        np.where(gaps, np.nan, source),
        np.ma.array(source, mask=gaps),
        cf.Entries(i[::-1], j[::-1], source[i, j][::-1], weights=rng.uniform(1, 2, len(i))),
    ):
        parts = cf.decompose(given, rank)
        assert parts.rank == 4
        assert_allclose(
            parts.row_features * parts.singular_values @ parts.col_features.T, source, 1e-8
        )


def test_a_single_gap_is_found(rng):
    source = cf.simulate.transfer(900, 500, 3, seed=rng).source
    expected = cf.decompose(source, 3).singular_values
    source[451, 3] = np.nan
    assert_allclose(cf.decompose(source, 3).singular_values, expected)


def test_lines_without_data_get_the_average_and_wide_intervals(rng):
    pair = cf.simulate.transfer(300, 120, 3, seed=rng)
    source, truth = cf.simulate.corrupt(pair.source + 5, noise=0.1, missing=0.4), pair.target + 9
    source[200:230] = source[:, 119] = np.nan
    with pytest.warns(cf.CrossfillWarning, match="(30 rows|1 columns) of the source have no data"):
        parts = cf.decompose(source)
    assert_array_equal(parts.empty_rows, np.arange(200, 230))
    target = cf.simulate.measure(truth, range(100), range(60), noise=0.1)
    model = cf.fit(parts, target)
    estimate, (low, high) = model.predict(), model.predict_interval()
    assert np.mean((estimate - truth)[230:, :119] ** 2) < 0.02
    assert_allclose(estimate[200, :119], truth.mean(axis=0)[:119], atol=0.2)
    assert np.mean((low < truth) & (truth < high), where=np.arange(300)[:, None] // 10 == 21) > 0.75
    assert_allclose(model.predict_entries(range(120), range(120)), estimate.diagonal())
    assert np.isinf(cf.fit(parts, target, method="least_squares").predict_interval([200])[1]).all()


def test_a_real_source_with_gaps_loses_little(rng):
    source, truth = (frame.to_numpy() for frame in cf.datasets.cptac())
    target = cf.simulate.measure(truth, range(0, 1500, 5), range(0, 95, 2))
    whole, gappy = (
        np.mean((cf.complete(x, target) - truth) ** 2)
        for x in (source, cf.simulate.corrupt(source, missing=0.2))
    )
    assert gappy < 1.08 * whole


def test_too_little_data_or_too_few_passes_warn(rng):
    source = cf.simulate.corrupt(cf.simulate.transfer(60, 50, 4).source, missing=0.6)
    with pytest.warns(cf.CrossfillWarning, match="did not converge in 2 passes"):
        cf.decompose(source, 4, max_passes=2)
    with pytest.warns(cf.CrossfillWarning) as caught:
        cf.decompose(source + rng.standard_normal(source.shape), 25)
    assert any("too few" in str(warning.message) for warning in caught)


@pytest.mark.filterwarnings("ignore:.*no data")
def test_a_line_with_no_data_is_expected_to_vary_as_much_as_it_really_does(rng):
    whole = rng.standard_normal((400, 3)) @ rng.standard_normal((3, 60))
    source = whole + 0.1 * rng.standard_normal(whole.shape)
    source[200:] = np.nan
    spectrum = source_of(cf.decompose(source, 3)).spectrum
    expected = spectrum.gaps.energies[0][200:] * spectrum.values[0] ** 2
    assert expected == pytest.approx((whole[200:] ** 2).sum(axis=1).mean(), rel=0.25)
