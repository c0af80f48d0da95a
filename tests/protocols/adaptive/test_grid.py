import numpy as np
import pytest

from ldp_kmeans.mechanisms.histogram import Shares
from ldp_kmeans.protocols.adaptive.grid import Grid
from tests.protocols.adaptive.making import cells_at, rng


def grid_in(dimension):
    return Grid.for_strays(cells_at(np.zeros((1, dimension)), radii=0.5), 4, rng())


def counted(grid, share, variance=1e-4, reports=10**9):
    return grid.counted(Shares(np.full(len(grid.shares), share), variance, 0, reports))


@pytest.mark.parametrize("dimension", [2, 12])
def test_imagined_users_answer_with_their_own_box(dimension):
    grid = grid_in(dimension)
    boxes = np.array([len(grid.shares) // 2 + 1])
    points = grid.imagined(boxes, True, rng())[0][0].astype(np.float32)
    survey = grid.survey()
    assert set(survey.encode(points, None) - (survey.bins - len(grid.shares))) == set(boxes)


def test_counts_are_pooled_by_precision_until_a_box_is_forgotten():
    grid = counted(counted(grid_in(12), 0.01), 0.05, variance=3e-4)
    assert (grid.shares[0], grid.precisions[0]) == pytest.approx((0.02, 4e4 / 3))
    assert counted(grid.forgetting(np.array([0])), 0.07).shares[0] == pytest.approx(0.07)


def test_a_few_reports_stand_out_less_than_a_normal_law_would_say():
    many, few = (counted(grid_in(12), 0.06, reports=reports) for reports in (10**9, 50))
    assert many.sigmas()[0] == pytest.approx(6, rel=0.01) and few.sigmas()[0] < 3.5


def test_a_grid_suits_data_of_about_its_own_size():
    suits = [grid_in(2).suits(cells_at([0], radii=radius)) for radius in (0.01, 0.4, 1.9)]
    assert suits == [False, True, False]
