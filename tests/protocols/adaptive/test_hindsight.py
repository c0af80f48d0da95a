import numpy as np
import pytest

from benchmarks.cases import unit_ball
from ldp_kmeans.protocols.adaptive import counting, hindsight
from ldp_kmeans.protocols.adaptive.hindsight import Heard
from ldp_kmeans.protocols.adaptive.queries import Offsets
from ldp_kmeans.protocols.adaptive.schedule import Schedule
from ldp_kmeans.schemas.adaptive_state import STATES
from tests.protocols.adaptive.making import around, cells_at, rng
from tests.protocols.paper.making import answer

TRUTH = np.array([[-0.3, 0], [0.3, 0]])


def heard_of(points):
    """Answers about other cells in each round, as when borders move."""
    heard = []
    for seed, centers in enumerate(rng().uniform(-0.5, 0.5, (4, 5, 2))):
        cells = cells_at(centers, radii=0.2)
        for query in (counting.query(cells, None), Offsets(centers, 2 * cells.radii)):
            heard.append(Heard.of(query, answer(query, points, seed=seed)))
    return tuple(heard)


HEARD = heard_of(around(TRUTH, 3000, 0.25, [0.7, 0.3]))


def revised(cells):
    return hindsight.revised(cells, cells, HEARD, 1, 2, unit_ball(2), rng())


def test_misplaced_clusters_are_put_right_from_answers_about_other_cells():
    found = revised(cells_at([[0, -0.2], [0, 0.2]], radii=0.3))
    order = np.argsort(found.centers[:, 0])
    assert found.centers[order] == pytest.approx(TRUTH, abs=0.06)
    assert found.shares[order] == pytest.approx([0.7, 0.3], abs=0.07)
    assert (found.variances > 0.002**2).all() and (found.variances < 0.05**2).all()


def test_good_clusters_are_left_as_they_are():
    cells = cells_at(TRUTH, 0.25, [0.7, 0.3])
    assert revised(cells) is cells


def test_it_is_for_noisy_runs_in_few_columns():
    runs = [(10**5, 2, 8, 1), (10**5, 2, 8, 8), (10**5, 10, 8, 1)]
    assert [hindsight.helps(Schedule(*run)) for run in runs] == [True, False, False]


def test_answers_are_stored_with_the_state():
    state = STATES[0].cls(cells_at(TRUTH), heard=HEARD)
    stored = STATES[0].read(STATES[0].write(state)).heard
    for before, after in zip(HEARD, stored, strict=True):
        assert np.array_equal(after.estimates, before.estimates)
        assert np.array_equal(after.added_by(TRUTH)[1], before.added_by(TRUTH)[1])
