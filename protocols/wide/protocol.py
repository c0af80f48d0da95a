"""The wide protocol's rounds: locate the data, survey it, search for clusters, settle on k."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ldp_kmeans.protocols.adaptive.queries import Offsets, Rings
from ldp_kmeans.protocols.adaptive.totals import Usable
from ldp_kmeans.protocols.protocol import (
    Clusters,
    PlannedQuestion,
    PlannedRound,
    Protocol,
    State,
    spans,
)
from ldp_kmeans.protocols.settings import Settings
from ldp_kmeans.protocols.wide import (
    distances,
    means,
    outcome,
    priors,
    regroup,
    sample,
    shares,
    shrinkage,
    survey,
    vote,
)
from ldp_kmeans.protocols.wide.cells import WideCells
from ldp_kmeans.protocols.wide.queries import Projected
from ldp_kmeans.protocols.wide.schedule import SEARCH, SETTLE, SURVEY, VOTE, WideSchedule
from ldp_kmeans.protocols.wide.spectrum import Spectrum
from ldp_kmeans.protocols.wide.subspace import Subspace

LAST_SPLIT = 0.4  # of the users must be left to search, for halves that overlap to find their place
POOLED_ROUNDS = 4  # clipping weighs the noise of this many rounds against its bias


@dataclass(frozen=True, eq=False)
class WideBelief(State):
    cells: WideCells  # in the subspace's coordinates, once there is one
    usable: Usable = field(default_factory=Usable)
    subspace: Subspace | None = None
    offered: WideCells | None = None  # a public sample's clusters, until they are put to the vote
    spectrum: Spectrum | None = None  # its directions, until there is a subspace


class Wide(Protocol):
    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._schedule = WideSchedule(settings)

    def schedule(self) -> list[PlannedRound]:
        return list(map(PlannedRound, self._schedule.names, spans(self._schedule.parts)))

    def start(self, rng: np.random.Generator) -> WideBelief:
        settings = self.settings
        cells = priors.earlier(settings) if settings.start else priors.everyone(settings.dimension)
        state = WideBelief(cells)
        if settings.public:
            rows = sample.rows_of(settings)
            offered = priors.offered(sample.clusters_of(rows, settings, rng))
            state = WideBelief(cells, offered=offered, spectrum=Spectrum.of(rows))
        return self._prepared(state, 0, rng)

    def ask(self, state: WideBelief, index: int, rng: np.random.Generator) -> list[PlannedQuestion]:
        name, rest = self._schedule.names[index], 1 - self._schedule.checking(index)
        if name == SURVEY:
            census = survey.query(state.cells, self.settings.k, rng)
            questions = [PlannedQuestion(name, census, (0, rest))]
        elif name == VOTE and state.offered:
            ballot = vote.query(state.cells, state.offered)
            questions = [PlannedQuestion(name, ballot, (0, rest))]
        else:
            questions = self._measuring(state, index, rest, rng)
        if rest < 1:
            usable = Usable.query(self.settings.dimension)
            questions.append(PlannedQuestion("usable", usable, (rest, 1)))
        return questions

    def update(
        self,
        state: WideBelief,
        index: int,
        queries: Sequence[Any],
        answers: Sequence[Any],
        rng: np.random.Generator,
    ) -> WideBelief:
        if self._schedule.checking(index):
            *answers, check = answers
            state = replace(state, usable=Usable.read(check) if check.reports else Usable())
        if not all(answer.reports for answer in answers):
            cells = state.cells
        elif self._schedule.names[index] == SURVEY:
            cells = survey.read(state.cells, queries[0], answers[0], self.settings.k)
        elif self._schedule.names[index] == VOTE and state.offered:
            cells = vote.read(state.cells, state.offered, answers[0], state.usable)
            state = replace(state, offered=None)
        else:
            offsets = queries[1].inner if state.subspace else queries[1]
            cells = self._measured(state, offsets.radii, *answers)
        state = replace(state, cells=cells)
        last = index + 1 == len(self._schedule.names)
        return state if last else self._prepared(state, index + 1, rng)

    def finish(self, state: WideBelief, rng: np.random.Generator) -> Clusters:
        cells = regroup.reduced(state.cells, self.settings.k, self.settings.objective, rng)
        return outcome.clusters(cells, state.subspace, state.usable)

    def _measuring(
        self, state: WideBelief, index: int, asked: float, rng: np.random.Generator
    ) -> list[PlannedQuestion]:
        """Distances and offsets, for the first `asked` of the round's users."""
        cells, schedule = state.cells, self._schedule
        shape = len(cells), cells.dimension
        noise = schedule.sum_noise(*shape, min(POOLED_ROUNDS * schedule.parts[index], 1))
        clips = means.clipping_radii(cells, noise, self.settings.objective == "median")
        rings = distances.query(cells)
        offsets = Offsets(rings.centers, clips)
        histogram = distances.oracle(rings, self.settings.epsilon, state.usable)
        sums = schedule.sum_oracle(*shape, seed=int(rng.integers(1 << 53)))
        edge = asked * schedule.counting(index, len(cells))
        return [
            PlannedQuestion("distances", _within(state, rings), (0, edge), histogram),
            PlannedQuestion("offsets", _within(state, offsets), (edge, asked), sums),
        ]

    def _measured(self, state: WideBelief, clips: np.ndarray, counts: Any, sums: Any) -> WideCells:
        cells = shares.with_named_cells(state.cells, sums, state.usable)
        cells = shares.balanced(distances.read(cells, counts), state.usable)
        cells = means.pooled(cells, clips, sums)
        cells = shrinkage.shrunk(cells, state.spectrum or Spectrum.flat(cells.dimension))
        if state.subspace:
            return shares.drifted(cells, state.cells.centers, state.subspace.found.overlap)
        return regroup.pruned(shares.drifted(cells, state.cells.centers, cells.overlap))

    def _prepared(self, state: WideBelief, index: int, rng: np.random.Generator) -> WideBelief:
        """Chooses the cells of round `index`."""
        name = self._schedule.names[index]
        if name in (SURVEY, VOTE) or state.subspace:
            return state
        if name == SETTLE:
            return self._to_settle(state, index, rng)
        cells, k, objective = state.cells, self.settings.k, self.settings.objective
        if not cells.overlapping:
            cells = regroup.thinned(cells, k, objective, rng)
        left = self._schedule.searching_from(index)
        if left > LAST_SPLIT or not cells.overlapping:
            noise = self._schedule.sum_noise(len(cells) + 1, cells.dimension, left)
            cells = regroup.grown(cells, k, noise, rng)
        if index == self._schedule.names.index(SEARCH):
            cells = regroup.filled(cells, self._schedule.first_cells(), rng)
        return replace(state, cells=regroup.peeled(cells, k, rng))

    def _to_settle(self, state: WideBelief, index: int, rng: np.random.Generator) -> WideBelief:
        cells, k, objective = state.cells, self.settings.k, self.settings.objective
        first = self._schedule.names[index - 1] != SETTLE
        narrow = 1 < len(cells) <= cells.dimension / 2 and k > 1
        if not (first and narrow and cells.overlapping and self.settings.wide_questions):
            return replace(state, cells=regroup.reduced(cells, k, objective, rng))
        subspace = Subspace.spanned_by(cells)
        cells = regroup.reduced(subspace.within(), k, objective, rng)
        cells = regroup.filled(cells, self._schedule.settled_cells(), rng)
        return WideBelief(cells, state.usable, subspace)


def _within(state: WideBelief, query: Offsets | Rings) -> Offsets | Rings | Projected:
    return Projected(state.subspace.axes.astype(np.float32), query) if state.subspace else query
