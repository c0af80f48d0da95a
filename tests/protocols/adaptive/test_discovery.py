import numpy as np
import pytest

from benchmarks.cases import unit_ball
from ldp_kmeans.mechanisms.geometry import nearest
from ldp_kmeans.protocols.adaptive import counting, discovery
from ldp_kmeans.protocols.adaptive.grid import Grid
from tests.protocols.adaptive.making import around, cells_at, rng, spread_out
from tests.protocols.paper.making import answer


@pytest.mark.parametrize("dimension", [3, 16])
def test_a_survey_gives_each_cluster_a_credible_cell_of_its_own(dimension):
    truth, everyone = 0.7 * np.eye(3, dimension), cells_at(np.zeros((1, dimension)), radii=0.7)
    grid = Grid.for_survey(everyone, 3, 0.003, rng())
    grid = grid.counted(answer(grid.survey(), around(truth, 10_000, 0.02)))
    found = discovery.surveyed(grid, everyone, 3, unit_ball(dimension), rng())
    homes = nearest(truth, found.centers)
    assert len(set(homes)) == 3 and (found.credences[homes] > 0.99).all()
    assert found.weights.sum() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("dimension", [3, 16])
def test_strays_get_a_cell_and_their_box_starts_afresh(dimension):
    truth = spread_out(3, dimension)
    known = cells_at(truth[:2])
    grid = Grid.for_strays(cells_at(truth), 3, rng())
    points = around(truth, 10_000, 0.02, [0.45, 0.45, 0.1])
    grid = grid.counted(answer(counting.query(known, grid), points))
    cells, after = discovery.with_strays(grid, known, 3, unit_ball(dimension), rng())
    assert nearest(truth, cells.centers)[2] >= 2
    assert cells.weights[2:].sum() == pytest.approx(0.1, abs=0.03)
    assert after.shares.max() < 0.02 < grid.shares.max()


def test_only_a_lone_narrow_cell_asks_for_a_closer_survey():
    assert len(discovery.corner(cells_at([0.3], radii=0.01), 0.5)) == 1
    assert discovery.corner(cells_at([0.3], radii=0.4), 0.5) is None
    assert discovery.corner(cells_at([0.3, 0.6], radii=0.01), 0.5) is None
