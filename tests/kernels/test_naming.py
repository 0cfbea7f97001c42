"""The kernels that compare samples with an atlas, against their NumPy forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import crossfill as cf
from crossfill._native import native
from crossfill._storage.base import Lines
from crossfill.reference import naming_kernels as plain


@pytest.fixture
def counts(rng):
    found = rng.poisson(rng.gamma(0.5, 2, (700, 45))).astype(float)
    found[rng.random(found.shape) < 0.02] = np.nan
    found[3], found[5] = 0, np.nan
    return found


def test_log_shares(counts, rng, threads):
    usual = rng.random(45)
    found = native.log_shares(samples=Lines.of(sparse.csr_array(counts)), usual=usual, total=80)
    assert_allclose(found, plain.log_shares(counts, usual, 80), 1e-5)


@pytest.mark.parametrize("size", [1, 13, 64])
def test_match_counts(counts, size, rng, threads):
    profiles, priors = rng.dirichlet(np.ones(45), size).T, rng.random(size)
    lines = Lines.of(sparse.csr_array(counts))
    found = native.match_counts(samples=lines, profiles=profiles, priors=priors, saturation=30)
    assert_allclose(found, plain.match_counts(counts, profiles, priors, 30), 1e-3, 1e-12)


@pytest.mark.parametrize(("others", "count"), [(1, 1), (7, 7), (37, 30), (501, 1), (501, 15)])
def test_nearest_means(others, count, rng, threads):
    points, known, values = (rng.normal(size=x) for x in [(500, 9), (others, 9), (others, 3)])
    points[4] = 0  # It is equally near them all.
    found = native.nearest_means(points=points, others=known, values=values, count=count)
    assert_allclose(found, plain.nearest_means(points, known, values, count), atol=1e-5)


def test_nearest_means_refuses_more_neighbours_than_there_are():
    with pytest.raises(cf.InputError, match="neighbour"):
        native.nearest_means(points=np.eye(2), others=np.eye(2), values=np.eye(2), count=3)
