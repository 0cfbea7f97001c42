"""Labels are used or reported, masks are gaps, and nothing is matched by accident."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

import crossfill as cf


@pytest.fixture(scope="module")
def pair():
    mrna, protein = (x.iloc[:120, :40].rename_axis("gene") for x in cf.datasets.cptac())
    target = protein.iloc[70::-1, ::-2]
    return mrna, target.mask(target > 1.5), cf.complete(mrna, target.mask(target > 1.5))


KINDS = {
    "arrow": lambda x: pa.Table.from_pandas(x),
    "arrow without an index": lambda x: pa.Table.from_pandas(x.reset_index(), preserve_index=False),
    "polars": lambda x: pytest.importorskip("polars").from_pandas(x.reset_index()),
    "lazy polars": lambda x: KINDS["polars"](x).lazy(),
    "xarray": lambda x: pytest.importorskip("xarray").DataArray(x),
}


@pytest.mark.parametrize("kind", KINDS)
def test_other_libraries_tables_on_both_sides(kind, pair):
    found = cf.complete(*map(KINDS[kind], pair[:2]))
    pd.testing.assert_frame_equal(found, pair[2], check_names=False, atol=1e-6)


def test_levels_are_matched_by_name(pair):
    index = pd.MultiIndex.from_product([range(11), range(11)], names=["dose", "day"])[:120]
    source = pair[0].set_axis(index)
    target = 2 * source.iloc[:60]
    assert cf.complete(source, target.swaplevel()).equals(cf.complete(source, target))


def test_dates_are_never_guessed(pair):
    source = pair[0].set_axis(pd.date_range("2020-01-01", periods=120))
    target = 2 * source.iloc[31:43]
    with pytest.raises(cf.InputError, match="none of the target's 12 row"):
        cf.fit(source, target.set_axis(target.index.strftime("%d/%m/%Y")))
    with pytest.warns(cf.CrossfillWarning, match="case, spaces or type"):
        model = cf.fit(source, target.set_axis(target.index.strftime("%Y-%m-%d")))
    assert model.predict(row_labels=["2020-02-01"]).index[0] == target.index[0]
    with pytest.raises(cf.InputError, match="no row labelled"):
        model.predict(row_labels=["01/02/2020"])


def test_positions_are_no_evidence(pair):
    source, target = pair[0].reset_index(drop=True), 2 * pair[0][:50].reset_index(drop=True)
    with pytest.warns(cf.CrossfillWarning, match="default row labels"):
        cf.fit(source, target)
    with pytest.warns(cf.CrossfillWarning, match="labels .* were not used"):
        cf.fit(source.to_numpy(), 2 * pair[0])


def test_masks_are_gaps_in_every_container(pair):
    source, target = pair[0].to_numpy(), pair[1].reindex_like(pair[0]).to_numpy()
    masked = np.ma.masked_equal(np.nan_to_num(target, nan=99), 99)
    lazy = pytest.importorskip("dask.array").from_array(masked, 50, asarray=False)
    for form in (list(masked), masked.astype(object), lazy):
        assert_allclose(cf.complete(source, form), pair[2], atol=1e-6)


@pytest.mark.parametrize("side", [0, 1])
@pytest.mark.parametrize("method", ["auto", "least_squares"])
def test_an_infinite_value_is_named(side, method, pair):
    given = [x.copy() for x in pair[:2]]
    given[side].iloc[5, 7] = -np.inf
    with pytest.raises(cf.InputError, match=f"{given[side].index[5]}.*{given[side].columns[7]}"):
        cf.fit(*given, method=method)


@pytest.mark.parametrize("side", [0, 1])
def test_a_spike_far_from_the_rest_is_reported(side, pair, rng):
    given = [x + 25 for x in pair[:2]]
    given[side] = given[side].mask(rng.random(given[side].shape) < 0.03, 0)
    with pytest.warns(cf.CrossfillWarning, match=r"has 0 in .*missing=\[0\]|does not help") as said:
        cf.fit(*given)
    assert "missing=" in str(said[0].message)


def test_a_repeated_true_counts_once():
    matrix = scipy.sparse.csr_array((np.ones(4, bool), [0, 0, 0, 1], [0, 3, 4]), (2, 2))
    assert_allclose(cf.decompose(matrix, 1).singular_values, [1])


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_matrix, scipy.sparse.csc_matrix])
@pytest.mark.parametrize("place", ["a.h5ad", "a.zarr", "lazy"])
@pytest.mark.parametrize("layer", ["X", "counts", "raw"])
@pytest.mark.filterwarnings("ignore::UserWarning:anndata", "ignore::UserWarning:zarr")
def test_an_anndata_on_disk_works_as_one_in_memory(form, place, layer, pair, tmp_path):
    ad, source = pytest.importorskip("anndata"), pair[0]
    data = ad.AnnData(form(source.to_numpy()), source[[]], source.T[[]])
    data.layers["counts"], data.raw = data.X, data
    cf.write(data, tmp_path / place.replace("lazy", "a.zarr"))
    if place == "lazy":
        pytest.importorskip("xarray")
        stored = ad.experimental.read_lazy(tmp_path / "a.zarr")
        try:
            stored.X.compute()
        except AttributeError as error:
            assert "_validate_indices" in str(error)
            pytest.skip("this anndata cannot read its own lazy sparse matrix with this SciPy")
    else:
        stored = cf.read(tmp_path / place, layer=layer, backed=True)
    assert not isinstance(stored.X, np.ndarray | scipy.sparse.spmatrix)
    cf.write(cf.complete(stored, pair[1]), tmp_path / "out.h5ad")
    assert_allclose(cf.read(tmp_path / "out.h5ad").X, pair[2], atol=1e-5)
    cf.write(stored, tmp_path / "again.csv")
    assert_allclose(cf.read(tmp_path / "again.csv"), source)
    assert cf.evaluate(stored, stored, budgets=[0.5], trials=1).mean_squared_error.min() < 1e-9


def test_integer_labels_and_row_numbers_in_a_columnar_table(pair):
    mrna, target, expected = pair
    numbers = pd.Series(range(1000, 1120), mrna.index, name="entrez")
    source, numbered = (x.set_axis(numbers[x.index]).reset_index() for x in (mrna, target))
    tables = (
        pa.Table.from_pandas(x, preserve_index=False) for x in (source.reset_index(), numbered)
    )
    with pytest.warns(cf.CrossfillWarning, match="row numbers"):
        assert_allclose(cf.complete(*tables), expected)


def test_xarrays_dimensions_and_coordinates_are_used():
    xr = pytest.importorskip("xarray")
    source = xr.DataArray(cf.simulate.transfer(20, 20, 3).source, dims=("gene", "sample"))
    target = (2 * source).where(xr.DataArray(np.arange(20) < 12, dims="gene"))
    assert_allclose(cf.complete(source, target.T), 2 * source, atol=1e-8)
    beside = {"batch": ("gene", ["a", "b"] * 10), "entrez": ("gene", np.arange(100, 120))}
    beside["name"] = "sample", [f"s{k}" for k in range(20)]
    found = cf.complete(source.assign_coords(beside), target.assign_coords(beside)[::-1])
    assert_allclose(found, 2 * source, atol=1e-8)


def test_a_level_with_no_name_follows_the_named_one(pair):
    index = pd.MultiIndex.from_product([range(10), range(12)], names=["plate", None])
    source = pair[0].set_axis(index)
    assert_allclose(cf.complete(source, 2 * source[:60].swaplevel())[:60], 2 * source[:60])


def test_default_names_of_equal_length_are_no_evidence(pair):
    source = pair[0].reset_index(drop=True)
    with pytest.warns(cf.CrossfillWarning, match="no evidence"):
        cf.fit(source, source.iloc[:, :20])


def test_two_spellings_of_one_label_are_not_taken_for_replicates(rng):
    """A mouse's Cd4 and a human's CD4 both resemble cd4, but at most one of them is it."""
    genes = ["cd4", *(f"g{k}" for k in range(29))]
    source = pd.DataFrame(rng.standard_normal((30, 12)), genes).add_prefix("s")
    target = 2 * source.iloc[1:20]
    target.loc["CD4"], target.loc["Cd4"] = 1.0, -3.0
    with pytest.warns(cf.CrossfillWarning, match="'CD4', 'Cd4'"):
        found = cf.complete(source, target)
    assert found.loc["cd4"].to_numpy() == pytest.approx(2 * source.loc["cd4"].to_numpy())
