"""The whole fit of counts, against its NumPy form."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import crossfill as cf
from crossfill._panel.counts.settings import CountSettings
from crossfill.reference.counts import whole_fit

# The library works in float32, and its worst entry is off by about a tenth of this.
TOLERANCE = 3e-4


def simulated(effect, atlas_cells=600, section_cells=400, genes=160, panel=60, seed=0):
    """Returns an atlas, a section that has a scattered panel, its places and its cells' types."""
    pytest.importorskip("anndata")
    atlas, section = cf.simulate.tissue(
        atlas_cells, section_cells, genes, 6, platform_effect=effect, seed=seed
    )
    is_measured = np.random.default_rng(seed).permutation(genes) < panel
    target = np.where(is_measured, section.X.toarray(), np.nan)
    types = section.obs["cell_type"].to_numpy()
    return atlas.X.toarray().astype(float), target, section.obsm["spatial"], types


def agreed_fit(atlas, target, places=None):
    """Returns the NumPy fit, once every mean, the shift and the shares match the library's."""
    model = cf.fit(atlas, target, new="rows", coordinates=places)
    plain, summary = whole_fit(atlas, target, places, CountSettings()), model.summary()
    assert_allclose(model.predict(), plain.estimate, TOLERANCE)
    assert summary.platform_shift == pytest.approx(plain.units.shift, abs=TOLERANCE)
    names = "ridge", "anchors", "peers", "spatial neighbours"
    assert_allclose([summary.shares.get(x, 0) for x in names], plain.shares[:4], atol=TOLERANCE)
    return plain


@pytest.mark.parametrize("has_places", [False, True])
@pytest.mark.parametrize(("effect", "shift"), [(0, 0), (0.9, 1)])
def test_on_the_same_platform_and_on_another(effect, shift, has_places):
    atlas, target, places, _ = simulated(effect)
    plain = agreed_fit(atlas, target, places if has_places else None)
    assert plain.units.shift == shift
    assert (plain.shares[3] > 0) == has_places


def test_the_public_form_gives_the_librarys_means():
    atlas, target, places, _ = simulated(0.5, 300, 200, 100, 30)
    expected = cf.fit(atlas, target, new="rows", coordinates=places).predict()
    assert_allclose(cf.reference.fit_counts(atlas, target, places), expected, TOLERANCE)


def test_between_two_platforms():
    assert 0.1 < agreed_fit(*simulated(0.4)[:2]).units.shift < 0.9


def test_with_a_mix_that_is_only_partly_trusted():
    agreed_fit(*simulated(0.7)[:2])


def test_with_cells_of_the_atlas_that_have_none_of_the_panel():
    atlas, target, _, _ = simulated(0.5)
    atlas[::10, ~np.isnan(target[0])] = 0
    agreed_fit(atlas, target)


@pytest.mark.filterwarnings("ignore:.*few types of cell")
def test_a_section_of_one_type_on_another_platform():
    atlas, target, _, types = simulated(0.9, section_cells=800, genes=400, panel=150)
    agreed_fit(atlas, target[types == "type 1"])


@pytest.mark.filterwarnings("ignore:.*samples are empty")
def test_with_gaps_blank_cells_and_a_failed_probe(rng):
    atlas, target, places, _ = simulated(0.5)
    target[:, np.nanargmax(target.sum(axis=0))] = 0
    target[::17] *= 0
    target[rng.random(target.shape) < 0.03] = places[5::23] = np.nan
    atlas[::31] = atlas[:, :5] = 0
    with pytest.warns(cf.CrossfillWarning, match="zero throughout"):
        plain = agreed_fit(atlas, target, places)
    assert not plain.estimate[:, :5].any()


def test_a_job_that_is_too_large_to_take_whole():
    """The atlas's cells, the section's cells and the hidden genes are all sampled."""
    agreed_fit(*simulated(0.5, 4200, 2100, 150, 120)[:3])
