"""What lying devices cost, with and without passes, for collector.md: `make bench-liars`."""

import secrets
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np

from benchmarks.cases import CASES, Data, scorer
from benchmarks.harness import markdown, publish, spread
from ldp_kmeans import Settings, issue_pass
from ldp_kmeans.mechanisms.block import Block
from ldp_kmeans.mechanisms.cell_sums import SumOracle
from ldp_kmeans.mechanisms.coins import Coins
from ldp_kmeans.mechanisms.oracle import Tally, add_tallies
from ldp_kmeans.protocols.fleet_rounds import FleetRounds
from ldp_kmeans.protocols.in_memory import enroll
from ldp_kmeans.protocols.model import model_of
from ldp_kmeans.protocols.rounds import Question, Round
from ldp_kmeans.schemas.passes import Pass

RUNS, LIARS, TRIES = 15, 0.01, 16  # TRIES: the tickets among which a liar picks each of its own
NAMES = ("places-16", "skin", "few-users")


class Lie(NamedTuple):
    noise: bool = False
    chosen_rounds: slice = slice(0)  # in which each liar answers under a ticket of its choice


LAST, EVERY = slice(-1, None), slice(None)
LIES = {
    "With passes: a false point": Lie(noise=True),
    "With passes: a false point, and no noise": Lie(),
    "Without: that, under a chosen ticket": Lie(chosen_rounds=LAST),
    "Without: that, under one in every round": Lie(chosen_rounds=EVERY),
}


def loudest(
    question: Question, corner: np.ndarray, tickets: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each ticket's favoured symbol for the corner, and how hard it pulls a centre that way."""
    oracle, keys = question.oracle, question.keys(tickets)
    encoded = question.query.encode(np.tile(corner, (len(tickets), 1)), tickets)
    symbols = oracle.favour(encoded, keys)[:, 0]
    if not isinstance(oracle, SumOracle):
        return symbols, np.zeros(len(tickets))
    apart = np.arange(len(keys))  # under patterns of their own, no two directions are added up
    _, whole = oracle._whole_directions(apart, symbols % (2 * oracle.directions), keys)
    directions = oracle._decoded(whole)
    return symbols, np.abs(np.einsum("ud,ud->u", directions, encoded[1]))


def chosen_tickets(asked: Round, corner: np.ndarray, liars: int) -> np.ndarray:
    """One for each liar: a ticket that this round asks, and the best of a few for pulling."""
    start, stop = asked.slots
    tried = np.random.default_rng().integers(
        start << 48, (stop << 48) - 1, liars * TRIES, np.uint64
    )
    pull = np.zeros(len(tried))
    for question in asked.questions:
        if (own := question.asks(tried)).any():
            pull[own] = loudest(question, corner, tried[own])[1]
    return tried.reshape(liars, TRIES)[np.arange(liars), pull.reshape(liars, TRIES).argmax(axis=1)]


def lying(
    asked: Round, corner: np.ndarray, tickets: np.ndarray, lie: Lie
) -> list[tuple[int, Tally]]:
    if lie.noise:
        return [*asked.randomize(Block.of(np.tile(corner, (len(tickets), 1)), tickets), Coins())]
    answering = (tickets[question.asks(tickets)] for question in asked.questions)
    return [
        (number, question.tally(loudest(question, corner, own)[0], own))
        for number, (question, own) in enumerate(zip(asked.questions, answering))
        if len(own)
    ]


def centers_under(lie: Lie, data: Data, k: int, epsilon: float) -> np.ndarray:
    """The liars agree on one corner of the domain. A pass leaves them no ticket but its own."""
    liars, domain = int(LIARS * len(data.points)), data.domain
    corner = domain.project(np.random.default_rng().choice([-1.0, 1.0], domain.dimension))
    corner, honest = corner.astype(np.float32), enroll(data.points[liars:], None)
    secret, run = secrets.token_hex(32), secrets.token_hex(8)
    passes = (Pass.unverified(issue_pass(secret, run, account)) for account in range(liars))
    given = np.array([issued.ticket for issued in passes], np.uint64)

    settings = Settings(domain=domain, k=k, epsilon=epsilon, users=len(data.points))
    rounds = FleetRounds(settings, None)
    choosing = range(len(rounds.expected_reports))[lie.chosen_rounds]
    progress, probes = rounds.begin()
    while progress.round:
        asked = rounds.published(progress.round, probes)
        tickets = given[: 0 if choosing else liars]
        if asked.index in choosing:
            tickets = chosen_tickets(asked, corner, liars)
        tallies = [pair for block in honest for pair in asked.randomize(block, Coins())]
        tallies += lying(asked, corner, tickets, lie)
        progress, probes = rounds.advance(progress, probes, add_tallies(tallies))
    return domain.to_unit(model_of(settings, progress).centers)


def column(name: str) -> list[str]:
    case = CASES[name]
    data = case.load()
    score, cells = scorer(data.points, case.k), []
    for lie in LIES.values():
        costs = [score(centers_under(lie, data, case.k, case.epsilon)) for _ in range(RUNS)]
        cells.append(spread(costs))
    return cells


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        columns = list(pool.map(column, NAMES))
    header = ["liars", *(f"{name}, epsilon {CASES[name].epsilon:g}" for name in NAMES)]
    publish("collector.md", "liars", markdown(header, zip(LIES, *columns)))
