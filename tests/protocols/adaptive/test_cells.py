import numpy as np
import pytest

from tests.protocols.adaptive.making import cells_at


def test_merging_keeps_the_mean_and_the_mean_square():
    whole = cells_at([0, 0.4], radii=0.1, shares=[0.3, 0.1]).whole()
    assert whole.centers[0] == pytest.approx([0.1, 0])
    assert whole.shares == pytest.approx([0.4])
    assert whole.squares == pytest.approx([0.01 + 0.75 * 0.1**2 + 0.25 * 0.3**2])


def test_doubt_about_the_shares_becomes_doubt_about_a_merged_centre():
    known, vague = (cells_at([0, 0.4], share_variances=v).whole() for v in (1e-8, 1e-2))
    assert vague.variances - known.variances == pytest.approx([2 * 1e-2 * 0.2**2], rel=0.01)


def test_evidence_multiplies_the_odds_and_no_cell_is_beyond_refuting():
    cells = cells_at([0, 0.5], credences=[0.5, 1.0])
    assert cells.given(np.log([3, 1e-9])).credences == pytest.approx([0.75, 0], abs=1e-3)


def test_confidence_needs_both_credence_and_a_clear_share():
    cells = cells_at([0, 0.3, 0.6], credences=[1, 0.5, 1], share_variances=[1e-4, 1e-4, 0.1])
    assert cells.sure.tolist() == [True, False, False]


def test_the_typical_square_is_the_median_users():
    cells = cells_at([0, 0.3, 0.6], radii=[0.5, 0.1, 0.01], shares=[0.4, 0.35, 0.25])
    assert cells.typical_square == pytest.approx(0.01)


def test_clusters_fill_the_space_if_they_are_about_as_wide_as_their_gaps():
    assert [cells_at([0, 0.5], radius).fill_space(2) for radius in (0.2, 0.02)] == [True, False]
