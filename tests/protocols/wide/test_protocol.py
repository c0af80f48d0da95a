"""Whole runs on tables of 64 columns."""

import numpy as np
import pytest

from ldp_kmeans.mechanisms.geometry import nearest
from ldp_kmeans.protocols.adaptive import Adaptive
from ldp_kmeans.protocols.in_memory import each_progress, enroll, run_on_points
from ldp_kmeans.protocols.progress import advance, begin
from ldp_kmeans.protocols.settings import Start
from ldp_kmeans.protocols.uncertainty import confidence_radius
from ldp_kmeans.protocols.wide.choice import default_protocol
from ldp_kmeans.protocols.wide.protocol import Wide
from tests.protocols.wide.tables import around, cost, directions, fit, gain, settings

CENTERS = 0.8 * directions(6)
TIGHT = around(CENTERS, 12_000, 0.02)
TOPICS = 0.35 * directions(6, seed=2)
OVERLAPPING = around(TOPICS, 12_000, 0.8)


def excess(points, found, truth=CENTERS):
    return cost(points, found.centers) / cost(points, truth) - 1


def kinds_asked(chosen):
    progresses = each_progress(default_protocol(chosen), enroll(OVERLAPPING, 1))
    asked = [question for one in progresses if one.round for question in one.round.questions]
    return {kind for question in asked for kind in (question.query.kind, question.oracle.kind)}


def test_tight_clusters_are_placed_with_honest_figures():
    found = fit(TIGHT, 6, 7)
    assert excess(TIGHT, found) < 0.05
    homes = nearest(TIGHT, found.centers)
    truth = np.array([TIGHT[homes == cell].mean(axis=0) for cell in range(6)])
    misses = np.linalg.norm(truth - found.centers, axis=1)
    assert (misses < confidence_radius(found.errors, 64)).sum() >= 5
    assert np.median(misses / found.errors) > 0.6
    assert found.radii == pytest.approx(0.02, rel=0.15)
    assert (np.abs(found.shares - np.bincount(homes) / len(homes)) < 3 * found.share_errors).all()
    assert not found.missed


def test_data_in_a_corner_of_the_ball_is_found_as_well():
    shift = 0.9 * directions(1, seed=3)
    points = (TIGHT / 20 + shift).astype("f4")
    assert excess(points, fit(points, 6, 7), CENTERS / 20 + shift) < 0.1


def test_overlapping_clusters_give_most_of_their_gain():
    assert gain(OVERLAPPING, fit(OVERLAPPING, 6, 6).centers, TOPICS) > 0.6


def test_small_clusters_beside_large_ones_get_their_own_centres():
    centers = np.vstack([CENTERS[:2], CENTERS[:2] + 0.1 * directions(2, seed=4)])
    points = around(centers, 20_000, 0.01, sizes=[0.45, 0.45, 0.05, 0.05])
    assert excess(points, fit(points, 4, 7), centers) < 0.1


def test_a_cluster_that_k_has_no_room_for_is_reported():
    points = around(CENTERS[:4], 20_000, 0.02, sizes=[0.31, 0.31, 0.31, 0.07])
    found = fit(points, 3, 7)
    assert found.missed
    assert 0.03 < found.far_share < 0.45  # its own users, or with them those that it was joined to


def test_medians_ignore_outliers():
    points = TIGHT.copy()
    points[:600] = around(0.5 * directions(1, seed=9), 600, 0.8)
    assert excess(TIGHT, fit(points, 6, 7, objective="median")) < 0.1


def test_a_warm_start_keeps_what_holds_and_finds_what_is_new():
    start = Start(np.vstack([CENTERS[:4], -CENTERS[:1]]))
    assert excess(TIGHT, fit(TIGHT, 6, 7, start=start)) < 0.05
    warm = fit(OVERLAPPING, 6, 3, start=Start(TOPICS))
    assert gain(OVERLAPPING, warm.centers, TOPICS) > 0.8


def test_users_with_no_point_are_in_no_cluster():
    points = TIGHT.copy()
    points[::3] = np.nan
    found = fit(points, 6, 7)
    assert excess(TIGHT, found) < 0.1
    assert (np.abs(found.shares - 1 / 9) < 3 * found.share_errors).all()
    assert found.share_errors.max() < 0.018  # a third of the way to a sixth each


@pytest.mark.parametrize("rounds", [1, 2, 3, 5, 9])
@pytest.mark.parametrize("extra", [{}, {"public": TIGHT[:60]}, {"start": Start(CENTERS)}])
def test_a_cap_on_rounds_is_kept_and_every_user_is_asked_once(rounds, extra):
    points = TIGHT[:3000]
    finished = run_on_points(Wide(settings(points, 6, 9, rounds=rounds, **extra)), points)
    assert len(finished.history) == rounds
    assert sum(record.users for record in finished.history) == len(points)
    assert gain(points, finished.clusters.centers, CENTERS) > 0.3


def test_new_kinds_of_question_are_asked_only_where_allowed():
    new = {"projected", "hadamard-sums"}
    assert kinds_asked(settings(OVERLAPPING, 6, 8, rounds=6)) >= new
    assert not kinds_asked(settings(OVERLAPPING, 6, 8, rounds=6, wide_questions=False)) & new


def test_runs_that_the_first_release_opened_keep_their_plan():
    released = settings(TIGHT, 6, 7, edition=1, wide_questions=False)
    assert default_protocol(released).schedule() == Adaptive(released).schedule()


@pytest.mark.parametrize("users", [6, 200])
def test_hopeless_runs_claim_no_clusters(users):
    assert len(fit(TIGHT[:users], 6, 0.1).centers) == 0


def test_a_table_of_no_points_has_no_clusters():
    assert len(fit(TIGHT[:5000] * np.nan, 6, 7).centers) == 0


@pytest.mark.parametrize("extra", [{}, {"public": TIGHT[:60]}])
def test_a_run_that_nobody_answers_still_ends(extra):
    protocol = Wide(settings(TIGHT, 6, 7, **extra))
    progress = begin(protocol)
    while progress.round:
        progress = advance(protocol, progress, {})
    assert len(progress.clusters.centers) == 0
