"""The kernels that read a source, against the reference."""

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import crossfill as cf
from crossfill._core import linalg
from crossfill._data.source import read_source
from crossfill._native import native
from crossfill._storage.base import Sweep
from crossfill.reference.fit_kernels import line_totals


def check(stored, dense, width, rng):
    storage, dense = read_source(stored, None)[0], dense.astype(float)
    for turned in (False, True):
        a = dense.T if turned else dense
        x = rng.standard_normal((a.shape[1], width))
        y, z = cf.reference.gram_product(a, x)
        for single in (False, True):
            found = storage.sweep(Sweep(x, turned, 0.5, single, want_y=True))
            alone = storage.sweep(Sweep(x, turned, 0.5, single, want_y=True, want_z=False))[0]
            for ours, theirs in zip((*found, alone), (y, z / 2, y), strict=True):
                assert_allclose(
                    ours, theirs, atol=(2e-5 if single else 1e-13) * np.abs(theirs).max()
                )
    for totals, lines in zip(storage.totals.axes, (dense, dense.T), strict=True):
        for name, expected in line_totals(lines).items():
            assert_allclose(getattr(totals, name), expected)
    rows, cols = (rng.integers(n, size=200) for n in dense.shape)
    assert_array_equal(storage.entries(rows, cols), dense[rows, cols])
    assert_array_equal(storage.block(rows, cols[:90]), dense[np.ix_(rows, cols[:90])])


def test_every_width(rng):
    dense = rng.poisson(0.3, (101, 37)).astype(float)
    for width in [*range(1, 71), 170]:
        for stored in (dense, scipy.sparse.csr_array(dense)):
            check(stored, dense, width, rng)


@pytest.mark.parametrize("dtype", ["f8", "f4", "f2", "i1", "u2", "i4", "u8", "?"])
def test_dense_types_and_layouts(dtype, layout, rng):
    dense = rng.poisson(1, (130, 50)).astype(dtype)
    check(layout(dense), dense, 5, rng)


@pytest.mark.parametrize("form", ["csr", "csc", "coo", "lil"])
@pytest.mark.parametrize("index", [np.int32, np.int64])
@pytest.mark.parametrize("dtype", ["f8", "f4", "i8", "u1", "?"])
def test_sparse_types(form, index, dtype, rng):
    dense = rng.poisson(0.2, (90, 60)).astype(dtype)
    stored = scipy.sparse.csr_array(dense).asformat(form)
    if form in ("csr", "csc"):
        stored.indices, stored.indptr = stored.indices.astype(index), stored.indptr.astype(index)
    check(stored, dense, 9, rng)


@pytest.mark.parametrize("form", ["c", "f", "csr", "csc"])
def test_many_tasks(form, threads, rng):
    dense = rng.poisson(0.5, (5003, 301)).astype(float)
    sparse = len(form) == 3
    check(
        scipy.sparse.coo_array(dense).asformat(form) if sparse else np.asarray(dense, order=form),
        dense,
        8,
        rng,
    )


@pytest.mark.parametrize("rows", [1024, 5003])
@pytest.mark.parametrize("width", [1, 16, 37])
@pytest.mark.parametrize("dtype", ["f4", "i8"])
def test_packed_passes(rows, width, dtype, rng):
    dense = rng.poisson(rng.gamma(0.5, 1.5, 301), (rows, 301)).astype(dtype)
    dense[600:700], dense[:, 7] = 0, 0
    x = rng.standard_normal((301, width))
    y, z = cf.reference.gram_product(dense.astype(float), x)
    for stored, turned in (
        (scipy.sparse.csc_array(dense), False),
        (scipy.sparse.csr_array(dense.T), True),
    ):
        storage, found = read_source(stored, None)[0], []
        for count in (1, 3):
            with cf.threads(count):
                sweep = storage.repeated_sweep(turned)
                found.append(sweep(Sweep(x, turned, 0.5, True, want_y=True)))
        assert sweep != storage.sweep
        for ours, again, theirs in zip(*found, (y, z / 2), strict=True):
            assert_allclose(ours, theirs, atol=2e-5 * np.abs(theirs).max())
            assert_array_equal(ours, again)
        assert_array_equal(sweep(Sweep(x, turned, 0.5, True, True, False))[0], found[0][0])
        assert_allclose(sweep(Sweep(x, turned))[1], z, atol=1e-13 * np.abs(z).max())


@pytest.mark.parametrize(("form", "copies"), [("csc", 1), ("csr", 0)])
def test_only_passes_across_the_lines_are_packed(form, copies, monkeypatch, rng):
    dense = rng.poisson(rng.gamma(0.1, 1, (1500, 40)) @ rng.gamma(0.1, 1, (40, 600))).astype(float)
    made, pack = [], native.sparse_pack
    monkeypatch.setattr(native, "sparse_pack", lambda x: made.append(1) or pack(x))
    found = cf.decompose(scipy.sparse.coo_array(dense).asformat(form), 32)
    assert len(made) == copies
    assert_allclose(found.singular_values, np.linalg.svd(dense, compute_uv=False)[:32], rtol=1e-4)


def test_unsorted_and_repeated_indices_are_summed_in_a_copy(rng):
    indices = rng.integers(20, size=300)
    stored = scipy.sparse.csr_array(
        (np.full(300, 200, "u1"), indices.copy(), np.arange(0, 301, 10))
    )
    dense = np.zeros(stored.shape)
    np.add.at(dense, (np.arange(300) // 10, indices), 200)
    check(stored, dense, 3, rng)
    assert_array_equal(stored.indices, indices)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_ridge_by_group(dtype, threads, rng):
    for rank in range(1, 71, threads):
        values = cf.simulate.corrupt(
            rng.standard_normal((21, 150)), missing=np.c_[0:1:21j], seed=rng
        )
        values[0] = 1
        x, weights = rng.standard_normal((150, rank)), rng.random((21, 150)) if rank % 2 else None
        penalties = rng.uniform(1, 9, (2, rank))
        lines = read_source(np.asfortranarray(values) if rank % 3 else values, None)[0].present(
            False
        )[0]
        given = None if weights is None else weights[~np.isnan(values)]
        ours = linalg.ridge_by_group(
            x.astype(dtype),
            lines.starts,
            lines.members,
            lines.values,
            given,
            penalties.astype(dtype),
        )
        for found, penalty in zip(ours, penalties, strict=True):
            expected = cf.reference.ridge_by_group(
                x, values, 1.0 if weights is None else weights, penalty
            )
            assert_allclose(found, expected, atol=300 * np.finfo(dtype).eps)


def test_offsets_past_32_bits(tmp_path):
    # A file with holes: only the corners are ever written, or read.
    big = np.lib.format.open_memmap(tmp_path / "big.npy", "w+", np.uint8, (70_000, 70_000))
    corners = big[::69_999, ::69_999]
    corners[:] = [[1, 2], [3, 4]]
    check(corners, np.array([[1, 2], [3, 4]]), 2, np.random.default_rng(0))
    del big, corners
    (tmp_path / "big.npy").unlink()


@pytest.mark.parametrize(("dtype", "density"), [("f4", 0.8), ("i2", 0.01), ("?", 0.1), ("f8", 0)])
def test_transposing_agrees_with_scipy(dtype, density, rng):
    values = rng.integers(1, 99, (3000, 900)) * (rng.random((3000, 900)) < density)
    matrix = scipy.sparse.csr_array(values.astype(dtype))
    found, expected = read_source(matrix, None)[0].lines.transposed(), matrix.tocsc()
    assert np.array_equal(found.starts, expected.indptr)
    assert np.array_equal(found.members, expected.indices)
    assert np.array_equal(found.values, expected.data)
