"""Odd input gets a right answer or InputError, and nothing else.

CROSSFILL_FUZZ=50 runs fifty times as many cases.
"""

import contextlib
import gzip
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import crossfill as cf

pytestmark = pytest.mark.filterwarnings("ignore::crossfill.CrossfillWarning")
EFFORT = int(os.environ.get("CROSSFILL_FUZZ", "1"))


def odd_matrix(rng, shape):
    noise = rng.standard_normal(shape)
    return [
        noise,
        np.full(shape, 3.0),
        np.zeros(shape),
        np.outer(noise[:, 0], noise[0]),
        noise[rng.integers(min(2, shape[0]), size=shape[0])],
        np.eye(*shape),
        noise + 1e9,
        noise**7,
        np.round(noise / 2),
        noise[:, :1] + noise[:1],
    ][rng.integers(10)]


def odd_storage(rng, matrix):
    """The matrix in some form, and the values that form holds."""
    if (kind := rng.integers(8)) < 3:
        matrix = matrix * 10.0 ** rng.choice([-150, -40, 0, 40, 150])
    elif kind < 7:
        matrix = np.clip(matrix, -2e9, 2e9).astype([">f8", "f4", ">i4", "?"][kind - 3])
    native = matrix.astype(matrix.dtype.newbyteorder("="))
    forms = [
        matrix,
        np.asfortranarray(matrix),
        scipy.sparse.csc_array(native),
        pd.DataFrame(native),
    ]
    return forms[rng.integers(4)], matrix.astype(float)


@pytest.mark.parametrize("seed", range(150 * EFFORT))
def test_degenerate_matrices(seed):
    rng = np.random.default_rng(seed)
    shape = tuple(int(x) for x in rng.choice([1, 2, 3, 7, 30], 2)) if seed % 30 else (900, 420)
    source, values = odd_storage(rng, odd_matrix(rng, shape))
    rank = "auto" if seed % 2 else int(rng.integers(1, min(*shape, 9) + 1))
    if not values.any():
        with pytest.raises(cf.InputError, match="zero"):
            cf.decompose(source, rank)
        return
    if gaps := seed % 7 == 0:
        source = cf.simulate.corrupt(values, missing=0.2 * (np.abs(values) < np.abs(values).max()))
    parts, unit = cf.decompose(source, rank), np.abs(values).max()
    assert_allclose(parts.row_features.T @ parts.row_features, np.eye(parts.rank), atol=1e-9)
    if not gaps:
        expected = np.linalg.svd(values / unit, compute_uv=False)[: parts.rank]
        assert_allclose(parts.singular_values / unit, expected, 1e-3, 1e-13 * expected[0])

    counts = [int(rng.integers(1, min(n, 40) + 1)) for n in shape]
    plan = cf.plan(
        parts, *counts, method=["auto", "worst_case", "average", "sample"][rng.integers(4)]
    )
    assert [len(plan.rows), len(plan.cols)] == counts
    assert np.isfinite(plan.row_gains).all()
    assert 0 <= plan.efficiency <= 1
    truth = odd_storage(rng, odd_matrix(rng, shape))[1]
    block = cf.simulate.measure(truth, plan.rows, plan.cols)
    block.values[1:][rng.random(block.values[1:].shape) < 0.3 * (seed % 3 == 0)] = np.nan
    size = np.nanmax(np.abs(block.values))
    for method in ("auto", "least_squares"):
        model = cf.fit(parts, block, method=method)
        estimate, filled, (low, high) = map(
            np.asarray, (model.predict(), model.complete(), model.predict_interval())
        )
        assert np.isfinite(estimate).all()
        assert ((low <= estimate) & (estimate <= high)).all()
        assert_allclose(filled[plan.rows[0], plan.cols], truth[plan.rows[0], plan.cols])
        assert "Held-out" in str(model.summary())
        # Neither method may fit the measurements much worse than zero would.
        assert (
            np.nanmean(((estimate[np.ix_(plan.rows, plan.cols)] - block.values) / (size or 1)) ** 2)
            < 4
        )


@pytest.mark.parametrize("seed", range(40 * EFFORT))
def test_malformed_sparse_indices(seed):
    rng = np.random.default_rng(seed)
    matrix = scipy.sparse.random_array((9, 7), density=0.5, random_state=rng).asformat(
        ["csr", "csc", "coo"][seed % 3]
    )
    index = getattr(matrix, rng.choice(["row", "col"] if seed % 3 == 2 else ["indices", "indptr"]))
    index[rng.integers(len(index))] = rng.choice([-1, 0, 3, 8, 40, 2**31 - 1])
    with contextlib.suppress(cf.InputError):
        found = cf.decompose(matrix, 2).singular_values
        assert_allclose(found, np.linalg.svd(matrix.toarray(), compute_uv=False)[:2])


def mutated(data, rng):
    data, at = bytearray(data), int(rng.integers(len(data)))
    match rng.integers(4):
        case 0:
            del data[at:]
        case 1:
            del data[at : at + int(rng.integers(1, 9))]
        case 2:
            data[at:at] = rng.choice([b'"', b"\n", b",", b"\t", b"\xff", b"9999999999", b"-", b"#"])
        case _:
            data[at] ^= 1 << int(rng.integers(8))
    return bytes(data)


TABLE = pd.DataFrame([[1.5, -2, 3], [4, 0, 6e-9]], ["TP53", "007"], list("ABC"))
TEXTS = {
    "gct": b"#1.2\n2\t1\nName\tDescription\tA\nx\tone\t1\ny\ttwo\t2\n",
    "txt": b'!series_matrix_table_begin\n"ID_REF"\t"A"\n7\t1\n!series_matrix_table_end\n',
    "long.csv": b"row,col,value\na,x,1\na,y,2\nb,x,3\n",
    "r.txt.gz": gzip.compress(b'"A" "B"\n"x" 1 NA\n"y" 3 4\n', mtime=0),
}


@pytest.mark.parametrize(
    "ending", [*TEXTS, "csv", "tsv.gz", "xlsx", "parquet", "npy", "npz", "mtx", "h5ad", "zarr"]
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_mutated_files(ending, tmp_path, rng):
    pytest.importorskip("anndata")
    path = victim = tmp_path / f"a.{ending}"
    if ending in TEXTS:
        path.write_bytes(TEXTS[ending])
    else:
        cf.write(scipy.sparse.coo_array(TABLE) if ending == "mtx" else TABLE, path)
        victim = path / "zarr.json" if ending == "zarr" else path
    whole, expected = victim.read_bytes(), cf.read(path)
    for _ in range(40 * EFFORT):
        victim.write_bytes(mutated(whole, rng))
        with contextlib.suppress(cf.InputError):
            found = cf.read(path)
            assert len(found.shape) == 2
            if ending in ("tsv.gz", "r.txt.gz", "xlsx", "npz"):  # These have checksums.
                assert_array_equal(found, expected)


def test_mutated_models(tmp_path, rng):
    original = Path(__file__).parent / "files/version_1/auto.crossfill"
    whole, expected = original.read_bytes(), cf.load(original).predict_interval()
    for _ in range(150 * EFFORT):
        (tmp_path / "m").write_bytes(mutated(whole, rng))
        with contextlib.suppress(cf.InputError):
            assert_array_equal(cf.load(tmp_path / "m").predict_interval(), expected)
