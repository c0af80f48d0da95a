import numpy as np
import pytest

from ldp_kmeans.protocols.adaptive import counting
from tests.protocols.adaptive.making import around, cells_at
from tests.protocols.paper.making import answer

CENTERS = np.outer([-0.5, 0.5], np.eye(6)[0])


def read(points):
    cells = cells_at(CENTERS, radii=0.05, share_variances=0.04, credences=0.7)
    query = counting.query(cells, None)
    return counting.read_rings(cells, query, answer(query, points))[0]


@pytest.mark.parametrize("radius", [0.01, 0.05, 0.2])
def test_shares_and_radii_are_read_even_from_a_poor_guess(radius):
    cells = read(around(CENTERS, 10_000, radius, [0.7, 0.3]))
    assert cells.shares == pytest.approx([0.7, 0.3], abs=0.04)
    assert cells.radii == pytest.approx([radius] * 2, rel=0.2)
    assert cells.sure.all() and not cells.outliers.any()


def test_an_empty_cell_loses_its_credence():
    assert read(around(CENTERS[:1], 10_000)).credences == pytest.approx([1, 0], abs=0.05)


def test_a_far_group_is_noted_apart_from_the_radius():
    groups = np.vstack([CENTERS, CENTERS[0] + 0.8 * np.eye(6)[1]])
    cells = read(around(groups, 20_000, 0.05, [0.45, 0.5, 0.05]))
    assert cells.radii == pytest.approx([0.05] * 2, rel=0.2)
    assert cells.outliers == pytest.approx([0.1, 0], abs=0.04)
