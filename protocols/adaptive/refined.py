"""Another protocol, followed by the adaptive protocol's settling rounds on users it left alone."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ldp_kmeans.protocols.adaptive import priors
from ldp_kmeans.protocols.adaptive.protocol import Adaptive
from ldp_kmeans.protocols.protocol import Clusters, PlannedQuestion, PlannedRound, Protocol, State
from ldp_kmeans.protocols.settings import Settings

PART_PER_ROUND = 0.15  # of the users, for each settling round
MOST_SETTLING = 0.4  # settling cannot make up for clusters that the first protocol misses


class Refined(Protocol):
    """Its state is the first protocol's until that finishes, and `Adaptive`'s from then on."""

    def __init__(self, settings: Settings, first: type[Protocol]) -> None:
        super().__init__(settings)
        if settings.refine < 1:
            raise ValueError("refining takes at least one round")

        def among(part: float) -> Settings:
            return replace(settings, users=max(round(settings.users * part), settings.k), refine=0)

        self._edge = 1 - min(PART_PER_ROUND * settings.refine, MOST_SETTLING)
        self._first = first(among(self._edge))
        self._second = Adaptive(among(1 - self._edge), settling_rounds=settings.refine)
        self._handover = len(self._first.schedule())

    def schedule(self) -> list[PlannedRound]:
        return [
            PlannedRound(name, (low + start * (high - low), low + stop * (high - low)))
            for protocol, low, high in ((self._first, 0, self._edge), (self._second, self._edge, 1))
            for name, (start, stop) in protocol.schedule()
        ]

    def start(self, rng: np.random.Generator) -> State:
        return self._first.start(rng)

    def ask(self, state: Any, index: int, rng: np.random.Generator) -> list[PlannedQuestion]:
        if index < self._handover:
            return self._first.ask(state, index, rng)
        return self._second.ask(state, index - self._handover, rng)

    def update(
        self,
        state: Any,
        index: int,
        queries: Sequence[Any],
        answers: Sequence[Any],
        rng: np.random.Generator,
    ) -> State:
        if index >= self._handover:
            return self._second.update(state, index - self._handover, queries, answers, rng)
        state = self._first.update(state, index, queries, answers, rng)
        if index + 1 < self._handover:
            return state
        return self._second.resume(priors.from_clusters(self._first.finish(state, rng)), rng)

    def finish(self, state: Any, rng: np.random.Generator) -> Clusters:
        return self._second.finish(state, rng)
