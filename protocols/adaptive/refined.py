"""Another protocol, followed by the adaptive protocol's settling rounds on users it left alone."""

from typing import Any

import numpy as np

from ldp_kmeans.protocols.adaptive import priors
from ldp_kmeans.protocols.adaptive.protocol import Adaptive
from ldp_kmeans.protocols.protocol import Protocol, State
from ldp_kmeans.protocols.relay import Relay
from ldp_kmeans.protocols.settings import Settings

PART_PER_ROUND = 0.15  # of the users, for each settling round
MOST_SETTLING = 0.4  # settling cannot make up for clusters that the first protocol misses


class Refined(Relay):
    _second: Adaptive

    def __init__(self, settings: Settings, first: type[Protocol]) -> None:
        super().__init__(settings)
        if settings.refine < 1:
            raise ValueError("refining takes at least one round")
        self._edge = 1 - min(PART_PER_ROUND * settings.refine, MOST_SETTLING)
        self._first = first(self._among(self._edge))
        self._second = Adaptive(self._among(1 - self._edge), settling_rounds=settings.refine)
        self._first_rounds = self._first.schedule()

    def _handed_over(self, state: Any, rng: np.random.Generator) -> State:
        return self._second.resume(priors.from_clusters(self._first.finish(state, rng)), rng)
