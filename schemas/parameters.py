"""A round's published parameters: all that a device needs, and all that it is told."""

import re
from dataclasses import dataclass

import numpy as np

from ldp_kmeans.mechanisms.domain import Domain
from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.mechanisms.limits import MAX_PARAMETER_BYTES
from ldp_kmeans.mechanisms.oracle import SymbolOracle
from ldp_kmeans.protocols.rounds import Round
from ldp_kmeans.schemas.codec import TEXT, Record
from ldp_kmeans.schemas.documents import Document
from ldp_kmeans.schemas.domain import DOMAIN
from ldp_kmeans.schemas.questions import ROUND

MAX_ROUNDS = 1000
MAX_QUESTIONS = 4096  # weighted-centers asks one for each axis, radius and repetition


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
