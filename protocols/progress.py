"""The server's side of a run, one round at a time. Every driver goes through these functions."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ldp_kmeans.mechanisms.block import Slots
from ldp_kmeans.mechanisms.oracle import Tally
from ldp_kmeans.mechanisms.public import SLOTS
from ldp_kmeans.protocols.protocol import Clusters, Protocol, Span, State
from ldp_kmeans.protocols.rounds import Question, Round

_START, _ASK, _UPDATE, _FINISH = range(4)


@dataclass(frozen=True)
class QuestionRecord:
    name: str
    oracle: str
    users: int
    epsilon: float
    noise: float  # standard deviation of one estimate, as a part of all users


@dataclass(frozen=True)
class RoundRecord:
    name: str
    users: int  # who answered this round
    new_users: int  # of those, the ones who answered no earlier round
    questions: tuple[QuestionRecord, ...]


@dataclass(frozen=True, eq=False)
class Progress:
    """Where a run stands. All of it is worked out from reports, so all of it is private."""

    state: State
    history: tuple[RoundRecord, ...]
    round: Round | None  # the open round, or None after the last
    clusters: Clusters | None = None  # after the last round

    @property
    def has_reports(self) -> bool:
        """Whether any closed round counted one."""
        return any(record.users for record in self.history)


def cohorts(protocol: Protocol) -> list[Slots]:
    """The slots of each round's users."""
    return [_slots(step.cohort, (0, SLOTS)) for step in protocol.schedule()]


def begin(protocol: Protocol) -> Progress:
    state = protocol.start(_generator(protocol, 0, _START))
    return Progress(state, (), _open_round(protocol, state, 0))


def advance(protocol: Protocol, progress: Progress, tallies: Mapping[int, Tally]) -> Progress:
    """Closes the open round. The same tallies give the same result, so a retry is harmless."""
    closing = progress.round
    if closing is None:
        raise ValueError("the run has no open round")
    index, questions = closing.index, closing.questions
    complete = closing.complete(tallies)
    answers = [question.oracle.estimate(tally) for question, tally in zip(questions, complete)]
    queries = [question.query for question in questions]
    state = protocol.update(
        progress.state, index, queries, answers, _generator(protocol, index, _UPDATE)
    )

    records = tuple(
        QuestionRecord(
            asked.name, asked.oracle.kind, tally.reports, asked.oracle.epsilon, answer.noise
        )
        for asked, tally, answer in zip(questions, complete, answers)
    )
    users, planned = _distinct_users(questions, complete), cohorts(protocol)
    new_users = 0 if planned[index] in planned[:index] else users
    history = (*progress.history, RoundRecord(closing.name, users, new_users, records))
    if index + 1 < len(planned):
        return Progress(state, history, _open_round(protocol, state, index + 1))
    return Progress(state, history, None, protocol.finish(state, _generator(protocol, 0, _FINISH)))


def _open_round(protocol: Protocol, state: State, index: int) -> Round:
    rng, cohort = _generator(protocol, index, _ASK), cohorts(protocol)[index]
    questions = []
    for ask in protocol.ask(state, index, rng):
        # 53 bits, so that any JSON parser reads the published seeds exactly.
        seed, tape_seed = rng.integers(1 << 53, size=2).tolist()
        oracle = ask.oracle or ask.query.oracle(protocol.settings.epsilon, tape_seed)
        questions.append(Question(ask.name, _slots(ask.part, cohort), seed, ask.query, oracle))
    return Round(index, protocol.schedule()[index].name, tuple(questions))


def _distinct_users(questions: tuple[Question, ...], tallies: list[Tally]) -> int:
    """Under composed accounting questions overlap, so count along one chain of disjoint ones."""
    users = covered = 0
    for question, tally in zip(questions, tallies):
        if question.slots[0] >= covered:
            users, covered = users + tally.reports, question.slots[1]
    return users


def _slots(span: Span, within: Slots) -> Slots:
    start, stop = (within[0] + round(edge * (within[1] - within[0])) for edge in span)
    return start, stop


def _generator(protocol: Protocol, index: int, purpose: int) -> np.random.Generator:
    return np.random.default_rng([protocol.settings.public_seed, index, purpose])
