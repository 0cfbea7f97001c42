"""The kernels of the model of counts, against their NumPy forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats

import crossfill as cf
from crossfill._native import native
from crossfill._panel.counts.decoder import Decoder
from crossfill._panel.counts.encoder import FactorModel, Scaling
from crossfill._panel.counts.errors import intervals
from crossfill._panel.counts.painter import CellScores, MeanCounts
from crossfill._panel.validation import correlation_table
from crossfill._storage.base import Lines
from crossfill.reference import count_kernels as plain

ranks = pytest.mark.parametrize("rank", [1, 13, 48])


def packed(counts):
    return Lines.of(sparse.csr_array(counts))


def singles(*arrays):
    """Rounded to float32, so that both forms start from the same numbers."""
    return [np.asarray(x, np.float32).astype(float) for x in arrays]


@pytest.fixture
def counts(rng):
    found = rng.poisson(rng.gamma(0.5, 2, (700, 45))).astype(float)
    found[3] = 0
    return found


@pytest.fixture
def gapped(counts, rng):
    counts[rng.random(counts.shape) < 0.02] = np.nan
    counts[10:20, :9] = counts[5] = np.nan
    return counts


def decoder(rng, genes, rank):
    typical = rng.lognormal(-4, 2, genes)
    return singles(rng.normal(0, rank**-0.5, (genes, rank)), typical, np.minimum(4 * typical, 1))


@pytest.mark.parametrize("kind", [np.float64, np.float32, np.uint8])
def test_damped_rates(counts, kind, threads):
    counts = np.tile(counts, (12, 1)).astype(kind)
    counts[0, 0] = 2.5
    found = native.damped_rates(packed(counts), 40, 0.5, 3)
    expected = plain.damped_rates(counts.astype(float), 40, 0.5, 3)
    assert_allclose(found["rates"], expected[0][counts != 0], 1e-5)
    assert_allclose(found["sizes"], expected[1], 1e-6)
    for name, sums in expected[2].items():
        assert_allclose(found["sums"][name], sums, 1e-4)


@pytest.mark.parametrize("value", [-1, np.nan, np.inf])
def test_a_value_that_is_no_count_spoils_its_size(counts, value):
    counts[7, 30] = value
    sizes = native.damped_rates(packed(counts), 40, 0.5, 3)["sizes"]
    assert np.flatnonzero(~np.isfinite(sizes)).tolist() == [7]


def test_feature_sums(gapped, rng):
    (means,), groups = singles(rng.random(45) * (np.arange(45) != 2)), rng.integers(3, size=700)
    found = native.feature_sums(packed(gapped), means, 0.1, 0.4, 0.5, groups, 3)
    expected = [plain.feature_sums(gapped[groups == k], means, 0.1, 0.4, 0.5) for k in range(3)]
    for name in expected[0]:
        assert_allclose(found[name], [x[name] for x in expected], 1e-5)


@ranks
def test_encoding_hides_each_fold(gapped, rank, rng, threads):
    loadings, table = singles(rng.normal(0, 0.2, (45, rank)), rng.uniform(0.5, 2, (5, 45)))
    table[:2, 4] = 0
    folds = np.arange(45) % 4 - 1
    model, scaling = FactorModel(loadings, table[4]), Scaling(*table[:4])
    found = native.encode_counts(packed(gapped), model, scaling, 0.1, 0.4, folds, 3)
    for fold in range(3):
        expected = plain.encode(np.where(folds == fold, np.nan, gapped), loadings, table, 0.1, 0.4)
        assert_allclose(found["scores"][:, fold], expected[0], atol=5e-5)
        assert_allclose(found["depths"][:, fold], expected[1], 1e-5)


@ranks
def test_clusters(rank, rng, threads):
    (points,) = singles(rng.normal(size=(3000, rank)))
    assert np.mean(native.cluster(points, 21, 3) == plain.cluster(points, 21, 3)) > 0.995


@ranks
@pytest.mark.parametrize("folds", [1, 2])
def test_soft_averages(rank, folds, rng, threads):
    points, anchors, values = singles(
        rng.normal(size=(500, 2, rank)), *rng.normal(size=(2, 37, folds, rank))
    )
    points[9] = 0
    found = native.soft_average(points, anchors, values, 12, 0.5)
    for k in range(2):
        own = anchors[:, k % folds], values[:, k % folds]
        assert_allclose(found[:, k], plain.soft_average(points[:, k], *own, 12, 0.5), atol=2e-5)


def test_the_mix(rng):
    (anchors,), truth = singles(rng.gamma(0.5, 1, (11, 70))), rng.dirichlet(np.ones(11))
    given = anchors, truth @ anchors, np.full(11, 1 / 11), 0.01
    assert_allclose(native.find_mix(*given, 20), plain.find_mix(*given, 20), 1e-4)
    assert_allclose(native.find_mix(*given, 3000), truth, atol=1e-3)


@ranks
def test_share_equations(gapped, rank, rng, threads):
    scores, depths = singles(rng.normal(size=(4, 700, 3, rank)), rng.normal(0, 0.3, (700, 3, 3)))
    gapped[:, 1] = 0
    given = scores, depths, decoder(rng, 45, rank), np.arange(45) % 3, gapped.T, rng.random(7), 0.3
    found = native.share_equations(scores, depths, Decoder(*given[2]), *given[3:])
    sums, expected = (
        np.vstack([found["information"], found["gradient"]]),
        plain.share_equations(*given),
    )
    assert_allclose(found["means"], expected[1], 2e-4)
    assert_allclose(sums, expected[0], atol=2e-4 * np.abs(expected[0]).max())


@ranks
@pytest.mark.parametrize("genes", [5, 768, 1001])
@pytest.mark.parametrize("kind", [np.float32, np.float64])
@pytest.mark.parametrize("order", "CF")
def test_painting(rank, genes, kind, order, rng, threads):
    scores, sizes, abundances = singles(
        rng.normal(size=(700, rank)), rng.lognormal(size=700), rng.lognormal(size=(2, genes))
    )
    parts, sections = decoder(rng, genes, rank), rng.integers(2, size=700)
    means, out = (
        MeanCounts(CellScores(scores, sizes, sections), Decoder(*parts), abundances, (0, 30)),
        np.empty((700, genes), kind, order),
    )
    native.paint_counts(means, None, None, out)
    expected = plain.rates(scores, *parts) * sizes[:, None] * abundances[sections]
    assert_allclose(out, np.minimum(expected, 30), 1e-4)
    i, j = rng.integers(700, size=99), rng.integers(genes, size=99)
    assert_array_equal(native.count_entries(means, i, j), out[i, j])

    measured, kept = rng.choice([0, 0.1, 7, np.nan], (700, 3)), out.copy()
    kept[:, [4, 1]] = np.where(np.isnan(measured[:, ::2]), out[:, [4, 1]], measured[:, ::2])
    native.paint_counts(means, packed(measured), [4, -1, 1], out)
    assert_array_equal(out, kept)


@ranks
def test_sums_and_expected_correlations(rank, rng, threads):
    scores, sizes, table = singles(
        rng.normal(size=(130, rank)), rng.lognormal(0, 0.5, 130), rng.lognormal(size=(3, 900))
    )
    parts = decoder(rng, 900, rank)
    parts[2] = np.ones(900)
    parts[1] = np.clip(parts[1], 1e-3, 0.3)
    rates = plain.rates(scores, *parts)
    sums = native.rate_sums(scores, sizes, sizes**2, Decoder(*parts))
    assert_allclose([sums["rates"], sums["squares"]], [sizes @ rates, sizes**2 @ rates**2], 1e-4)
    means = rates * sizes[:, None] * table[0]
    table[1] = means.mean(axis=0)
    found = correlation_table(
        **native.expected_correlations(scores, sizes, Decoder(*parts), *table)
    )
    assert_allclose(found, plain.expected_correlations(means, sizes, *table[1:]), atol=2e-3)


@pytest.mark.parametrize("level", [0.5, 0.9, 0.99])
def test_intervals_cover_a_negative_binomial(level, rng, threads):
    dispersions = np.array([0.015625, 0.25, 1, 3])
    means = np.tile(np.geomspace(0.003, 500, 400)[:, None], 4)
    for factors in (np.full(4, 1.5), np.ones(4)):
        low, high = means.copy(), np.empty_like(means)
        tables = np.array([dispersions + 1, dispersions]), np.array([factors + 1, factors])
        intervals(low, high, *tables, np.ones(400), level)
        assert_array_equal([low, high], plain.intervals(means, dispersions, factors, level))
    counts = stats.nbinom(1 / dispersions, 1 / (1 + dispersions * means))
    covered = counts.cdf(high) - counts.cdf(low - 1)
    assert covered.min() > level - 0.04
    assert_allclose(covered[-1], level, atol=0.05)


def test_wrong_calls_are_refused(counts, rng):
    parts, scores = Decoder(*decoder(rng, 45, 3)), np.ones((700, 3))
    means = MeanCounts(
        CellScores(scores, np.ones(700), np.zeros(700)), parts, np.ones((1, 45)), (0, 1)
    )
    for call in (
        lambda: native.paint_counts(means, None, None, np.empty((700, 44))),
        lambda: native.paint_counts(means, packed(counts), np.arange(1, 46), np.empty((700, 45))),
        lambda: native.count_entries(means, np.array([700]), np.array([0])),
        lambda: native.feature_sums(packed(counts), np.ones(45), 1, 1, 1, np.ones(700), 1),
        lambda: native.rate_sums(scores[:, :2], np.ones(700), np.ones(700), parts),
    ):
        with pytest.raises(cf.InputError):
            call()


def test_the_whole_fit_finds_planted_rates(rng):
    rates = np.exp(rng.normal(size=(900, 3)) @ rng.normal(size=(3, 90)) / 2)
    drawn = rng.poisson(rates).astype(float)
    drawn[600:, 45:] = np.nan
    found = []
    for count in (1, 3):
        with cf.threads(count):
            found.append(cf.fit(drawn[:600], drawn[600:], new="rows").predict()[:, 45:])
    assert np.array_equal(*found)
    assert np.corrcoef(np.log(found[0]).ravel(), np.log(rates[600:, 45:]).ravel())[0, 1] > 0.8
    assert found[0].sum() == pytest.approx(rates[600:, 45:].sum(), rel=0.05)
