"""A sketch of the whole domain in one round, and then a few of the adaptive protocol's rounds.

The adaptive protocol takes many rounds to locate the data and to split its cells one by one. Here
the one-round protocol's questions find all cells at once, so that every later round improves them.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ldp_kmeans.protocols.adaptive import Adaptive
from ldp_kmeans.protocols.adaptive.schedule import Schedule
from ldp_kmeans.protocols.brief import cells
from ldp_kmeans.protocols.one_round import OneRound
from ldp_kmeans.protocols.protocol import PlannedRound, Protocol, State
from ldp_kmeans.protocols.relay import Relay
from ldp_kmeans.protocols.settings import Settings

SKETCH_PARTS = (0.2, 0.6)  # of the users, with very many rounds and with two
# Of the rounds after it. The others search, with spare cells and by means under either objective.
SETTLING_PARTS = {"means": 0.4, "median": 0.6}
# From earlier centres, a sketch finds what is new. It then takes a search to tell what has gone.
WARM_SKETCH_ROUNDS = 3
PIECE_SIGMAS = 2  # a piece of a cell must have a sum that can stand this far out of the noise
FILLING_ROUNDS = 3  # before those last ones, the search has time to halve cells by itself


def within_rounds(settings: Settings) -> Protocol:
    """The adaptive protocol, or where that takes more than `settings.rounds`, a shorter plan."""
    full, rounds = Adaptive(settings), settings.rounds
    if rounds is None or rounds >= len(full.schedule()):
        return full
    if rounds < WARM_SKETCH_ROUNDS and settings.start and len(settings.start.centers) < settings.k:
        settings = replace(settings, start=None)  # only a sketch could find the others in time
    return OneRound(settings) if rounds == 1 and settings.start is None else Brief(settings, rounds)


class Brief(Relay):
    _second: Adaptive

    def __init__(self, settings: Settings, rounds: int) -> None:
        super().__init__(settings)
        self._sketches = int(settings.start is None or rounds >= WARM_SKETCH_ROUNDS)
        self._first_rounds = [PlannedRound("sketch", (0.0, 1.0))] * self._sketches
        self._later = later = rounds - self._sketches
        least, most = SKETCH_PARTS
        self._edge = self._sketches * (least + (most - least) / later)
        self._first, rest = OneRound(self._among(self._edge)), self._among(1 - self._edge)
        settling = round(SETTLING_PARTS[settings.objective] * later) if settings.k > 1 else later
        self._searches = later - max(settling, 1)
        self._second = Adaptive(rest, later - self._searches, self._searches)
        noise = Schedule(rest.users, rest.dimension, rest.k, rest.epsilon).sum_noise(1)
        self._least_share = PIECE_SIGMAS * math.sqrt(noise)

    def start(self, rng: np.random.Generator) -> State:
        state = super().start(rng)
        return state if self._sketches else self._filled(state, 0, rng)

    def update(
        self,
        state: Any,
        index: int,
        queries: Sequence[Any],
        answers: Sequence[Any],
        rng: np.random.Generator,
    ) -> State:
        state = super().update(state, index, queries, answers, rng)
        return self._filled(state, index + 1 - self._sketches, rng)

    def _handed_over(self, state: Any, rng: np.random.Generator) -> State:
        found = cells.from_sketch(state.summary, self.settings, self._wanted(0), rng)
        return self._second.resume(found, rng)

    def _filled(self, state: Any, done: int, rng: np.random.Generator) -> State:
        if not 0 < self._later - done <= FILLING_ROUNDS:
            return state
        more = cells.filled(state.cells, self._wanted(done), self._least_share, rng)
        return replace(state, cells=more)

    def _wanted(self, done: int) -> int:
        """The number of cells for the round that follows `done` of the later ones."""
        return cells.with_spares(self.settings) if done < self._searches else self.settings.k
