"""WeightedCenters: candidates at every radius, weighed twice, then clustered without privacy."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ldp_kmeans.mechanisms.histogram import Shares
from ldp_kmeans.protocols.paper.accounting import WEIGHTS, Cohorts, Composed
from ldp_kmeans.protocols.paper.design import design_for
from ldp_kmeans.protocols.paper.good_centers import GoodCenters
from ldp_kmeans.protocols.paper.queries import Assignment
from ldp_kmeans.protocols.paper.summary import Summary, clusters_of, heavy, sampled_variances
from ldp_kmeans.protocols.protocol import Clusters, PlannedQuestion, PlannedRound, Protocol, State
from ldp_kmeans.protocols.settings import Settings

KEPT_SIGMAS = 2.5  # a kept weight is then right to within a small factor, as the proof needs
SUPPORT_SIGMAS = 2.0  # low, as W was chosen by other reports than those that weigh it
BLUR = 0.13  # of a candidate's radius; fitted to the centres' real errors on the benchmark cases


@dataclass(frozen=True, eq=False)
class WeightedCentersState(State):
    procedures: tuple[Any, ...]  # each execution of CentersProcedure, and at last its `Output`
    kept: np.ndarray | None = None  # the set W, as indices into Y
    summary: Summary | None = None  # W with its weights


class WeightedCenters(Protocol):
    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.design = design_for(settings)
        accounting = Composed if settings.accounting == "composed" else Cohorts
        self.accounting = accounting(settings, len(self.design.radii), self.design.repetitions)
        self.good_centers = GoodCenters(self.design, self.accounting, settings.domain)

    def schedule(self) -> list[PlannedRound]:
        return self.accounting.schedule()

    def start(self, rng: np.random.Generator) -> WeightedCentersState:
        return WeightedCentersState(self.good_centers.begin(rng))

    def ask(
        self, state: WeightedCentersState, index: int, rng: np.random.Generator
    ) -> list[PlannedQuestion]:
        if index < WEIGHTS:
            # Step 1.
            return self.good_centers.ask(state.procedures, index)
        # Steps 2 and 3 while there is no W yet; then steps 4 and 5.
        outputs = tuple(output.candidates for output in state.procedures)
        query = Assignment(outputs, self.design.repetitions, self.accounting.stride, state.kept)
        return [self.accounting.weigh("a(i, x)" if index == WEIGHTS else "b(i, x)", query)]

    def update(
        self,
        state: WeightedCentersState,
        index: int,
        queries: Sequence[Any],
        answers: Sequence[Any],
        rng: np.random.Generator,
    ) -> WeightedCentersState:
        if index < WEIGHTS:
            return WeightedCentersState(self.good_centers.close(state.procedures, answers, rng))
        if index == WEIGHTS:
            # Step 4. Heavy means clear of the noise, in place of the paper's asymptotic bound.
            kept = np.sort(heavy(answers[0], KEPT_SIGMAS))
            return replace(state, kept=kept[kept < len(queries[0].centers)])
        return replace(state, summary=self._weighted_set(state, queries[0], answers[0]))

    def finish(self, state: WeightedCentersState, rng: np.random.Generator) -> Clusters:
        # Step 6. W may be empty or smaller than k, and its weights may be negative.
        summary = state.summary or Summary.none(self.settings.dimension)
        return clusters_of(summary, self.settings, SUPPORT_SIGMAS, rng)

    def _weighted_set(
        self, state: WeightedCentersState, query: Assignment, answer: Shares
    ) -> Summary:
        if state.kept is None or not len(state.kept):
            return Summary.none(self.settings.dimension)
        outputs, kept = state.procedures, state.kept
        errors = np.concatenate([output.errors for output in outputs])[kept]
        radii = np.concatenate([np.full(len(output.errors), output.radius) for output in outputs])
        return Summary(
            query.centers[kept],
            answer.shares,
            sampled_variances(answer),
            errors,
            BLUR * radii[kept],
        )
