"""A public sample helps where it fits, and is set aside where it does not."""

import numpy as np
import pytest

from ldp_kmeans.protocols.in_memory import each_progress, enroll, run_on_points
from ldp_kmeans.protocols.wide.choice import default_protocol
from ldp_kmeans.schemas.codec import OneOf
from ldp_kmeans.schemas.wide_state import STATES
from tests.protocols.wide.tables import around, cost, directions, fit, gain, settings

TOPICS = 0.35 * directions(6, seed=2)
USERS = around(TOPICS, 12_000, 0.8)
PLACES = 0.8 * directions(5, 8)
NARROW = around(PLACES, 30_000, 0.08)


def test_a_sample_like_the_users_gives_what_their_reports_alone_cannot():
    assert gain(USERS, fit(USERS, 6, 2.5).centers, TOPICS) < 0.4
    assert gain(USERS, fit(USERS, 6, 2.5, public=around(TOPICS, 900, 0.8, 5)).centers, TOPICS) > 0.7


def test_a_topic_that_the_sample_lacks_is_found():
    found = fit(USERS, 6, 7, public=around(TOPICS[:4], 900, 0.8, 5))
    assert np.linalg.norm(TOPICS[4:, None] - found.centers, axis=2).min(axis=1).max() < 0.2


def test_centres_of_other_topics_are_dropped_by_the_vote():
    other = around(0.6 * directions(6, seed=7), 900, 0.6, 5)
    progresses = each_progress(default_protocol(settings(USERS, 6, 6, other)), enroll(USERS, 1))
    voted = next(one for one in progresses if one.history and one.history[-1].name == "vote")
    assert np.linalg.norm(voted.state.cells.centers, axis=1).max() < 0.3


@pytest.mark.parametrize(
    ("centers", "borne_out"), [(PLACES, True), (PLACES[:3], True), (-PLACES, False)]
)
def test_in_few_columns_every_cluster_is_found_whatever_the_sample(centers, borne_out):
    chosen = settings(NARROW, 5, 3, around(centers, 300, 0.08, 5))
    finished = run_on_points(default_protocol(chosen), NARROW)
    assert finished.state.borne_out == borne_out
    assert sum(record.users for record in finished.history) == len(NARROW)
    assert cost(NARROW, finished.clusters.centers) < 1.1 * cost(NARROW, PLACES)


@pytest.mark.parametrize("points", [USERS[:3000], NARROW[:3000]], ids=["wide", "narrow"])
@pytest.mark.parametrize("rows", [[0], [0] * 9, range(90)], ids=["one", "repeated", "many"])
def test_any_sample_gives_states_that_can_be_stored(points, rows):
    chosen, codec = settings(points, 4, 8, points[list(rows)], rounds=7), OneOf(*STATES)
    for progress in each_progress(default_protocol(chosen), enroll(points, 1)):
        stored = codec.write(progress.state)
        assert codec.write(codec.read(stored)) == stored
    assert 1 <= len(progress.clusters.centers) <= 4
    assert np.isfinite(progress.clusters.errors).all()
