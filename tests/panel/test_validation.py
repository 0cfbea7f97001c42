"""How hidden genes scale the promises, against tables whose answer is known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import crossfill as cf
from crossfill._panel.validation import Evidence, HeldOut, validate

HIDDEN = np.arange(20)


def promises(expected, *sections):
    """Returns the promises when each section, given as (samples, r), reaches r on hidden genes."""
    parts = []
    for count, reached in sections:
        zeros = np.zeros((count, len(HIDDEN)))
        table = np.broadcast_to(reached, (3, len(HIDDEN)))
        parts.append(HeldOut(np.arange(count), HIDDEN, zeros, zeros, zeros[0], table, zeros))
    evidence = Evidence(np.tile(expected, (3, 1)), parts, None, 0.0, {}, np.nan)
    return validate(evidence, HIDDEN, 0).correlations


def test_hidden_genes_that_do_better_raise_the_promises_but_none_past_one():
    like_hidden, strong, weak = promises([0.3] * 21 + [0.9, 0.01], (2000, 0.6))[20:]
    assert like_hidden == pytest.approx(0.6, abs=0.01)
    assert 0.9 < strong < 1
    assert weak < 0.011  # Nothing shows that a gene with next to no signal gains too.


def test_a_hidden_gene_is_promised_what_it_reached_with_sections_weighed_by_size():
    reached = np.linspace(0.1, 0.7, 20)
    found = promises([0.4] * 21, (900, reached), (100, 0.0))
    assert_allclose(found[:20], 0.9 * reached)
    assert found[20] == pytest.approx(0.36, abs=0.01)


def test_a_batch_too_small_to_judge_by_keeps_the_earlier_promises(split):
    atlas, _, panel = split
    model = cf.fit(atlas, panel, new="rows")
    assert_allclose(
        model.apply(panel[:4]).reliability().correlation, model.reliability().correlation
    )
