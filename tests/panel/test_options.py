"""Which model is chosen, and which options it then refuses."""

import pytest

import crossfill as cf


def test_one_negative_value_in_the_target_means_the_linear_model(cells):
    panel = cells.iloc[600:, :100].sample(3000, replace=True, random_state=0, ignore_index=True)
    panel.iloc[1, 1] = -1  # The glance that tells counts from other values skips this cell.
    with pytest.warns(cf.CrossfillWarning) as caught:
        assert not cf.fit(cells[:600], panel, new="rows").summary().counts
    assert any("the target has negative values" in str(x.message) for x in caught)


def test_counts_that_pass_for_grades_follow_their_atlas(cells):
    panel = cells.iloc[600:, :60].clip(upper=2)
    assert cf.fit(cells[:600], panel, new="rows").summary().counts


def test_apply_refuses_sections_that_least_squares_would_ignore(split):
    atlas, _, panel = split
    model = cf.fit(atlas, panel, new="rows", method="least_squares")
    with pytest.raises(cf.InputError, match='need method="auto": batch'):
        model.apply(panel, batch=[0, 1] * 150)
