"""A section's make-up is not taken for its platform."""

import numpy as np
import pytest

import crossfill as cf
from crossfill._panel.counts import units
from crossfill._panel.counts.settings import CountSettings
from crossfill.reference.counts import whole_fit


@pytest.fixture(scope="module")
def reversed_shares():
    """An atlas that is mostly one type, and another platform's section that is mostly another."""
    rng = np.random.default_rng(0)
    rates = rng.lognormal(-1.5, 0.7, 400) * np.where(rng.random((4, 400)) < 0.12, 15, 1)

    def drawn(shares, gains):
        kinds = rng.choice(4, 1000, p=shares)
        return rng.poisson(rates[kinds] * rng.lognormal(0, 0.3, (1000, 1)) * gains).astype(float)

    atlas = drawn([0.7, 0.1, 0.1, 0.1], 1)
    truth = drawn([0.02, 0.5, 0.24, 0.24], rng.lognormal(0, 0.9, 400))
    markers = (rates[0] > rates[1:].max(axis=0)) & (np.arange(400) >= 120)
    return atlas, np.where(np.arange(400) < 120, truth, np.nan), truth, markers


def test_the_markers_of_a_type_that_has_gone_go_with_it(reversed_shares, monkeypatch):
    atlas, target, truth, markers = reversed_shares

    def excess():
        filled = cf.fit(atlas, target, new="rows").predict()
        return np.median(filled[:, markers].sum(axis=0) / truth[:, markers].sum(axis=0))

    matched = excess()
    monkeypatch.setattr(units, "mix_of_cells", lambda *given: (None, 0.0))
    assert 1 < matched < excess() / 2


def test_the_numpy_form_matches_the_cells_alike(reversed_shares):
    atlas, target = reversed_shares[:2]
    expected = whole_fit(atlas, target, None, CountSettings()).estimate
    np.testing.assert_allclose(cf.fit(atlas, target, new="rows").predict(), expected, 3e-4)


def test_a_section_that_lacks_genes_is_not_taken_for_few_types(other):
    target = other.section[:, :160].to_df().astype(float)
    target.iloc[900:, 60:] = np.nan
    model = other.fit(target, batch=np.arange(1500) >= 900)  # A warning would be an error.
    assert model.summary().source_helps
