import numpy as np
import pytest

from ldp_kmeans.protocols.adaptive import regroup
from tests.protocols.adaptive.making import cells_at, places, rng


def test_a_cell_worth_more_than_the_cheapest_merge_is_halved():
    cells = cells_at([-0.5, 0.4, 0.6], radii=[0.3, 0.01, 0.01])
    after = regroup.explored(cells, 3, 0.01, rng())
    halves = after[after.radii > 0.1]
    assert len(after) == 4 and halves.shares == pytest.approx([1 / 6] * 2)
    assert halves.whole().centers[0] == pytest.approx([-0.5, 0])
    assert halves.whole().radii == pytest.approx([0.3])


def test_halves_of_a_finished_cluster_are_merged_again():
    after = regroup.explored(cells_at([-0.5, 0.48, 0.52]), 2, 0.01, rng())
    assert places(after) == [-0.5, 0.5]


def test_no_cell_is_split_below_what_a_round_can_measure():
    cells = cells_at([-0.5, 0.5], radii=0.2)
    assert [len(regroup.explored(cells, 4, least, rng())) for least in (0.1, 0.6)] == [4, 2]


def test_a_doubtful_cell_is_neither_merged_nor_split():
    cells = cells_at([-0.5, 0.5, 0.52], radii=[0.01, 0.01, 0.3], credences=[1, 1, 0.3])
    assert places(regroup.explored(cells, 2, 0.01, rng())) == [-0.5, 0.5, 0.52]


def test_filling_splits_the_costliest_and_stops_at_k():
    cells = cells_at([-0.5, 0.5], radii=[0.01, 0.2])
    after = regroup.filled(cells, 3, 0.01, rng())
    assert sorted(after.shares) == pytest.approx([0.25, 0.25, 0.5]) and -0.5 in places(after)
    assert len(regroup.filled(cells, 2, 0.01, rng())) == 2


def test_refuted_cells_die_but_never_the_last():
    cells = cells_at([0, 0.3, 0.6], credences=[1, 0.01, 0.2])
    assert places(regroup.surviving(cells)) == [0, 0.6]
    assert len(regroup.surviving(cells_at([0], credences=1e-3))) == 1


def test_a_crowd_is_capped_at_its_most_credible():
    cells = cells_at(np.linspace(-1, 1, 50), credences=np.linspace(0.1, 0.9, 50))
    assert places(regroup.capped(cells, 2)) == places(cells)[-22:]


def test_centres_within_their_errors_are_one():
    assert places(regroup.without_twins(cells_at([0, 0.02, 0.5], variances=0.03**2))) == [0.01, 0.5]


def test_halves_that_await_confirming_count_toward_k():
    sure = cells_at([-0.8, -0.4], radii=0.1, shares=[0.25, 0.25])
    halves = cells_at([0.2, 0.5, 0.8], radii=0.1, shares=[0.17] * 3, credences=0.7)
    assert len(regroup.explored(sure, 4, 0.01, rng())) == 4
    assert len(regroup.explored(sure + halves, 4, 0.01, rng())) == 5


def test_a_faint_far_cell_does_not_stop_a_split():
    real = cells_at([-0.5, 0.0], radii=[0.05, 0.001], shares=[0.48, 0.48])
    faint = cells_at([0.8], radii=0.001, shares=[0.04], share_variances=0.02**2)
    assert faint.likely.all() and len(regroup.explored(real + faint, 3, 0.01, rng())) == 4
