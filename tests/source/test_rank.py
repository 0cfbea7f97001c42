import numpy as np
import pytest
from numpy.testing import assert_allclose

import crossfill as cf


@pytest.mark.parametrize("shape", [(60, 40), (2000, 30), (900, 700)])
@pytest.mark.parametrize("rank", [1, 3, 12])
@pytest.mark.parametrize("noise", [0, 1e-6, 0.3])
def test_the_true_rank_is_found(shape, rank, noise, rng):
    source = rng.standard_normal((shape[0], rank)) @ rng.standard_normal((rank, shape[1]))
    assert cf.decompose(source + noise * rng.standard_normal(shape)).rank == rank


@pytest.mark.parametrize(("rank", "noise"), [(45, 0), (45, 1), (90, 0), (90, 1)])
def test_high_ranks(rank, noise, rng):
    source = rng.standard_normal((1200, rank)) @ rng.standard_normal((rank, 800))
    assert cf.decompose(source + noise * rng.standard_normal(source.shape)).rank == rank


def test_an_exact_rank_near_the_shorter_side(rng):
    for n, rank in ((100, 60), (50, 33)):
        assert (
            cf.decompose(rng.standard_normal((300, rank)) @ rng.standard_normal((rank, n))).rank
            == rank
        )
    real = cf.datasets.cptac()[0].iloc[:, :25]
    assert cf.decompose(real.sub(real.mean(axis=1), axis=0)).rank < 20


def test_fading_components_uneven_noise_and_single_precision(rng):
    signal = (
        rng.standard_normal((1500, 10)) * 0.75 ** np.arange(10) @ rng.standard_normal((10, 400))
    )
    noise = rng.standard_normal(signal.shape)
    assert cf.decompose(signal + 0.5 * noise).rank == 10
    assert cf.decompose(signal + 0.05 * noise * rng.lognormal(0, 0.5, (1500, 1))).rank == 10
    assert cf.decompose(signal.astype(np.float32)).rank == 10
    assert cf.decompose(noise).rank == 1


@pytest.mark.parametrize("name", ["metabolic_genome", "melanoma_nivolumab", "sepsis_gse54514"])
def test_real_sources_get_a_modest_rank(name, real_pair):
    assert 4 <= cf.decompose(real_pair(name)[0]).rank <= 32


def test_a_rank_above_the_numerical_rank_is_lowered(rng):
    for shape in ((30, 20), (900, 700)):
        source = rng.standard_normal((shape[0], 2)) @ rng.standard_normal((2, shape[1]))
        with pytest.warns(cf.CrossfillWarning, match="numerical rank 2"):
            assert cf.decompose(source, 5).rank == 2


def test_ties_and_signs_follow_a_fixed_rule(rng):
    u, v = (np.linalg.qr(rng.standard_normal((n, 4)))[0] for n in (40, 30))
    turn = np.linalg.qr(rng.standard_normal((4, 4)))[0]
    one, other = cf.decompose(u @ v.T), cf.decompose(-u @ turn @ v.T)
    assert_allclose(one.row_features, other.row_features, atol=1e-9)
    assert_allclose(one.row_features @ one.col_features.T, u @ v.T, atol=1e-12)
    features = cf.decompose(rng.standard_normal((40, 30)), 6).row_features
    assert (features.max(axis=0) > -features.min(axis=0)).all()
