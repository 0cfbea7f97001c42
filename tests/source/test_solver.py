import tracemalloc

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import crossfill as cf
from crossfill._storage.dense import Dense

SPECTRA = {
    "fading": 0.9 ** np.arange(200),
    "flat": np.linspace(1, 0.9, 200),
    "tied": np.repeat([3, 2, 1, 0.5], [4, 6, 10, 180]),
    "steep": 0.1 ** np.arange(14),
    "large mean": np.append(1e7, 0.97 ** np.arange(199)),
    "moderate mean": np.append(300, 0.97 ** np.arange(199)),
    "exact": np.linspace(2, 1, 10),
}


def with_spectrum(values, shape, rng):
    u, v = (np.linalg.qr(rng.standard_normal((n, len(values))))[0] for n in shape)
    return u * values @ v.T


def check_triplets(parts, source, values, tol):
    u, s, v = parts.row_features, parts.singular_values, parts.col_features
    assert_allclose(s, values[: parts.rank], rtol=tol / 10, atol=1e-15 * s[0])
    for basis in (u, v):
        assert_allclose(basis.T @ basis, np.eye(parts.rank), atol=1e-11)
    for residual in (source @ v - u * s, source.T @ u - v * s):
        # Rounding at the scale of the first component is not the solver's to remove.
        outside = residual - (
            u @ (u.T @ residual) if len(residual) == len(u) else v @ (v.T @ residual)
        )
        assert (np.linalg.norm(outside, axis=0) <= tol * s + 1e-14 * s[0]).all()


@pytest.mark.parametrize("name", SPECTRA)
@pytest.mark.parametrize("shape", [(900, 500), (500, 900), (260, 200)])
@pytest.mark.parametrize("tol", [1e-3, 1e-9])
def test_spectra(name, shape, tol, rng):
    source = with_spectrum(SPECTRA[name], shape, rng)
    check_triplets(cf.decompose(source, 10, tol=tol), source, SPECTRA[name], tol)


def test_pure_noise(rng):
    source = rng.standard_normal((1500, 700))
    check_triplets(cf.decompose(source, 6), source, np.linalg.svd(source, compute_uv=False), 1e-3)


@pytest.mark.parametrize("rank", [8, 10, "auto"])
def test_a_clean_source_gets_full_precision(rank, rng):
    values = SPECTRA["exact"][: 8 if rank == 8 else 10]
    source = with_spectrum(values, (900, 500), rng)
    check_triplets(cf.decompose(source, rank), source, values, 1e-12)


@pytest.mark.parametrize("unit", [1e-200, 1e-25, 1e-12, 1e17, 1e45, 1e200])
def test_units(unit, rng):
    source = with_spectrum(SPECTRA["fading"], (900, 500), rng)
    assert_allclose(
        cf.decompose(source * unit, 5).singular_values / unit, SPECTRA["fading"][:5], 1e-4
    )


def test_running_out_of_passes_warns(rng):
    with pytest.warns(cf.CrossfillWarning, match="reached a residual of .*, not 1.0e-03"):
        assert cf.decompose(rng.standard_normal((900, 500)), 5, max_passes=3).rank == 5


def test_every_storage_gives_the_same_answer_without_a_copy(tmp_path, rng):
    dense = rng.poisson(rng.gamma(0.2, size=(4, 600))[rng.integers(4, size=4000)]).astype("f4")
    np.save(tmp_path / "a.npy", dense)
    expected = np.linalg.svd(dense.astype(float), compute_uv=False)
    for source in (
        dense,
        np.asfortranarray(dense),
        dense.astype(np.int16),
        pd.DataFrame(dense),
        np.load(tmp_path / "a.npy", mmap_mode="r"),
        scipy.sparse.csr_matrix(dense.astype(int)),
        scipy.sparse.csc_array(dense),
    ):
        tracemalloc.start()
        parts = cf.decompose(source, 4)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < dense.nbytes / 5
        check_triplets(parts, dense, expected, 1e-3)
    np.save(tmp_path / "b.npy", dense.astype(">f4"))
    check_triplets(
        cf.decompose(np.load(tmp_path / "b.npy", mmap_mode="r"), 4), dense, expected, 1e-3
    )


def test_same_bits_at_any_thread_count(rng):
    dense = rng.poisson(rng.gamma(0.5, size=(6, 500))[rng.integers(6, size=5000)]).astype(float)
    for source in (dense, scipy.sparse.csc_array(dense), cf.simulate.corrupt(dense, missing=0.5)):
        found = []
        for count in (1, 3):
            with cf.threads(count):
                found.append(cf.decompose(source, 6).row_features)
        assert_array_equal(*found)


def broken(**changes):
    matrix = scipy.sparse.csr_array(np.eye(4))
    for name, value in changes.items():
        setattr(matrix, name, np.array(value))
    return matrix


@pytest.mark.parametrize(
    ("source", "rank", "message"),
    [
        (np.ones(4), 1, "2 dimensions"),
        (np.ones((0, 4)), 1, "0×4"),
        (np.zeros((4, 4)), 1, "zero"),
        (np.full((4, 4), np.nan), 1, "missing"),
        ([[1, 2], [3]], 1, "different lengths"),
        ([[1, np.inf]], 1, "infinite"),
        ([[np.nan, np.inf]], 1, "infinite"),
        ([[1j]], 1, "complex"),
        ([["1"]], 1, "text"),
        ("source.csv", 1, "a str"),
        (np.eye(4), 5, "between 1 and 4, as the source"),
        (np.eye(4), 0, "between 1"),
        (np.eye(4), 2.0, "integer"),
        (np.eye(4), "best", "auto"),
        (broken(indices=[0, 1, 2, 9]), 1, "out of range"),
        (broken(indices=[0, 1, 2, -1]).T, 1, "out of range"),
        (broken(indptr=[0, 3, 2, 3, 4]), 1, "index pointer"),
        (broken(indptr=[0, 1, 2, 3, 99]), 1, "index pointer"),
        (broken(data=[1, 1, 1, np.nan]), 1, "stores NaN"),
        (pd.DataFrame(np.eye(3), index=list("aba")), 1, "repeats row labels: 'a'.*merge_repeats"),
    ],
)
def test_bad_sources(source, rank, message):
    with pytest.raises(cf.InputError, match=message):
        cf.decompose(source, rank)


@pytest.mark.parametrize("copies", [7, 20])
def test_a_sparse_source_whose_singular_values_repeat(copies, rng):
    block = rng.poisson(0.4, (1400 // copies, 700 // copies)) * 0.9 ** np.arange(700 // copies)
    source = scipy.sparse.block_diag([scipy.sparse.csr_array(block)] * copies, format="csr")
    expected = np.repeat(np.linalg.svd(block, compute_uv=False), copies)[:32]
    assert_allclose(cf.decompose(source, 32).singular_values, expected, 1e-5)


@pytest.mark.parametrize("turned", [False, True])
def test_the_default_method_reads_a_noisy_source_seldom_and_misses_nothing(
    turned, rng, monkeypatch
):
    """One component lies in two lines, which an even sample would pass over."""
    source = rng.normal(size=(6000, 5)) @ rng.normal(0, 0.5, (5, 400)) + rng.normal(
        size=(6000, 400)
    )
    source[[1, 3]] += rng.normal(0, 12, 400)
    source = np.ascontiguousarray(source.T) if turned else source
    shapes, sweep = [], Dense.sweep
    monkeypatch.setattr(Dense, "sweep", lambda x, job: shapes.append(x.shape) or sweep(x, job))
    found = cf.plan(source, 20, 20).decomposition
    assert shapes.count(source.shape) <= 3
    assert found.rank == 6
    assert_allclose(found.singular_values, np.linalg.svd(source, compute_uv=False)[:6], 2e-3)
