import numpy as np
import pytest

from ldp_kmeans.mechanisms.histogram import Shares
from ldp_kmeans.protocols.adaptive.far import Far, misspent
from tests.protocols.adaptive.making import around, cells_at
from tests.protocols.paper.making import answer

CELLS = cells_at([-0.5, 0.5], radii=[0.001, 0.1])


def test_far_users_are_counted_but_not_a_tight_cells_outskirts():
    groups = np.array([[-0.4, 0], [0.5, 0], [0.1, 0.9], [-0.1, -0.9]])
    heard = answer(Far.query(CELLS), around(groups, 10_000, 0.01, [0.5, 0.4, 0.05, 0.05]))
    far = Far.read(heard)
    assert far.share == pytest.approx(0.1, abs=3 * far.error) and far.error < 0.01
    assert Far.near(heard).shares == pytest.approx([0.5, 0.4], abs=0.02)


def test_the_even_background_of_users_with_no_point_is_not_far():
    assert Far.read(Shares(np.array([0.3, 0, 0.3, 0, 0, 0]) + 0.05, 1e-6, 0, 10**6)).share < 1e-9


def test_the_alarm_needs_a_share_that_is_both_clear_and_large():
    figures = [(0.05, 0.01), (0.05, 0.03), (0.005, 0.0001)]
    assert [Far(*pair).alarming for pair in figures] == [True, False, False]


def test_users_near_a_cell_that_got_no_centre_are_far_too():
    left_out = cells_at([0.55, 0.95], shares=[0.2, 0.05])
    assert Far(0.01, 0.001).including(left_out, CELLS).share == pytest.approx(0.06)


@pytest.mark.parametrize(
    ("centers", "radii", "credence", "expected"),
    [
        ([-0.5, -0.45, 0.5], 0.1, 0.5, True),  # two centres on one cluster, and a cell with none
        ([-0.5, -0.45, 0.5], 0.1, 0.1, False),  # that cell is hardly credible
        ([-0.5, 0.0, 0.5], 0.1, 0.5, False),  # every centre is needed
        ([-0.5, -0.45, 0.5], [0.1, 0.1, 0.3], 0.1, True),  # one cell is wide enough for two
        ([-0.9, 0.0, 0.6], [0.1, 0.1, 0.3], 0.1, False),  # but no centre could be spared for it
    ],
)
def test_a_centre_is_misspent_if_it_would_do_more_elsewhere(centers, radii, credence, expected):
    left_out = cells_at([[0.0, 0.9]], shares=[0.02], credences=credence)
    assert misspent(cells_at(centers, radii), left_out, 3) is expected
