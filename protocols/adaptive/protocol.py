"""The adaptive protocol's rounds: locate the data, survey it, search for clusters, settle on k."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ldp_kmeans.mechanisms.geometry import squared_distances, squared_lengths
from ldp_kmeans.protocols.adaptive import counting, discovery, priors, regroup, totals, tracking
from ldp_kmeans.protocols.adaptive.cells import REACH, Cells
from ldp_kmeans.protocols.adaptive.grid import Grid
from ldp_kmeans.protocols.adaptive.queries import LEAST_RADIUS, Census, Offsets, Rings
from ldp_kmeans.protocols.adaptive.schedule import SEARCH, SETTLE, SURVEY, Allotment, Schedule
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

DEAD_CREDENCE = 0.1  # a cell is dropped below this,
DEAD_SIGMAS = 0.5  # or with a share of fewer standard deviations
SUPPORT_CREDENCE = 0.6  # and is published only above this,
SUPPORT_SIGMAS = 1.5  # with a share of more standard deviations
RESCALE = 3  # a grid is laid afresh once the data proves this many times narrower or wider
CHURN = 0.1  # how much of a step it counts as when a centre is made by a split or a merge
MEDIAN_VARIANCE = 0.02  # in squared radii: how far a skewed cluster's median is from its mean
POOLED_ROUNDS = 4  # over which strays are counted, for sizing their grid
FINAL_ROUNDS = 2  # with no cell beyond k, so that a last merge is measured
ROUNDS_TO_GROW = 3  # that must be left for a new cell to find its place

_CENSUS_EDGES = counting.EDGES[counting.EDGES <= REACH]


@dataclass(frozen=True, eq=False)
class Belief(State):
    cells: Cells
    usable: Usable = field(default_factory=Usable)
    grid: Grid | None = None  # of the coming round, if it is a census
    surveying: bool = False  # whether that round counts everyone in the grid, and does no more
    surveyed_radius: float = 0.0  # the data's, as it seemed at the last survey


class Adaptive(Protocol):
    def __init__(
        self, settings: Settings, settling_rounds: int = 0, search_rounds: int = 0
    ) -> None:
        """With `settling_rounds`, it takes those after `search_rounds`, from `resume`'s cells."""
        super().__init__(settings)
        self._schedule = Schedule(settings.users, settings.dimension, settings.k, settings.epsilon)
        if settling_rounds:
            self._stages = self._schedule.settling(settling_rounds, search_rounds)
        else:
            self._stages = self._schedule.stages(warm=settings.start is not None)

    def schedule(self) -> list[PlannedRound]:
        cohorts = spans([stage.part for stage in self._stages])
        return [PlannedRound(stage.name, cohort) for stage, cohort in zip(self._stages, cohorts)]

    def start(self, rng: np.random.Generator) -> Belief:
        settings = self.settings
        if settings.start is None:
            return Belief(priors.everyone(settings.dimension))
        return self.resume(priors.from_start(settings.start, settings.domain), rng)

    def resume(self, cells: Cells, rng: np.random.Generator) -> Belief:
        return self._prepared(Belief(regroup.without_twins(cells)), 0, rng)

    def ask(self, state: Belief, index: int, rng: np.random.Generator) -> list[PlannedQuestion]:
        stage, cells, grid = self._stages[index], state.cells, state.grid
        if grid is None:
            rings = Rings(cells.centers, cells.radii, counting.EDGES)
        elif state.surveying:
            nobody = np.array([LEAST_RADIUS])  # is this near to the one centre, so all are strays
            everyone = Census(grid.origin[None], nobody, nobody, grid.origin, grid.axes, grid.cuts)
            return [PlannedQuestion("survey", everyone)]
        else:
            rings = Census(
                cells.centers, cells.radii, _CENSUS_EDGES, grid.origin, grid.axes, grid.cuts
            )
        # Settling rounds are pooled, which averages out their noise but not their bias.
        noise = self._schedule.sum_noise(stage.summing * (2 if stage.name == SETTLE else 1))
        offsets = Offsets(cells.centers, tracking.clipping_radii(cells, noise, self._median(stage)))
        counters, summers, checkers = spans([stage.counting, stage.summing, stage.checking])
        asks = [
            PlannedQuestion("distances", rings, counters),
            PlannedQuestion("offsets", offsets, summers),
        ]
        if stage.checking:
            asks.append(PlannedQuestion("usable", Usable.query(self.settings.dimension), checkers))
        return asks

    def update(
        self,
        state: Belief,
        index: int,
        queries: Sequence[Any],
        answers: Sequence[Any],
        rng: np.random.Generator,
    ) -> Belief:
        cells, grid, k, domain = state.cells, state.grid, self.settings.k, self.settings.domain
        stage = self._stages[index]
        if stage.checking:
            state, answers = replace(state, usable=Usable.read(answers[2])), answers[:2]
        if all(answer.reports for answer in answers):
            if not state.surveying:
                cells = self._measured(state, stage, queries[:2], answers)
            if grid is not None and state.surveying:
                cells = discovery.surveyed(grid.counted(answers[0]), cells, k, domain, rng)
            elif grid is not None:
                cells, grid = discovery.with_strays(grid.counted(answers[0]), cells, k, domain, rng)
        state = replace(state, cells=cells, grid=grid)
        return self._prepared(state, index + 1, rng) if index + 1 < len(self._stages) else state

    def finish(self, state: Belief, rng: np.random.Generator) -> Clusters:
        cells = state.cells[_supported(state.cells, SUPPORT_CREDENCE, SUPPORT_SIGMAS)]
        if not len(cells):
            return Clusters.none(self.settings.dimension)
        cells = regroup.without_twins(cells)
        cells = cells[np.argsort(-cells.shares, kind="stable")]
        return Clusters(
            centers=cells.centers,
            shares=np.minimum(cells.shares, 1),
            share_errors=np.sqrt(cells.share_variances + state.usable.variance / len(cells) ** 2),
            errors=tracking.errors(cells),
            radii=np.sqrt(cells.squares + cells.outlier_squares),
        )

    def _median(self, stage: Allotment) -> bool:
        """The search summarizes by means under either objective."""
        return self.settings.objective == "median" and stage.name == SETTLE

    def _measured(
        self, state: Belief, stage: Allotment, queries: Sequence[Any], answers: Sequence[Any]
    ) -> Cells:
        before, (rings, offsets), (counts, sums) = state.cells, queries, answers
        cells, profiles = counting.read_rings(before, counts, len(rings.edges))
        cells = totals.read_free_shares(cells, sums, state.usable)
        median = self._median(stage)
        cells = tracking.moved(cells, rings.radii, profiles, offsets.radii, sums, median)
        cells = replace(cells, centers=self.settings.domain.project(cells.centers))
        cells = tracking.drifted(cells, squared_lengths(cells.centers - before.centers))
        cells = totals.balanced(cells, state.usable, complete=stage.name == SETTLE)
        alive = _supported(cells, DEAD_CREDENCE, DEAD_SIGMAS)
        alive[cells.weights.argmax()] = True
        return cells[alive]

    def _prepared(self, state: Belief, index: int, rng: np.random.Generator) -> Belief:
        """Chooses the cells and the grid of round `index`."""
        stage, k, cells = self._stages[index], self.settings.k, state.cells
        if stage.name == SETTLE:
            return Belief(_churned(cells, self._to_settle(cells, index, rng)), state.usable)

        radius = float(cells.whole().radii[0])
        searches = sum(later.name == SEARCH for later in self._stages[index:])
        # Data in a small corner of its bounds fell into one box, and is worth a closer survey.
        sure = cells[cells.confidences > regroup.SURE]
        lone = len(sure) == 1 and sure.doubts[0] < regroup.ZOOMING_DOUBT and not state.surveying
        narrower = lone and RESCALE * sure.radii[0] < state.surveyed_radius
        if stage.name == SURVEY or (narrower and searches > ROUNDS_TO_GROW and k > 2):
            cells = sure if narrower else cells
            survey = Grid.over(cells, k, self._schedule.share_noise(stage.part), True, rng)
            return Belief(cells, state.usable, survey, True, survey.radius)

        grid = state.grid
        if state.surveying:
            grid = None  # a box says little of its users' distance, so count every ring once
        elif grid is None or not 1 / RESCALE < radius / grid.radius < RESCALE:
            noise = self._schedule.share_noise(POOLED_ROUNDS * stage.counting)
            grid = Grid.over(cells, k, noise, False, rng)
        # Boxes are measured before they are split, and the last search round only confirms.
        splitting = searches > 1 and not (state.surveying and len(cells) > 1)
        least_share = self._schedule.least_share(stage) if splitting else np.inf
        regrouped = regroup.capped(regroup.explored(cells, k, least_share, rng), k)
        return Belief(_churned(cells, regrouped), state.usable, grid, False, state.surveyed_radius)

    def _to_settle(self, cells: Cells, index: int, rng: np.random.Generator) -> Cells:
        stage, k = self._stages[index], self.settings.k
        left = len(self._stages) - index
        cells = regroup.reduced(cells, k, self.settings.objective, left > FINAL_ROUNDS, rng)
        if index and self._median(stage) and not self._median(self._stages[index - 1]):
            cells = replace(cells, variances=cells.variances + MEDIAN_VARIANCE * cells.squares)
        if left < ROUNDS_TO_GROW:
            return cells
        return regroup.filled(cells, k, self._schedule.least_share(stage), rng)


def _supported(cells: Cells, credence: float, sigmas: float) -> np.ndarray:
    return (cells.credences > credence) & (cells.shares > sigmas * np.sqrt(cells.share_variances))


def _churned(before: Cells, after: Cells) -> Cells:
    novelty = squared_distances(after.centers, before.centers).min(axis=1)
    return tracking.drifted(after, CHURN * novelty)
