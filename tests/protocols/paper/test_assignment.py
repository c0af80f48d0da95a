from dataclasses import replace

import numpy as np
import pytest

from ldp_kmeans.mechanisms import public
from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.mechanisms.geometry import nearest
from ldp_kmeans.protocols.in_memory import run_on_points
from ldp_kmeans.protocols.paper import WeightedCenters
from ldp_kmeans.protocols.paper.accounting import WEIGHTS
from ldp_kmeans.protocols.paper.centers_procedure import Output
from ldp_kmeans.protocols.paper.queries import Assignment, AxisInterval, Boxes, BoxOffset
from ldp_kmeans.protocols.paper.weighted_centers import WeightedCentersState
from ldp_kmeans.protocols.protocol import PlannedRound
from tests.protocols.paper.making import TRIANGLE, around, candidates, settings

# Y is 0: (0, 0) and 1: (0.6, 0) for a small radius, then 2: (0.08, 0) and 3: (0.9, 0).
LADDER = Assignment(
    (candidates({0: [0, 0], 1: [0.6, 0]}, 0.1), candidates({0: [0.08, 0], 1: [0.9, 0]}, 0.5)), 1, 1
)


def assigned(query, x, ticket=0):
    return query.encode(np.array([[x, 0]], np.float32), np.array([ticket], np.uint64))[0]


@pytest.mark.parametrize(
    ("x", "center"),
    [
        pytest.param(0.08, 0, id="the smallest created radius beats a nearer centre"),
        pytest.param(0.2, 2, id="a created centre beats farther ones of smaller radius"),
        pytest.param(0.45, 1, id="a nearer centre of smaller radius beats the created one"),
        pytest.param(-0.8, 0, id="who created nothing takes the nearest"),
    ],
)
def test_a(x, center):
    assert assigned(LADDER, x) == center


def test_b_keeps_a_if_it_survives_and_else_takes_the_nearest_survivor():
    assert assigned(replace(LADDER, kept=np.array([0, 2, 3])), 0.08) == 0
    assert assigned(replace(LADDER, kept=np.array([0, 2, 3])), 0.65) == 2


def test_a_user_creates_only_in_the_part_that_the_ticket_names():
    twins = Assignment((candidates({0: [0, 0]}, 0.5), candidates({0: [0.1, 0]}, 0.5)), 2, 1)
    assert [assigned(twins, 0.1, slot << 48) for slot in range(4)] == [0, 1, 0, 1]


def test_the_vectorized_rules_match_a_plain_reading():
    points = around(TRIANGLE, 100_000, radius=0.12)
    protocol = WeightedCenters(settings(len(points), epsilon=8))
    state = run_on_points(protocol, points).state
    b = protocol.ask(state, WEIGHTS + 1, None)[0].query
    y = [(n, place) for n, output in enumerate(b.outputs) for place in range(len(output))]

    def plain(point, part):
        distances = np.linalg.norm(b.centers - point, axis=1)
        a = distances.argmin()
        for index, (n, place) in enumerate(y):
            listed, reach = b.outputs[n].listed, b.outputs[n].reach
            hashed = n % 2 == part and listed.lsh(point[None])[0] == listed.values[place]
            if hashed and distances[index] <= reach:
                smaller = [j for j, (m, _) in enumerate(y) if m // 2 < n // 2]
                a = min([index, *smaller], key=lambda j: distances[j])
                break
        return a, a if a in b.kept else b.kept[distances[b.kept].argmin()]

    sample, tickets = 1.2 * points[:200], public.sequence(0, np.arange(200))
    expected = np.array([plain(*user) for user in zip(sample, public.slots_of(tickets) % 2)])
    assert (replace(b, kept=None).encode(sample, tickets) == expected[:, 0]).all()
    assert (b.kept[b.encode(sample, tickets)] == expected[:, 1]).all()


ANGLES = np.linspace(0, 2 * np.pi, 24, endpoint=False)
RING = [0.9, 0] + 0.01 * np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])


class FirstAttempt(WeightedCenters):
    """Steps 2 to 6 on the paper's example: each point of a small cluster is itself a candidate.

    Each radius contributes one, and every user of the cluster creates it, as GoodCenters ensures.
    """

    def __init__(self, settings):
        super().__init__(settings)
        self.design = self.design._replace(repetitions=1)

    def schedule(self):
        return [PlannedRound("weights", (0, 0.5)), PlannedRound("final weights", (0.5, 1))]

    def start(self, rng):
        radii = 0.02 * 1.1 ** np.arange(len(RING))
        found = [candidates({0: [0, 0], 1: p}, 2 * radius) for p, radius in zip(RING, radii)]
        return WeightedCentersState(tuple(Output(r, c, np.zeros(2)) for r, c in zip(radii, found)))

    def ask(self, state, index, rng):
        return super().ask(state, index + WEIGHTS, rng)

    def update(self, state, index, *rest):
        return super().update(state, index + WEIGHTS, *rest)


def times_the_small_cluster_survives(runs):
    points = np.zeros((10_000, 2), np.float32)
    points[:1600] = np.resize(RING, (1600, 2))  # six standard deviations in all, a quarter each
    protocols = (FirstAttempt(settings(10_000, k=2, epsilon=1, seed=seed)) for seed in range(runs))
    results = (run_on_points(protocol, points).clusters for protocol in protocols)
    return sum((result.centers[:, 0] > 0.8).any() for result in results)


def test_a_cluster_spread_over_light_candidates_survives_pruning():
    assert times_the_small_cluster_survives(20) == 20


def test_the_same_cluster_is_lost_under_nearest_candidate(monkeypatch):
    monkeypatch.setattr(Assignment, "_a", lambda self, points, _: nearest(points, self.centers))
    assert times_the_small_cluster_survives(20) < 10


LISTED = LADDER.outputs[0].listed


@pytest.mark.parametrize(
    "build",
    [
        lambda: replace(LADDER, outputs=()),
        lambda: replace(LADDER, repetitions=3),
        lambda: replace(LADDER, stride=0),
        lambda: replace(LADDER, kept=np.array([4])),
        lambda: replace(LADDER, kept=np.array([1, 0])),
        lambda: replace(LISTED, values=np.array([0, 0])),
        lambda: replace(LISTED, values=np.array([2])),
        lambda: replace(LADDER.outputs[0], centers=np.zeros((2, 3))),
        lambda: replace(LADDER.outputs[0], reach=np.nan),
        lambda: AxisInterval(LISTED, np.ones(2), 0.0, 4),
        lambda: AxisInterval(LISTED, np.ones(2), 0.1, 1 << 21),
        lambda: Boxes(LISTED, np.eye(2), np.zeros((1, 2)), np.ones((2, 2))),
        lambda: BoxOffset(Boxes(LISTED, np.eye(2), np.eye(2), np.eye(2)), np.zeros(2)),
    ],
)
def test_malformed_queries_are_refused(build):
    with pytest.raises(InputError):
        build()
