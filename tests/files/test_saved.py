import json
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import crossfill as cf

FIXTURES = Path(__file__).parent / "version_1"


@pytest.fixture
def case(rng):
    source = rng.poisson(rng.gamma(2, size=(3, 25))[rng.integers(3, size=60)]).astype(float)
    truth = source**0.5 + rng.standard_normal((60, 1)) / 3 + rng.standard_normal(25) / 3
    return source, cf.simulate.measure(
        cf.simulate.corrupt(truth, missing=0.1), range(40), range(18)
    )


def everything(model):
    return (
        model.predict(),
        model.complete(),
        *model.predict_interval(),
        model.predict_entries([3], [10]),
    )


SOURCES = {
    "dense": np.asfortranarray,
    "integers": lambda x: x.astype(np.uint8),
    "csc": scipy.sparse.csc_array,
    "gaps": lambda x: cf.simulate.corrupt(x, missing=0.1),
    "entries": lambda x: cf.Entries(*np.nonzero(x), x[x > 0]),
    "features": lambda x: cf.Decomposition.from_features(*cf.reference.decompose(x, 3)[::2]),
}


@pytest.mark.parametrize("method", ["auto", "least_squares"])
@pytest.mark.parametrize("kind", SOURCES)
@pytest.mark.parametrize("include", [True, False])
def test_a_loaded_model_gives_the_same_bits(method, kind, include, case, tmp_path):
    source = SOURCES[kind](case[0])
    model = cf.fit(source, case[1], method=method)
    model.save(tmp_path / "m", include_source=include)
    loaded = cf.load(tmp_path / "m", source=None if include else source)
    for ours, theirs in zip(everything(loaded), everything(model), strict=True):
        assert_array_equal(ours, theirs)
    assert str(loaded.summary()) == str(model.summary())
    loaded.save(tmp_path / "again", include_source=include)
    assert (tmp_path / "again").read_bytes() == (tmp_path / "m").read_bytes()


@pytest.mark.parametrize(
    "index",
    [
        pd.Index(["NA", "007", None, 7, (1, "a"), *range(10, 65)], name="gene"),
        pd.RangeIndex(5, 65),
        pd.date_range("2020", periods=60, tz="UTC"),
        pd.MultiIndex.from_product([list("abc"), range(20)], names=["x", None]),
        pd.CategoricalIndex(map(str, range(60))),
    ],
)
def test_labels_keep_their_type(index, case, tmp_path):
    model = cf.fit(pd.DataFrame(case[0], index), case[1])
    model.save(tmp_path / "m")
    pd.testing.assert_frame_equal(
        cf.load(tmp_path / "m").predict(), model.predict(), check_freq=False
    )


def test_a_source_that_was_left_out_is_checked(case, tmp_path):
    cf.fit(*case).save(tmp_path / "m", include_source=False)
    assert cf.load(tmp_path / "m", source=scipy.sparse.csr_array(case[0])).shape == (60, 25)
    changed = case[0].copy()
    changed[41, 7] += 1e-6
    for source, message in (
        (None, "without its source"),
        (changed, "row 41"),
        (changed[1:], "59×25"),
    ):
        with pytest.raises(cf.InputError, match=message):
            cf.load(tmp_path / "m", source=source)


def test_truncated_foreign_and_newer_files(tmp_path):
    whole = (FIXTURES / "auto.crossfill").read_bytes()
    (tmp_path / "cut").write_bytes(whole[:-30])
    np.savez(tmp_path / "foreign.npz", a=1)
    with zipfile.ZipFile(tmp_path / "newer", "w") as archive:
        archive.writestr("model.json", json.dumps({"format": "crossfill-model", "version": 5}))
    for name, message in (
        ("cut", "damaged"),
        ("foreign.npz", "not a crossfill"),
        ("newer", "Upgrade"),
    ):
        with pytest.raises(cf.InputError, match=message):
            cf.load(tmp_path / name)


@pytest.mark.parametrize("method", ["auto", "least_squares"])
def test_version_1_files_still_open(method):
    """These files must never be made again: they stand for what users have saved."""
    model = cf.load(FIXTURES / f"{method}.crossfill")
    expected = np.load(FIXTURES / f"{method}.npy")
    assert_allclose(
        [model.predict(), model.complete(), *model.predict_interval()], expected, atol=1e-10
    )
    assert (model.summary().method, model.predict().index[1]) == (method, "g1")
    assert model.reliability().expected_error.notna().all()


@pytest.mark.parametrize("name", ["paired", "panel", "panel_least_squares"])
def test_version_2_files_still_open(name):
    """These must never be made again either."""
    pytest.importorskip("anndata")
    folder = FIXTURES.with_name("version_2")
    model = cf.load(folder / f"{name}.crossfill")
    results = model.predict(), model.complete(), *model.predict_interval()
    assert_allclose(
        [getattr(x, "X", x) for x in results], np.load(folder / f"{name}.npy"), 1e-9, 1e-9
    )
    assert model.summary().transform == "log1p"
    assert name == "paired" or results[0].obsm["spatial"].shape == (20, 2)


@pytest.mark.parametrize("method", ["auto", "least_squares"])
def test_a_version_1_model_can_be_saved_again(method, tmp_path):
    model = cf.load(FIXTURES / f"{method}.crossfill")
    model.save(tmp_path / "m")
    for ours, theirs in zip(everything(cf.load(tmp_path / "m")), everything(model), strict=True):
        assert_array_equal(ours, theirs)


@pytest.mark.parametrize("name", ["counts", "panel"])
def test_version_3_files_still_open(name):
    """Nor must these. Counts are painted in float32, which rounds by the instruction set."""
    pytest.importorskip("anndata")
    folder = FIXTURES.with_name("version_3")
    model, expected = cf.load(folder / f"{name}.crossfill"), np.load(folder / f"{name}.npy")
    later = model.apply(model.complete()[:, :20].copy())
    results = model.predict(), model.complete(), later.predict(), *model.predict_interval()
    assert_allclose([x.X for x in results[:3]], expected[:3], 1e-4)
    assert np.isclose([x.X for x in results[3:]], expected[3:], 1e-4).mean() > 0.999
    assert model.summary().counts == (name == "counts")
    assert results[0].var.beyond_depth.notna().all()


@pytest.mark.parametrize("name", ["counts", "panel", "paired", "rescaled", "limit", "noisy"])
def test_version_4_files_still_open(name):
    """Nor must these: one for each kind of fit that a file can hold."""
    pytest.importorskip("anndata")
    folder = FIXTURES.with_name("version_4")
    model, expected = cf.load(folder / f"{name}.crossfill"), np.load(folder / f"{name}.npy")
    results = model.predict(), model.complete(), *model.predict_interval()
    values = [getattr(x, "X", x) for x in results]
    assert_allclose(values[:2], expected[:2], rtol=1e-4, atol=1e-5)
    assert np.isclose(values[2:], expected[2:], rtol=1e-4, atol=1e-5).mean() > 0.999


def test_a_version_2_panel_serves_further_samples():
    pytest.importorskip("anndata")
    model = cf.load(FIXTURES.with_name("version_2") / "panel.crossfill")
    result = model.complete()
    later = model.apply(result[:, result.var.measured].copy())
    assert_allclose(later.predict().X, model.predict().X)
    assert model.reliability().beyond_depth.isna().all()
    assert later.reliability().beyond_depth.notna().all()


@pytest.mark.parametrize("are_counts", [False, True])
def test_a_loaded_model_turns_a_target_by_its_dimensions(are_counts, tmp_path, rng):
    xr = pytest.importorskip("xarray")
    values = np.exp(1 + rng.normal(size=(330, 3)) @ rng.normal(size=(3, 30)) / 3)
    values = rng.poisson(values) * 1.0 if are_counts else values
    values[300:, 15:] = np.nan
    source, target = (xr.DataArray(x, dims=("cell", "gene")) for x in (values[:300], values[300:]))
    with warnings.catch_warnings(action="ignore"):
        model = cf.fit(source, target, new="rows")
        model.save(tmp_path / "model")
        after = cf.load(tmp_path / "model").apply(target.T).complete()
        assert np.array_equal(after, model.apply(target).complete())
