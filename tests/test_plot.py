import io

import numpy as np
import pytest
from numpy.testing import assert_allclose

import crossfill as cf

Figure = pytest.importorskip("matplotlib.figure").Figure


def drawn(function, *args, **options):
    ax = Figure().subplots()
    assert function(*args, ax=ax, **options) is ax
    ax.figure.savefig(io.BytesIO(), dpi=30)
    return ax


def test_the_pictures_show_the_numbers():
    source, truth = (x.iloc[:100, :20].add_prefix(r"$\bad{$") for x in cf.datasets.cptac())
    plan = cf.plan(source, 50, 12, rank=4)
    model = cf.fit(plan.decomposition, truth.iloc[:50, :12])
    assert_allclose(
        drawn(cf.plot.spectrum, model).lines[1].get_ydata(), plan.decomposition.singular_values
    )
    points = drawn(cf.plot.picks, plan, axis="cols").collections[1].get_offsets()
    assert_allclose(points, plan.decomposition.col_features[plan.cols, :2])
    assert_allclose(
        drawn(cf.plot.budget, plan).lines[0].get_ydata(), plan.variance_by_budget().worst_variance
    )
    assert np.isin(drawn(cf.plot.held_out, model).collections[0].get_offsets()[:, 0], truth).all()
    low, high = model.predict_interval()
    for show, expected in (("completed", model.complete()), ("uncertainty", high - low)):
        assert_allclose(drawn(cf.plot.heatmap, model, show=show).images[0].get_array(), expected)
    assert drawn(cf.plot.heatmap, model, show="measured").images[0].get_array().count() == 600
    table = cf.evaluate(source, truth, methods="means", trials=3)
    medians = table.groupby("share").mean_squared_error.median()
    assert_allclose(drawn(cf.plot.evaluation, table).lines[0].get_ydata(), medians)


@pytest.mark.parametrize(
    ("shape", "corners"), [("block", [[4, 20]]), ("cross", [[40, 20], [4, 100]])]
)
def test_the_layout_has_the_shape_of_the_plan(shape, corners):
    source = cf.datasets.cptac()[0].iloc[:100, :40]
    plan = cf.plan(source, 20, 4, shape=shape)
    areas = drawn(cf.plot.layout, plan).collections
    assert [x.get_paths()[0].vertices.max(axis=0).tolist() for x in areas] == corners
    assert drawn(cf.plot.budget, plan).lines[0].get_xdata()[-1] == plan.mask().sum().sum()
    model = cf.fit(source, source.where(plan.mask()))
    shown = ~drawn(cf.plot.heatmap, model, show="measured").images[0].get_array().mask
    assert shown[:20, :4].all() and not shown[20:, 4:].any()


def test_a_missing_extra_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(__import__("sys").modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"pip install 'crossfill\[plot\]'"):
        cf.plot.spectrum(cf.decompose(np.eye(3)))
