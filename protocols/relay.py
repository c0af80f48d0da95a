"""Two protocols in a row, each with users of its own."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ldp_kmeans.protocols.protocol import Clusters, PlannedQuestion, PlannedRound, Protocol, State
from ldp_kmeans.protocols.settings import Settings


class Relay(Protocol):
    """Its state is the first protocol's until that finishes, and the second's from then on."""

    _first: Protocol
    _second: Protocol
    _edge: float  # the first protocol's part of the users
    _first_rounds: list[PlannedRound]  # within that part; with none, the second starts the run

    @abstractmethod
    def _handed_over(self, state: Any, rng: np.random.Generator) -> State:
        """The second protocol's first state, from the first's last."""

    def schedule(self) -> list[PlannedRound]:
        legs = (self._first_rounds, 0, self._edge), (self._second.schedule(), self._edge, 1)
        return [
            PlannedRound(name, (low + start * (high - low), low + stop * (high - low)))
            for rounds, low, high in legs
            for name, (start, stop) in rounds
        ]

    def start(self, rng: np.random.Generator) -> State:
        return self._leg(0)[0].start(rng)

    def ask(self, state: Any, index: int, rng: np.random.Generator) -> list[PlannedQuestion]:
        protocol, own_index = self._leg(index)
        return protocol.ask(state, own_index, rng)

    def update(
        self,
        state: Any,
        index: int,
        queries: Sequence[Any],
        answers: Sequence[Any],
        rng: np.random.Generator,
    ) -> State:
        protocol, own_index = self._leg(index)
        state = protocol.update(state, own_index, queries, answers, rng)
        return self._handed_over(state, rng) if index + 1 == len(self._first_rounds) else state

    def finish(self, state: Any, rng: np.random.Generator) -> Clusters:
        return self._second.finish(state, rng)

    def _among(self, part: float) -> Settings:
        users = max(round(self.settings.users * part), self.settings.k)
        return replace(self.settings, users=users, refine=0)

    def _leg(self, index: int) -> tuple[Protocol, int]:
        """The protocol that a round belongs to, and the round's index there."""
        later = index - len(self._first_rounds)
        return (self._first, index) if later < 0 else (self._second, later)
