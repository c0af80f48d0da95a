"""What must hold whichever protocol runs."""

from dataclasses import replace

import numpy as np
import pytest

from ldp_kmeans.mechanisms.coins import Coins
from ldp_kmeans.mechanisms.randomizer import Randomizer
from ldp_kmeans.protocols.catalog import protocol_for
from ldp_kmeans.protocols.in_memory import each_progress, enroll, run_on_points
from ldp_kmeans.protocols.model import model_of
from ldp_kmeans.protocols.progress import advance, begin
from ldp_kmeans.protocols.protocol import Clusters
from ldp_kmeans.protocols.rounds import Question
from tests import support

VARIANTS = [
    {"protocol": "adaptive"},
    {"protocol": "adaptive", "objective": "median"},
    {"protocol": "one-round"},
    {"protocol": "weighted-centers"},
    {"protocol": "weighted-centers", "refine": 2},
]
every_protocol = pytest.mark.parametrize(
    "variant", VARIANTS, ids=lambda v: "-".join(map(str, v.values()))
)


def fit(settings, values):
    progress = run_on_points(protocol_for(settings), settings.domain.embed(values).points)
    return model_of(settings, progress)


@every_protocol
def test_each_user_reports_once_at_the_whole_epsilon(monkeypatch, variant):
    asked, drawn = [], []
    ask, draw = Question.respond, Randomizer.respond
    monkeypatch.setattr(Question, "respond", lambda q, p, t, c: asked.append(t) or ask(q, p, t, c))
    monkeypatch.setattr(
        Randomizer,
        "respond",
        lambda r, f, k, c: drawn.append((r.epsilon, len(k))) or draw(r, f, k, c),
    )
    values = support.blobs(30_000)
    values[::10] = np.nan
    model = fit(support.settings(**variant), values)
    tickets = np.concatenate(asked)
    assert len(tickets) == len(np.unique(tickets)) == model.users == 30_000
    assert {epsilon for epsilon, _ in drawn} == {4}
    assert sum(users for _, users in drawn) == 30_000


@every_protocol
def test_clear_clusters_are_found_with_their_sizes(variant):
    model = fit(support.settings(150_000, **variant), support.blobs(150_000))
    assert support.worst_miss(model.centers) < 3
    assert model.sizes == pytest.approx(50_000, rel=0.15)


@every_protocol
@pytest.mark.parametrize("users", [3, 200])
def test_hopeless_runs_give_k_distinct_finite_centres_and_a_warning(variant, users):
    model = fit(support.settings(users, epsilon=0.1, **variant), support.blobs(users))
    assert len(np.unique(model.centers, axis=0)) == 3
    assert np.isfinite(model.centers).all()
    assert (model.sizes == 0).any()
    assert "larger epsilon" in model.warnings[-1]


@every_protocol
def test_a_run_that_nobody_answers_still_ends(variant):
    settings = support.settings(**variant)
    protocol = protocol_for(settings)
    progress = begin(protocol)
    while progress.round:
        progress = advance(protocol, progress, {})
    model = model_of(settings, progress)
    assert model.sizes.tolist() == [0, 0, 0]
    assert "Noise hid every cluster" in model.warnings[-1]


def test_twin_centres_become_one_and_a_placeholder():
    settings = support.settings(1000)
    finished = run_on_points(protocol_for(settings), np.zeros((1000, 2), "f4"))
    centers, tenth = np.array([[0.1, 0.1], [0.3, 0], [0.1, 0.1]]), np.full(3, 0.1)
    found = Clusters(centers, np.array([0.3, 0.4, 0.3]), tenth, tenth, tenth)
    model = model_of(settings, replace(finished, clusters=found))
    assert model.sizes.tolist() == [600, 400, 0]
    assert "Only 2 of 3" in model.warnings[-1]
    assert np.isnan(model.errors[2])


@every_protocol
def test_users_whom_we_stand_in_for_send_what_their_devices_would(variant):
    settings, values = support.settings(seed=1, **variant), support.blobs(30_000)
    values[::10] = np.nan
    (block,) = enroll(settings.domain.embed(values).points, 1)
    *asking, _ = each_progress(protocol_for(settings), [block])
    for question in (one for progress in asking for one in progress.round.questions):
        asked = block.within(question.slots)
        reports = question.respond(asked.points, asked.tickets, Coins(1))
        expected = question.tally(reports, asked.tickets).totals
        assert np.array_equal(question.randomize([asked], Coins(1)).totals, expected)
