"""The adaptive protocol, top to bottom. docs/contributors/adaptive.md has its equations.

The server keeps cells: working centres, each with the users nearest to it. Every round asks
fresh users about the cells, updates them, and regroups them for the next round.

    locate   measure one cell that holds everyone
    survey   count everyone in a grid, and make a cell of each box that stands out
    search   measure the cells, split the costly ones, and add cells where strays gather
    settle   merge the cells into k, and go on measuring those
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ldp_kmeans.mechanisms.cell_sums import CellSums
from ldp_kmeans.mechanisms.geometry import squared_lengths
from ldp_kmeans.protocols.adaptive import (
    centering,
    choosing,
    counting,
    discovery,
    hindsight,
    priors,
    regroup,
    totals,
)
from ldp_kmeans.protocols.adaptive.cells import Cells
from ldp_kmeans.protocols.adaptive.choosing import ROUNDS_TO_GROW
from ldp_kmeans.protocols.adaptive.far import Far, misspent
from ldp_kmeans.protocols.adaptive.grid import Grid
from ldp_kmeans.protocols.adaptive.hindsight import Heard
from ldp_kmeans.protocols.adaptive.queries import Census, Offsets
from ldp_kmeans.protocols.adaptive.schedule import SEARCH, SETTLE, SURVEY, Schedule
from ldp_kmeans.protocols.adaptive.totals import Usable
from ldp_kmeans.protocols.protocol import (
    Clusters,
    PlannedQuestion,
    PlannedRound,
    Protocol,
    State,
    spans,
)
from ldp_kmeans.protocols.queries import Query
from ldp_kmeans.protocols.settings import Settings

FEW_VALUES = 6e6  # for a table of no more numbers, the finest sums take a fraction of a second


@dataclass(frozen=True, eq=False)
class Belief(State):
    cells: Cells
    usable: Usable = field(default_factory=Usable)
    grid: Grid | None = None  # in which the coming round counts strays
    surveying: bool = False  # whether that round counts everyone in the grid, and does no more
    surveyed_radius: float = 0.0  # the data's, as it seemed at the last survey
    heard: tuple[Heard, ...] | None = None  # every answer so far, if hindsight will need them
    far: Far | None = None  # after the last round


class Adaptive(Protocol):
    def __init__(
        self, settings: Settings, settling_rounds: int = 0, search_rounds: int = 0
    ) -> None:
        """With `settling_rounds`, it takes those after `search_rounds`, from `resume`'s cells."""
        super().__init__(settings)
        self._schedule = Schedule(
            settings.users, settings.dimension, settings.k, settings.epsilon, settings.edition
        )
        if settling_rounds:
            self._allotments = self._schedule.settling(settling_rounds, search_rounds)
        else:
            self._allotments = self._schedule.allotments(warm=settings.start is not None)

    def schedule(self) -> list[PlannedRound]:
        cohorts = spans([allotment.part for allotment in self._allotments])
        return [PlannedRound(one.name, cohort) for one, cohort in zip(self._allotments, cohorts)]

    def start(self, rng: np.random.Generator) -> Belief:
        settings = self.settings
        if settings.start is not None:
            return self.resume(priors.from_start(settings.start, settings.domain), rng)
        remembering = settings.objective == "means" and hindsight.helps(self._schedule)
        return Belief(priors.everyone(settings.dimension), heard=() if remembering else None)

    def resume(self, cells: Cells, rng: np.random.Generator) -> Belief:
        return self._prepared(Belief(regroup.without_twins(cells)), 0, rng)

    def ask(self, state: Belief, index: int, rng: np.random.Generator) -> list[PlannedQuestion]:
        allotment, cells = self._allotments[index], state.cells
        if state.surveying and state.grid is not None:
            return [PlannedQuestion("survey", state.grid.survey())]
        # Settling rounds are pooled, which averages out their noise but not their bias.
        noise = self._schedule.sum_noise(allotment.summing * (2 if allotment.name == SETTLE else 1))
        clips = centering.clipping_radii(cells, noise, self._median(index))
        # A census cannot see how far its strays are, so cells just merged count every ring once.
        merged = self._left(index) == self._left(0, SETTLE)
        queries: dict[str, Query] = {
            "distances": counting.query(cells, None if merged else state.grid),
            "offsets": Offsets(cells.centers, clips),
            "usable": Usable.query(self.settings.dimension),
            "far": Far.query(cells),
        }
        parts, oracles = allotment.questions, {}
        if self.settings.users * self.settings.dimension <= FEW_VALUES:
            seed, (count, dimension) = int(rng.integers(1 << 53)), cells.centers.shape
            oracles["offsets"] = CellSums.finest(self.settings.epsilon, count, dimension, seed)
        return [
            PlannedQuestion(name, queries[name], span, oracles.get(name))
            for name, span in zip(parts, spans(list(parts.values())))
        ]

    def update(
        self,
        state: Belief,
        index: int,
        queries: Sequence[Any],
        answers: Sequence[Any],
        rng: np.random.Generator,
    ) -> Belief:
        k, domain = self.settings.k, self.settings.domain
        if state.heard is not None:
            news = (Heard.of(query, one) for query, one in zip(queries, answers) if one.reports)
            state = replace(state, heard=(*state.heard, *news))
        if not state.surveying:
            state = self._measured(state, index, queries, answers)
        if state.grid is not None and isinstance(queries[0], Census) and answers[0].reports:
            grid = state.grid.counted(answers[0])
            if state.surveying:
                cells = discovery.surveyed(grid, state.cells, k, domain, rng)
            else:
                cells, grid = discovery.with_strays(grid, state.cells, k, domain, rng)
            state = replace(state, cells=cells, grid=grid)
        return self._prepared(state, index + 1, rng) if self._left(index + 1) else state

    def finish(self, state: Belief, rng: np.random.Generator) -> Clusters:
        k, objective = self.settings.k, self.settings.objective
        cells, left_out = choosing.published(state.usable.bounding(state.cells), k, objective, rng)
        if not len(cells):
            return Clusters.none(self.settings.dimension)
        sized = totals.inheriting(cells, left_out)
        far = state.far and state.far.including(left_out, cells)
        return Clusters(
            centers=cells.centers,
            shares=np.minimum(sized.shares, 1),
            share_errors=np.sqrt(sized.share_variances),
            errors=centering.errors(cells),
            radii=np.sqrt(cells.squares + cells.outlier_squares),
            far_share=far.share if far else None,
            far_share_error=far.error if far else None,
            missed=bool(far and far.alarming) or misspent(cells, left_out, k),
        )

    def _measured(
        self, state: Belief, index: int, queries: Sequence[Any], answers: Sequence[Any]
    ) -> Belief:
        """Reads a round's answers: counts give shares and radii, and sums then move centres."""
        allotment, cells = self._allotments[index], state.cells
        # A round that version 0.1 opened has no answer for "far".
        heard = {name: one for name, one in zip(allotment.questions, answers) if one.reports}
        if "usable" in heard:
            state = replace(state, usable=Usable.read(heard["usable"]))
        if "far" in heard:
            cells = totals.recounted(cells, Far.near(heard["far"]))
            if self._left(index) == 1:
                state = replace(state, far=Far.read(heard["far"]))
        if not {"distances", "offsets"} <= heard.keys():
            return replace(state, cells=cells)

        (rings, offsets), sums = queries[:2], heard["offsets"]
        cells, distances = counting.read_rings(cells, rings, heard["distances"])
        cells = totals.read_free_shares(cells, sums, state.usable)
        cells = centering.moved(cells, distances, offsets.radii, sums, self._median(index))
        cells = replace(cells, centers=self.settings.domain.project(cells.centers))
        cells = centering.drifted(cells, squared_lengths(cells.centers - state.cells.centers))
        cells = totals.balanced(cells, state.usable, complete=allotment.name == SETTLE)
        return replace(state, cells=regroup.surviving(cells))

    def _prepared(self, state: Belief, index: int, rng: np.random.Generator) -> Belief:
        """Chooses the cells and the grid of round `index`."""
        name = self._allotments[index].name
        if name == SURVEY:
            return self._to_survey(state, state.cells, index, rng)
        if name == SETTLE:
            return self._to_settle(state, index, rng)
        if (
            self._left(index, SEARCH) > ROUNDS_TO_GROW
            and self.settings.k > 2
            and not state.surveying
        ):
            corner = discovery.corner(state.cells, state.surveyed_radius)
            if corner is not None:
                return self._to_survey(state, corner, index, rng)
        return self._to_search(state, index, rng)

    def _to_survey(
        self, state: Belief, cells: Cells, index: int, rng: np.random.Generator
    ) -> Belief:
        noise = self._schedule.share_noise(self._allotments[index].part)
        grid = Grid.for_survey(cells, self.settings.k, noise, rng)
        return replace(state, cells=cells, grid=grid, surveying=True, surveyed_radius=grid.radius)

    def _to_search(self, state: Belief, index: int, rng: np.random.Generator) -> Belief:
        k, cells, grid = self.settings.k, state.cells, state.grid
        if state.surveying:
            grid = None  # a box says little of its users' distance, so count every ring once
        elif grid is None or not grid.suits(cells):
            grid = Grid.for_strays(cells, k, rng)
        # Boxes are measured before they are split, and the last search round only confirms.
        splitting = self._left(index, SEARCH) > 1 and not (state.surveying and len(cells) > 1)
        least_share = self._schedule.least_share(self._allotments[index]) if splitting else np.inf
        cells = regroup.capped(regroup.explored(cells, k, least_share, rng), k)
        return replace(state, cells=cells, grid=grid, surveying=False)

    def _to_settle(self, state: Belief, index: int, rng: np.random.Generator) -> Belief:
        k, objective, left = self.settings.k, self.settings.objective, self._left(index)
        growing = left >= ROUNDS_TO_GROW
        cells, spares = choosing.chosen(state.cells, k, objective, left, rng)
        cells = regroup.capped(cells + spares, k)
        if left == 1:
            cells, state = self._last_cells(state, rng) or cells, replace(state, heard=None)
        cells = centering.regrouped(cells, state.cells)
        if index and self._median(index) and not self._median(index - 1):
            cells = centering.toward_medians(cells)
        if growing:
            least_share = self._schedule.least_share(self._allotments[index])
            cells = regroup.filled(cells, k, least_share, rng)
        grid = state.grid if growing and not state.surveying else None
        return replace(state, cells=cells, grid=grid, surveying=False)

    def _last_cells(self, state: Belief, rng: np.random.Generator) -> Cells | None:
        """The final clusters, unless the last answers may yet tell the spare cells' fate."""
        k, objective = self.settings.k, self.settings.objective
        final = choosing.chosen(state.cells, k, objective, 0, rng)[0]
        if not final.fill_space(k):
            return final if objective == "median" else None
        if not state.heard:
            return final
        usable, domain = state.usable.part, self.settings.domain
        return hindsight.revised(final, state.cells, state.heard, usable, k, domain, rng)

    def _left(self, index: int, name: str | None = None) -> int:
        """The rounds from `index` on, or those of them with this name."""
        return sum(name in (None, later.name) for later in self._allotments[index:])

    def _median(self, index: int) -> bool:
        """The search summarizes by means under either objective."""
        return self.settings.objective == "median" and self._allotments[index].name == SETTLE
