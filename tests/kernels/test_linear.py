"""The kernels of the linear model of new samples, against their NumPy forms."""

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import crossfill as cf
from crossfill._core.links import IDENTITY, LOG1P
from crossfill._data.source import as_storage
from crossfill._native import native
from crossfill._panel import algebra
from crossfill._panel.algebra import ColumnMoments, OutputUnits, Standardised
from crossfill._panel.moments import Atlas, Moments
from crossfill.reference import linear_kernels as plain

orders = pytest.mark.parametrize("order", "CF")


@orders
@pytest.mark.parametrize("shape", [(1, 1, 1), (7, 0, 5), (530, 301, 611), (50, 20_000, 37)])
@pytest.mark.parametrize(("dtype", "error"), [("f4", 1e-5), ("f8", 1e-13)])
def test_products(order, shape, dtype, error, rng, threads):
    left = np.asarray(rng.standard_normal(shape[:2]), "f4", order)
    right = np.asarray(rng.integers(-9, 9, shape[1:]), "i2", order)
    expected = left.astype(float) @ right
    found = algebra.product(left, right, dtype)
    assert_allclose(found, expected, atol=error * np.abs(expected).max())
    assert_array_equal(algebra.product(left[-1:], right[:, -1:], dtype), found[-1:, -1:])
    expected = left.astype(float) @ left.T
    assert_allclose(algebra.gram(left.astype(dtype)), expected, atol=error * expected.max())


@orders
def test_a_product_in_the_units_of_its_output(order, rng):
    left, right, own = (rng.standard_normal(x) for x in ((60, 9), (9, 400), (60, 400)))
    centres, scales, own_scales = rng.standard_normal((3, 400))
    units = OutputUnits(centres, scales, (-2, 3), own, own_scales)
    found = algebra.product(left, right, units=units, out=np.empty((60, 400), order=order))
    expected = centres + scales * (left @ right) + own_scales * own
    assert_allclose(found, expected.clip(-2, 3), atol=1e-12)


@orders
@pytest.mark.parametrize("link", [IDENTITY, LOG1P])
@pytest.mark.parametrize("dtype", ["f8", "f4", "u2"])
@pytest.mark.parametrize("is_chosen", [False, True])
def test_standardising(order, link, dtype, is_chosen, threads, rng):
    values = np.asarray(rng.poisson(2, (600, 1100)) * rng.choice([1, 0.5, 900], 1100), dtype, order)
    columns = rng.integers(1100, size=1100) if is_chosen else None
    units = rng.random((2, 1100))
    chosen = values[:, columns] if is_chosen else values
    expected = plain.standardise(chosen, link == LOG1P, (0.5, 8), *units)
    assert_allclose(Standardised(values, *units, link, columns, (0.5, 8)).array(), expected, 1e-9)
    without_gaps, left = Standardised(values, *units, link, columns, (0.5, 8), 0), values[:, :5].T
    assert_allclose(algebra.product(left, without_gaps), left @ np.nan_to_num(expected), 1e-8, 1e-8)


@pytest.mark.parametrize("size", [1, 1e-37])
@pytest.mark.parametrize("is_chosen", [False, True])
def test_single_arithmetic_keeps_a_column_that_lies_far_from_zero(size, is_chosen, rng):
    values = (size * (3000 + 0.01 * rng.standard_normal((40, 701)))).astype("f4")
    values[3, 5] = values[7, 700] = np.nan
    columns = rng.permutation(701) if is_chosen else None
    chosen = (values[:, columns] if is_chosen else values).astype(float)
    units = np.nanmean(chosen, axis=0), 1 / np.nanstd(chosen, axis=0)
    z = Standardised(values, *units, columns=columns, gap=0)
    found = algebra.product(np.eye(40), z, np.float32, out=np.empty(values.shape))
    assert_allclose(found, np.nan_to_num((chosen - units[0]) * units[1]), atol=1e-5)


@orders
def test_keeping_what_was_measured(order, rng, threads):
    values = np.where(rng.random((21, 1500)) < 0.1, np.nan, 1).astype("f4")
    places, out = rng.permutation(2000)[:1500], np.asarray(rng.random((21, 2000)), order=order)
    expected = plain.keep_measured(values, places, out)
    native.keep_measured(values=values, places=places, out=out)
    assert_array_equal(out, expected)


@orders
def test_moments_far_from_zero_and_with_gaps(order, rng, threads):
    values = np.asarray(rng.poisson(1, (900, 401)) + rng.choice([0, -1, 1e9], 401), order=order)
    values[rng.random(values.shape) < 0.2] = values[:70, 3] = np.nan
    halves = ColumnMoments.of(values[:70]) + ColumnMoments.of(values[70:])
    for name, expected in plain.column_moments(values).items():
        assert_allclose(getattr(ColumnMoments.of(values), name), expected, 1e-9, 1e-12)
        assert_allclose(getattr(halves, name), expected, 1e-6, 1e-12)


@pytest.mark.parametrize("form", [scipy.sparse.csr_array, scipy.sparse.csc_array, np.asarray])
@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize("link", [IDENTITY, LOG1P])
def test_an_atlases_moments(form, axis, link, rng, threads, monkeypatch):
    monkeypatch.setattr("crossfill._storage.sparse.STRIPE_ENTRIES", 300_000)
    x = rng.poisson(0.5, (4000, 401)) * rng.choice([1, 1, 0.5, 3000], 401)
    x[:, 7], x[:, 8] = x[:, 7] + 1e2, 0.1
    found = Moments.of(Atlas(as_storage(form(x.T if axis else x)), axis, link))
    x = link.forward(x)
    assert_allclose([found.means, found.deviations], [x.mean(0), x.std(0)], 1e-6, 1e-12)
    assert_allclose([found.detected, found.greatest], [(x != 0).mean(0), x.max(0)])
    assert found.deviations[8] == 0


def test_agreement(rng, threads):
    totals, weights = rng.lognormal(size=(300, 1)) + 1e6, rng.random(700)
    truth = totals + rng.standard_normal((300, 700))
    predicted = truth + rng.standard_normal(truth.shape) + (totals - 1e6) ** 2
    truth[rng.random(truth.shape) < 0.2] = np.nan
    expected = plain.agreement(predicted, truth, totals - weights * truth)
    truth[:, 0], truth[2:, 1], predicted[:, 2] = 4, np.nan, 7
    expected[:, :2], expected[:2, 2] = np.nan, 0
    found = native.agreement(predicted, truth, np.broadcast_to(totals, truth.shape), weights)
    assert_allclose([found[x] for x in ("plain", "beyond_depth", "depth_alone")], expected, 0, 1e-6)
    assert_allclose(found["squared_errors"], np.nansum((truth - predicted) ** 2, axis=0))
    assert_array_equal(found["counts"], np.sum(~np.isnan(truth), axis=0))


@pytest.mark.parametrize("leading", [0, 13, 40])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_quadratic_forms(leading, dtype, rng, threads):
    matrix, columns = rng.standard_normal((40, 40)), rng.standard_normal((40, 999)).astype(dtype)
    expected = plain.quadratic_forms(matrix, columns, leading)
    assert_allclose(algebra.quadratic_forms(matrix, columns, leading), expected, atol=1e-3)


@pytest.mark.parametrize(("size", "rank"), [(1, 1), (13, 13), (70, 9), (300, 20)])
def test_filling_gaps(size, rank, rng, threads):
    axes, variances = (
        np.linalg.qr(rng.standard_normal((size, rank)))[0].T,
        rng.lognormal(2, 1, rank),
    )
    covariance, z = axes.T * variances @ axes + 0.3 * np.eye(size), rng.standard_normal((90, size))
    z[np.repeat(rng.random((30, size)) < rng.random((30, 1)), 3, axis=0)] = np.nan
    expected, by_axes = plain.fill_gaps(z, covariance), z.copy()
    native.fill_gaps(z, np.linalg.inv(covariance))
    native.fill_gaps_by_axes(by_axes, axes, variances, 0.3)
    assert_allclose([z, by_axes], [expected] * 2, atol=1e-8)


def test_wrong_calls_are_refused():
    ones = np.ones((3, 4))
    for call in (
        lambda: algebra.product(ones, ones),
        lambda: Standardised(ones, np.ones(2), np.ones(2), columns=np.array([0, 4])).array(),
        lambda: Standardised(ones, np.ones(4), np.ones(3)).array(),
        lambda: algebra.product(ones, ones.T, units=OutputUnits(np.ones(4), np.ones(4))),
        lambda: algebra.quadratic_forms(np.ones(4), ones),
        lambda: native.agreement(ones, ones, ones.T, np.ones(4)),
        lambda: native.fill_gaps_by_axes(ones, ones.T, np.ones(4), 1),
    ):
        with pytest.raises(cf.InputError):
            call()
