import io

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import crossfill as cf


@pytest.fixture(scope="module")
def case():
    rng = np.random.default_rng(0)
    source = rng.poisson(rng.gamma(0.5, size=(3, 70))[rng.integers(3, size=200)]).astype(float)
    return source, cf.simulate.measure(
        np.sqrt(source), range(0, 200, 3), range(0, 70, 2), noise=0.1
    )


def test_tiles_and_outputs_do_not_change_the_result(case, tmp_path, monkeypatch):
    model = cf.fit(*case)
    whole, complete, interval = model.predict(), model.complete(), model.predict_interval()
    monkeypatch.setattr("crossfill._output.tiles.TILE", 500)
    monkeypatch.setattr("crossfill._output.tiles.LONGEST", 32)
    assert_array_equal(model.complete(), complete)
    assert_array_equal(model.predict_interval(out=(whole * 0, whole * 0)), interval)
    mapped = np.lib.format.open_memmap(tmp_path / "a.npy", "w+", np.float32, whole.shape)
    stored = pytest.importorskip("zarr").create_array(
        {}, shape=whole.shape, chunks=(9, 20), dtype="f8"
    )
    for out in (mapped, stored, np.empty(whole.shape, order="F")):
        assert model.predict(out=out) is out
        assert_array_equal(out[:], whole.astype(out.dtype))
    for out, message in [
        (whole.T, "70×200"),
        (whole.astype(int), "float64"),
        (case[0], "is the source"),
        ("a.npy", "memory map"),
    ]:
        with pytest.raises(cf.InputError, match=message):
            model.predict(out=out)


@pytest.mark.parametrize("form", [scipy.sparse.csr_array, scipy.sparse.csc_matrix])
def test_a_sparse_source_predicts_as_a_dense_one(form, case):
    assert_allclose(cf.complete(form(case[0]), case[1]), cf.complete(*case), atol=1e-6)


def test_a_result_too_large_for_memory_is_refused_with_the_way_out(rng):
    pair = cf.simulate.transfer(1_000_000, 900_000, 1)
    model = cf.fit(
        pair.features, cf.Block(np.ones((99, 99)), range(99), range(99)), method="least_squares"
    )
    for call in (model.predict, model.complete, model.predict_interval):
        with pytest.raises(cf.InputError, match=r"1,000,000×900,000 result needs .* GB.*out="):
            call()


@pytest.mark.parametrize("terminal", [False, True])
def test_progress_shows_only_on_a_terminal(terminal, case, monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr("sys.stderr", stream)
    monkeypatch.setattr("crossfill._core.progress.DELAY", 0)
    cf.complete(*case)
    assert all((step in stream.getvalue()) == terminal for step in ("Decomposing", "Predicting"))
