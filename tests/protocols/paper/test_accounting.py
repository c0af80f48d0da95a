from collections import defaultdict

import numpy as np
import pytest

from ldp_kmeans.mechanisms.block import Block
from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.mechanisms.gaussian import GaussianSums
from ldp_kmeans.mechanisms.oracle import SymbolOracle
from ldp_kmeans.mechanisms.public import SLOTS, slots_of
from ldp_kmeans.protocols.in_memory import run_on_blocks
from ldp_kmeans.protocols.paper import WeightedCenters
from ldp_kmeans.protocols.rounds import Question
from tests.protocols.paper.making import COMPOSED, TRIANGLE, around, fit, settings


def spending(monkeypatch, dimension, **changes):
    """Runs with one user in every slot, and adds up what each oracle that they meet was given."""
    spent, respond = defaultdict(lambda: np.zeros(SLOTS)), Question.respond

    def record(question, points, tickets, coins):
        oracle, slots = question.oracle, slots_of(tickets)
        pure = isinstance(oracle, SymbolOracle)
        assert pure or isinstance(oracle, GaussianSums)
        spent["reports"][slots] += 1
        spent["epsilon"][slots] += oracle.randomizer.epsilon if pure else oracle.epsilon
        spent["delta"][slots] += 0 if pure else oracle.delta
        return respond(question, points, tickets, coins)

    monkeypatch.setattr(Question, "respond", record)
    points = around(np.full((1, dimension), 0.2), SLOTS)
    block = Block.of(points, np.arange(SLOTS, dtype=np.uint64) << np.uint64(48))
    protocol = WeightedCenters(settings(SLOTS, dimension, k=1, **changes))
    return spent, protocol, run_on_blocks(protocol, [block]).history


CASES = pytest.mark.parametrize(("dimension", "epsilon"), [(1, 16), (3, 7), (7, 0.01)])


@CASES
def test_under_cohorts_each_slot_is_asked_exactly_once(monkeypatch, dimension, epsilon):
    spent, _, history = spending(monkeypatch, dimension, epsilon=epsilon)
    assert (spent["reports"] == 1).all()
    assert (spent["epsilon"] == epsilon).all()
    assert not spent["delta"].any()
    assert sum(record.new_users for record in history) == SLOTS


@CASES
def test_composed_budgets_add_up_for_every_slot(monkeypatch, dimension, epsilon):
    spent, protocol, history = spending(monkeypatch, dimension, epsilon=epsilon, **COMPOSED)
    assert (spent["reports"] == 5 * len(protocol.design.radii) + 2).all()
    assert np.allclose(spent["epsilon"], 0.75 * epsilon)
    assert 0.999 * COMPOSED["delta"] < spent["delta"].min()
    assert spent["delta"].max() <= COMPOSED["delta"]
    assert [record.users for record in history] == [SLOTS] * 6
    assert [record.new_users for record in history] == [SLOTS, 0, 0, 0, 0, 0]


def test_a_delta_too_small_to_honour_is_refused_before_any_round():
    WeightedCenters(settings(1000, accounting="composed", delta=1e-12))
    with pytest.raises(InputError, match="delta must be at least 1e-12"):
        WeightedCenters(settings(1000, accounting="composed", delta=1e-13))


def test_composed_recovers_well_separated_clusters():
    clusters = fit(around(TRIANGLE, 300_000, radius=0.05), epsilon=16, **COMPOSED)
    assert np.linalg.norm(TRIANGLE[:, None] - clusters.centers, axis=2).min(axis=1).max() < 0.06
    assert clusters.shares == pytest.approx(1 / 3, abs=0.02)
