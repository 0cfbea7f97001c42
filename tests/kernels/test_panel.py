"""The fit for new samples and its kernels against the reference, on every instruction set."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import crossfill as cf
from crossfill._core.links import LOG1P
from crossfill._panel.linear.settings import LinearSettings


@pytest.fixture
def keep_all(monkeypatch):
    """Call it to keep every component, on both sides."""
    exact = LinearSettings(tolerance=0)
    homes = "_panel.linear.fit", "reference.panel", "reference.panel_intervals"
    return lambda: [
        monkeypatch.setattr(f"crossfill.{x}.LinearSettings", lambda: exact) for x in homes
    ]


@pytest.mark.filterwarnings("ignore:.*does not help")
@pytest.mark.parametrize("platform", [0, 1])
@pytest.mark.parametrize(
    ("samples", "gaps", "size"), [(35, 0, 30), (35, 0.15, 30), (1, 0, 30), (35, 0, 110)]
)
def test_the_whole_fit(platform, samples, gaps, size, rng, threads, keep_all):
    sides = [x.to_numpy()[:200].T for x in cf.datasets.cptac()]
    source, target = sides[0][:60], sides[platform][60 : 60 + samples].copy()
    target[:, size:] = np.nan
    target[rng.random(target.shape) < gaps] = np.nan
    expected = cf.reference.fit_panel(source, target)
    compressed = cf.fit(source, target, new="rows").predict()
    assert np.mean(((compressed - expected) / source.std(axis=0)) ** 2) < 1e-3
    keep_all()
    assert_allclose(
        cf.fit(source, target, new="rows").predict(),
        cf.reference.fit_panel(source, target),
        atol=1e-3,
    )


@pytest.mark.filterwarnings("ignore:.*does not help")
@pytest.mark.parametrize("level", [0.5, 0.9])
@pytest.mark.parametrize("platform", [0, 1])
@pytest.mark.parametrize("floor", [None, 8])
def test_the_intervals(level, platform, floor, keep_all):
    sides = [x.to_numpy()[:200].T for x in cf.datasets.cptac()]
    if floor:  # Then many genes are detected only now and then.
        sides = [np.maximum(sides[0] - floor, 0), np.abs(sides[1])]
        sides[0][np.arange(200) % 60, np.arange(200)] += 1
        sides[0][60 + np.arange(200) % 35, np.arange(200)] += 1
    source, target = sides[0][:60], sides[platform][60:].copy()
    target[:, 30:] = np.nan
    keep_all()
    found = cf.fit(source, target, new="rows").predict_interval(level=level)
    assert_allclose(found, cf.reference.panel_interval(source, target, level), atol=2e-3)


@pytest.mark.parametrize("size", [30, 110])
@pytest.mark.parametrize("first", [0, 30], ids=["known subjects", "new subjects"])
def test_the_fit_with_replicates(first, size, rng, keep_all):
    subjects = cf.datasets.cptac()[0].to_numpy()[:200].T
    source, target = np.repeat(subjects[:30], 1 + np.arange(30) % 3, axis=0), subjects[first:][:30]
    source, target = (x + rng.normal(0, 0.2, x.shape) * subjects.std(0) for x in (source, target))
    target[:, size:] = np.nan
    keep_all()
    found = cf.fit(source, target, new="rows").predict_interval()
    assert_allclose(found, cf.reference.panel_interval(source, target), atol=2e-3)


def test_the_plan(threads):
    source = cf.datasets.cptac()[0].to_numpy()[:120].T
    picks = cf.plan(source, None, 10, new="rows").cols
    assert picks.tolist() == cf.reference.panel_plan(source, 10).tolist()


def test_undoing_logarithms(threads, rng):
    values = rng.standard_normal((700, 602)) * 10.0 ** rng.uniform(-20, 2, 602)
    values[0, :12:2] = 0, np.inf, -np.inf, np.nan, 0.5, -1e300
    view = values[:, ::2].T
    expected = np.expm1(view)
    assert_allclose(LOG1P.inverse(view), expected, rtol=2e-15)
    assert np.isfinite(LOG1P.inverse(np.array([1e300]))).all()
