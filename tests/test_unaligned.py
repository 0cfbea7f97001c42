"""Arrays that cross a network are rebuilt at any address, and must serve as they did."""

import pickle

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

import crossfill as cf

FORMS = {
    "dense": np.asarray,
    "gaps": lambda x: cf.simulate.corrupt(x, missing=0.2),
    "csr": scipy.sparse.csr_array,
    "csc": scipy.sparse.csc_array,
}


def received(thing):
    """A copy whose arrays all start at odd addresses, as in a message between Dask's workers."""
    buffers = []
    message = pickle.dumps(thing, protocol=5, buffer_callback=buffers.append)
    shifted = [memoryview(bytearray(b"." + buffer.raw()))[1:] for buffer in buffers]
    return pickle.loads(message, buffers=shifted)


@pytest.fixture(scope="module")
def pair():
    """The target follows the source's own entries, so that the model reads them."""
    signal, other = cf.simulate.transfer(400, 200, 4)
    source = cf.simulate.corrupt(signal, noise=0.5)
    return source, source + other


def assert_same_results(copy, model):
    for result in (
        lambda m: m.complete(),
        lambda m: m.predict_interval(),
        lambda m: m.predict_entries([0, 90, 17], [199, 3, 50]),
        lambda m: m.reliability(),
    ):
        assert_allclose(result(copy), result(model), atol=1e-9)


def test_the_copy_is_unaligned():
    assert not received(np.ones(5)).flags.aligned


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("method", ["auto", "least_squares"])
def test_a_paired_model_and_its_decomposition(form, method, pair):
    target = cf.simulate.measure(pair[1], range(0, 400, 5), range(0, 200, 4), noise=0.1)
    model = cf.fit(FORMS[form](pair[0]), target, method=method)
    assert_same_results(received(model), model)
    again = cf.fit(received(model.decomposition), received(target), method=method)
    assert_same_results(again, model)


@pytest.mark.parametrize("form", FORMS)
def test_a_decomposition_goes_deeper(form, pair):
    parts = cf.decompose(FORMS[form](pair[0]), 2)
    ours, theirs = (cf.decompose(x, 4).singular_values for x in (received(parts), parts))
    assert_allclose(ours, theirs)


@pytest.mark.parametrize("method", ["auto", "least_squares"])
def test_a_panel_model(method, pair):
    panel = cf.Block(pair[0][300:, ::5], range(100), range(0, 200, 5))
    model = cf.fit(pair[0][:300], panel, new="rows", method=method)
    assert_same_results(received(model), model)
    assert_same_results(received(model).apply(received(panel)), model.apply(panel))
