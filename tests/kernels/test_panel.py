"""The fit for new samples and its kernels against the reference, on every instruction set."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import crossfill as cf
from crossfill._core.links import LOG1P
from crossfill._panel.settings import PanelSettings


@pytest.mark.filterwarnings("ignore:.*does not help")
@pytest.mark.parametrize("platform", [0, 1])
@pytest.mark.parametrize(("samples", "gaps"), [(35, 0), (35, 0.15), (1, 0)])
def test_the_whole_fit(platform, samples, gaps, rng, threads, monkeypatch):
    sides = [x.to_numpy()[:200].T for x in cf.datasets.cptac()]
    source, target = sides[0][:60], sides[platform][60 : 60 + samples].copy()
    target[:, 30:] = np.nan
    target[rng.random(target.shape) < gaps] = np.nan
    expected = cf.reference.fit_panel(source, target)
    compressed = cf.fit(source, target, new="rows").predict()
    assert np.mean(((compressed - expected) / source.std(axis=0)) ** 2) < 1e-3
    monkeypatch.setattr(
        "crossfill._panel.linear.fit.PanelSettings", lambda: PanelSettings(tolerance=0)
    )
    assert_allclose(cf.fit(source, target, new="rows").predict(), expected, atol=1e-5)


@pytest.mark.filterwarnings("ignore:.*does not help")
@pytest.mark.parametrize("level", [0.5, 0.9])
@pytest.mark.parametrize("platform", [0, 1])
@pytest.mark.parametrize("floor", [None, 8])
def test_the_intervals(level, platform, floor, monkeypatch):
    sides = [x.to_numpy()[:200].T for x in cf.datasets.cptac()]
    if floor:  # Then many genes are detected only now and then.
        sides = [np.maximum(sides[0] - floor, 0), np.abs(sides[1])]
        sides[0][np.arange(200) % 60, np.arange(200)] += 1
        sides[0][60 + np.arange(200) % 35, np.arange(200)] += 1
    source, target = sides[0][:60], sides[platform][60:].copy()
    target[:, 30:] = np.nan
    monkeypatch.setattr(
        "crossfill._panel.linear.fit.PanelSettings", lambda: PanelSettings(tolerance=0)
    )
    found = cf.fit(source, target, new="rows").predict_interval(level=level)
    assert_allclose(found, cf.reference.panel_interval(source, target, level), atol=1e-4)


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
