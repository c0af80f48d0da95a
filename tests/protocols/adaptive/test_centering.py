from dataclasses import replace

import numpy as np
import pytest

from ldp_kmeans.protocols.adaptive import centering, counting
from ldp_kmeans.protocols.adaptive.queries import Offsets
from tests.protocols.adaptive.making import around, cells_at
from tests.protocols.paper.making import answer

TRUTH = 0.3 * np.eye(8)[:1]


def step(cells, users, seed=0):
    points = around(TRUTH, users, 0.05)
    rings = counting.query(cells, None)
    cells, distances = counting.read_rings(cells, rings, answer(rings, points, seed=seed))
    clips = centering.clipping_radii(cells, 8 / users, False)
    sums = answer(Offsets(cells.centers, clips), points, seed=seed + 100)
    return centering.moved(cells, distances, clips, sums, False)


def miss(cells):
    return np.linalg.norm(cells.centers - TRUTH)


def test_a_far_centre_closes_in_and_its_radius_follows():
    cells = cells_at(0 * TRUTH, radii=0.3, variances=0.09)
    for seed in range(3):
        cells = step(cells, 3000, seed)
    assert miss(cells) < 0.005 and cells.radii == pytest.approx([0.05], rel=0.2)


def test_the_stated_error_is_the_real_one_within_a_factor_of_two():
    start = cells_at(TRUTH + 0.007, variances=0.02**2)
    runs = [step(start, 300, seed) for seed in range(8)]
    assert 0.5 < np.mean([miss(cells) / centering.errors(cells)[0] for cells in runs]) < 1.3


def test_a_well_known_centre_is_hardly_moved_by_a_noisy_round():
    assert miss(step(cells_at(TRUTH, variances=1e-8), 100)) < 0.002


def test_less_noise_or_more_users_widen_the_clipping():
    cells = cells_at([-0.5, 0.5], shares=[0.9, 0.1])
    noisy, quiet = (centering.clipping_radii(cells, noise, False) for noise in (1e-3, 1e-6))
    assert (quiet > noisy).all() and noisy[0] > noisy[1]


def test_a_step_unsettles_only_the_neighbours_that_it_touches():
    cells = cells_at([0, 0.1, 0.9])
    after = centering.drifted(cells, np.array([0.02**2, 0, 0]))
    assert (after.variances > 1.01 * cells.variances).tolist() == [True, True, False]
    assert (after.share_variances > 1.01 * cells.share_variances).tolist() == [True, True, False]


def test_a_faint_cell_allows_more_for_its_unseen_tail():
    cells = replace(cells_at([-0.5, 0.5]), share_variances=np.array([1e-6, 1e-2]))
    clear, faint = centering.errors(cells)
    assert faint > 3 * clear


def test_a_merge_makes_its_neighbours_less_sure_and_leaves_far_cells_alone():
    before = cells_at([-0.9, 0.1, 0.3, 0.5], radii=[0.02, 0.1, 0.1, 0.1])
    merged = before.merged(np.array([0, 1, 2, 2]))
    gained = centering.regrouped(merged, before).share_variances / merged.share_variances
    assert gained[0] == pytest.approx(1) and gained[1] > 2
    assert (centering.regrouped(before, before).variances == before.variances).all()
