import numpy as np
import pytest

from ldp_kmeans.mechanisms.histogram import Shares
from ldp_kmeans.protocols.adaptive import totals
from ldp_kmeans.protocols.adaptive.queries import Offsets
from ldp_kmeans.protocols.adaptive.totals import Usable
from tests.protocols.adaptive.making import around, cells_at
from tests.protocols.paper.making import answer

EVERYONE = Usable(1, 1e-8)


@pytest.mark.parametrize(("seen", "part"), [([0.995, 0.004], 1), ([0.71, 0.01], 0.7)])
def test_a_shortfall_is_believed_only_beyond_the_noise(seen, part):
    usable = Usable.read(Shares(np.array(seen), 1e-4, 0, 10_000))
    assert usable.part == pytest.approx(part, abs=0.002)


def test_the_least_known_share_takes_the_correction():
    cells = cells_at([0, 0.5], shares=[0.5, 0.7], share_variances=[1e-6, 1e-2])
    assert totals.balanced(cells, EVERYONE, False).shares == pytest.approx([0.5, 0.5], abs=1e-3)


def test_a_shortfall_is_made_up_only_once_the_search_is_over():
    cells = cells_at([0, 0.5], shares=[0.4, 0.4])
    sums = [totals.balanced(cells, EVERYONE, complete).shares.sum() for complete in (False, True)]
    assert sums == pytest.approx([0.8, 1], abs=1e-3)


def test_a_cell_whose_share_may_be_nil_takes_little_from_the_others():
    def left_to_others(variance):
        cells = cells_at([0, 0.5], shares=[1, 0.01], share_variances=[0.01, variance])
        return totals.balanced(cells, EVERYONE, False).shares[0]

    assert left_to_others(1e-6) == pytest.approx(0.99, abs=1e-3)
    assert left_to_others(4e-4) > 0.995


def test_at_a_high_epsilon_sums_also_count():
    cells = cells_at([-0.5, 0, 0.5], share_variances=0.04)
    points = around(cells.centers, 3000, shares=[0.8, 0.2, 0])
    sums = answer(Offsets(cells.centers, cells.radii), points, epsilon=8)
    read = totals.read_free_shares(cells, sums, EVERYONE)
    assert read.shares == pytest.approx([0.8, 0.2, 0], abs=0.03)
    assert read.sure.tolist() == [True, True, False]


def test_a_count_far_from_the_belief_overrules_it():
    cells = cells_at([0], shares=[0.1], share_variances=1e-6)
    assert totals.recounted(cells, Shares(np.array([0.3]), 1e-4, 0, 10**6)).shares > 0.29


def test_the_users_of_a_cell_that_is_left_out_go_to_the_nearest():
    cells, left_out = cells_at([0, 0.6], shares=[0.5, 0.4]), cells_at([0.9], shares=[0.1])
    sized = totals.inheriting(cells, left_out)
    assert sized.shares == pytest.approx([0.5, 0.5])
    assert (sized.share_variances > cells.share_variances).tolist() == [False, True]
