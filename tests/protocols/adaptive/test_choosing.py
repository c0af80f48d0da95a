import numpy as np
import pytest

from ldp_kmeans.protocols.adaptive import choosing
from tests.protocols.adaptive.making import cells_at, places, rng


def chosen(cells, k, objective="means", rounds_left=0):
    return [places(part) for part in choosing.chosen(cells, k, objective, rounds_left, rng())]


def test_cells_merge_into_their_weighted_mean_or_median():
    cells = cells_at([-0.5, 0.4, 0.6], radii=0.1, shares=[0.6, 0.3, 0.1])
    assert chosen(cells, 2) == [[-0.5, 0.45], []]
    assert chosen(cells, 2, "median") == [[-0.5, 0.4], []]


def test_a_doubtful_far_cell_waits_while_there_is_time_and_may_then_win():
    cells = cells_at([-0.05, 0.05, 0.8], radii=0.1, credences=[1, 1, 0.8])
    assert chosen(cells, 2, rounds_left=4) == [[-0.05, 0.05], [0.8]]
    assert chosen(cells, 2) == [[0, 0.8], []]


def test_separate_clusters_are_not_merged_for_a_cell_that_may_be_noise():
    cells = cells_at([-0.05, 0.05, 0.8], radii=0.005, credences=[1, 1, 0.8])
    assert chosen(cells, 2) == [[-0.05, 0.05], [0.8]]


@pytest.mark.parametrize(("radius", "expected"), [(0.2, [[0.08], []]), (0.002, [[0], [0.8]])])
def test_the_tighter_a_cluster_the_surer_a_far_cell_must_be_to_move_it(radius, expected):
    cells = cells_at([0, 0.8], radii=radius, shares=[0.9, 0.1], credences=[1, 0.999])
    assert chosen(cells, 1) == expected


def test_only_supported_cells_are_published_largest_first():
    cells = cells_at(
        [-0.6, -0.2, 0.2, 0.6],
        shares=[0.2, 0.5, 0.1, 0.1],
        credences=[1, 1, 0.5, 1],
        share_variances=np.array([0.01, 0.01, 0.01, 0.11]) ** 2,
    )
    published, left_out = choosing.published(cells, 4, "means", rng())
    assert published.centers[:, 0].tolist() == [-0.2, -0.6] and places(left_out) == [0.2, 0.6]


def test_cells_that_do_not_touch_are_merged_only_after_the_last_round():
    cells = cells_at([0, 0.4], shares=[0.75, 0.25])
    assert [chosen(cells, 1, rounds_left=left) for left in (1, 0)] == [[[0], [0.4]], [[0.1], []]]


def test_wide_cells_stay_apart_while_they_may_be_closing_in_on_two_clusters():
    wide = cells_at([-0.8, 0.3, 0.6], radii=[0.05, 0.2, 0.2], shares=[0.8, 0.11, 0.09])
    assert chosen(wide, 2, rounds_left=2) == [[-0.8, 0.3], [0.6]]


def test_a_doubtful_cell_weighs_more_where_the_cells_are_parts_of_one_cloud():
    cloud = cells_at([-0.1, 0.1], radii=0.2, credences=[1, 0.9])
    weights = [choosing.trusted_weights(cloud, in_a_cloud)[1] for in_a_cloud in (True, False)]
    assert weights == pytest.approx([0.237, 0.041], abs=0.001)
