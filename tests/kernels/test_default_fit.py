"""The default fit and each of its kernels against the reference, on every instruction set."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

import crossfill as cf
from crossfill._core import linalg
from crossfill._native import native
from crossfill._paired.observations import Observations
from crossfill._paired.painter import HalfWidths
from crossfill._paired.regressions import HeldOutPath, LineFits, LineRidgeProblem
from crossfill._stats.surface import Factors, LineTerms, SourceTerm, Surface
from crossfill.reference import common, fit_kernels

# The source's shape, the measured block's, and the share of gaps in it.
CASES = {
    "tall": ((90, 28), (25, 14), 0),
    "wide": ((90, 45), (12, 20), 0),
    "whole rows": ((70, 20), (11, 20), 0),
    "few to spare": ((60, 28), (5, 6), 0),
    "gaps": ((90, 28), (16, 18), 0.15),
}


@cache
def solved(name, shift):
    (m, n), (rows, cols), gaps = CASES[name]
    source, truth = (x.to_numpy()[:m, :n] for x in cf.datasets.cptac())
    if shift:
        source, truth = np.maximum(source, 0), np.maximum(truth, 0)
    target = np.full((m, n), np.nan)
    target[:rows, :cols] = truth[:rows, :cols]
    target[np.random.default_rng(0).random((m, n)) < gaps] = np.nan
    return source, target, cf.reference.fit(source, target, 3)


@pytest.mark.filterwarnings("ignore:.*does not help")
@pytest.mark.parametrize(("name", "floor"), [*((name, False) for name in CASES), ("tall", True)])
def test_the_whole_fit(name, floor, threads, settings):
    source, target, expected = solved(name, floor)
    compressed = cf.fit(source, target, rank=3)
    least_error = np.nanmin([x["model"] for x in compressed.summary().held_out.values()])
    assert np.mean((compressed.predict() - expected) ** 2) < 0.002 * least_error**2
    settings(tolerance=0)
    # With gaps, the library allows for their pattern in the paper's untested error.
    tolerance = 1e-3 if name == "gaps" else 1e-8
    assert_allclose(cf.fit(source, target, rank=3).predict(), expected, atol=tolerance)


@pytest.mark.filterwarnings("ignore:.*does not help")
@pytest.mark.parametrize("name", ["tall", "gaps"])
def test_intervals(name, settings):
    source, target, _ = solved(name, False)
    settings(tolerance=0)
    ours = cf.fit(source, target, rank=3).predict_interval(level=0.8)
    theirs = cf.reference.interval(source, target, 3, 0.8)
    assert_allclose(np.add(*ours), np.add(*theirs), atol=2e-3)
    # The library keeps a thousand quantiles, and interpolates between them.
    assert_allclose(np.subtract(*ours), np.subtract(*theirs), rtol=5e-3)


def test_plans(threads):
    source = solved("wide", False)[0]
    plan = cf.plan(source, 12, 5, method="average")
    assert plan.rows.tolist() == cf.reference.average_plan(source, 12).tolist()
    assert plan.cols.tolist() == cf.reference.average_plan(source.T, 5).tolist()
    u = cf.reference.decompose(source, 4)[0]
    ours, theirs = (
        cf.reference.leverages(u, np.bincount(picks, minlength=len(u))).max()
        for picks in (
            cf.plan(source, 7, method="worst_case", rank=4).rows,
            cf.reference.worst_case_plan(u, 7),
        )
    )
    assert ours < 1.05 * theirs


@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize("width", [1, 5, 32])
@pytest.mark.parametrize("pattern", ["complete", "few gaps", "batches", "scattered", "weighted"])
def test_line_ridge(axis, width, pattern, rng, threads):
    grid = rng.standard_normal((9, 41))
    if pattern == "batches":
        grid[:4, :13] = np.nan
    elif pattern != "complete":
        grid[rng.random(grid.shape) < (0.7 if pattern == "scattered" else 0.03)] = np.nan
    observed = Observations.of(cf.Block(grid, range(9), range(41)))
    lines, members = observed.at[axis], observed.at[1 - axis]
    features = rng.standard_normal((observed.shape[1 - axis], width))
    weights, covariate = rng.uniform(0.5, 2, len(features)), rng.standard_normal(len(observed))
    entry_weights = rng.uniform(0.5, 2, len(observed)) if pattern == "weighted" else None
    given = LineRidgeProblem(
        features=features,
        pattern=observed.pattern(axis),
        by_rows=axis == 0,
        member_weights=weights,
        weights=entry_weights,
        values=observed.values,
        covariate=covariate,
        penalties=(0.1, 3.0),
        slope_penalty=7.0,
    )
    path, shares = HeldOutPath(**native.line_ridge_held_out(given)), rng.random(4).tolist()
    held_out = np.vstack([path.unsloped, path.sloped])
    fitted = LineFits(**native.line_ridge_fit(given, shares=shares[:2], sloped_shares=shares[2:]))

    both = np.column_stack([features[members], covariate])
    weights = weights[members] * (1 if entry_weights is None else entry_weights)
    joint, plain = (
        np.zeros((observed.shape[axis], width + 1)),
        np.zeros((observed.shape[axis], width)),
    )
    for k, (used, penalty) in enumerate((a, b) for a in (width, width + 1) for b in (0.1, 3.0)):
        problem = both[:, :used], observed.values, weights, [*[penalty] * width, 7.0][:used], lines
        assert_allclose(held_out[k], fit_kernels.line_ridge_held_out(*problem), atol=1e-8)
        joint[:, :used] += shares[k] * fit_kernels.line_ridge(*problem)
        plain += shares[k] * fit_kernels.line_ridge(
            both[:, :width], observed.values, weights, [penalty] * width, lines
        )
    assert_allclose(np.column_stack([fitted.coefficients, fitted.slopes]), joint, atol=1e-9)
    assert_allclose(fitted.unsloped, plain, atol=1e-9)


@pytest.mark.parametrize("observed", [1, 37, 20_000])
def test_fold_grams(observed, rng, threads):
    series, offsets = rng.standard_normal((6, observed)), rng.standard_normal(observed)
    weights, folds = rng.random(observed), rng.integers(7, size=observed)
    assert_allclose(
        linalg.fold_grams(series, weights, offsets, folds, 7),
        fit_kernels.fold_grams(series - offsets, weights, folds, 7),
        atol=1e-9,
    )


def test_bumps_and_shuffled_sums(rng, threads):
    points = rng.standard_normal((700, 11)) * np.logspace(-2, 3, 700)[:, None]
    assert_allclose(
        native.bumps(points, points[:13], width=1.7),
        fit_kernels.bumps(points, points[:13], 1.7),
        atol=1e-11,
    )
    a, b = rng.standard_normal((2, 23, 23))
    orders = np.array([rng.permutation(23) for _ in range(9)])
    assert_allclose(native.shuffled_sums(a, b, orders), fit_kernels.shuffled_sums(a, b, orders))


@pytest.mark.parametrize("width", [0, 3, 16, 37])
@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.int16])
@pytest.mark.parametrize("order", "CF")
def test_surfaces(width, dtype, order, rng, threads):
    m, n, normal = 150, 531, rng.standard_normal
    source = np.asarray(4 * normal((m, n)), dtype, order)
    owner = np.where(rng.random(m) < 0.3, rng.integers(20, size=m), -1)
    whole = Surface(
        Factors(normal((m, width)), normal((n, width))),
        Factors(normal((20, width + 2)), normal((n, width + 2))),
        owner,
        SourceTerm(
            LineTerms.of(normal((m, 3))), LineTerms(*normal((3, n))), 1.3, (-6, 7), (-2, 3), 0.4
        ),
        (-5, 8),
    )
    for surface in (whole, replace(whole, source_term=None)):
        expected = fit_kernels.surface(surface, source.astype(float))
        assert_allclose(surface.block(source, np.empty((m, n))), expected, atol=1e-11)
        rows, cols = rng.integers(m, size=999), rng.integers(n, size=999)
        for given in (source, source[rows, cols].astype(float)):
            assert_allclose(surface.entries(given, rows, cols), expected[rows, cols], atol=1e-11)
        scales, kinds, widths = rng.random(m), rng.integers(2, size=m), rng.random((2, n))
        ends, half = np.empty((2, m, n)), scales[:, None] * widths[kinds]
        given = HalfWidths(scales, kinds, in_measured_rows=widths[0], in_new_rows=widths[1])
        native.surface_intervals(surface, source=source, widths=given, low=ends[0], high=ends[1])
        assert_allclose(ends, np.clip([expected - half, expected + half], -5, 8), atol=1e-11)


@pytest.mark.parametrize("order", "CF")
def test_the_passes_over_a_basis(order, rng, threads):
    basis, turn = np.asarray(5 + rng.normal(size=(3000, 13)), order=order), rng.normal(size=(13, 7))
    chosen, centre = rng.random(3000) < 0.7, basis.mean(axis=0)
    for name, given in (
        ("centred_gram", (basis, chosen, centre)),
        ("centred_norms", (basis, centre, turn)),
    ):
        assert_allclose(getattr(native, name)(*given), getattr(fit_kernels, name)(*given), 1e-9)
    matrix = np.asarray(rng.integers(99, size=(700, 1500)), "i2", order)
    rows, factors, out = rng.integers(700, size=900), rng.random(900), np.empty((900, 1500), "f4")
    native.gather_rows(matrix, rows=rows, factors=factors, out=out)
    assert_allclose(out, fit_kernels.gather_rows(matrix, rows, factors), 1e-6)


def test_the_blender(rng):
    for count in (1, 2, 5, 13) * 20:
        errors = rng.normal(size=(count, 40)) + rng.normal(size=40) * rng.uniform(0, 3, (count, 1))
        errors[-1] = errors[count // 2]  # A tie is shared evenly.
        gram = errors @ errors.T
        assert_allclose(native.shares_of(gram), common.shares_of(gram), atol=1e-6)


@pytest.mark.parametrize(
    ("offset", "noise", "is_single"), [(0, 1, True), (1e7, 1, False), (0, 0, False)]
)
def test_float32_paints_only_where_its_round_off_is_far_below_the_error(
    offset, noise, is_single, rng
):
    source = rng.normal(size=(300, 3)) @ rng.normal(size=(3, 70))
    truth = 2 * source + offset + noise * rng.normal(size=source.shape)
    model = cf.fit(source, cf.Block(truth[:80, :40], range(80), range(40)))
    assert model._fit.estimate.surface.single == is_single
    exact = model.predict_entries(*np.indices(source.shape).reshape(2, -1)).reshape(source.shape)
    assert_allclose(model.predict(), exact, rtol=0, atol=1e-5 * noise + 1e-12)
