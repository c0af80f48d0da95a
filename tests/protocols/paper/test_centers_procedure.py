from dataclasses import replace

import numpy as np
import pytest

from benchmarks.cases import unit_ball
from ldp_kmeans.protocols.paper.centers_procedure import Boxing, Checking, Hashing
from ldp_kmeans.protocols.paper.design import Design
from ldp_kmeans.protocols.paper.queries import HashList
from tests.protocols.paper.making import HALVES, TRIANGLE, answer, around, candidates

RADIUS = 0.125
DESIGN = Design((RADIUS,), 1, 2, 64)
POINTS = around(TRIANGLE, 30_000)


def close(stage, points=POINTS, design=DESIGN):
    answers = [answer(query, points, seed=n) for n, (_, query) in enumerate(stage.queries())]
    return stage.close(answers, design, unit_ball(2), np.random.default_rng(0))


def after(rounds):
    stage = Hashing.begin(RADIUS, 2, np.random.default_rng(3))
    for _ in range(rounds):
        stage = close(stage)
    return stage


def test_step_2_lists_the_heavy_values_and_few_others():
    listed = after(1).listed
    shares = np.bincount(listed.lsh(POINTS), minlength=listed.lsh.universe) / len(POINTS)
    assert set(np.flatnonzero(shares > 0.015)) <= set(listed.values)
    assert (shares[listed.values] == 0).sum() <= 1


def test_step_2_keeps_the_heaviest_when_the_list_is_too_long():
    listed = close(after(0), design=DESIGN._replace(listed=1)).listed
    assert listed.values.tolist() == after(1).listed.values[:1].tolist()


def test_steps_3_to_6_put_a_small_box_round_each_heavy_value():
    averaging = after(2)
    assert averaging.bounded[:3].all()
    assert averaging.boxes.half_widths[0] == pytest.approx(1.5 * averaging.length)
    assert (averaging.boxes.regions(POINTS) < len(averaging.listed)).mean() > 0.97


def test_a_box_leaves_out_far_points_that_share_its_hash_value():
    points = around(np.array([[-0.6, 0.0], [-0.6, 0.0], [0.3, 0.5]]), 30_000)
    averaging = close(Boxing(RADIUS, HashList(HALVES, np.array([0])), np.eye(2)), points)
    assert close(averaging, points).candidates.centers[0] == pytest.approx([-0.6, 0], abs=0.01)


def test_an_axis_with_no_peak_is_left_open():
    averaging = close(Boxing(RADIUS, HashList(HALVES, np.array([1])), np.eye(2)), POINTS * 0)
    assert not averaging.bounded.any()
    assert averaging.scales == pytest.approx(1)


def test_step_7_finds_each_average_within_its_error():
    averaging = after(2)
    checking, regions = close(averaging), averaging.boxes.regions(POINTS)
    for region in range(3):
        miss = np.linalg.norm(
            checking.candidates.centers[region] - POINTS[regions == region].mean(0)
        )
        assert miss < 3 * checking.errors[region] < RADIUS / 10


def test_step_8_deletes_a_centre_that_is_far_from_its_users():
    checking = Checking(RADIUS, candidates({0: [0, -0.9], 1: TRIANGLE[2]}, 0.25), np.arange(2.0))
    output = close(checking)
    assert output.candidates.listed.values.tolist() == [1]
    assert output.errors.tolist() == [1]


def test_step_9_outputs_a_well_created_centre_near_every_cluster():
    found = after(4).candidates
    assert np.linalg.norm(TRIANGLE[:, None] - found.centers, axis=2).min(axis=1).max() < RADIUS / 3
    assert np.bincount(found.created(POINTS))[: len(found)].min() > 50


def test_an_empty_list_passes_through_every_step():
    stage = replace(after(1), listed=HashList(HALVES, np.zeros(0, int)))
    assert close(close(close(stage))).candidates.centers.shape == (0, 2)
