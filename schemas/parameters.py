"""A round's published parameters: all that a device needs, and all that it is told."""

import re
from dataclasses import dataclass

import numpy as np

from ldp_kmeans.mechanisms.domain import Domain
from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.mechanisms.histogram import Histogram
from ldp_kmeans.mechanisms.limits import MAX_PARAMETER_BYTES, MIN_EPSILON
from ldp_kmeans.mechanisms.oracle import SymbolOracle
from ldp_kmeans.protocols.adaptive.queries import Rings
from ldp_kmeans.protocols.rounds import MAX_QUESTIONS, Question, Round
from ldp_kmeans.schemas.codec import TEXT, Record
from ldp_kmeans.schemas.documents import Document
from ldp_kmeans.schemas.domain import DOMAIN
from ldp_kmeans.schemas.questions import ROUND

MAX_ROUNDS = 1000
FINISHED = "finished"  # the name of the round that follows a run's last


@dataclass(frozen=True, eq=False)
class Parameters:
    run: str  # 16 hexadecimal digits
    domain: Domain
    round: Round

    def __post_init__(self) -> None:
        if not re.fullmatch("[0-9a-f]{16}", self.run):
            raise InputError("the run id must be 16 hexadecimal digits")
        questions = self.round.questions
        if not (0 <= self.round.index < MAX_ROUNDS and 1 <= len(questions) <= MAX_QUESTIONS):
            raise InputError("the round's index or its number of questions is out of range")
        if not all(isinstance(question.oracle, SymbolOracle) for question in questions):
            raise InputError("devices answer with one symbol only")
        edges = [
            edge for slots in sorted(question.slots for question in questions) for edge in slots
        ]
        if edges != sorted(edges):
            raise InputError("the questions overlap, so a device would answer twice")

    @classmethod
    def of_finished_run(cls, run: str, domain: Domain, rounds: int) -> "Parameters":
        """A round that asks nobody, at an epsilon that no device refuses."""
        query = Rings(np.zeros((1, domain.dimension)), np.ones(1), np.ones(1))
        nobody = Question(FINISHED, (0, 0), 0, query, Histogram(MIN_EPSILON, query.bins, 0))
        return cls(run, domain, Round(rounds, FINISHED, (nobody,)))

    @property
    def finished(self) -> bool:
        return self.round.name == FINISHED

    @property
    def epsilon(self) -> float:
        return max(question.oracle.epsilon for question in self.round.questions)

    def to_bytes(self) -> bytes:
        return _DOCUMENT.dumps(self)

    @classmethod
    def from_bytes(cls, content: bytes | str, max_bytes: int = MAX_PARAMETER_BYTES) -> "Parameters":
        if len(content) > max_bytes:
            raise InputError(f"the parameters are larger than the limit of {max_bytes:,} bytes")
        with np.errstate(all="ignore"):
            return _DOCUMENT.loads(content, "the parameters")


_DOCUMENT = Document[Parameters]("round", Record(Parameters, run=TEXT, domain=DOMAIN, round=ROUND))
