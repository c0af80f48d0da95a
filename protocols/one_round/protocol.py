"""One round of fixed partitions, decoded into a weighted summary and then clustered."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ldp_kmeans.protocols.one_round.cones import ask_cones, read_cones
from ldp_kmeans.protocols.one_round.grids import ask_grids, grids_suit, read_grids
from ldp_kmeans.protocols.one_round.queries import GridCell
from ldp_kmeans.protocols.paper.summary import Summary, clusters_of
from ldp_kmeans.protocols.protocol import Clusters, PlannedQuestion, PlannedRound, Protocol, State

SUPPORT_SIGMAS = 3.5  # high, as cells are picked and weighed by the same reports


@dataclass(frozen=True, eq=False)
class OneRoundState(State):
    summary: Summary


class OneRound(Protocol):
    def schedule(self) -> list[PlannedRound]:
        return [PlannedRound("partitions", (0.0, 1.0))]

    def start(self, rng: np.random.Generator) -> OneRoundState:
        return OneRoundState(Summary.none(self.settings.dimension))

    def ask(
        self, state: OneRoundState, index: int, rng: np.random.Generator
    ) -> list[PlannedQuestion]:
        if grids_suit(self.settings.domain.half_widths):
            return ask_grids(self.settings)
        return ask_cones(self.settings, rng)

    def update(
        self,
        state: OneRoundState,
        index: int,
        queries: Sequence[Any],
        answers: Sequence[Any],
        rng: np.random.Generator,
    ) -> OneRoundState:
        """Goes by the answers alone, so a stream can call it afresh for each window."""
        if isinstance(queries[0], GridCell):
            return OneRoundState(read_grids(queries, answers))
        return OneRoundState(read_cones(queries, answers, self.settings.k))

    def finish(self, state: OneRoundState, rng: np.random.Generator) -> Clusters:
        return clusters_of(state.summary, self.settings, SUPPORT_SIGMAS, rng)
