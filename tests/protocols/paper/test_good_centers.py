from dataclasses import replace

import numpy as np

from ldp_kmeans.mechanisms import public
from ldp_kmeans.protocols.in_memory import run_on_points
from ldp_kmeans.protocols.paper import WeightedCenters
from ldp_kmeans.protocols.paper.accounting import CREATORS, WEIGHTS
from ldp_kmeans.protocols.paper.centers_procedure import Checking
from ldp_kmeans.protocols.progress import advance, begin
from tests.protocols.paper.making import COMPOSED, TRIANGLE, around, candidates, settings


def test_every_radius_yields_a_centre_near_every_cluster():
    points = around(TRIANGLE, 200_000)
    protocol = WeightedCenters(settings(len(points)))
    outputs = run_on_points(protocol, points).state.procedures
    assert len(outputs) == len(protocol.design.radii) * protocol.design.repetitions
    for radius in protocol.design.radii:
        centers = np.vstack([out.candidates.centers for out in outputs if out.radius == radius])
        distances = np.linalg.norm(TRIANGLE[:, None] - centers, axis=2).min(axis=1)
        assert distances.max() < 2 * radius


def test_each_execution_has_a_hash_function_of_its_own():
    questions = begin(WeightedCenters(settings(10**6))).round.questions
    assert len({q.query.lsh.projections.tobytes() for q in questions}) == len(questions) > 4


def test_an_execution_with_an_empty_list_gives_up_its_users():
    empty = Checking(0.5, candidates({}, 1.0), np.zeros(0))
    live = replace(empty, candidates=candidates({0: [0, 0]}, 1.0))
    asks = WeightedCenters(settings(1000)).good_centers.ask([empty, live, empty, live], CREATORS)
    assert [ask.part for ask in asks] == [(0, 0.5), (0.5, 1)]
    assert all(ask.query.candidates is live.candidates for ask in asks)


def test_composed_users_are_assigned_by_the_part_in_which_they_answered():
    protocol = WeightedCenters(settings(1000, **COMPOSED))
    progress, asked = begin(protocol), []
    while progress.round.index < WEIGHTS:
        asked += progress.round.questions
        progress = advance(protocol, progress, {})
    tickets = public.sequence(0, np.arange(5000))
    parts = progress.round.questions[0].query.parts(tickets)
    for question in asked:
        (part,) = set(parts[question.asks(tickets)])
        assert f"repetition {part + 1}" in question.name
